"""Adding levels to a user's matrix, for a qudit that is a ladder in it: an oscillator such as a cavity or a transmon.

In a ladder, an entry that lowers level m + k to m is √((m + k)!/m!) f(m). The factor f is nearly constant for k = 1
and 2, nearly a parabola for k = 0, and zero beyond, so it can be continued upwards.
"""

import math
from collections.abc import Sequence

import numpy as np

from qctrl_cli.matrix import Matrix

# A transmon's charge elements stay this close to a ladder's, and its anharmonicity to a constant. A fluxonium's do not.
_TOLERANCE = 0.15
_LONGEST_STEP = 2


def extended(matrix: Matrix, levels: Sequence[int], qudit: int, added: int) -> Matrix | None:
    """Continue a matrix to `added` more levels of one qudit, or return None if that qudit is not a ladder in it.

    `levels` has the number of levels of every qudit, and `qudit` is an index into it.
    """
    count, rest = levels[qudit], math.prod(levels[qudit + 1 :])
    (bra, ket), others = _split(np.array([matrix.rows, matrix.columns]), count, rest)
    # A line holds the entries that share the states of the other qudits and their step, in order of their lower level.
    # Its key has the other qudits' row, their column, and the signed step.
    keys, line = np.unique(np.vstack([others, ket - bra]).T, axis=0, return_inverse=True)
    steps, lower = abs(keys[:, 2]), np.arange(count + added)
    lines = np.zeros((len(keys), count + added), complex)
    lines[line.ravel(), np.minimum(bra, ket)] = matrix.values
    largest = abs(matrix.values[matrix.rows != matrix.columns]).max(initial=0)
    for step in sorted(set(steps.tolist())):
        chosen = steps == step
        if step:
            continued = _continue_ladder(lines[chosen], step, count, largest)
        else:
            continued = _continue_parabola(lines[chosen], count)
        if continued is None:
            return None
        lines[chosen] = np.where(lower + step < count + added, continued, 0)
    line, level = np.nonzero(lines)
    places = [level + np.maximum(sign * keys[line, 2], 0) for sign in (-1, 1)]
    above, below = np.divmod(keys[line, :2].T, rest)
    rows, columns = (above * (count + added) + places) * rest + below
    return Matrix.from_entries(matrix.size // count * (count + added), rows, columns, lines[line, level])


def _split(states: np.ndarray, count: int, rest: int) -> tuple[np.ndarray, np.ndarray]:
    """Split the indices of states into the level of one qudit, and the index of the state of all the others."""
    above, within = np.divmod(states, count * rest)
    return within // rest, above * rest + within % rest


def _continue_ladder(lines: np.ndarray, step: int, count: int, largest: float) -> np.ndarray | None:
    """Continue lines off the diagonal with their last factor f, or return None if f is far from constant."""
    known = count - step
    if step <= _LONGEST_STEP:
        ladder = np.sqrt([math.perm(level + step, step) for level in range(lines.shape[1])])
        fitted = lines[:, known - 1, None] * ladder / ladder[known - 1]
    else:
        fitted = np.zeros_like(lines)
    if abs(fitted - lines)[:, :known].max() > _TOLERANCE * largest:
        return None
    return np.hstack([lines[:, :known], fitted[:, known:]])


def _continue_parabola(lines: np.ndarray, count: int) -> np.ndarray | None:
    """Continue lines on the diagonal with their last second difference, or return None if that is far from constant."""
    bends = np.diff(lines[:, :count], 2)
    if abs(np.diff(bends)).max(initial=0) > 2 * _TOLERANCE * abs(bends).max(initial=0) + 1e-6 * abs(lines).max():
        return None
    for level in range(count, lines.shape[1]):
        lines[:, level] = 2 * lines[:, level - 1] - lines[:, level - 2] + (bends[:, -1] if count > 2 else 0)
    return lines


def padded(matrix: Matrix, levels: Sequence[int], place: int, added: int) -> Matrix:
    """Give a matrix `added` more levels of the qudit at `place`, on which it is zero."""
    larger = list(levels)
    larger[place] += added
    rows, columns = (
        np.ravel_multi_index(np.unravel_index(side, levels), larger) for side in (matrix.rows, matrix.columns)
    )
    return Matrix.from_entries(int(np.prod(larger)), rows, columns, matrix.values)
