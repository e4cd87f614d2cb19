"""Reads the [sweep] table, which says which keys vary, and over which values."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from qctrl_cli.spec.chip.layout import Layout
from qctrl_cli.spec.formats.toml_text import KeyPath, split_key
from qctrl_cli.spec.limits import MAX_SWEEP_KEYS, MAX_SWEEP_TASKS
from qctrl_cli.spec.overrides import Data, assign, flatten_sweep, locate
from qctrl_cli.spec.schema.kinds import Choice
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.schema.wording import show
from qctrl_cli.spec.tables.sections import SECTIONS, SWEEP

QUDITS_KEY = "gate.qudits"


class Axis(NamedTuple):
    """One swept key is written at `written_at` in [sweep], and sets each of its `values` at `target`."""

    key: str
    written_at: KeyPath
    target: KeyPath
    values: list[Any]

    def replaces(self, path: KeyPath) -> bool:
        """Whether this axis overwrites the value at `path`, either the same key or one of its alternatives."""
        *table, key = self.target
        rivals = SECTIONS[str(self.target[0])].model.rivals_of(str(key))
        return any(path[: len(self.target)] == (*table, name) for name in (key, *rivals))


def values_of_task(lists: Mapping[str, Sequence[Any]], task: int) -> dict[str, Any]:
    """Pick a task's value from each list. The last key changes fastest."""
    values = dict.fromkeys(lists)
    for key in reversed(values):
        task, position = divmod(task, len(lists[key]))
        values[key] = lists[key][position]
    return values


def read_axes(data: Data, report: Report) -> tuple[Axis, ...]:
    if not isinstance(data[SWEEP], dict):
        report.refuse((SWEEP,), f"expected one table, headed [sweep], got {show(data[SWEEP])}")
        return ()
    entries = list(flatten_sweep(data[SWEEP]))
    if len(entries) > MAX_SWEEP_KEYS:
        report.refuse((SWEEP,), f"{len(entries):,} keys are above the limit of {MAX_SWEEP_KEYS}")
        return ()
    axes: list[Axis] = []
    for key, written_at, values in entries:
        with report.checking(*written_at):
            target = locate(data, key)
            if target[0] == SWEEP:
                raise ValueError("a sweep cannot vary itself")
            for axis in axes:
                if axis.replaces(target):
                    raise ValueError(f"sets the same key as {axis.key}; keep one")
            if target == split_key(QUDITS_KEY) and isinstance(values, str):
                values = _qudit_lists(values, Layout(data))
            if not isinstance(values, list) or not values:
                raise ValueError(f"expected a list of one or more values in brackets, got {show(values)}")
            # A later key may refer to a table that this one adds.
            data = assign(data, target, values[0])
            axes.append(Axis(key, written_at, target, values))
    lengths = [len(axis.values) for axis in axes]
    if (count := math.prod(lengths)) > MAX_SWEEP_TASKS:
        report.refuse(
            (SWEEP,),
            f"lists of {show(lengths)} values make {show(count)} tasks, above the limit of "
            f"{MAX_SWEEP_TASKS:,}; use fewer values, or split the sweep",
        )
    return tuple(axes)


def _qudit_lists(word: str, layout: Layout) -> list[list[str]]:
    """Expand "pairs" or "each" into the values of gate.qudits."""
    if Choice(("pairs", "each")).read(word) == "each":
        lists, fix = [[name] for name in layout.qubits], "no qubit; add a [[qudit]]"
    else:
        lists, fix = layout.pairs(), "no coupled pair of qubits; add a [[coupling]]"
    if not lists:
        raise ValueError(f"there is {fix}, or name a device")
    return lists
