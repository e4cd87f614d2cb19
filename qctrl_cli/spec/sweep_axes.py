"""The [sweep] table: which keys vary, and over which values."""

import math
from typing import Any, NamedTuple

from qctrl_cli.spec.limits import MAX_SWEEP_TASKS
from qctrl_cli.spec.model import SWEEP
from qctrl_cli.spec.overrides import Data, assign, flatten_sweep, locate
from qctrl_cli.spec.report import Report
from qctrl_cli.spec.toml_text import KeyPath
from qctrl_cli.spec.wording import show


class Axis(NamedTuple):
    key: str
    written_at: KeyPath
    target: KeyPath
    values: list[Any]


def read_axes(data: Data, report: Report) -> tuple[Axis, ...]:
    if not isinstance(data[SWEEP], dict):
        report.refuse((SWEEP,), f"expected one table, headed [sweep], got {show(data[SWEEP])}")
        return ()
    axes: dict[KeyPath, Axis] = {}
    for key, written_at, values in flatten_sweep(data[SWEEP]):
        with report.checking(*written_at):
            target = locate(data, key)
            if target[0] == SWEEP:
                raise ValueError("a sweep cannot vary itself")
            if target in axes:
                raise ValueError(f"is the same key as {axes[target].key}; keep one")
            if not isinstance(values, list) or not values:
                raise ValueError(f"expected a list of one or more values in brackets, got {show(values)}")
            # A later key may refer to a table that this one adds.
            data = assign(data, target, values[0])
            axes[target] = Axis(key, written_at, target, values)
    lengths = [len(axis.values) for axis in axes.values()]
    if (count := math.prod(lengths)) > MAX_SWEEP_TASKS:
        report.refuse(
            (SWEEP,),
            f"lists of {show(lengths)} values make {show(count)} tasks, above the limit of "
            f"{MAX_SWEEP_TASKS:,}; use fewer values, or split the sweep",
        )
    return tuple(axes.values())
