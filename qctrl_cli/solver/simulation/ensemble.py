"""All columns at all noise nodes, on one time grid: the propagations behind one evaluation."""

import itertools
from typing import NamedTuple

import numpy as np

from qctrl_cli.dynamics import Integrator
from qctrl_cli.dynamics.blocks import column_blocks
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.equation import Equation
from qctrl_cli.solver.simulation.fidelity import Score
from qctrl_cli.waiting import counted


class Propagation(NamedTuple):
    samples: np.ndarray
    finals: np.ndarray
    """[node, row, column], in the equation's basis."""
    leakages: np.ndarray
    """J2 at each node."""


class Means(NamedTuple):
    """Over the noise."""

    infidelity: float
    leakage: float
    score: Score


def means(equation: Equation, run: Propagation, phases: np.ndarray | None = None, *, normalized: bool = True) -> Means:
    with np.errstate(all="ignore"):  # too few steps let Störmer-Verlet overflow; callers see the NaN
        score = equation.score(run.finals, phases, normalized=normalized)
        return Means(float(equation.weights @ score.infidelities), float(equation.weights @ run.leakages), score)


class Ensemble:
    def __init__(
        self, equation: Equation, scheme: type[Integrator], duration: float, steps: int, workers: Workers
    ) -> None:
        scheme = equation.stepped_by(scheme)
        self.integrators = [scheme(system, duration, steps) for system in equation.systems]
        self.grid = self.integrators[0].grid
        self._weights, self._scheme, self._initial, self._workers = equation.weights, scheme, equation.initial, workers
        self._work = steps * scheme.step_work(equation.systems[0])
        self._tasks = list(itertools.product(range(len(self._weights)), column_blocks(self._initial.shape[1])))

    def forward(self, controls: np.ndarray, starts: np.ndarray | None = None) -> Propagation:
        """From `starts` [node, row, column], or else from the equation's initial states."""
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
        """The gradient of the mean of J1 + leakage_weight · J2 by the controls."""
        cotangents, weights = self._weights[:, None, None] * score.cotangents, leakage_weight * self._weights
        ends = run.finals if self._scheme.is_reversible else np.broadcast_to(self._initial, run.finals.shape)
        tasks = [
            (self.integrators[node], run.samples, ends[node, :, block], cotangents[node, :, block], weights[node])
            for node, block in self._tasks
        ]
        return np.asarray(sum(self._workers.map(self._scheme.backward, tasks, self._work)))
