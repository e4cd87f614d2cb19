"""The search for the shortest gate: bisection on the duration, each trial starting from the best pulse."""

import math
from collections.abc import Sequence

from qctrl_cli.model.result import Trial
from qctrl_cli.solver.search.durations.trials import LEAST_NS, MOST_GROWTH, rounded

NOTE = "This is the shortest duration at which the search met the goal. It is no proof that none is shorter."
_SHRINK, _GROW = 0.7, 2.0
# Without a grid, the bracket closes to this share of the duration.
_RESOLUTION = 0.01


def next_duration(trials: Sequence[Trial], first: float, grid: float | None) -> float | None:
    """None when the search is over."""
    if not trials:
        return first if grid is None else rounded(first, grid)
    shortest = min((trial.duration for trial in trials if trial.met), default=math.inf)
    failed = max((trial.duration for trial in trials if trial.duration < shortest), default=0.0)
    if shortest == math.inf:
        return rounded(_GROW * failed, grid) if _GROW * failed <= 1.01 * MOST_GROWTH * trials[0].duration else None
    if grid is None and (shortest - failed <= _RESOLUTION * shortest or shortest <= LEAST_NS):
        return None
    duration = rounded((shortest + failed) / 2 if failed else _SHRINK * shortest, grid)
    return duration if failed < duration < shortest else None
