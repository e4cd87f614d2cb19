"""Cholesky's method for a dense matrix, by blocks.

NumPy has no triangular solver, and importing SciPy's would take longer than most searches. By blocks, nearly all the
work is in matrix products, which threads can share.
"""

import numpy as np

from qctrl_cli.dynamics import Poll
from qctrl_cli.solver.objective.linear.hessian import Addition, SmoothHessian, Solver
from qctrl_cli.solver.parallel.workers import Workers

# A matrix of this size takes a gigabyte, and seconds to factor.
MOST_DENSE_VARIABLES = 7000
_BLOCK, _BLOCK_IF_LARGE, _LARGE, _ROWS_OF_A_TASK = 40, 128, 1500, 384


class Dense(SmoothHessian):
    """Only the lower triangle of its `matrix` counts, and its owner may change that between two factorizations."""

    def __init__(self, matrix: np.ndarray, workers: Workers) -> None:
        self.matrix, self.diagonal, self._workers = matrix, matrix.diagonal(), workers
        # This is used again each time, since the system takes longer to provide fresh memory than we take to fill it.
        self._spare = np.empty_like(matrix)

    def factor(self, addition: Addition) -> Solver:
        total = self._spare
        total[...] = self.matrix
        total[np.diag_indices(len(total))] += addition.diagonal
        if len(addition.rows):
            total += addition.rows.T @ addition.rows
        for numbers, block in addition.blocks:
            total[np.ix_(numbers, numbers)] += block
        return Cholesky(total, self._workers).solve


class Cholesky:
    def __init__(self, matrix: np.ndarray, workers: Workers) -> None:
        """Overwrite the lower triangle with its factor. Raises LinAlgError unless the matrix is positive definite."""
        size = len(matrix)
        width = _BLOCK if size < _LARGE else _BLOCK_IF_LARGE
        self._factor, self._blocks = matrix, [slice(first, first + width) for first in range(0, size, width)]
        self._inverses = []
        for block in self._blocks:
            before = matrix[block, : block.start]
            self._inverses.append(np.linalg.inv(np.linalg.cholesky(matrix[block, block] - before @ before.T)))
            firsts = range(block.stop, size, _ROWS_OF_A_TASK)
            tasks = [(matrix[first : first + _ROWS_OF_A_TASK], block) for first in firsts]
            list(workers.map_here(self._eliminate, tasks, _ROWS_OF_A_TASK * width * block.stop / 8))

    def _eliminate(self, rows: np.ndarray, block: slice, poll: Poll) -> None:
        poll()
        rest = rows[:, block] - rows[:, : block.start] @ self._factor[block, : block.start].T
        rows[:, block] = rest @ self._inverses[-1].T

    def solve(self, right: np.ndarray) -> np.ndarray:
        found, pairs = right.copy(), list(zip(self._blocks, self._inverses, strict=True))
        for block, inverse in pairs:
            found[block] = inverse @ (found[block] - self._factor[block, : block.start] @ found[: block.start])
        for block, inverse in reversed(pairs):
            found[block] = found[block] @ inverse
            found[: block.start] -= found[block] @ self._factor[block, : block.start]
        return found
