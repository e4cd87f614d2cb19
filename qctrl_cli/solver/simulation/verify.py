"""The true figures of a pulse on a model: converged in time, and in the mean over the noise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls import Pulse, Signal
from qctrl_cli.model import Problem
from qctrl_cli.model.noise import noise_nodes
from qctrl_cli.model.quadrature import rules_to_verify_on
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.converge import STATE_ERROR, converge
from qctrl_cli.solver.simulation.corrections.cheap_model import cheap_stand_in
from qctrl_cli.solver.simulation.corrections.counted import with_all_counted
from qctrl_cli.solver.simulation.corrections.neighbours import NeighbourEffect
from qctrl_cli.solver.simulation.ensemble import means
from qctrl_cli.solver.simulation.equations import equation_of
from qctrl_cli.waiting import phase

# The mean over the noise has converged once a finer rule changes it by less than this share, plus the floor.
_MEAN_CHANGE, _MEAN_FLOOR = 3e-3, 1e-8
# If the rules run out first, a mean that still moves by less than this share is good to the two digits that matter.
_TOLERABLE_CHANGE = 0.02
_STATE_ERROR_WITH_NOISE = 10 * STATE_ERROR


class Verified(NamedTuple):
    infidelity: float
    """With noise, this and the leakage are the means over it."""
    leakage: float
    nominal_infidelity: float
    nominal_leakage: float
    unitary: np.ndarray
    """These are the states [N, columns] at the end of the gate, without noise, decay, neighbours or tail."""
    phases: np.ndarray | None
    steps: int
    problem: Problem
    """This is the model with its neighbours and its line's tail in its target, so that no check need simulate them."""
    neighbours: NeighbourEffect | None
    noise_has_converged: bool


def verify(problem: Problem, pulse: Pulse, workers: Workers, phases: np.ndarray | None = None) -> Verified:
    """Play a pulse through the problem's own line. Free virtual-Z phases are fitted, unless `phases` gives them."""
    return verify_played(problem, problem.line.arriving(pulse), phases, workers)


@phase("verifying")
def verify_played(problem: Problem, arriving: Signal, phases: np.ndarray | None, workers: Workers) -> Verified:
    """Verify what arrives on the lines. Where that outlasts the gate, the qudits must idle in their own frames."""
    if rest := arriving.outline.duration - problem.duration:
        problem = replace(problem, target=problem.target.after_idling(rest))
    problem, neighbours = with_all_counted(problem, arriving, workers)
    equation, signal = equation_of(problem), arriving.through(*problem.line.shared)
    run, steps = converge(equation, signal, workers)
    closed = equation.closed
    closed_run = run if closed is equation else converge(closed, signal, workers)[0]
    finals = closed.in_bare_basis(closed_run.finals[0])
    if problem.spec.noise:
        model = cheap_stand_in(problem, arriving, finals, workers)
        added, phases, has_converged = _added_by_noise(model, arriving.through(*model.line.shared), workers, phases)
    else:
        added, has_converged = np.zeros(2), True
    infidelity, leakage, score = means(equation, run, phases)
    noisy = infidelity + float(added[0]), leakage + float(added[1])
    return Verified(*noisy, infidelity, leakage, finals, score.phases, steps, problem, neighbours, has_converged)


def nominal_infidelity(
    problem: Problem, pulse: Pulse, workers: Workers, phases: np.ndarray | None, error: float = STATE_ERROR
) -> float:
    """Return a pulse's infidelity on a model without its noise. With a variant of the model, this is a check on it."""
    problem, _ = with_all_counted(problem, problem.line.arriving(pulse), workers)
    equation = equation_of(problem)
    return means(equation, converge(equation, problem.signal(pulse), workers, error)[0], phases).infidelity


def _added_by_noise(
    problem: Problem, signal: Signal, workers: Workers, phases: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None, bool]:
    """Take ever finer rules for the mean, until two in a row agree.

    Return what the noise adds to the infidelity and the leakage, the phases that are best for the mean, and whether
    the rules did agree.
    """
    nominal = equation_of(problem)
    run, steps = converge(nominal, signal, workers, _STATE_ERROR_WITH_NOISE)
    previous = change = np.full(2, np.inf)
    for rule in rules_to_verify_on(problem.spec.noise):
        equation = equation_of(problem, noise_nodes(problem, rule))
        found = means(equation, converge(equation, signal, workers, _STATE_ERROR_WITH_NOISE, steps // 2)[0], phases)
        figures = np.array([found.infidelity, found.leakage])
        change, previous = abs(figures - previous) - _MEAN_FLOOR, figures
        if (change <= _MEAN_CHANGE * figures).all():
            break
    without = means(nominal, run, found.score.phases)
    added = figures - [without.infidelity, without.leakage]
    return added, found.score.phases, bool((change <= _TOLERABLE_CHANGE * figures).all())
