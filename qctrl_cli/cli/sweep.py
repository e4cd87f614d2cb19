"""The command `qctrl sweep`, which runs a sweep's tasks here or hands them to Slurm."""

from __future__ import annotations

import contextlib
import functools
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qctrl_cli.cli import console
from qctrl_cli.cli.collect import print_outcome
from qctrl_cli.cli.exit_codes import ExitCode, report_failure
from qctrl_cli.cli.optimize import run_job, stopped_early
from qctrl_cli.cli.options import Json, Overrides, SpecPath, Threads
from qctrl_cli.cli.progress import progress
from qctrl_cli.errors import InputError, SystemFault
from qctrl_cli.stopping import on_side_thread
from qctrl_cli.waiting import phase

if TYPE_CHECKING:
    from qctrl_cli.batch.folder import SweepFolder
    from qctrl_cli.batch.job import Job
    from qctrl_cli.batch.slurm import Script
    from qctrl_cli.solver.parallel.workers import Workers
    from qctrl_cli.spec import Sweep

# Reading more than these would keep a stopped sweep from ending at once.
_MOST_TASKS_LISTED_AFTER_A_SIGNAL = 100


def sweep(
    spec: SpecPath,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="DIR", help="The folder for the results.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Tasks to run at once. Default: one a core here; no limit with --slurm.")
    ] = None,
    task: Annotated[int | None, typer.Option(help="Run only this task, counted from 0.")] = None,
    chosen: Annotated[
        str | None,
        typer.Option("--tasks", metavar="LIST", help="Run only these, such as 0-9,12, each with a log in DIR/logs."),
    ] = None,
    count: Annotated[bool, typer.Option("--count", help="Validate the tasks, and print how many there are.")] = False,
    slurm: Annotated[
        bool, typer.Option("--slurm", help="Write DIR/sweep.sbatch, an array of the tasks that are left.")
    ] = False,
    submit: Annotated[bool, typer.Option("--submit", help="Write that script, and submit it.")] = False,
    time: Annotated[str | None, typer.Option(help="Slurm: the time limit of a job, such as 00:30:00.")] = None,
    memory: Annotated[str | None, typer.Option("--mem", help="Slurm: the memory of a job, such as 1G.")] = None,
    partition: Annotated[str | None, typer.Option(help="Slurm: the partition.")] = None,
    account: Annotated[str | None, typer.Option(help="Slurm: the account.")] = None,
    sbatch: Annotated[
        list[str] | None,
        typer.Option(metavar="OPTION", help='Slurm: any others, as in --sbatch="--qos short". Repeatable.'),
    ] = None,
    pack: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="TASKS", help="Slurm: tasks in a job. Default: by their cost and the cluster's limits."
        ),
    ] = None,
    warn_before: Annotated[
        int,
        typer.Option(
            min=1, max=65535, metavar="SECONDS", help="Slurm: save and requeue this long before the time limit."
        ),
    ] = 60,
    _resume: Annotated[bool, typer.Option("--resume", help="Changes nothing: a sweep always resumes.")] = False,
    overrides: Overrides = None,
    threads: Threads = None,
    as_json: Json = False,
) -> None:
    """Optimize every combination of the values in a spec's [sweep] table. Finished tasks are kept."""
    from qctrl_cli.batch.folder import SweepFolder, from_ranges
    from qctrl_cli.batch.validation import validate
    from qctrl_cli.solver.search.ipopt.route import load_ipopt
    from qctrl_cli.spec import load_sweep

    with contextlib.suppress(InputError, SystemFault):  # a task's search reports this later
        load_ipopt()  # once, for all the tasks that are forked from this process
    slurm = slurm or submit
    resources = {"time": time, "mem": memory, "partition": partition, "account": account}
    is_pool = chosen is not None or (jobs is not None and not slurm)
    if [count, task is not None, slurm, is_pool].count(True) > 1:
        raise InputError(
            "--count, --task, --tasks, and --jobs or --slurm are different ways to run a sweep. Give one of them."
        )
    if not slurm and (sbatch or pack or any(resources.values())):
        raise InputError("--time, --mem, --partition, --account, --pack and --sbatch are for Slurm. Add --slurm.")
    tasks = on_side_thread(phase("reading the spec")(lambda: load_sweep(spec, overrides or ())))
    if count:
        console.warn(on_side_thread(lambda: validate(tasks)))
        if as_json:
            console.out_json({"count": tasks.count})
        else:
            console.out(str(tasks.count))
    elif output is None:
        raise InputError("-o: is missing. Name the folder for the results, as in -o runs.")
    elif task is not None:
        raise typer.Exit(_run_one(tasks, SweepFolder(output), task, threads, as_json))
    elif slurm:
        from qctrl_cli.batch.slurm import Script

        options = [*(f"--{key}={value}" for key, value in resources.items() if value), *(sbatch or ())]
        script = Script(SweepFolder(output), spec, overrides or (), threads, jobs, warn_before, options)
        _to_slurm(tasks, script, pack, submit, as_json)
    else:
        only = None if chosen is None else from_ranges(chosen, tasks)
        raise typer.Exit(_run_here(tasks, SweepFolder(output), only, jobs, threads, as_json))


