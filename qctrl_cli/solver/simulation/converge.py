"""A fourth-order simulation of one signal, on ever finer grids until it has converged."""

import math
from dataclasses import replace

import numpy as np

from qctrl_cli.controls import Signal
from qctrl_cli.controls.chain import delayed
from qctrl_cli.dynamics import Scales
from qctrl_cli.errors import InputError
from qctrl_cli.matrix import Matrix
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.ensemble import Ensemble, Propagation
from qctrl_cli.solver.simulation.equation import Equation
from qctrl_cli.solver.simulation.pruning import spare_states, without_states
from qctrl_cli.spec import limits
from qctrl_cli.waiting import counted

# The finest grid's final states may have this error. Extrapolation then removes most of it.
STATE_ERROR = 2e-6
# For a figure that need only be right to a percent, they may have this share of the error that the figure stands for.
_PRECISION = 0.05
# The leakage has converged once a finer grid changes it by less than this share, or less than the floor.
_LEAKAGE_CHANGE, _LEAKAGE_FLOOR = 1e-3, 1e-12
# Each grid is finer by enough to measure the error, but does not leap far on a rough estimate of that.
_LEAST_GROWTH, _MOST_GROWTH, _SAFETY = 1.4, 4.0, 1.1
# In a reset, an error that does not change the infidelity counts by only this share.
_SHARE_OF_COHERENCES = 0.02
# An element is weak if it is below this share of the largest in its operator.
_WEAK = 0.1
_STEPS_IN_A_WINDOW = 50_000


def state_error_for(infidelity: float) -> float:
    """Return the error of the states with which an infidelity of this size comes out right to about a percent."""
    return max(_PRECISION * infidelity**0.5, STATE_ERROR)


def converge(
    equation: Equation, signal: Signal, workers: Workers, error: float = STATE_ERROR, first_steps: int = 0
) -> tuple[Propagation, int]:
    """Return the propagation, extrapolated from a grid whose states are true to `error`, and that grid's steps."""
    spare = spare_states(equation, signal, workers, error / 2)
    run, steps = converge_in_time(pruned := without_states(equation, spare), signal, workers, error, first_steps)
    if pruned is not equation:
        run = run._replace(finals=equation.closed.basis.from_bare(pruned.closed.in_bare_basis(run.finals)))
    return run, steps


def converge_in_time(
    equation: Equation, signal: Signal, workers: Workers, error: float, first_steps: int = 0
) -> tuple[Propagation, int]:
    """Do as `converge` does, but keep all of the equation's states."""
    outline, scheme = Scales(*signal.outline), equation.splitting
    steps = first_steps or _LEAST_GROWTH * _least_steps(equation, outline)
    coarse, coarse_steps, growth = None, 0, _LEAST_GROWTH
    # Steps that end on the segments' borders keep the full order.
    while (steps := outline.segments * math.ceil(steps / outline.segments)) <= limits.MAX_STEPS:
        run = propagate(equation, signal, steps, workers, error)
        if coarse is not None:
            correction = (run.finals - coarse.finals) / ((steps / coarse_steps) ** scheme.order - 1)
            excess = _size_of(correction, equation, run.finals) / error
            leaked = abs(run.leakages - coarse.leakages) - _LEAKAGE_CHANGE * (error / STATE_ERROR) * run.leakages
            if excess <= 1 and leaked.max() <= _LEAKAGE_FLOOR:
                return run._replace(finals=run.finals + correction), steps
            growth = min(max(_SAFETY * excess ** (1 / scheme.order), _LEAST_GROWTH), _MOST_GROWTH)
        coarse, coarse_steps, steps = run, steps, growth * steps
    raise InputError(
        f"A converged simulation of this pulse needs more than the limit of {limits.MAX_STEPS:,} steps. "
        "Check the units of its amplitudes, and that each rotating_frequency is near its qudit's frequency."
    )


def _size_of(correction: np.ndarray, equation: Equation, finals: np.ndarray) -> float:
    """Measure a correction of the final states. A reset ends in a mixture whose coherences hardly matter to anyone."""
    size = float(np.linalg.norm(correction, axis=1).max())
    if not (equation.problem.is_open and equation.problem.target.is_reset):
        return size
    of_infidelity = (equation.score(finals).cotangents.conj() * correction).real.sum(axis=(1, 2))
    return max(_SHARE_OF_COHERENCES * size, float(abs(of_infidelity).max()))


def _least_steps(equation: Equation, outline: Scales) -> int:
    """Return the coarsest grid that follows the strong terms.

    In the laboratory frame, a circuit's weakest matrix elements oscillate fastest. They seldom need more steps, and
    where they do, the comparison of two grids shows it.
    """
    systems = equation.systems
    if not equation.problem.spec.has_rotating_wave:
        systems = [
            replace(system, drift=_strong_part(system.drift), operators=[*map(_strong_part, system.operators)])
            for system in systems
        ]
    return max(equation.splitting.least_steps(system, outline) for system in systems)


def _strong_part(matrix: Matrix) -> Matrix:
    is_diagonal, sizes = matrix.rows == matrix.columns, abs(matrix.values)
    kept = is_diagonal | (sizes >= _WEAK * sizes[~is_diagonal].max(initial=0))
    return Matrix(matrix.size, *(part[kept] for part in matrix))


def propagate(equation: Equation, signal: Signal, steps: int, workers: Workers, rounding: float = 0.0) -> Propagation:
    """Simulate on one grid. It takes one window of time after another, so that a long signal is never held whole."""
    finals, leakages, duration = None, np.zeros(len(equation.systems)), signal.outline.duration
    for first in counted(range(0, steps, _STEPS_IN_A_WINDOW), f"{steps:,} time steps"):
        count = min(_STEPS_IN_A_WINDOW, steps - first)
        share = count / steps
        ensemble = Ensemble(equation, equation.splitting, share * duration, count, workers, share * rounding)
        run = ensemble.forward(signal.on_grid(delayed(ensemble.grid, first)), finals)
        finals, leakages = run.finals, leakages + run.leakages * share
    return run._replace(leakages=leakages)
