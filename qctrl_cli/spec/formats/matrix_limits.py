"""What a matrix in a spec may be: square, finite, and within the stated limits."""

import numpy as np

from qctrl_cli.matrix import Matrix
from qctrl_cli.spec.limits import MAX_DIMENSION, MAX_MAGNITUDE, MAX_MATRIX_ENTRIES


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] < 1:
        raise ValueError(f"expected a square matrix, got the shape {' x '.join(map(str, shape)) or '()'}")
    if shape[0] > MAX_DIMENSION:
        raise ValueError(f"a matrix of size {shape[0]:,} is above the limit of {MAX_DIMENSION:,}")


def check_entry_count(count: int) -> None:
    if count > MAX_MATRIX_ENTRIES:
        raise ValueError(f"{count:,} matrix entries are above the limit of {MAX_MATRIX_ENTRIES:,}")


def checked_matrix(array: np.ndarray) -> Matrix:
    check_shape(array.shape)
    check_entry_count(int(np.count_nonzero(array)))
    with np.errstate(all="ignore"):
        return finite(Matrix.from_array(array))


def finite(matrix: Matrix) -> Matrix:
    with np.errstate(all="ignore"):
        faulty = np.flatnonzero(~(np.abs(matrix.values) <= MAX_MAGNITUDE))
    if len(faulty):
        place = (matrix.rows[faulty[0]], matrix.columns[faulty[0]])
        value = matrix.values[faulty[0]]
        raise ValueError(
            f"entry [{place[0]}, {place[1]}] is {value if value.imag else value.real}; "
            f"expected a finite number of size at most {MAX_MAGNITUDE:g}"
        )
    return matrix
