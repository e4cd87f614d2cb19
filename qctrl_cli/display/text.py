"""Figures and tables as plain text."""

import math
from collections.abc import Mapping, Sequence
from typing import Any


def table(rows: Sequence[Sequence[str]], indent: str = "") -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join((indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows)


def figure(value: float | None) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.2e}"


def unverified_figure(summary: Mapping[str, Any], key: str) -> float | None:
    """Give the infidelity or the leakage on the solver's grid, but only if there is no verified one."""
    on_grid = summary.get(f"discrete_{key}")
    return on_grid if on_grid is not None and math.isnan(summary[key]) and not math.isnan(on_grid) else None


def phases(by_qudit: dict[str, float]) -> str:
    return ", ".join(f"{name} {phase:+.6f} rad" for name, phase in by_qudit.items())
