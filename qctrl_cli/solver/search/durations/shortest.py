"""The search for the shortest gate: bisection on the duration, each trial starting from the best pulse."""

import math
from collections.abc import Sequence

from qctrl_cli.model.result import Trial
from qctrl_cli.solver.search.durations.playable import MOST_GROWTH, Durations

NOTE = "This is the shortest duration at which the search met the goal. It is no proof that none is shorter."
_SHRINK, _GROW = 0.7, 2.0
# Without a grid, the bracket closes to this share of the duration.
_RESOLUTION = 0.01
# Trials near the limit are the slowest, and their outcome is partly luck. So a costly search ends at this share.
_RESOLUTION_IF_COSTLY = 0.04
# A pulse survives a step of this share of its duration, unless the gate has come to its limit.
_SHORT_STEP = 0.06


def next_duration(trials: Sequence[Trial], first: float, allowed: Durations) -> float | None:
    """Return the duration to try next, or None when the search is over."""
    if not trials:
        return allowed.first(first)
    shortest = min((trial.duration for trial in trials if trial.met), default=math.inf)
    failed = max((trial.duration for trial in trials if trial.duration < shortest), default=0.0)
    if shortest == math.inf:
        may_grow = _GROW * failed <= (1 + _RESOLUTION) * MOST_GROWTH * trials[0].duration
        return allowed.nearest(_GROW * failed) if may_grow else None
    duration = allowed.nearest((shortest + failed) / 2 if failed else _SHRINK * shortest)
    finest = _RESOLUTION if allowed.grid is None else 0.0
    resolution = _RESOLUTION_IF_COSTLY if allowed.is_costly else finest
    if failed < duration < shortest and shortest - failed > resolution * shortest:
        return duration
    return _past_a_leap(trials, shortest, failed, allowed)


def _past_a_leap(trials: Sequence[Trial], shortest: float, failed: float, allowed: Durations) -> float | None:
    """A duration that failed after a long step may be within reach of a short one, so step just past it."""
    tried = [trial.duration for trial in trials]
    if failed not in tried:
        return None
    came_from = min((trial.duration for trial in trials[: tried.index(failed)] if trial.met), default=math.inf)
    duration = allowed.nearest(min((1 - _RESOLUTION) * failed, failed - (allowed.grid or 0)))
    is_short_step = (1 - _SHORT_STEP) * shortest <= duration < failed and duration not in tried
    return duration if is_short_step and failed < (1 - _SHORT_STEP) * came_from else None
