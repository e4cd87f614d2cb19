"""A sweep's folder: the manifest that says what its tasks are, and the state of each."""

from __future__ import annotations

import contextlib
import json
import math
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qctrl_cli.batch.ranking import CHECKS, worst_of_checks
from qctrl_cli.errors import InputError, OptionError
from qctrl_cli.results.files import check_writable, faults_named, make_folder, read_afresh, write_whole
from qctrl_cli.results.pulse_reader import read_headline
from qctrl_cli.results.request import describe_request, first_difference
from qctrl_cli.spec.schema.units import on_one_scale
from qctrl_cli.spec.sweep_axes import GATE_KEY, QUDITS_KEY, values_of_task
from qctrl_cli.waiting import counted

if TYPE_CHECKING:
    from qctrl_cli.spec import Sweep

_FORMAT = "qctrl-sweep"
_FIGURES = (
    "infidelity",
    "leakage",
    "discrete_infidelity",
    "discrete_leakage",
    "integrator",
    "steps",
    "peak_amplitude_ghz",
    "iterations",
    "seconds",
)


@dataclass(frozen=True)
class SweepFolder:
    path: Path

    @property
    def _manifest_path(self) -> Path:
        return self.path / "sweep.json"

    def pulse_path(self, task: int) -> Path:
        return self.path / f"task-{task:06d}.h5"

    def error_path(self, task: int) -> Path:
        return self.path / f"task-{task:06d}.error.txt"

    @property
    def logs(self) -> Path:
        return self.path / "logs"

    def make_logs(self) -> None:
        with faults_named(self.logs):
            self.logs.mkdir(exist_ok=True)

    @property
    def is_prepared(self) -> bool:
        """Tell whether the folder has its manifest, which is written only after the tasks have been validated."""
        return self._manifest_path.exists()

    def prepare(self, sweep: Sweep) -> None:
        """Write the manifest of a validated sweep. If the folder has one already, check that it is for this sweep."""
        problem = {
            "sweep": [[key, values] for key, values in sweep.lists.items()],
            **json.loads(describe_request(sweep.spec(0))),
        }
        if device := sweep.device:  # task 0 does not show a change elsewhere on the chip
            problem["device"] = device
        make_folder(self.path)
        check_writable(self._manifest_path)
        if not self.is_prepared:
            with contextlib.suppress(FileExistsError):  # another task was quicker
                content = json.dumps({"format": _FORMAT, "format_version": 1, "problem": problem})
                write_whole(self._manifest_path, content, only_if_new=True)
        if difference := first_difference(json.dumps(self._problem()), json.dumps(problem)):
            raise OptionError(
                "{}: holds a different sweep than {}: {}. Choose another folder with -o.",
                self.path,
                sweep.origin,
                difference,
            )

    def lists(self) -> dict[str, list[Any]]:
        return dict(self._problem()["sweep"])

    def goals(self) -> dict[str, list[float]]:
        """Return every goal that a task sets for the "infidelity" and for the "leakage"."""
        problem, goals = self._problem(), {}
        lists, settings = dict(problem["sweep"]), problem.get("optimizer", {})
        for figure, key in (("infidelity", "target_infidelity"), ("leakage", "max_leakage")):
            scale = on_one_scale(lists.get(f"optimizer.{key}", [settings.get(key)]))
            goals[figure] = sorted(set(scale[0])) if scale else []
        return goals

    def begun(self) -> set[int]:
        """Find the tasks that have a pulse file or a record of an error."""
        found = (re.fullmatch(r"task-([0-9]{6})\.(h5|error\.txt)", entry.name) for entry in self.path.iterdir())
        return {int(match[1]) for match in found if match}

    def runs(self, only: Collection[int] | None = None) -> Iterator[dict[str, Any]]:
        """Yield an entry for each task, with its number, swept values, qudits and status, and any figures it has."""
        problem, begun = self._problem(), self.begun()
        lists = dict(problem["sweep"])
        tasks = range(math.prod(map(len, lists.values()))) if only is None else sorted(only)
        for task in counted(tasks, "reading the results"):
            swept = values_of_task(lists, task)
            gate = problem.get("gate", {}) | swept.get(GATE_KEY, {})
            qudits = swept.get(QUDITS_KEY, gate.get("qudits", []))
            run = {
                "task": task,
                "values": swept,
                "qudits": [qudits] if isinstance(qudits, str) else qudits,
                "status": "missing",
                "finished": False,
            }
            if task in begun and self.pulse_path(task).exists():
                run |= self._figures(task)
            if task in begun and not run["finished"]:
                with contextlib.suppress(OSError):  # most have no error
                    run |= {"error": self.error_path(task).read_text("utf-8", "replace").strip(), "status": "failed"}
            yield run

    def _figures(self, task: int) -> dict[str, Any]:
        try:
            headline = read_headline(self.pulse_path(task))
        except InputError as error:
            return {"status": "failed", "error": str(error)}
        status = headline["status"]
        figures = {key: headline.get(key) for key in _FIGURES}
        figures |= {key: headline[key] for key in (*CHECKS, "skipped_checks") if key in headline}
        figures |= worst_of_checks(headline)
        return {"status": str(status), "finished": status.is_finished, **figures, "output": str(self.pulse_path(task))}

    def _problem(self) -> dict[str, Any]:
        try:
            manifest = json.loads(read_afresh(self._manifest_path.read_bytes))
            if manifest["format"] == _FORMAT and dict(manifest["problem"]["sweep"]):
                return dict(manifest["problem"])
        except (OSError, ValueError, KeyError, TypeError):
            pass
        if self.is_prepared:
            raise InputError(f"{self._manifest_path}: is not a sweep's record. Move it away, or use another folder.")
        raise InputError(
            f"{self.path}: is not a sweep's folder: it has no sweep.json. `qctrl sweep SPEC -o DIR` makes one."
        )


def as_ranges(tasks: Iterable[int]) -> str:
    """Write ascending numbers in the form that `sbatch --array` takes, such as "0-3,7"."""
    ranges: list[list[int]] = []
    for task in tasks:
        if ranges and ranges[-1][1] == task - 1:
            ranges[-1][1] = task
        else:
            ranges.append([task, task])
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in ranges)


def from_ranges(text: str, sweep: Sweep) -> set[int]:
    """Return the tasks that a text such as "0-3,7" names."""
    tasks: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r" *([0-9]{1,18})(?:-([0-9]{1,18}))? *", part)
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise InputError(f"{text!r}: is not a list of tasks. Write numbers and rising ranges, such as 0-3,7.")
        first, last = int(match[1]), int(match[2] or match[1])
        sweep.values(last)  # raises if there is no such task
        tasks.update(range(first, last + 1))
    return tasks
