"""What every term of the objective provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, Self

import numpy as np

from qctrl_cli.controls.views import SumOfSquares
from qctrl_cli.model import Problem

# A block of a Hessian is a list of places in α, with the square matrix of the second derivatives by those entries.
Block = tuple[np.ndarray, np.ndarray]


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
    def hessian_blocks(self, vector: np.ndarray) -> Iterator[Block]:
        """Yield positive semidefinite blocks, which link only entries of α that act at about the same time.

        Their sum, plus RᵀR for the `hessian_rows` R, is the matrix of the value's second derivatives.
        """

    def hessian_rows(self, vector: np.ndarray) -> np.ndarray:
        """Return the few rows, as [row, entry of α], by which the Hessian links times that lie far apart."""
        return np.empty((0, len(vector)))

    def is_active(self, vector: np.ndarray) -> bool:
        """Return False if the value and both derivatives are zero at α, so that they need not be computed."""
        return self.weight > 0

    def set_weight(self, weight: float, vector: np.ndarray) -> None:
        """Change the weight while the search stands at α."""
        self.weight = weight

    def heavier_weight(self) -> float | None:
        """Return the weight to try when the present one does not hold the pulse, or None if there is no further one."""
        return None

    def lighter_weight(self) -> float | None:
        """Return the weight to try when the term holds the infidelity up, or None if it may not give way."""
        return None

    def infidelity(self, vector: np.ndarray) -> float:
        """Return the part of the value that estimates an infidelity which the search's own simulation leaves out."""
        return 0.0

    def infidelity_of_next_gate(self, vector: np.ndarray) -> float:
        """Return the estimate of what the pulse adds to a gate that follows it, if the term stands for that."""
        return 0.0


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

    def hessian_blocks(self, vector: np.ndarray) -> Iterator[Block]:
        for places, block in self._squares.hessian[0]:
            yield places, self._curvature(vector) * block

    def hessian_rows(self, vector: np.ndarray) -> np.ndarray:
        return self._curvature(vector) ** 0.5 * self._squares.hessian[1]

    def _curvature(self, vector: np.ndarray) -> float:
        """Return the factor between the term's Hessian and that of its sum of squares."""
        return self._factor
