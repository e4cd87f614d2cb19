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
# Single precision is quicker. While the diagonal is within this factor of the least eigenvalue, it barely alters steps.
_CONDITION_FOR_SINGLE_PRECISION = 1e5
_BLOCK, _BLOCK_IF_LARGE, _LARGE, _ROWS_OF_A_TASK = 32, 128, 1500, 400


class Dense(SmoothHessian):
    """Only the lower triangle of its `matrix` counts, and its owner may change that between two factorizations."""

    def __init__(self, matrix: np.ndarray, workers: Workers) -> None:
        self.matrix, self.diagonal, self._workers = matrix, matrix.diagonal(), workers
        self.floor = 0.0
        """No eigenvalue is below this, as far as the owner knows."""
        # This is used again each time, since the system takes longer to provide fresh memory than we take to fill it.
        self._spare = np.empty_like(matrix)

    def factor(self, addition: Addition) -> Solver:
        diagonal, total = self.diagonal + addition.diagonal + (addition.rows**2).sum(axis=0), self._spare
        for numbers, block in addition.blocks:
            diagonal[numbers] += block.diagonal()
        if diagonal.max() < _CONDITION_FOR_SINGLE_PRECISION * self.floor:
            total = total.reshape(-1).view(np.float32)[: total.size].reshape(total.shape)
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
        width, height = (_BLOCK, size) if size < _LARGE else (_BLOCK_IF_LARGE, _ROWS_OF_A_TASK)
        self._factor, self._blocks = matrix, [slice(first, first + width) for first in range(0, size, width)]
        self._inverses = []
        for block in self._blocks:
            rest = matrix[block.start :]
            tasks = [(rest[first : first + height], block) for first in range(0, len(rest), height)]
            list(workers.map_here(self._eliminate, tasks, height * width * block.start / 8))
            self._inverses.append(np.linalg.inv(np.linalg.cholesky(matrix[block, block])))
            matrix[block.stop :, block] = matrix[block.stop :, block] @ self._inverses[-1].T

    def _eliminate(self, rows: np.ndarray, block: slice, poll: Poll) -> None:
        poll()
        rows[:, block] -= rows[:, : block.start] @ self._factor[block, : block.start].T

    def solve(self, right: np.ndarray) -> np.ndarray:
        found, pairs = right.astype(self._factor.dtype), list(zip(self._blocks, self._inverses, strict=True))
        for block, inverse in pairs:
            found[block] = inverse @ (found[block] - self._factor[block, : block.start] @ found[: block.start])
        for block, inverse in reversed(pairs):
            found[block] = found[block] @ inverse
            found[: block.start] -= found[block] @ self._factor[block, : block.start]
        return found.astype(float)
