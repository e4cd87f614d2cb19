"""The search for the duration with the least error under decay: a longer gate decays more, a shorter one errs more."""

import math
from collections.abc import Sequence

from qctrl_cli.model.result import Trial
from qctrl_cli.solver.search.durations.playable import MOST_GROWTH, Durations

NOTE = "This is the duration with the least error of those that were tried."
_STRIDE = 1.4
# The error is flat at its minimum, so neighbours this close in duration say all that there is to know.
_RESOLUTION = 1.06


def next_duration(trials: Sequence[Trial], first: float, allowed: Durations) -> float | None:
    """Return the duration to try next, or None when the search is over.

    The search steps outwards until the best trial has a worse one on each side, and then halves the wider gap.
    """
    if not trials:
        return allowed.first(first)
    best = min(trials, key=lambda trial: (not trial.met, trial.infidelity)).duration
    tried, least_step = [trial.duration for trial in trials], allowed.grid or 0
    below = max((duration for duration in tried if duration < best), default=None)
    above = min((duration for duration in tried if duration > best), default=None)
    choices = []
    if below is None:
        choices.append(min(best / _STRIDE, best - least_step))
    if above is None and best * _STRIDE <= MOST_GROWTH * tried[0]:
        choices.append(max(best * _STRIDE, best + least_step))
    ratios = {neighbour: max(neighbour / best, best / neighbour) for neighbour in (above, below) if neighbour}
    for neighbour in sorted(ratios, key=ratios.__getitem__, reverse=True):
        if ratios[neighbour] > _RESOLUTION:
            choices.append(math.sqrt(best * neighbour))
    return next((duration for duration in map(allowed.nearest, choices) if duration not in tried), None)
