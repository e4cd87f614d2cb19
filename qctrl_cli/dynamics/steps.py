"""The choice of scheme and of the number of steps."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from qctrl_cli.dynamics.integrator import Integrator, Scales
from qctrl_cli.dynamics.system import System

_SAFETY = 1.1
_MOST_GROWTH = 3.0


def cheapest_scheme(
    schemes: Iterable[type[Integrator]], system: System, scales: Scales, tolerance: float
) -> type[Integrator]:
    """Choose the scheme that should need the least work to keep the infidelity due to the grid within `tolerance`."""
    error = math.sqrt(tolerance)
    return min(schemes, key=lambda scheme: scheme.expected_steps(system, scales, error) * scheme.step_work(system))


def steps_for_period_rule(system: System, scales: Scales, per_period: float) -> int:
    """Apply Petersson and Garcia's rule: `per_period` steps in the shortest period of the drift or of a carrier."""
    fastest = max(system.norm_bound(np.zeros(len(system.operators))), scales.frequency)
    return max(1, math.ceil(per_period * scales.duration * fastest / math.tau))


def grid_error(coarse: np.ndarray, fine: np.ndarray) -> float:
    """Give the infidelity between one pulse's final states [node, N, columns] on two grids, at the worst noise node."""
    with np.errstate(all="ignore"):
        overlaps = abs((fine.conj() * coarse).sum(axis=(1, 2))) ** 2
        norms = (abs(fine) ** 2).sum(axis=(1, 2)) * (abs(coarse) ** 2).sum(axis=(1, 2))
        return float(np.nan_to_num(np.maximum(1 - overlaps / norms, 0), nan=1.0).max())


def refined_steps(scheme: type[Integrator], steps: int, excess: float) -> int:
    """Give the steps that lower the infidelity due to the grid, which goes like h^(2·order), by the factor `excess`."""
    return math.ceil(steps * min(_SAFETY * excess ** (0.5 / scheme.order), _MOST_GROWTH))


def sufficient_steps(
    scheme: type[Integrator], error_at: Callable[[int], float], steps: int, tolerance: float, most: int
) -> int:
    """Raise the number of steps until the error is within `tolerance`, or until it reaches `most`.

    `error_at(steps)` is the infidelity between the results with that many steps and with twice as many.
    """
    while steps < most:
        error = error_at(steps) / (1 - 0.5**scheme.order) ** 2
        if error <= tolerance:
            return steps
        steps = refined_steps(scheme, steps, error / tolerance)
    return most
