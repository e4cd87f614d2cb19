"""The discrete objective J1 + J2 + tikhonov · mean(α²), as a mean over the noise, and its exact gradient."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qctrl_cli.dynamics import INTEGRATORS, Integrator, Splitting
from qctrl_cli.model import Problem
from qctrl_cli.model.noise import noise_nodes
from qctrl_cli.solver.objective.neighbours import BesideNeighbours, least_steps
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.ensemble import Ensemble, Propagation, means
from qctrl_cli.solver.simulation.equation import Equation
from qctrl_cli.solver.simulation.equations import equation_of
from qctrl_cli.solver.simulation.fidelity import Score
from qctrl_cli.solver.simulation.simulate import Simulation
from qctrl_cli.waiting import phase

# No amplitude of a true state exceeds 1.
_BLOWN_UP = 10.0
_SAFE_REFINEMENT = 2.0


class Evaluation(NamedTuple):
    infidelity: float
    leakage: float
    score: Score
    regularization: float
    trace: list[np.ndarray]
    """It holds the input of each stage of the chain, from α to the channels."""
    run: Propagation
    gradient_through_neighbours: Callable[[], np.ndarray] | None = None

    @property
    def is_stable(self) -> bool:
        """Too few steps let Störmer-Verlet blow up, and a normalized score would hide that."""
        return bool(abs(self.run.finals).max() < _BLOWN_UP)

    def value(self, leakage_weight: float = 1.0) -> float:
        return self.infidelity + leakage_weight * self.leakage + self.regularization


class Objective:
    """The objective on one time grid. α is in rad/ns and in Juqbox's order, for the problem's shape."""

    def __init__(
        self, problem: Problem, scheme: type[Integrator], steps: int, workers: Workers,
        equation: Equation | None = None, rounding: float = 0.0,
    ) -> None:  # fmt: skip
        """The `equation` has the nodes of the noise, by default the spec's own. `rounding` is as in an `Ensemble`."""
        self.problem, self.scheme, self.steps = problem, scheme, steps
        self.equation = equation or equation_of(problem, noise_nodes(problem), scheme)
        self._ensemble = Ensemble(self.equation, scheme, problem.duration, steps, workers, rounding)
        self._chain = problem.chain(self._ensemble.grid)
        self._neighbours = None
        if problem.neighbours:
            # Störmer-Verlet's many steps say little of how many the splitting needs.
            refinement = steps / least_steps(self.equation) if issubclass(scheme, Splitting) else _SAFE_REFINEMENT
            self._neighbours = BesideNeighbours(self.equation, max(refinement, 1.0), workers, rounding)

    def evaluate(self, vector: np.ndarray, *, normalized: bool = True) -> Evaluation:
        trace = self._chain.forward(vector)
        run = self._ensemble.forward(trace[-1])
        regularization = self.problem.spec.optimizer.tikhonov * float(vector @ vector) / len(vector)
        if self._neighbours is None:
            return Evaluation(*means(self.equation, run, normalized=normalized), regularization, trace, run)
        with np.errstate(all="ignore"):  # an unstable grid gives NaN, which callers see
            score, gradient = self._neighbours.score(vector, run)
        infidelity, leakage = (float(self.equation.weights @ each) for each in (score.infidelities, run.leakages))
        return Evaluation(infidelity, leakage, score, regularization, trace, run, gradient)

    def final_guard_population(self, evaluation: Evaluation) -> float:
        """Return what is left outside the essential states, at the first node of the noise."""
        with np.errstate(all="ignore"):
            return self.equation.outside(evaluation.run.finals[0])

    def gradient(self, evaluation: Evaluation, leakage_weight: float = 1.0) -> np.ndarray:
        """Return the gradient of `evaluation.value(leakage_weight)`, without repeating the forward propagation."""
        with np.errstate(all="ignore"):  # an unstable grid gives NaN, which callers see
            by_control = self._ensemble.backward(evaluation.run, evaluation.score, leakage_weight)
            vector, pulled = evaluation.trace[0], self._chain.pull_back(evaluation.trace, by_control)
            if evaluation.gradient_through_neighbours is not None:
                pulled = pulled + evaluation.gradient_through_neighbours()
        return pulled + (2 * self.problem.spec.optimizer.tikhonov / len(vector)) * vector


@phase("taking the gradient")
def with_gradient(simulation: Simulation, problem: Problem, workers: Workers) -> Simulation:
    """Add the paper's objective and its gradient, on the grid of the simulation's discrete figures."""
    pulse, figures = simulation.result.pulse, simulation.result.figures
    objective = Objective(problem.shaped_like(pulse), INTEGRATORS[figures.integrator], figures.steps, workers)
    evaluation = objective.evaluate(pulse.vector, normalized=False)
    return replace(simulation, objective=evaluation.value(), gradient=objective.gradient(evaluation))
