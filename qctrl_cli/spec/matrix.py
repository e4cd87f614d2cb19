"""An immutable square matrix, held by its nonzero entries so that a large sparse one stays cheap."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qctrl_cli.spec.limits import MAX_DIMENSION, MAX_MAGNITUDE, MAX_MATRIX_ENTRIES
from qctrl_cli.spec.scalars import write_complex

# Relative to the largest entry: above the rounding of the arithmetic that built the matrix.
ROUNDING = 1e-9


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] < 1:
        raise ValueError(f"expected a square matrix, got the shape {' x '.join(map(str, shape)) or '()'}")
    if shape[0] > MAX_DIMENSION:
        raise ValueError(f"a matrix of size {shape[0]:,} is above the limit of {MAX_DIMENSION:,}")


def check_entry_count(count: int) -> None:
    if count > MAX_MATRIX_ENTRIES:
        raise ValueError(f"{count:,} matrix entries are above the limit of {MAX_MATRIX_ENTRIES:,}")


@dataclass(frozen=True, eq=False, repr=False)
class Matrix:
    """`values[k]` stands at `(rows[k], columns[k])`; the entries are nonzero and in row-major order."""

    size: int
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    def __post_init__(self) -> None:
        for part in (self.rows, self.columns, self.values):
            part.flags.writeable = False

    @classmethod
    def from_entries(cls, size: int, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> "Matrix":
        """Entries may come in any order; those at one place are summed."""
        places, slots = np.unique(rows * size + columns, return_inverse=True)
        sums = np.zeros(len(places), complex)
        np.add.at(sums, slots, values)
        places = places[sums != 0]
        return cls(size, places // size, places % size, sums[sums != 0])

    @classmethod
    def from_array(cls, array: np.ndarray) -> "Matrix":
        check_shape(array.shape)
        check_entry_count(int(np.count_nonzero(array)))
        rows, columns = np.nonzero(array)
        with np.errstate(all="ignore"):
            values = array[rows, columns].astype(complex)
            faulty = np.flatnonzero(~(np.abs(values) <= MAX_MAGNITUDE))
        if len(faulty):
            place = (rows[faulty[0]], columns[faulty[0]])
            raise ValueError(
                f"entry [{place[0]}, {place[1]}] is {array[place]}; "
                f"expected a finite number of size at most {MAX_MAGNITUDE:g}"
            )
        return cls(len(array), rows, columns, values)

    @cached_property
    def array(self) -> np.ndarray:
        """Dense, complex and read-only."""
        array = np.zeros((self.size, self.size), complex)
        array[self.rows, self.columns] = self.values
        array.flags.writeable = False
        return array

    @property
    def largest(self) -> float:
        return float(np.abs(self.values).max(initial=0))

    def scaled(self, factor: float) -> "Matrix":
        return Matrix.from_entries(self.size, self.rows, self.columns, self.values * factor)

    def hermitian(self) -> "Matrix":
        """The matrix made exactly Hermitian. Raises ValueError if that takes more than rounding."""
        skew = self._plus_adjoint(-1)
        if skew.largest > ROUNDING * self.largest:
            worst = np.abs(skew.values).argmax()
            row, column = skew.rows[worst], skew.columns[worst]
            raise ValueError(
                f"is not Hermitian: entry [{row}, {column}] is {self._entry(row, column)} and entry "
                f"[{column}, {row}] is {self._entry(column, row)}; each must be the conjugate of the other"
            )
        return self._plus_adjoint(1).scaled(0.5) if skew.largest else self

    def _plus_adjoint(self, sign: int) -> "Matrix":
        return Matrix.from_entries(
            self.size,
            np.concatenate([self.rows, self.columns]),
            np.concatenate([self.columns, self.rows]),
            np.concatenate([self.values, sign * self.values.conj()]),
        )

    def _entry(self, row: int, column: int) -> float | str:
        return write_complex(self.values[(self.rows == row) & (self.columns == column)].sum())

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Matrix)
            and self.size == other.size
            and np.array_equal(self.rows, other.rows)
            and np.array_equal(self.columns, other.columns)
            and np.array_equal(self.values, other.values)
        )

    def __hash__(self) -> int:
        return hash((self.size, len(self.values), self.largest))

    def __repr__(self) -> str:
        return f"Matrix(size={self.size}, nonzero={len(self.values)})"
