"""Levels added to a matrix, for a qudit that it describes as a ladder: an oscillator such as a cavity or a transmon.

There, an entry that lowers level m + k to m is √((m + k)!/m!) f(m). The factor f is nearly constant for k = 1 and 2,
nearly a parabola for k = 0, and zero beyond, so it can be continued upwards.
"""

import math
from collections.abc import Sequence

import numpy as np

from qctrl_cli.matrix import Matrix

# A transmon's charge elements stay this close to a ladder's, and its anharmonicity to a constant. A fluxonium's do not.
_TOLERANCE = 0.15
_LONGEST_STEP = 2


def extended(matrix: Matrix, levels: Sequence[int], qudit: int, added: int) -> Matrix | None:
    """The matrix over `levels` with more levels of one qudit, or None if that qudit is no ladder in it."""
    count, rest = levels[qudit], math.prod(levels[qudit + 1 :])
    (bra, ket), others = _split(np.array([matrix.rows, matrix.columns]), count, rest)
    keys, line = np.unique(np.vstack([others, ket - bra]).T, axis=0, return_inverse=True)
    steps, lower = abs(keys[:, 2]), np.arange(count + added)
    # A line holds the entries that share their step and the states of the other qudits.
    lines = np.zeros((len(keys), count + added), complex)
    lines[line.ravel(), np.minimum(bra, ket)] = matrix.values
    largest = abs(matrix.values[matrix.rows != matrix.columns]).max(initial=0)
    for step in np.unique(steps).tolist():
        chosen = steps == step
        continued = _continue(lines[chosen], step, count, largest) if step else _continue_parabola(lines[chosen], count)
        if continued is None:
            return None
        lines[chosen] = continued * (lower + step < count + added)
    line, level = np.nonzero(lines)
    places = [level + np.maximum(sign * keys[line, 2], 0) for sign in (-1, 1)]
    above, below = np.divmod(keys[line, :2].T, rest)
    rows, columns = (above * (count + added) + places) * rest + below
    return Matrix.from_entries(matrix.size // count * (count + added), rows, columns, lines[line, level])


def _split(states: np.ndarray, count: int, rest: int) -> tuple[np.ndarray, np.ndarray]:
    """The level of one qudit in each state, and the number of the state of all the others."""
    above, within = np.divmod(states, count * rest)
    return within // rest, above * rest + within % rest


def _continue(lines: np.ndarray, step: int, count: int, largest: float) -> np.ndarray | None:
    known = count - step
    ladder = np.sqrt([math.perm(level + step, step) for level in range(lines.shape[1])]) * (step <= _LONGEST_STEP)
    fitted = lines[:, known - 1, None] * ladder / (ladder[known - 1] or 1)
    if abs(fitted - lines)[:, :known].max() > _TOLERANCE * largest:
        return None
    return np.hstack([lines[:, :known], fitted[:, known:]])


def _continue_parabola(lines: np.ndarray, count: int) -> np.ndarray | None:
    bends = np.diff(lines[:, :count], 2)
    if abs(np.diff(bends)).max(initial=0) > 2 * _TOLERANCE * abs(bends).max(initial=0) + 1e-6 * abs(lines).max():
        return None
    for level in range(count, lines.shape[1]):
        lines[:, level] = 2 * lines[:, level - 1] - lines[:, level - 2] + (bends[:, -1] if count > 2 else 0)
    return lines


def padded(matrix: Matrix, levels: Sequence[int], place: int, added: int) -> Matrix:
    """With `added` more levels of the qudit at `place`, on which it does nothing."""
    larger = [count + added * (number == place) for number, count in enumerate(levels)]
    rows, columns = (
        np.ravel_multi_index(np.unravel_index(side, levels), larger) for side in (matrix.rows, matrix.columns)
    )
    return Matrix.from_entries(int(np.prod(larger)), rows, columns, matrix.values)
