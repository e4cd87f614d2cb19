"""A sweep as one Slurm job array. Where it cannot or need not have a job for each task, a job runs several."""

import re
import shlex
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from qctrl_cli.batch.folder import SweepFolder, as_ranges
from qctrl_cli.batch.packing import packed
from qctrl_cli.batch.sbatch_options import directives_in
from qctrl_cli.batch.slurm_limits import ArrayLimits
from qctrl_cli.errors import InputError, SystemFault
from qctrl_cli.results.files import write_whole
from qctrl_cli.results.replacing import SCRIPT, check_replaceable

# A job may requeue itself this often for each of its tasks. Without a limit, a job whose time is shorter than
# --warn-before would come back for ever.
_MOST_REQUEUES = 20
# The limits of an account or a QOS show only when sbatch names them.
_TOO_MANY_JOBS = re.compile(r"(Max|Grp)SubmitJob")

_ONE_TASK = """
tasks=$((SLURM_ARRAY_TASK_ID + ${{QCTRL_FIRST_TASK:-0}}))
most_requeues={most_requeues}
"""
_PACKS = """
# The tasks of each job in the array above. With any other array, an index is a task's number.
packs=({packs})
array=${{SLURM_ARRAY_TASK_MIN:-}}-${{SLURM_ARRAY_TASK_MAX:-}}/${{SLURM_ARRAY_TASK_COUNT:-}}
if [[ -z ${{QCTRL_FIRST_TASK:-}} && ($array == {array} || -z ${{SLURM_ARRAY_TASK_ID:-}}) ]]; then
    tasks=${{packs[${{SLURM_ARRAY_TASK_ID:-1}} - 1]}}
    most_requeues={most_requeues}
fi
"""
_RUN = """
cd {folder} || exit 1
{command} --tasks "$tasks" &
task=$!
trap 'warned=1; kill -USR1 "$task"' USR1
trap 'kill -TERM "$task"' TERM
# A trapped signal ends a wait early, so wait again until the task has saved its work.
while wait "$task"; code=$?; kill -0 "$task" 2>/dev/null; do :; done

# Warned of the time limit: queue again, and resume from the saved pulse.
if [[ -n ${{warned:-}} && $code -gt 128 && ${{SLURM_RESTART_COUNT:-0}} -lt $most_requeues ]]; then
    scontrol requeue "${{SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}}${{SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}}"
fi
exit "$code"
"""


class TooManyJobs(SystemFault):
    """The user may not have that many jobs in the queue."""


@dataclass(frozen=True)
class Array:
    """A job array, and how the tasks are shared among its jobs."""

    packs: Sequence[Sequence[int]]
    """Each pack lists the tasks of one job."""
    is_direct: bool
    """In a direct array, each job has one task, and the job's index is the number of that task."""

    @classmethod
    def of(cls, tasks: Sequence[int], size: int, limits: ArrayLimits) -> "Array":
        """Make an array with `size` tasks in a job, or with more if the cluster's limits require it."""
        if size == 1 and len(tasks) <= limits.jobs and tasks[-1] < limits.indices:
            return cls([[task] for task in tasks], is_direct=True)
        return cls(packed(tasks, size, max(1, min(limits.jobs, limits.indices - 1))), is_direct=False)

    @property
    def indices(self) -> str | None:
        """Give the value of sbatch's --array, or None for a single pack, which needs no array.

        Packs count from 1, so that the script can tell them from a range of tasks that a user submits by hand.
        """
        if self.is_direct:
            return as_ranges(task for (task,) in self.packs)
        return f"1-{len(self.packs)}" if len(self.packs) > 1 else None

    @property
    def choice_of_tasks(self) -> str:
        """Write the part of the script that sets its variables `tasks` and `most_requeues`."""
        lines, count = _ONE_TASK.format(most_requeues=_MOST_REQUEUES), len(self.packs)
        if self.is_direct:
            return lines
        return lines + _PACKS.format(
            packs=" ".join(map(as_ranges, self.packs)),
            array=f"{self.indices}/{count}" if self.indices else "none",
            most_requeues=_MOST_REQUEUES * max(map(len, self.packs)),
        )


@dataclass(frozen=True)
class Script:
    """The batch script of a sweep. Each job of its array runs `qctrl sweep --tasks` on its own tasks."""

    folder: SweepFolder
    spec: Path
    overrides: Sequence[str]
    threads: int | None
    at_once: int | None
    warning_seconds: int
    options: Sequence[str]
    """These are sbatch's own options, such as "--time=10". They come last, so they override those of the script."""

    def __post_init__(self) -> None:
        """An #SBATCH line cannot hold a line break, and a backslash there is no plain character."""
        for text in (str(self.folder.path.resolve()), *self.options):
            if not text.isprintable() or "\\" in text:
                raise InputError(f"{text!r}: Slurm cannot take a backslash or a control character here. Remove it.")
        for option in self.options:
            directives_in(option)  # A fault must show before the folder is made.

    @property
    def path(self) -> Path:
        return self.folder.path / "sweep.sbatch"

    def write(self, array: Array) -> None:
        check_replaceable(self.path, SCRIPT)
        self.folder.make_logs()
        logs = str(self.folder.logs.resolve()).replace("%", "%%")
        throttle = f"%{self.at_once}" if self.at_once else ""
        directives = [
            f"--job-name=qctrl-{''.join(filter(str.isalnum, self.spec.stem))}",
            *([f"--array={array.indices}{throttle}"] if array.indices else []),
            f"--output={logs}/job-{'%A_%a' if array.indices else '%j'}.log",
            "--open-mode=append",
            "--ntasks=1",
            f"--cpus-per-task={self.threads or 1}",
            "--requeue",
            f"--signal=B:USR1@{self.warning_seconds}",
        ]
        command = [sys.executable, "-P", "-m", "qctrl_cli", "sweep", str(self.spec.absolute())]
        command += ["-o", str(self.folder.path.resolve()), *(f"--set={override}" for override in self.overrides)]
        command += ["--jobs=1", *([f"--threads={self.threads}"] if self.threads else [])]
        run = _RUN.format(folder=shlex.quote(str(Path.cwd())), command=shlex.join(command))
        words = [[directive] for directive in directives]
        words += [directive for option in self.options for directive in directives_in(option)]
        lines = "".join(f"#SBATCH {shlex.join(directive)}\n" for directive in words)
        write_whole(self.path, f"#!/bin/bash\n{lines}{array.choice_of_tasks}{run}")


def submit(script: Path) -> str:
    """Submit the script with sbatch, and return the id of the job."""
    try:
        done = subprocess.run(["sbatch", "--parsable", script.absolute()], capture_output=True, text=True, check=False)
    except OSError as error:
        raise SystemFault(f"sbatch could not be run: {error.strerror}. Submit {script} from a login node.") from None
    if done.returncode:
        kind = TooManyJobs if _TOO_MANY_JOBS.search(done.stderr) else SystemFault
        raise kind(f"sbatch refused {script}: {done.stderr.strip()}")
    return done.stdout.strip().partition(";")[0]
