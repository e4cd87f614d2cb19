"""Specs, models and integrators share this sparse matrix, as scipy.sparse would add a quarter to start-up."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

# An entry below this share of the largest one may be only the rounding of the arithmetic that built the matrix.
ROUNDING = 1e-9
# Above these sizes, the time that SciPy saves pays for its import.
_ENTRIES_WORTH_SCIPY, _PRODUCTS_WORTH_SCIPY = 2e6, 5e8
_SPARSE_SHARE = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class Matrix:
    """An immutable complex square matrix, held by its nonzero entries.

    `values[k]` stands at `(rows[k], columns[k])`, in row-major order. It unpacks as `rows, columns, values`.

    >>> lowering = Matrix.from_array(np.array([[0, 1], [0, 0]]))
    >>> (lowering + lowering.dagger()).array.real.tolist()
    [[0.0, 1.0], [1.0, 0.0]]
    """

    size: int
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    def __post_init__(self) -> None:
        for part in self:
            part.flags.writeable = False

    @classmethod
    def from_entries(cls, size: int, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> "Matrix":
        """Make a matrix from entries in any order. Those at the same place are summed."""
        places, slots = np.unique(rows * size + columns, return_inverse=True)
        sums = np.zeros(len(places), complex)
        np.add.at(sums, slots, values)
        places = places[sums != 0]
        return cls(size, places // size, places % size, sums[sums != 0])

    @classmethod
    def from_array(cls, array: np.ndarray) -> "Matrix":
        """Make a matrix from a dense square array."""
        if array.ndim != 2 or array.shape[0] != array.shape[1]:
            raise ValueError(f"expected a square matrix, got the shape {array.shape}")
        rows, columns = np.nonzero(array)
        return cls(len(array), rows, columns, array[rows, columns].astype(complex))

    @classmethod
    def diagonal(cls, values: np.ndarray) -> "Matrix":
        used = np.flatnonzero(values)
        return cls(len(values), used, used, values[used].astype(complex))

    @classmethod
    def sum(cls, first: "Matrix", *others: "Matrix") -> "Matrix":
        return cls.from_entries(first.size, *map(np.concatenate, zip(first, *others, strict=True)))

    @cached_property
    def array(self) -> np.ndarray:
        """The matrix as a dense complex array, which is cached and therefore read-only."""
        array = self.dense()
        array.flags.writeable = False
        return array

    @property
    def largest(self) -> float:
        return float(np.abs(self.values).max(initial=0))

    @property
    def real_diagonal(self) -> np.ndarray:
        return np.bincount(self.rows, self.values.real * (self.rows == self.columns), self.size).astype(float)

    def dense(self, size: int | None = None) -> np.ndarray:
        """Make a new dense array, padded with zeros to `size` if that is given."""
        array = np.zeros((size or self.size,) * 2, complex)
        array[self.rows, self.columns] = self.values
        return array

    def scaled(self, factor: complex) -> "Matrix":
        values = self.values * factor
        used = values != 0
        return Matrix(self.size, self.rows[used], self.columns[used], values[used])

    def dagger(self) -> "Matrix":
        return Matrix.from_entries(self.size, self.columns, self.rows, self.values.conj())

    def times_identity(self, size: int) -> "Matrix":
        """Take the Kronecker product with an identity of this size, whose index changes fastest."""
        rows, columns = ((part[:, None] * size + np.arange(size)).ravel() for part in (self.rows, self.columns))
        return Matrix.from_entries(self.size * size, rows, columns, np.repeat(self.values, size))

    def apply(self, states: np.ndarray) -> np.ndarray:
        """Multiply a dense array of the shape [size, columns] by this matrix."""
        if len(self.values) * states.shape[1] > _ENTRIES_WORTH_SCIPY:
            from scipy.sparse import csr_array

            return csr_array((self.values, (self.rows, self.columns)), (self.size,) * 2) @ states
        applied = np.zeros(states.shape, complex)
        np.add.at(applied, self.rows, self.values[:, None] * states[self.columns])
        return applied

    def restricted(self, states: np.ndarray) -> "Matrix":
        """Take the block of these states, which must be in rising order."""
        if len(states) == self.size:
            return self
        places = np.full(self.size, -1)
        places[states] = np.arange(len(states))
        rows, columns = places[self.rows], places[self.columns]
        inside = (rows >= 0) & (columns >= 0)
        return Matrix(len(states), rows[inside], columns[inside], self.values[inside])

    def connected_groups(self) -> np.ndarray:
        """Label each state with the lowest state that the entries link it to, directly or through others."""
        groups = np.arange(self.size)
        while True:
            merged = groups.copy()
            np.minimum.at(merged, self.rows, groups[self.columns])
            np.minimum.at(merged, self.columns, groups[self.rows])
            if np.array_equal(merged, groups):
                return groups
            groups = merged[merged]

    def hermitian(self) -> "Matrix":
        """Make the matrix exactly Hermitian. Raises ValueError if that changes it by more than rounding."""
        skew = self + self.dagger().scaled(-1)
        if skew.largest > ROUNDING * self.largest:
            worst = np.abs(skew.values).argmax()
            row, column = skew.rows[worst], skew.columns[worst]
            raise ValueError(
                f"is not Hermitian: entry [{row}, {column}] is {self._entry(row, column)} and entry "
                f"[{column}, {row}] is {self._entry(column, row)}; each must be the conjugate of the other"
            )
        return (self + self.dagger()).scaled(0.5) if skew.largest else self

    def _entry(self, row: int, column: int) -> str:
        value = complex(self.values[(self.rows == row) & (self.columns == column)].sum())
        return f"{value.real!r}{value.imag:+}j" if value.imag else repr(value.real)

    def __add__(self, other: "Matrix") -> "Matrix":
        return Matrix.sum(self, other)

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.rows, self.columns, self.values))

    def __getitem__(self, part: int) -> np.ndarray:
        return tuple(self)[part]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Matrix) and self.size == other.size and all(map(np.array_equal, self, other))

    def __hash__(self) -> int:
        return hash((self.size, len(self.values), self.largest))

    def __repr__(self) -> str:
        return f"Matrix(size={self.size}, nonzero={len(self.values)})"


def sparse_product(outer: Matrix, inner: Matrix) -> Matrix:
    # Each entry of `inner` meets the entries of `outer` that start where it ends.
    order = np.argsort(outer.columns, kind="stable")
    starts, ends = np.searchsorted(outer.columns[order], [inner.rows, inner.rows + 1])
    right = np.repeat(np.arange(len(starts)), ends - starts)
    left = order[np.arange(len(right)) + (ends - np.cumsum(ends - starts))[right]]
    values = outer.values[left] * inner.values[right]
    return Matrix.from_entries(outer.size, outer.rows[left], inner.columns[right], values)


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Compute left @ right. With thousands of states, bases and gates are mostly zeros, and those are skipped."""
    if left.size * right.shape[1] < _PRODUCTS_WORTH_SCIPY:
        return left @ right
    if not (used := right.any(axis=0)).all():
        whole = np.zeros((len(left), right.shape[1]), np.result_type(left, right))
        whole[:, used] = product(left, right[:, used])
        return whole
    from scipy.sparse import csr_array

    if np.count_nonzero(left) < _SPARSE_SHARE * left.size:
        return csr_array(left) @ right
    if np.count_nonzero(right) < _SPARSE_SHARE * right.size:
        return np.ascontiguousarray(left @ csr_array(right))
    return left @ right
