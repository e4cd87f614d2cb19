"""The simulations behind one evaluation of the objective: every initial state at every noise node, on one time grid."""

import itertools
from typing import NamedTuple

import numpy as np

from qctrl_cli.dynamics import Integrator, Splitting
from qctrl_cli.dynamics.blocks import column_blocks
from qctrl_cli.dynamics.splitting import SingleSplitting
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.equation import Equation
from qctrl_cli.solver.simulation.fidelity import Score
from qctrl_cli.waiting import counted

# With fewer amplitudes than this, single precision is hardly quicker.
_AMPLITUDES_FOR_SINGLE_PRECISION = 200


class Propagation(NamedTuple):
    samples: np.ndarray
    """These are the controls on the grid, as the integrator takes them."""
    finals: np.ndarray
    """The final states have the axes [node, row, column], and are in the equation's basis."""
    leakages: np.ndarray
    """This is the leakage at each node, averaged over time."""


class Means(NamedTuple):
    """The infidelity and the leakage averaged over the noise, with the score that has the details for each node."""

    infidelity: float
    leakage: float
    score: Score


def means(equation: Equation, run: Propagation, phases: np.ndarray | None = None, *, normalized: bool = True) -> Means:
    # Störmer-Verlet overflows if it has too few steps. Callers then see a NaN, and need no warning.
    with np.errstate(all="ignore"):
        score = equation.score(run.finals, phases, normalized=normalized)
        return Means(float(equation.weights @ score.infidelities), float(equation.weights @ run.leakages), score)


class Ensemble:
    """One integrator for each noise node. The nodes and the blocks of initial states are shared among the workers."""

    def __init__(
        self, equation: Equation, scheme: type[Integrator], duration: float, steps: int, workers: Workers,
        rounding: float = 0.0,
    ) -> None:  # fmt: skip
        """`rounding` is the error of the final states that the caller can bear, for the sake of speed."""
        scheme = equation.stepped_by(scheme)
        is_large = equation.initial.size >= _AMPLITUDES_FOR_SINGLE_PRECISION
        if scheme is Splitting and is_large and SingleSplitting.rounding(steps) <= rounding:
            scheme = SingleSplitting
        self.integrators = [scheme(system, duration, steps) for system in equation.systems]
        self.grid = self.integrators[0].grid
        self._weights, self._scheme, self._initial, self._workers = equation.weights, scheme, equation.initial, workers
        self._work = steps * scheme.step_work(equation.systems[0])
        self._tasks = list(itertools.product(range(len(self._weights)), column_blocks(self._initial.shape[1])))

    def forward(self, controls: np.ndarray, starts: np.ndarray | None = None) -> Propagation:
        """Evolve `starts` [node, row, column], or else the equation's initial states, under the controls."""
        samples = self.integrators[0].channels(controls)
        finals = np.empty((len(self.integrators), *self._initial.shape), complex)
        leakages = np.zeros(len(self.integrators))
        starts = np.broadcast_to(self._initial, finals.shape) if starts is None else starts
        tasks = [(self.integrators[node], samples, starts[node, :, block]) for node, block in self._tasks]
        outcomes = self._workers.map(self._scheme.forward, tasks, self._work)
        for (node, block), (final, leakage) in zip(counted(self._tasks), outcomes, strict=True):
            finals[node, :, block] = final
            leakages[node] += leakage
        return Propagation(samples, finals, leakages)

    def backward(self, run: Propagation, score: Score, leakage_weight: float) -> np.ndarray:
        """Return the gradient of the mean of infidelity + leakage_weight · leakage with respect to the controls."""
        cotangents, weights = self._weights[:, None, None] * score.cotangents, leakage_weight * self._weights
        ends = run.finals if self._scheme.is_reversible else np.broadcast_to(self._initial, run.finals.shape)
        tasks = [
            (self.integrators[node], run.samples, ends[node, :, block], cotangents[node, :, block], weights[node])
            for node, block in self._tasks
        ]
        return np.asarray(sum(self._workers.map(self._scheme.backward, tasks, self._work)))
