"""Gauss-Newton's matrix with its damping, kept as the few rows from which it is made."""

from typing import NamedTuple

import numpy as np

from qctrl_cli.dynamics import Poll
from qctrl_cli.matrix import Matrix
from qctrl_cli.solver.parallel.workers import Workers

# So few rows of the matrix fit in the processor's cache.
_STRIP = 128


class Damped(NamedTuple):
    """The matrix weight · (JᵀJ + damping · N ∘ (JᵀJ + ΦᵀΦ)) + diagonal + bending.

    ∘ multiplies entry by entry, and N has the entries exp(−|t − t′|) for the variables' `times`.
    """

    seen: np.ndarray
    """This is J, as [square, variable] in single precision."""
    phases: np.ndarray
    """This is Φ, in the same form."""
    weight: float
    damping: float
    times: np.ndarray
    diagonal: np.ndarray
    bending: Matrix | None

    def fill(self, matrix: np.ndarray, workers: Workers) -> None:
        """Write at least the lower triangle of the matrix."""
        size = len(self.times)
        strips = [(matrix, slice(first, first + _STRIP)) for first in reversed(range(0, size, _STRIP))]
        list(workers.map_here(self._fill_strip, strips, self.seen.size * _STRIP / 32))
        matrix[np.diag_indices(size)] += self.diagonal
        if self.bending is not None:
            matrix[self.bending.rows, self.bending.columns] += self.bending.values

    def _fill_strip(self, matrix: np.ndarray, rows: slice, poll: Poll) -> None:
        poll()
        columns = slice(0, rows.stop)
        seen = self.seen[:, rows].T @ self.seen[:, columns]
        damped = np.dot(self.phases[:, rows].T, self.phases[:, columns])  # `@` is slow for a single row
        damped += seen
        # The smaller of these two products is damping · exp(−|t − t′|).
        later, earlier = np.exp(self.times).astype(np.float32), (self.damping * np.exp(-self.times)).astype(np.float32)
        damped *= np.minimum(later[rows, None] * earlier[columns], earlier[rows, None] * later[columns])
        damped += seen
        np.multiply(damped, self.weight, out=matrix[rows, columns], dtype=float)
