"""Sweeps from Python."""

from __future__ import annotations

import json
import math
import signal
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qctrl_cli.api import arguments
from qctrl_cli.api.result import Result
from qctrl_cli.api.stopping import Callback, working_in
from qctrl_cli.api.watching import progress_shown
from qctrl_cli.batch.folder import SweepFolder
from qctrl_cli.batch.outcome import draw, gather, table_of
from qctrl_cli.display.cards import Card, Shown
from qctrl_cli.errors import InputError
from qctrl_cli.results.pulse_reader import read_intact_pulse
from qctrl_cli.spec import Spec, Sweep, load_sweep, spec_as_dict
from qctrl_cli.spec.schema.scalars import is_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qctrl_cli.api.subjects import SpecLike
    from qctrl_cli.batch.pool import EndedTask
    from qctrl_cli.spec.formats.files import FileName
    from qctrl_cli.spec.overrides import Overrides

_MOST_JOBS = 4096


class SweepResult(Shown):
    """What `qctrl_cli.sweep` and `qctrl_cli.collect` return. Each array has an axis for each key of `axes`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._outcome = gather(SweepFolder(folder))
        self.axes = {key: _as_array(values) for key, values in SweepFolder(folder).lists().items()}
        """The values of each swept key, as they were written."""

    @property
    def status(self) -> np.ndarray:
        """The status of each task: that of its result, or "missing" or "failed"."""
        return self._by_task("status", "")

    @property
    def infidelity(self) -> np.ndarray:
        """The verified infidelity of each task, or NaN if it has none."""
        return self._by_task("infidelity", math.nan)

    @property
    def leakage(self) -> np.ndarray:
        """The verified leakage of each task, or NaN if it has none."""
        return self._by_task("leakage", math.nan)

    @property
    def runs(self) -> list[dict[str, Any]]:
        """An entry for each task, with its swept `values`, its figures and any `error`."""
        return list(self._outcome["runs"])

    @property
    def best(self) -> Result | None:
        """The pulse with the least infidelity, among those that met their goals if any did."""
        task = self._outcome["best"]
        return None if task is None else self.result(task)

    def result(self, task: int) -> Result:
        """Read the pulse of a task. Its number is its place in a flattened array, as from `argmin`."""
        task = arguments.whole_number(task, "task", 0, len(self.runs) - 1)
        return Result.of(read_intact_pulse(SweepFolder(self.folder).pulse_path(task)))

    def summary(self) -> dict[str, Any]:
        """Give the JSON keys of `qctrl collect`."""
        return dict(self._outcome)

    def plot(self, output: FileName | None = None) -> Figure:
        """Draw the picture of `qctrl collect --plot`. With `output`, also write a .png, .pdf or .svg file."""
        return draw(arguments.picture(output), SweepFolder(self.folder), self._outcome)

    def _by_task(self, key: str, absent: float | str) -> np.ndarray:
        shape = [len(values) for values in self.axes.values()]
        return np.array([run.get(key, absent) for run in self.runs], type(absent)).reshape(shape)

    def _card(self) -> Card:
        header, *rows = table_of(self.runs)
        met = sum(run["status"] == "goal-met" for run in self.runs)
        errors = [f"task {run['task']}: {run['error'].splitlines()[-1]}" for run in self.runs if run.get("error")]
        return Card(f"Sweep, {met} of {len(rows)} tasks met their goal: {self.folder}", rows, header, errors[:5])


def sweep(
    spec: SpecLike,
    output: FileName | None = None,
    *,
    over: Mapping[str, Iterable[Any] | str] | None = None,
    overrides: Overrides = (),
    jobs: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    callback: Callable[[dict[str, Any]], object] | None = None,
) -> SweepResult:
    """Optimize every combination of some values, as `qctrl sweep` does. Finished tasks are kept.

    The tasks run in processes of their own. On Windows and macOS, a script must therefore make this call under
    `if __name__ == "__main__":`.

    Args:
        spec: A Spec, a dict or a TOML file. A dict or a file may have a [sweep] table.
        output: The folder of the sweep, in which an earlier call's work goes on. With None, a new one is made among
            the system's temporary files, and is left there.
        over: The values of each key to sweep, as in `{"gate.duration": [20, 30]}`. They join those of [sweep].
        overrides: Changes to every task, in the forms that `load_spec` takes.
        jobs: How many tasks run at once. The default is one for each core.
        threads: How many threads each task uses.
        progress: Show how many tasks are done, as for `optimize`.
        callback: It is called with each task's entry of `runs`, as the task ends. If it returns True or raises
            StopIteration, the tasks that are running save their work, and no others begin.

    Returns:
        The arrays `status`, `infidelity` and `leakage`. A task that fails or misses its goal raises nothing.

    Examples:
        >>> found = sweep("x_gate.toml", "runs", over={"gate.duration": [20, 30], "optimizer.seed": [1]}, jobs=1)
        >>> found.infidelity.shape, found.result(1).pulse.duration
        ((2, 1), 30.0)
    """
    from qctrl_cli.batch.running import run_sweep

    asked, threads = Callback(callback), arguments.threads(threads)
    jobs = None if jobs is None else arguments.whole_number(jobs, "jobs", 1, _MOST_JOBS)
    tasks = _tasks(spec, arguments.overrides(overrides), over)

    def on_done(ended: EndedTask) -> bool:
        return callback is not None and asked(*folder.runs([ended.task]))

    with progress_shown(progress), working_in(output, "sweep") as path:
        folder = SweepFolder(path)
        caught = run_sweep(tasks, folder, None, jobs, threads, on_done)
        if asked.error is not None:
            raise asked.error
        if caught is not None and not asked.has_stopped:
            signal.raise_signal(caught)  # The tasks are saved, so the signal may now do what it usually does.
        return SweepResult(path)


def collect(folder: FileName) -> SweepResult:
    """Read a sweep's folder, as `qctrl collect` does. The sweep may be from a cluster, and need not be finished."""
    return SweepResult(arguments.file_name(folder, "folder", "a folder's name"))


def _tasks(spec: SpecLike, overrides: Overrides, over: Any) -> Sweep:
    if not isinstance(over, Mapping | None):
        raise InputError('over: expected a dict of values by key, such as {"gate.duration": [20, 30]}.')
    if isinstance(spec, Spec):
        spec = spec_as_dict(spec)
    source = spec if isinstance(spec, Mapping) else arguments.file_name(spec, "spec", "a Spec, a dict or a file's name")
    tasks = load_sweep(source, overrides, {key: _listed(values) for key, values in (over or {}).items()})
    for key, values in tasks.lists.items():
        try:
            json.dumps(values)
        except TypeError:
            raise InputError(
                f"{tasks.origin}: sweep.{key}: a sweep's folder records its values, so they must be such as TOML can "
                "hold. Write complex numbers as text, and save a matrix or a result and give the name of its file."
            ) from None
    return tasks


def _listed(values: Any) -> Any:
    """A range or a generator becomes a list. A word such as "pairs" stays as it is."""
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str | Mapping) else values


def _as_array(values: list[Any]) -> np.ndarray:
    return np.array(values) if all(map(is_number, values)) else np.fromiter(values, object)
