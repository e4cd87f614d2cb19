"""The little sparse algebra that the model needs. Importing scipy.sparse would add a quarter to start-up."""

from typing import NamedTuple

import numpy as np


class Sparse(NamedTuple):
    """The nonzero entries of a square complex matrix, each position once."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    def scaled(self, factor: complex) -> "Sparse":
        return Sparse(self.rows, self.columns, factor * self.values)

    def dagger(self) -> "Sparse":
        return Sparse(self.columns, self.rows, self.values.conj())

    def apply(self, states: np.ndarray) -> np.ndarray:
        """The product with a dense [N, columns] array."""
        product = np.zeros(states.shape, complex)
        np.add.at(product, self.rows, self.values[:, None] * states[self.columns])
        return product

    def dense(self, size: int) -> np.ndarray:
        matrix = np.zeros((size, size), complex)
        matrix[self.rows, self.columns] = self.values
        return matrix


def from_dense(matrix: np.ndarray) -> Sparse:
    rows, columns = np.nonzero(matrix)
    return Sparse(rows, columns, matrix[rows, columns].astype(complex))


def diagonal(values: np.ndarray) -> Sparse:
    used = np.flatnonzero(values)
    return Sparse(used, used, values[used].astype(complex))


def add(*matrices: Sparse) -> Sparse:
    rows, columns, values = map(np.concatenate, zip(*matrices, strict=True))
    stride = columns.max(initial=0) + 1
    positions, slots = np.unique(rows * stride + columns, return_inverse=True)
    sums = np.zeros(len(positions), complex)
    np.add.at(sums, slots, values)
    rows, columns = np.divmod(positions[sums != 0], stride)
    return Sparse(rows, columns, sums[sums != 0])
