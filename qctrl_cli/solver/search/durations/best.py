"""The search for the duration with the least error under decay: a longer gate decays more, a shorter one errs more."""

import math
from collections.abc import Sequence

from qctrl_cli.model.result import Trial
from qctrl_cli.solver.search.durations.trials import LEAST_NS, MOST_GROWTH, rounded

NOTE = "This is the duration with the least error of those that were tried."
_STRIDE = 1.4
# The error is flat at its minimum, so neighbours this close in duration say all that there is to know.
_RESOLUTION = 1.06


def next_duration(trials: Sequence[Trial], first: float, grid: float | None) -> float | None:
    """Outwards until the best trial has a worse one on each side, and then into the wider gap. None at the end."""
    if not trials:
        return first if grid is None else rounded(first, grid)
    best = min(trials, key=lambda trial: (not trial.met, trial.infidelity)).duration
    tried = [trial.duration for trial in trials]
    below = max((duration for duration in tried if duration < best), default=None)
    above = min((duration for duration in tried if duration > best), default=None)
    choices = []
    if below is None and best > LEAST_NS:
        choices.append(min(best / _STRIDE, best - (grid or 0)))
    if above is None and best * _STRIDE <= MOST_GROWTH * tried[0]:
        choices.append(max(best * _STRIDE, best + (grid or 0)))
    gaps = sorted(((max(it / best, best / it), it) for it in (below, above) if it), reverse=True)
    choices += [math.sqrt(best * neighbour) for ratio, neighbour in gaps if ratio > _RESOLUTION]
    return next((duration for choice in choices if (duration := rounded(choice, grid)) not in tried), None)
