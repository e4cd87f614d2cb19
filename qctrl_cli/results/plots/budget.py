"""The error budget as a bar chart."""

from collections.abc import Mapping
from pathlib import Path

from qctrl_cli.results.plots.canvas import Figure, figure_for, literal


def draw_budget(path: Path | None, title: str, budget: Mapping[str, float]) -> Figure:
    with figure_for(path, 7, 1.2 + 0.3 * len(budget)) as figure:
        axes = figure.subplots()
        colors = ["0.4" if name == "total" else "C0" for name in budget]
        bars = axes.barh(range(len(budget)), list(budget.values()), color=colors)
        axes.bar_label(bars, fmt="%.1e", padding=3)
        axes.set_yticks(range(len(budget)), [literal(name) for name in budget])
        axes.invert_yaxis()
        axes.margins(x=0.15)
        axes.set(title=literal(title), xlabel="infidelity")
    return figure
