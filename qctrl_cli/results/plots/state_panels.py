"""The panels that show where a pulse takes the states."""

import math
from typing import Any

import numpy as np

from qctrl_cli.model.populations import MOST_INITIAL_STATES, VISIBLE_POPULATION
from qctrl_cli.results.plots.canvas import Axes
from qctrl_cli.results.plots.subject import Subject

_COLORS = [f"C{number}" for number in (0, 1, 2, 3, 4, 5, 6, 8, 9)]  # grey is for the states with no name
_MOST_NAMED = 7
# These numbers of plots fill a grid better with this many columns than with the usual four.
_COLUMNS = {1: 1, 2: 2, 3: 3, 4: 2, 5: 3, 6: 3, 9: 3}


def population_grid(subject: Subject) -> tuple[int, int]:
    """Give the rows and the columns of a grid with one plot for each initial state."""
    count = min(subject.problem.target.start.shape[1], MOST_INITIAL_STATES)
    columns = _COLUMNS.get(count, 4)
    return math.ceil(count / columns), columns


def populations(area: Any, subject: Subject) -> None:
    starts, labels = subject.populations().starts, subject.problem.target.initial_labels
    grid = area.subplots(*population_grid(subject), sharey=True, squeeze=False)
    for place, axes in enumerate(grid.flat):
        if place >= len(starts):
            axes.set_visible(False)
            continue
        _from_one_state(axes, subject, place)
        axes.set(title=f"From {labels[starts[place]]}", ylim=(-0.03, 1.03), yticks=(0, 0.5, 1))
        axes.locator_params("x", nbins=4)
        if place + grid.shape[1] >= len(starts):
            axes.set_xlabel("time (ns)")
    for axes in grid[:, 0]:
        axes.set_ylabel("population")
    if len(starts) < len(labels):
        area.suptitle(f"{len(starts)} of the {len(labels):,} initial states")


def _from_one_state(axes: Axes, subject: Subject, place: int) -> None:
    """The most populated states are named. Where the colours suffice, a state has the same one in every panel."""
    found, space = subject.populations(), subject.problem.space
    values, is_guard = found.values[:, :, place], ~np.isin(found.states, space.allowed)
    peaks = values.max(axis=0)
    ranked = [row for row in np.argsort(-peaks, kind="stable") if peaks[row] > VISIBLE_POPULATION]
    named = ranked[:_MOST_NAMED]
    guard_rows = [row for row in ranked if is_guard[row]]
    if guard_rows and guard_rows[0] not in named:  # the worst guard state always gets a name
        named[-1] = guard_rows[0]
    if others := [row for row in ranked if row not in named]:
        axes.plot(found.times, values[:, others], color="0.8", linewidth=0.6)
    for row in sorted(named):
        axes.plot(
            found.times,
            values[:, row],
            color=_COLORS[row if len(found.states) <= len(_COLORS) else named.index(row)],
            linestyle="dashed" if is_guard[row] else "solid",
            label=f"|{space.label(found.states[row])}⟩{' guard' if is_guard[row] else ''}",
        )
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), borderaxespad=0.1, handletextpad=0.4, labelspacing=0.25)


def guard(area: Any, subject: Subject) -> None:
    found, axes, labels = subject.populations(), area.subplots(), subject.problem.target.initial_labels
    outside, top = np.maximum(found.guard, 1e-16), max(found.guard.max(), 1e-12)
    named = sorted(np.argsort(-outside.max(axis=0), kind="stable")[: len(_COLORS)])
    axes.semilogy(found.times, outside, color="0.8", linewidth=0.5)
    for place, color in zip(named, _COLORS, strict=False):
        axes.plot(found.times, outside[:, place], color=color, linewidth=0.7, label=labels[found.starts[place]])
    axes.set(title="Guard population", xlabel="time (ns)", ylim=(1e-5 * top, 2 * top))
    if len(named) > 1:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), title="from", labelspacing=0.2)
