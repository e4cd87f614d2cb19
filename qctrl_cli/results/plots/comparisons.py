"""Figures over many simulations: a scan of one parameter, a sweep, and a chip's gates."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qctrl_cli.results.plots.canvas import Axes, Figure, figure_for, literal, positive
from qctrl_cli.spec.schema.units import on_one_scale

_MOST_LEGEND_ENTRIES, _MOST_TICKS = 12, 12
_MOST_NAMED = 25
_WIDEST_LINEAR_RATIO = 100
# A chip's gates are also ranked by these figures. Each has its key, its style of marker and its label.
_SPOILERS = (
    ("worst_sensitivity", "^C1", "added by the worst drift"),
    ("worst_beyond_model", "DC4", "infidelity beyond the model"),
)


def draw_scan(path: Path | None, label: str, shifts: np.ndarray, curves: Sequence[Mapping[str, Any]]) -> Figure:
    with figure_for(path, 7, 4.2) as figure:
        axes = figure.subplots()
        for number, curve in enumerate(curves):
            for key, style in (("infidelity", "solid"), ("leakage", "dashed")):
                axes.plot(
                    shifts,
                    positive(curve[key]),
                    color=f"C{number}",
                    linestyle=style,
                    label=f"{literal(curve['pulse'])}: {key}",
                )
        axes.set(xlabel=literal(label), yscale="log")
        axes.grid(alpha=0.3)
        figure.legend(loc="outside upper center", ncols=len(curves))
    return figure


def draw_sweep(
    path: Path | None,
    lists: Mapping[str, Sequence[Any]],
    runs: Sequence[Mapping[str, Any]],
    goals: Mapping[str, list[float]],
) -> Figure:
    """Plot the figures against the first key that is not the seed, with a line for each combination of the others.

    `goals` has the bounds that any task puts on the "infidelity" and on the "leakage".
    """
    varied = [key for key, values in lists.items() if len(values) > 1] or list(lists)
    along = next((key for key in varied if key != "optimizer.seed"), varied[0])
    lines: dict[str, list[Mapping[str, Any]]] = {}
    for run in runs:
        lines.setdefault(", ".join(f"{key} = {run['values'][key]}" for key in varied if key != along), []).append(run)
    with figure_for(path, 9, 5.5) as figure:
        stack = figure.subplots(2, sharex=True)
        places, is_curve = _lay_out(stack[1], along, lists[along])

        def place(run: Mapping[str, Any]) -> float:
            return places[str(run["values"][along])]

        style = {"marker": "o", "markersize": 3, "linestyle": "solid" if is_curve else "none"}
        missed = [run for run in runs if run["status"] == "goal-missed"]
        for axes, key in zip(stack, ("infidelity", "leakage"), strict=True):
            for label, members in lines.items():
                name = literal(label) if 1 < len(lines) <= _MOST_LEGEND_ENTRIES else ""
                members.sort(key=place)
                axes.plot([*map(place, members)], positive([run.get(key) for run in members]), label=name, **style)
            if missed:
                figures = positive([run[key] for run in missed])
                axes.plot([*map(place, missed)], figures, "xk", markersize=8, label="goal missed")
            for goal in goals[key]:
                axes.axhline(goal, color="0.3", linestyle="dashed", linewidth=0.8, label="goal")
            axes.set(ylabel=key, xmargin=0.04)
            if any((run.get(key) or 0) > 0 for run in runs):
                axes.set_yscale("log")
            axes.grid(alpha=0.3)
        if entries := {label: line for line, label in zip(*stack[0].get_legend_handles_labels(), strict=True)}:
            figure.legend(entries.values(), entries.keys(), loc="outside right upper")
    return figure


def _lay_out(axes: Axes, key: str, values: Sequence[Any]) -> tuple[dict[str, float], bool]:
    """Set up the horizontal axis. Return each value's place on it, and whether lines between them mean anything."""
    texts = [str(value) for value in values]
    if key != "optimizer.seed" and (scale := on_one_scale(values)):
        numbers, unit = scale
        axes.set_xlabel(literal(f"{key} ({unit})" if unit else key))
        if 0 < _WIDEST_LINEAR_RATIO * min(numbers) <= max(numbers):
            axes.set_xscale("log")
        return dict(zip(texts, numbers, strict=True)), True
    shown = range(0, len(texts), math.ceil(len(texts) / _MOST_TICKS))
    axes.set_xticks(shown, [literal(texts[place]) for place in shown])
    axes.set(xlabel=literal(key), xlim=(-0.3, len(texts) - 0.7))
    return {text: place for place, text in enumerate(texts)}, False


def draw_chip(path: Path | None, ranked: Sequence[Mapping[str, Any]]) -> Figure:
    """Plot the worst gates by name, and the spread of all beside them. `ranked` has one run a gate, the worst first."""
    runs = [run for run in ranked if run["finished"]]
    named = runs[:_MOST_NAMED]
    with figure_for(path, 10, max(3.0, 1.3 + 0.2 * len(named))) as figure:
        worst, spread = figure.subplots(1, 2, sharex=True)
        for axes, shown, size in ((worst, named, 5), (spread, runs, 3)):
            ranks = np.arange(1, len(shown) + 1)
            is_met = np.array([run["status"] == "goal-met" for run in shown], bool)
            infidelity, leakage = (positive([run.get(key) for run in shown]) for key in ("infidelity", "leakage"))
            axes.plot(infidelity[is_met], ranks[is_met], "oC0", markersize=size, label="infidelity, goal met")
            axes.plot(infidelity[~is_met], ranks[~is_met], "sC3", markersize=size, label="infidelity, goal missed")
            axes.plot(leakage, ranks, "|", color="grey", markersize=size + 2, label="leakage")
            for key, style, label in _SPOILERS:
                if any(key in run for run in runs):
                    axes.plot(positive([run.get(key) for run in shown]), ranks, style, markersize=size, label=label)
            if np.isfinite([infidelity, leakage]).any():
                axes.set_xscale("log")
            axes.set(ylim=(len(shown) + 0.7, 0.3), xmargin=0.05, xlabel="infidelity and leakage")
            axes.grid(alpha=0.3)
        worst.set_yticks(
            range(1, len(named) + 1), [literal(run.get("label") or ", ".join(run["qudits"])) for run in named]
        )
        worst.set_title("the worst first")
        spread.set(title=f"{len(runs):,} of {len(ranked):,} gates finished", ylabel="rank")
        spread.yaxis.get_major_locator().set_params(integer=True)
        figure.legend(*worst.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