def _run_one(tasks: Sweep, folder: SweepFolder, task: int, threads: int | None, as_json: bool) -> int:
    from qctrl_cli.batch.pool import recording_failure, task_job
    from qctrl_cli.batch.signals import on_stop_signal
    from qctrl_cli.batch.validation import validate
    from qctrl_cli.solver.parallel.cancellation import Interrupted
    from qctrl_cli.solver.parallel.workers import Workers

    workers = Workers(threads)
    with on_stop_signal(workers.stop):
        job = task_job(tasks, folder, task)
        if not folder.is_prepared:
            try:
                on_side_thread(lambda: validate(tasks), workers.poll)  # the job gives this task's own warnings
            except Interrupted as stop:
                return stopped_early(stop, "validating the tasks")
        folder.prepare(tasks)
        with recording_failure(folder, task):
            return run_job(job, workers, as_json)


def _run_with_log(folder: SweepFolder, task: int, job: Job, workers: Workers) -> None:
    with (
        (folder.logs / f"task-{task}.log").open("a", encoding="utf-8", errors="backslashreplace") as log,
        contextlib.redirect_stdout(log),
        contextlib.redirect_stderr(log),
    ):
        console.set_up()  # a process that was spawned has no logging yet
        try:
            with progress():
                run_job(job, workers, as_json=False)
        except Exception as error:
            report_failure(error)
            raise


def _run_here(
    tasks: Sweep, folder: SweepFolder, only: set[int] | None, jobs: int | None, threads: int | None, as_json: bool
) -> int:
    from qctrl_cli.batch.outcome import gather
    from qctrl_cli.batch.pool import EndedTask, run_quietly
    from qctrl_cli.batch.running import run_sweep

    ended: list[EndedTask] = []
    runner = run_quietly if only is None else functools.partial(_run_with_log, folder)
    caught = run_sweep(tasks, folder, only, jobs, threads, ended.append, runner)
    count = tasks.count if only is None else len(only)
    if caught is None or as_json or count <= _MOST_TASKS_LISTED_AFTER_A_SIGNAL:
        outcome = gather(folder, only)
        print_outcome(outcome, as_json)
    if caught is not None:
        console.say("To go on, run the same command again.")
        return ExitCode.SIGNAL + caught
    return _conclude(outcome, any(each.has_failed for each in ended))


def _conclude(outcome: dict[str, Any], any_failed: bool) -> int:
    """Say how to go on with tasks that ran out of time, and return the sweep's exit code."""
    # A task that ends with neither a fault nor a file has run out of time while it was set up.
    some_never_began = bool(outcome["missing"]) and not any_failed
    is_out_of_time = some_never_began or bool(outcome["unfinished"])
    if is_out_of_time:
        if some_never_began or any(not run["finished"] and run.get("iterations") == 0 for run in outcome["runs"]):
            console.say("To go on, run the same command again, with a higher optimizer.time_limit.")
        else:
            console.say("To go on, run the same command again.")
    if any_failed or outcome["failed"]:
        return ExitCode.FAULT
    if is_out_of_time:
        return ExitCode.OUT_OF_TIME
    return ExitCode.SHORT_OF_GOAL if outcome["missed"] else ExitCode.DONE


def _to_slurm(tasks: Sweep, script: Script, pack: int | None, submit: bool, as_json: bool) -> None:
    from qctrl_cli.batch.folder import as_ranges
    from qctrl_cli.batch.packing import worthwhile_size
    from qctrl_cli.batch.running import prepare_sweep

    left = on_side_thread(lambda: prepare_sweep(tasks, script.folder))
    size = pack or on_side_thread(lambda: worthwhile_size(tasks, left))
    jobs, job = _hand_over(script, left, size, submit) if left else (0, None)
    if as_json:
        console.out_json(
            {"script": str(script.path) if left else None, "array": as_ranges(left), "job": job, "jobs": jobs}
        )
    elif not left:
        console.say("Every task is finished already.")
    else:
        console.out(job or str(script.path))
        if jobs < len(left):
            noun = "job" if jobs == 1 else "jobs"
            console.say(f"The {len(left):,} tasks share {jobs:,} {noun}.")
        command = f"sbatch {shlex.quote(str(script.path))}"
        console.say(f"Submitted tasks {as_ranges(left)}." if submit else f"Submit it with: {command}")


def _hand_over(script: Script, left: list[int], size: int, submit: bool) -> tuple[int, str | None]:
    """Write the script, and submit it if asked to. Return the number of its jobs, and their id or None."""
    from qctrl_cli.batch import slurm
    from qctrl_cli.batch.slurm_limits import read_limits

    limits = read_limits()
    if limits.are_assumed and len(left) > 1:
        console.say(f"No Slurm answered here, so its default MaxArraySize of {limits.indices:,} is assumed.")
    while True:
        array = slurm.Array.of(left, size, limits)
        script.write(array)
        jobs = len(array.packs)
        try:
            return jobs, slurm.submit(script.path) if submit else None
        except slurm.TooManyJobs:
            if jobs == 1:
                raise
            limits = limits._replace(jobs=jobs // 2)
            console.say(f"Your limit on submitted jobs leaves no room for {jobs:,}. Trying {limits.jobs:,}.")
