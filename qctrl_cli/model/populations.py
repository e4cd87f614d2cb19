"""Populations over time, as a simulation hands them to a plot."""

from typing import NamedTuple

import numpy as np

from qctrl_cli.model.target import Target

MOST_INITIAL_STATES = 16
VISIBLE_POPULATION = 0.01


class Populations(NamedTuple):
    times: np.ndarray
    """The times are in ns."""
    starts: np.ndarray
    """These are the indices of the target's initial states that were simulated."""
    states: np.ndarray
    """These are the indices of the states, essential or guard, whose population is ever large enough to see."""
    values: np.ndarray
    """The populations have the axes [time, state, start], and refer to the target's basis, bare or dressed."""
    guard: np.ndarray
    """The total population outside the essential states has the axes [time, start]."""


def starts_to_plot(target: Target) -> np.ndarray:
    """Choose the initial states to plot: all of a small target's, or else mostly those that the gate changes."""
    is_kept = abs((target.start.conj() * target.gate).sum(axis=0)) > 0.999
    changed, kept = np.flatnonzero(~is_kept), np.flatnonzero(is_kept)
    changed = _evenly(changed, MOST_INITIAL_STATES - min(len(kept), MOST_INITIAL_STATES // 4))
    return np.sort(np.append(changed, _evenly(kept, MOST_INITIAL_STATES - len(changed))))


def _evenly(items: np.ndarray, most: int) -> np.ndarray:
    return items[np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int)]
