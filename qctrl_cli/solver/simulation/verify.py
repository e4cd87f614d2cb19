"""The true figures of a signal: a fourth-order simulation on its own grids, refined until it has converged."""

import math
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls import Signal
from qctrl_cli.controls.chain import delayed
from qctrl_cli.dynamics import Scales
from qctrl_cli.errors import InputError
from qctrl_cli.model import Problem
from qctrl_cli.model.noise import noise_nodes
from qctrl_cli.model.quadrature import rules_to_verify_on
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.ensemble import Ensemble, Means, Propagation, means
from qctrl_cli.solver.simulation.equation import Equation, equation_of
from qctrl_cli.spec import limits
from qctrl_cli.waiting import counted, phase

# The error of the finest grid's final states. Extrapolation then removes most of it.
STATE_ERROR = 2e-6
_LEAKAGE_CHANGE, _LEAKAGE_FLOOR = 1e-3, 1e-12
_MEAN_CHANGE, _MEAN_FLOOR = 3e-3, 1e-8
# From one grid to the next: enough to measure the error, and no leap on a rough estimate of it.
_LEAST_GROWTH, _MOST_GROWTH, _SAFETY = 1.4, 4.0, 1.1
_STEPS_IN_A_WINDOW = 50_000


class Verified(NamedTuple):
    infidelity: float
    """With noise, this and the leakage are the mean over it."""
    leakage: float
    nominal_infidelity: float
    nominal_leakage: float
    unitary: np.ndarray
    """[N, columns], on the device without noise or decay."""
    phases: np.ndarray | None
    steps: int


def converge(
    equation: Equation, signal: Signal, workers: Workers, error: float = STATE_ERROR, first_steps: int = 0
) -> tuple[Propagation, int]:
    """The propagation on a grid whose final states are true to `error`, extrapolated; and that grid's steps."""
    outline, scheme = Scales(*signal.outline), equation.splitting
    steps = first_steps or _LEAST_GROWTH * max(scheme.least_steps(system, outline) for system in equation.systems)
    coarse, coarse_steps, growth = None, 0, _LEAST_GROWTH
    # Steps that end on the segments' borders keep the full order.
    while (steps := outline.segments * math.ceil(steps / outline.segments)) <= limits.MAX_STEPS:
        run = _propagate(equation, signal, steps, workers)
        if coarse is not None:
            correction = (run.finals - coarse.finals) / ((steps / coarse_steps) ** scheme.order - 1)
            excess = np.linalg.norm(correction, axis=1).max() / error
            leaked = abs(run.leakages - coarse.leakages) - _LEAKAGE_CHANGE * (error / STATE_ERROR) * run.leakages
            if excess <= 1 and leaked.max() <= _LEAKAGE_FLOOR:
                return run._replace(finals=run.finals + correction), steps
            growth = min(max(_SAFETY * excess ** (1 / scheme.order), _LEAST_GROWTH), _MOST_GROWTH)
        coarse, coarse_steps, steps = run, steps, growth * steps
    raise InputError(
        f"A converged simulation of this pulse needs more than the limit of {limits.MAX_STEPS:,} steps. "
        "Check the units of its amplitudes, and that each rotating_frequency is near its qudit's frequency."
    )


def _propagate(equation: Equation, signal: Signal, steps: int, workers: Workers) -> Propagation:
    """One window of time after another, so that a long signal is never held whole."""
    finals, leakages = None, np.zeros(len(equation.systems))
    for first in counted(range(0, steps, _STEPS_IN_A_WINDOW), f"{steps:,} time steps"):
        count = min(_STEPS_IN_A_WINDOW, steps - first)
        ensemble = Ensemble(equation, equation.splitting, signal.outline.duration * (count / steps), count, workers)
        run = ensemble.forward(signal.on_grid(delayed(ensemble.grid, first)), finals)
        finals, leakages = run.finals, leakages + run.leakages * (count / steps)
    return run._replace(leakages=leakages)


def nominal_infidelity(
    problem: Problem, signal: Signal, workers: Workers, phases: np.ndarray | None, error: float = STATE_ERROR
) -> float:
    """Without the noise."""
    equation = equation_of(problem)
    return means(equation, converge(equation, signal, workers, error)[0], phases).infidelity


@phase("verifying")
def verify(problem: Problem, signal: Signal, workers: Workers, phases: np.ndarray | None = None) -> Verified:
    """Free virtual-Z phases are fitted, unless `phases` gives them."""
    equation = equation_of(problem)
    run, steps = converge(equation, signal, workers)
    noisy = _mean_over_noise(problem, signal, workers, phases, steps) if problem.noise else None
    nominal = means(equation, run, noisy.score.phases if noisy else phases)
    closed = equation.closed
    unitary = closed.in_bare_basis((run if closed is equation else converge(closed, signal, workers)[0]).finals[0])
    return Verified(*(noisy or nominal)[:2], *nominal[:2], unitary, nominal.score.phases, steps)


def _mean_over_noise(
    problem: Problem, signal: Signal, workers: Workers, phases: np.ndarray | None, steps: int
) -> Means:
    """By ever finer rules, until two in a row agree or the nodes run out. `steps` suffice without the noise."""
    previous = None
    for rule in rules_to_verify_on(problem.noise):
        equation = equation_of(problem, noise_nodes(problem, rule))
        found = means(equation, converge(equation, signal, workers, 10 * STATE_ERROR, steps // 2)[0], phases)
        figures = np.array(found[:2])
        if previous is not None and (abs(figures - previous) <= _MEAN_CHANGE * figures + _MEAN_FLOOR).all():
            break
        previous = figures
    return found
