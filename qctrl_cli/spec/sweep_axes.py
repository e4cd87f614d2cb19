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
from qctrl_cli.spec.tables.task import Gate

GATE_KEY = "gate"
QUDITS_KEY = "gate.qudits"
_QUDIT_WORDS = ("pairs", "each")


class Axis(NamedTuple):
    """One swept key is written at `written_at` in [sweep], and sets each of its `values` at `target`."""

    key: str
    written_at: KeyPath
    target: KeyPath
    values: list[Any]
    is_gate_set: bool = False
    """The values are tables whose keys are laid over those of [gate], and do not replace it as a whole."""

    def settings(self, value: Any) -> list[tuple[KeyPath, Any]]:
        """List the places that one of the values sets, each with what it puts there."""
        if self.is_gate_set:
            return [((*self.target, key), item) for key, item in value.items()]
        return [(self.target, value)]

    def replaces(self, path: KeyPath) -> bool:
        """Whether this axis overwrites the value at `path`, either the same key or one of its alternatives."""
        if self.is_gate_set and len(path) > 1 and path[0] == GATE_KEY:
            keys = {path[1], *Gate.rivals_of(str(path[1]))}
            return all(keys & entry.keys() for entry in self.values)
        if self.is_gate_set:
            return False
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
            axis = Axis(key, written_at, target, values)
            if target == (GATE_KEY,):
                axis = _as_gate_set(axis, data)
            # A later key may refer to a table that this one adds.
            for place, value in axis.settings(axis.values[0]):
                data = assign(data, place, value)
            axes.append(axis)
    lengths = [len(axis.values) for axis in axes]
    if (count := math.prod(lengths)) > MAX_SWEEP_TASKS:
        report.refuse(
            (SWEEP,),
            f"lists of {show(lengths)} values make {show(count)} tasks, above the limit of "
            f"{MAX_SWEEP_TASKS:,}; use fewer values, or split the sweep",
        )
    return tuple(axes)


def _as_gate_set(axis: Axis, data: Data) -> Axis:
    """Expand "each" and "pairs" in the entries of a swept `gate`, which take their other keys from [gate].

    If [gate] has a target of its own and nothing is expanded, the entries replace it, as for any other swept table.
    """
    shared = data.get(GATE_KEY, {})
    if not all(isinstance(table, dict) for table in (shared, *axis.values)):
        return axis  # each task's validation says what is wrong
    layout, entries, is_expanded = Layout(data), [], False
    for entry in axis.values:
        if rivals := [key for key in entry if entry.keys() & {*Gate.rivals_of(key)}]:
            raise ValueError(f"one gate has {' and '.join(rivals)}, but can have only one target; keep one")
        qudits = entry.get("qudits", shared.get("qudits"))
        if isinstance(qudits, str) and qudits.lower() in _QUDIT_WORDS and qudits not in layout.numbers:
            entries += [entry | {"qudits": names} for names in _qudit_lists(qudits, layout)]
            is_expanded = True
        else:
            entries.append(entry if qudits is None else entry | {"qudits": qudits})
    has_target = any(key in shared for group in Gate.alternatives for key in group)
    if has_target and not is_expanded:
        return axis
    return axis._replace(values=entries, is_gate_set=True)


def _qudit_lists(word: str, layout: Layout) -> list[list[str]]:
    """Expand "pairs" or "each" into the values of gate.qudits."""
    if Choice(_QUDIT_WORDS).read(word) == "each":
        lists, fix = [[name] for name in layout.qubits], "no qubit; add a [[qudit]]"
    else:
        lists, fix = layout.pairs(), "no coupled pair of qubits; add a [[coupling]]"
    if not lists:
        raise ValueError(f"there is {fix}, or name a device")
    return lists
