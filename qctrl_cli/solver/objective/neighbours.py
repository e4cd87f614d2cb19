"""The infidelity beside idle neighbours on one time grid, with its exact gradient."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qctrl_cli.dynamics import Scales, Splitting
from qctrl_cli.model import Problem
from qctrl_cli.model.correction import with_levels
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.corrections.neighbours import NeighbourEffect
from qctrl_cli.solver.simulation.ensemble import Ensemble, Propagation
from qctrl_cli.solver.simulation.equation import Equation, Schroedinger
from qctrl_cli.solver.simulation.equations import closed_equation
from qctrl_cli.solver.simulation.fidelity import Score, score


class ScoreBeside(NamedTuple):
    score: Score
    """Its cotangents are by the final states of the problem's own equation, as without neighbours."""
    gradient: Callable[[], np.ndarray]
    """It gives the rest of the gradient by α, which passes through the neighbours' models."""


def neighbour_equations(problem: Problem) -> list[Schroedinger]:
    return [closed_equation(model.shaped_like(problem.shape)) for model in problem.neighbours]


def least_steps(equation: Equation, refinement: float = 1.0) -> int:
    """Return the splitting's coarsest grid for any pulse within the limits, refined and aligned with held samples."""
    problem = equation.problem
    scales = Scales(*problem.outline_at(np.array([drive.reach for drive in problem.drives])))
    jumps = problem.line.jumps(problem.shape)
    return jumps * math.ceil(refinement * Splitting.least_steps(equation.systems[0], scales) / jumps)


class BesideNeighbours:
    """Steps the models of a problem's neighbours beside its own equation, and scores them all together."""

    def __init__(self, equation: Equation, refinement: float, workers: Workers, rounding: float) -> None:
        """The problem's own grid is finer than its coarsest by `refinement`, and the neighbours' follows it."""
        self._own, self._problem = equation, equation.problem
        self._frame, self._equations = equation.problem.gate_frame, neighbour_equations(equation.problem)
        # On one grid, the errors of the gate's own qudits cancel between the models.
        steps = max(least_steps(each, refinement) for each in self._equations)
        self._ensembles = [
            Ensemble(each, Splitting, self._problem.duration, steps, workers, rounding) for each in self._equations
        ]
        self._chains = [each.problem.chain(self._ensembles[0].grid) for each in self._equations]

    def score(self, vector: np.ndarray, run: Propagation) -> ScoreBeside:
        """Score α, of which `run` is the propagation under the problem's own equation."""
        traces = [chain.forward(vector) for chain in self._chains]
        runs = [ensemble.forward(trace[-1]) for ensemble, trace in zip(self._ensembles, traces, strict=True)]
        finals = [equation.in_bare_basis(each.finals[0]) for equation, each in zip(self._equations, runs, strict=True)]
        effect = NeighbourEffect(self._problem.neighbours, finals)
        if isinstance(self._own, Schroedinger):
            found, by_effect = self._with_effect(self._own.in_bare_basis(run.finals), self._own.weights, effect)
            found = found._replace(cotangents=self._own.basis.from_bare(found.cotangents))
            by_alone = np.zeros_like(effect.alone)
        else:
            # Under decay, the neighbours add what they add to the closed system.
            alone, once = self._to_states(effect.alone, effect)[None], np.ones(1)
            (beside, by_effect), without = (
                self._with_effect(alone, once, effect),
                score(self._problem.target, alone, once),
            )
            decaying = self._own.score(run.finals)
            infidelities = decaying.infidelities + beside.infidelities - without.infidelities
            found = Score(infidelities, decaying.cotangents, beside.phases)
            by_alone = self._to_coordinates(beside.cotangents[0] - without.cotangents[0], effect)

        def gradient() -> np.ndarray:
            total = np.zeros(len(vector))
            for number, by_finals in enumerate(effect.pull_back(*by_effect, by_alone)):
                cotangents = self._equations[number].basis.from_bare(by_finals)[None]
                by_control = self._ensembles[number].backward(runs[number], found._replace(cotangents=cotangents), 0.0)
                total += self._chains[number].pull_back(traces[number], by_control)
            return total

        return ScoreBeside(found, gradient)

    def _with_effect(
        self, finals: np.ndarray, weights: np.ndarray, effect: NeighbourEffect
    ) -> tuple[Score, tuple[np.ndarray, np.ndarray, float]]:
        """Score finals [node, N, columns]. Also give the mean's gradients by the effect's turn, stray and survival."""
        turned = score(self._problem.target, finals @ effect.turn + self._to_states(effect.stray, effect), weights)
        cotangents = effect.survival * turned.cotangents
        weighted = weights[:, None, None] * cotangents
        by_turn = (finals.conj().swapaxes(1, 2) @ weighted).sum(axis=0)
        by_stray = self._to_coordinates(weighted.sum(axis=0), effect)
        by_survival = -float(weights @ (1 - turned.infidelities))
        infidelities = 1 - effect.survival * (1 - turned.infidelities)
        return Score(infidelities, cotangents @ effect.turn.conj().T, turned.phases), (by_turn, by_stray, by_survival)

    def _to_states(self, coordinates: np.ndarray, effect: NeighbourEffect) -> np.ndarray:
        """Move an array of the effect to the problem's own space, which may have more levels."""
        return self._frame.to_states(with_levels(coordinates, effect.frame.space.levels, self._frame.space.levels))

    def _to_coordinates(self, states: np.ndarray, effect: NeighbourEffect) -> np.ndarray:
        return with_levels(self._frame.of(states), self._frame.space.levels, effect.frame.space.levels)
