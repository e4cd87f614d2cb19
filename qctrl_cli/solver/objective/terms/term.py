"""What every term of the objective provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, Self

import numpy as np

from qctrl_cli.controls import Pulse
from qctrl_cli.controls.views import SumOfSquares
from qctrl_cli.model import Problem


class Term(ABC):
    """A function of the coefficients α alone, so that it needs no simulation and its Hessian is known exactly.

    The value, the gradient and the Hessian all include the weight.
    """

    name: ClassVar[str]
    weight: float

    @classmethod
    @abstractmethod
    def of(cls, problem: Problem) -> Self | None:
        """Return the term with its first weight, or None if the problem does not call for it."""

    @abstractmethod
    def value(self, vector: np.ndarray) -> float:
        """Return what the term adds to the objective. It is never negative."""

    @abstractmethod
    def gradient(self, vector: np.ndarray) -> np.ndarray:
        """Return the derivative of the value by each entry of α."""

    @abstractmethod
    def hessian(self, vector: np.ndarray) -> np.ndarray:
        """Return the second derivatives of the value, as a positive semidefinite matrix."""

    def is_active(self, vector: np.ndarray) -> bool:
        """Return False if the value and both derivatives are zero at α, so that they need not be computed."""
        return self.weight > 0

    def set_weight(self, weight: float, vector: np.ndarray) -> None:
        """Change the weight while the search stands at α."""
        self.weight = weight

    def heavier_weight(self) -> float | None:
        """Return the weight to try when the present one does not hold the pulse, or None if there is no further one."""
        return None

    def error_over_tolerance(self, vector: np.ndarray, infidelity: float) -> float:
        """Return a ratio above 1 if a pulse with this infidelity fails what the term stands for.

        No such pulse meets the goal. The search goes on with heavier weights until the ratio is below 1.
        """
        return 0.0

    def causes_of_a_miss(self, pulse: Pulse, infidelity: float) -> Iterator[str]:
        """Yield the ways in which the term may have kept this pulse from its goal, each with its fix."""
        yield from ()


class QuadraticTerm(Term):
    """A sum of squares of linear functions of α, whose Hessian is therefore constant."""

    def __init__(self, squares: SumOfSquares, weight: float) -> None:
        self.weight, self._squares = weight, squares

    @property
    def _factor(self) -> float:
        return self.weight

    def value(self, vector: np.ndarray) -> float:
        return self._factor * self._squares.value(vector)

    def gradient(self, vector: np.ndarray) -> np.ndarray:
        return self._factor * self._squares.gradient(vector)

    def hessian(self, vector: np.ndarray) -> np.ndarray:
        return self._factor * self._squares.hessian
