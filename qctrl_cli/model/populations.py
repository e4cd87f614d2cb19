"""Populations over time, as a simulation hands them to a plot."""

from typing import NamedTuple

import numpy as np

from qctrl_cli.model.target import Target

MOST_INITIAL_STATES = 16
VISIBLE_POPULATION = 0.01


class Populations(NamedTuple):
    times: np.ndarray
    """In ns."""
    starts: np.ndarray
    """The target's columns that were followed."""
    states: np.ndarray
    """The states of the space, essential or guard, that are ever notably populated."""
    values: np.ndarray
    """[time, state, start], in the target's basis, bare or dressed."""
    guard: np.ndarray
    """[time, start]: all that is outside the essential states."""


def telling_starts(target: Target) -> np.ndarray:
    """All of a small target's columns. Of a large one, mostly those that the gate changes, evenly chosen."""
    is_kept = abs((target.start.conj() * target.gate).sum(axis=0)) > 0.999
    changed, kept = np.flatnonzero(~is_kept), np.flatnonzero(is_kept)
    changed = _evenly(changed, MOST_INITIAL_STATES - min(len(kept), MOST_INITIAL_STATES // 4))
    return np.sort(np.append(changed, _evenly(kept, MOST_INITIAL_STATES - len(changed))))


def _evenly(items: np.ndarray, most: int) -> np.ndarray:
    return items[np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int)]
