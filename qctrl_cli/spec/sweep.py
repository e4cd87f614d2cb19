"""A sweep is the product of the lists in [sweep]. Its tasks are numbered, and are built on demand."""

import math
import operator
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pydantic_core import ValidationError

from qctrl_cli.errors import InputError
from qctrl_cli.spec.chip.device_file import OF_A_DEVICE
from qctrl_cli.spec.chip.layout import BY_QUDIT, Layout, tables_of
from qctrl_cli.spec.chip.part import is_chip
from qctrl_cli.spec.formats.files import FileName
from qctrl_cli.spec.formats.toml_text import KeyPath
from qctrl_cli.spec.load import read_data
from qctrl_cli.spec.model import Spec
from qctrl_cli.spec.overrides import Data, Overrides, apply_overrides, assign
from qctrl_cli.spec.reading import DEVICE, read_section
from qctrl_cli.spec.schema.report import Report, Source
from qctrl_cli.spec.schema.wording import itemize, show
from qctrl_cli.spec.sweep_axes import Axis, read_axes, values_of_task
from qctrl_cli.spec.tables.sections import SECTIONS, SWEEP
from qctrl_cli.waiting import counted

_MOST_TASKS_NAMED = 8
# This many failures show the pattern, and a sweep of a million bad tasks should not take minutes to refuse.
_MOST_FAILURES = 1000


@dataclass(frozen=True)
class Sweep:
    """Holds the `count` tasks of a [sweep]. They are numbered from 0, and the last of `keys` changes fastest."""

    _source: Source
    _data: Data
    _overridden: dict[KeyPath, KeyPath | None]
    _axes: tuple[Axis, ...]

    @property
    def origin(self) -> str:
        return self._source.origin

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(axis.key for axis in self._axes)

    @property
    def lists(self) -> dict[str, list[Any]]:
        """The values of each key, as the user wrote them."""
        return {axis.key: list(axis.values) for axis in self._axes}

    @property
    def count(self) -> int:
        return math.prod(len(axis.values) for axis in self._axes)

    @property
    def device(self) -> dict[str, Any] | None:
        """The tables of the whole chip as they were written, or None if no task simulates only a part."""
        if not is_chip(self._data):
            return None
        layout = self._data[DEVICE].layout if DEVICE in self._data else Layout(self._data)
        tables: dict[str, Any] = {name: tables_of(self._data, name) for name in BY_QUDIT}
        return tables | {"qudit": dict(zip(layout.names, tables["qudit"], strict=True))}

    def values(self, index: int) -> dict[str, Any]:
        """Return the task's value for each key, as the user wrote it."""
        if not 0 <= index < self.count:
            raise InputError(f"{self.origin}: there is no task {index}; its tasks are 0 to {self.count - 1}")
        return values_of_task({axis.key: axis.values for axis in self._axes}, index)

    def spec(self, index: int) -> Spec:
        """Build the spec of task `index`. An InputError lists its problems."""
        spec, report = self._build(index)
        if spec is None:
            raise InputError(itemize(f"{self._describe(index)} is not valid:", report.messages()))
        return spec

    def validate_all(self) -> None:
        """Check every task. An InputError gives each distinct problem once, with the tasks that have it."""
        self.validate(range(self.count))

    def validate(self, tasks: Sequence[int]) -> None:
        """Check these tasks, which must be in rising order, as `validate_all` checks them all."""
        tasks_with: dict[str, list[int]] = {}
        failures = checked = 0
        for index in counted(tasks, f"validating {len(tasks):,} tasks"):
            _, report = self._build(index)
            checked += 1
            if report.problems:
                failures += 1
                for message in report.messages():
                    tasks_with.setdefault(message, []).append(index)
            if failures == _MOST_FAILURES:
                break
        if failures:
            amount = f"{'at least ' if checked < self.count else ''}{failures:,} of {self.count:,}"
            lines = [f"{message}\n    in {self._name_tasks(tasks)}" for message, tasks in tasks_with.items()]
            raise InputError(itemize(f"{self.origin}: {amount} tasks are not valid:", lines))

    def sample(self, size: int) -> list[int]:
        """Choose tasks that cover every value of every key, and `size` more at random, half with extreme values."""
        lengths, chance = [len(axis.values) for axis in self._axes], random.Random(0)
        places = [[place % length for length in lengths] for place in range(max(lengths))]
        places += [[chance.choice((0, length - 1)) for length in lengths] for _ in range(size // 2)]
        places += [[chance.randrange(length) for length in lengths] for _ in range(size // 2)]
        strides = [math.prod(lengths[axis + 1 :]) for axis in range(len(lengths))]
        return sorted({sum(map(operator.mul, place, strides)) for place in places})

    @cached_property
    def _unswept(self) -> dict[str, Any]:
        """The sections that no key varies are validated here, once for all tasks."""
        sections = {}
        of_the_part = {*OF_A_DEVICE, *BY_QUDIT} if self._may_be_cut else set()
        for name in SECTIONS.keys() - {axis.target[0] for axis in self._axes} - of_the_part:
            report = Report(self._source, self._overridden)
            content = read_section(self._data, name, report)
            if not (report.problems or report.notes):
                sections[name] = content
        return sections

    @property
    def _may_be_cut(self) -> bool:
        """Whether a task may simulate only a part of the qudits, and so needs their tables as they were written."""
        return is_chip(self._data) or any(axis.target in (("gate",), ("gate", "idle")) for axis in self._axes)

    def _build(self, index: int) -> tuple[Spec | None, Report]:
        data, report = self._data, Report(self._source, dict(self._overridden))
        for axis, value in zip(self._axes, self.values(index).values(), strict=True):
            for place, setting in axis.settings(value):
                with report.checking(*axis.written_at):
                    data = assign(data, place, setting)
                report.overridden[place] = axis.written_at
        try:
            return Spec.model_validate(data | self._unswept, context=report), report
        except ValidationError:
            return None, report

    def _describe(self, index: int) -> str:
        values = ", ".join(f"{key} = {show(value)}" for key, value in self.values(index).items())
        return f"task {index} ({values})"

    def _name_tasks(self, tasks: Sequence[int]) -> str:
        first, *others = tasks
        listed = ", ".join(map(str, others[:_MOST_TASKS_NAMED]))
        more = ", ..." if len(others) > _MOST_TASKS_NAMED else ""
        return self._describe(first) + (f" and in {listed}{more}" if others else "")


def load_sweep(
    path: FileName | Mapping[str, Any], overrides: Overrides = (), over: Mapping[str, Any] | None = None
) -> Sweep:
    """Load the sweep in a TOML file. Only its keys are checked here; `validate_all` checks every task.

    `path` and `overrides` are as for `load_spec`. For example, `load_sweep("seeds.toml").spec(0)` is the first task.
    `over` adds lists of values to [sweep], by key.
    """
    data, report = read_data(path, overrides)
    data = apply_overrides(data, {SWEEP: over or {}}, report)
    if DEVICE in data:
        report.raise_problems()
    if not data.get(SWEEP):
        report.refuse((), 'has nothing to sweep; add a [sweep] table, as with "optimizer.seed" = [1, 2, 3]')
        report.raise_problems()
    axes = read_axes(data, report)
    for axis in axes:
        for lost in filter(axis.replaces, report.overridden):
            fix = f"to change its values, use --set 'sweep.{axis.key}=[...]'"
            report.refuse(lost, f"this key is swept, so the value would be lost; {fix}")
    report.raise_problems()
    del data[SWEEP]
    return Sweep(report.source, data, report.overridden, axes)
