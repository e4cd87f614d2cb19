"""The discrete objective J1 + J2 + tikhonov · mean(α²), as a mean over the noise, and its exact gradient."""

from typing import NamedTuple

import numpy as np

from qctrl_cli.dynamics import Integrator
from qctrl_cli.model import Problem
from qctrl_cli.model.noise import noisy_devices
from qctrl_cli.model.pulse import flatten
from qctrl_cli.solver.ensemble import Ensemble, Propagation, system_of
from qctrl_cli.solver.fidelity import Score, score
from qctrl_cli.solver.team import Team


class Evaluation(NamedTuple):
    vector: np.ndarray
    infidelity: float
    leakage: float
    regularization: float
    run: Propagation
    score: Score

    def value(self, balance: float = 1.0) -> float:
        return self.infidelity + balance * self.leakage + self.regularization


class Objective:
    """On one time grid. α is in rad/ns and in Juqbox's order, on the carriers and splines of the problem."""

    def __init__(self, problem: Problem, scheme: type[Integrator], steps: int, team: Team) -> None:
        self.problem, self.scheme, self.steps = problem, scheme, steps
        devices = noisy_devices(problem)
        self.weights = np.array([device.weight for device in devices])
        systems = [system_of(problem, device) for device in devices]
        self._ensemble = Ensemble(systems, problem.target.initial, scheme, problem.duration, steps, team)
        self._samplers = [waveform.sampler(*self._ensemble.grid) for waveform in problem.blank.waveforms]

    def evaluate(self, vector: np.ndarray, *, normalized: bool = True) -> Evaluation:
        pairs = zip(self._samplers, self.problem.blank.split(vector), strict=True)
        run = self._ensemble.forward(np.stack([sampler.sample(values) for sampler, values in pairs], axis=-1))
        with np.errstate(all="ignore"):  # too few steps let Störmer-Verlet overflow; callers see the NaN
            scored = score(self.problem.target, run.finals, self.weights, normalized=normalized)
            infidelity, leakage = float(self.weights @ scored.infidelities), float(self.weights @ run.leakages)
        regularization = self.problem.spec.optimizer.tikhonov * float(np.mean(vector**2))
        return Evaluation(vector, infidelity, leakage, regularization, run, scored)

    def gradient(self, evaluation: Evaluation, balance: float = 1.0) -> np.ndarray:
        """Of `evaluation.value(balance)`. The forward sweep is not repeated."""
        cotangents = self.weights[:, None, None] * evaluation.score.cotangents
        by_sample = self._ensemble.backward(evaluation.run, cotangents, balance * self.weights)
        pulled = [sampler.pull_back(by_sample[..., drive]) for drive, sampler in enumerate(self._samplers)]
        vector = evaluation.vector
        return flatten(pulled) + (2 * self.problem.spec.optimizer.tikhonov / len(vector)) * vector
