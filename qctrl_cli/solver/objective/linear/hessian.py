"""The two parts of a Hessian: an estimate for the simulated part, and what the terms and the box add to it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# It takes a vector b, and returns the x for which the factored matrix times x is b.
Solver = Callable[[np.ndarray], np.ndarray]


class Addition(NamedTuple):
    """A positive semidefinite matrix by the variables, as the sum of three kinds of part."""

    blocks: list[tuple[np.ndarray, np.ndarray]]
    """Each has the numbers of some variables, and a square matrix in which only those that act together are linked."""
    rows: np.ndarray
    """These few rows R add RᵀR, and may link any variables."""
    diagonal: np.ndarray

    def times(self, vector: np.ndarray) -> np.ndarray:
        product = self.diagonal * vector + (self.rows @ vector) @ self.rows
        for numbers, block in self.blocks:
            product[numbers] += block @ vector[numbers]
        return product


class SmoothHessian(ABC):
    """A positive definite estimate of the Hessian of the simulated part."""

    diagonal: np.ndarray

    @abstractmethod
    def factor(self, addition: Addition) -> Solver:
        """Factor the sum of both, or raise LinAlgError if rounding has made it indefinite.

        The solver holds only until the next call.
        """
