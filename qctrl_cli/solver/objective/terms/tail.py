"""The terms for what arrives outside the gate.

Verification simulates that tail. The search estimates it from the coefficients alone, so that a slow line costs no
time steps. The estimates are never negative, so no pulse gains by doing a part of its work outside the gate.
"""

import math
from typing import Self

import numpy as np

from qctrl_cli.model import Problem
from qctrl_cli.model.drives.tails import disturbance, tail_infidelity
from qctrl_cli.solver.objective.terms.term import QuadraticTerm

# Beyond this infidelity, the pull of a disturbance grows no further.
_SATURATION = 0.02
_LIGHTENING, _LEAST_WEIGHT = 30.0, 1e-5


class Tail(QuadraticTerm):
    """The infidelity that the tail adds to this gate. It counts towards the goal."""

    name = "tail"

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        squares = tail_infidelity(problem)
        return None if squares is None else cls(squares, weight=1.0)

    def infidelity(self, vector: np.ndarray) -> float:
        return self.value(vector)


class Disturbance(QuadraticTerm):
    """The infidelity that the tail of a flux adds to the next gate. It is no part of the goal.

    It may take a longer gate to cancel a slow tail. So a large disturbance counts only by its logarithm, and one that
    will not fall loses its weight. It is lowered where the pulse has the freedom, and never at the cost of the goal.
    """

    name = "disturbance"

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        squares = disturbance(problem)
        return None if squares is None else cls(squares, weight=1.0)

    def lighter_weight(self) -> float | None:
        return self.weight / _LIGHTENING if self.weight > _LEAST_WEIGHT else None

    def infidelity_of_next_gate(self, vector: np.ndarray) -> float:
        return self._squares.value(vector)

    def value(self, vector: np.ndarray) -> float:
        return self.weight * _SATURATION * math.log1p(self._squares.value(vector) / _SATURATION)

    def gradient(self, vector: np.ndarray) -> np.ndarray:
        return super().gradient(vector) / (1 + self._squares.value(vector) / _SATURATION)

    def _curvature(self, vector: np.ndarray) -> float:
        """The logarithm's own curvature is negative, and is left out."""
        return self._factor / (1 + self._squares.value(vector) / _SATURATION)
