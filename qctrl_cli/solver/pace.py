"""Whether a descent is still getting anywhere."""

import math

_WINDOW = 40
_SLOW, _STALLED = 0.3, 0.02
# A descent that would need more iterations than this, at its rate over several windows, is given up.
_PATIENCE, _LONG_WINDOWS = 3000, 5
_POLISH_WINDOW, _WORTH_POLISHING = 10, 0.03


class Pace:
    """Follows the objective, and the shortfall (1 at the goal), while the objective's weights stay the same."""

    def __init__(self) -> None:
        self._objectives: list[float] = []
        self._leakages: list[float] = []
        self._shortfalls: list[float] = []

    def __len__(self) -> int:
        return len(self._objectives)

    def add(self, objective: float, leakage: float, shortfall: float) -> None:
        self._objectives.append(objective)
        self._leakages.append(leakage)
        self._shortfalls.append(min([shortfall, *self._shortfalls[-1:]]))

    @property
    def is_slow(self) -> bool:
        return self._gain(_WINDOW) < _SLOW

    @property
    def is_stalled(self) -> bool:
        if self._gain(_WINDOW) < _STALLED:
            return True
        span = _LONG_WINDOWS * _WINDOW
        return self._gain(span) * _PATIENCE / span < math.log(max(self._shortfalls[-1], 1))

    @property
    def leakage_is_falling(self) -> bool:
        return _WORTH_POLISHING < _log_drop(self._leakages, _POLISH_WINDOW) < math.inf

    def _gain(self, span: int) -> float:
        return max(_log_drop(self._objectives, span), _log_drop(self._shortfalls, span))


def _log_drop(values: list[float], span: int) -> float:
    """Infinite until there are enough values to tell."""
    if len(values) <= span:
        return math.inf
    return math.log(max(values[-span - 1], 1e-300) / max(values[-1], 1e-300))
