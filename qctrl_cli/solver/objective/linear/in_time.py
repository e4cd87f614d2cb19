"""Cholesky's method for far more variables than squares, in time and memory that grow only in proportion.

Take the variables in the order of their times, in blocks. Below the diagonal, the block that links a later k with an
earlier l is then P_k Q_lᵀ, with few columns: the squares have low rank, and exp(−(t − t′)) is a product. The terms link
only neighbouring blocks. The factor has the same form, so all that the past hands on is one small matrix.
"""

import numpy as np

from qctrl_cli.dynamics import Poll
from qctrl_cli.solver.objective.linear.damped import Damped
from qctrl_cli.solver.objective.linear.hessian import Addition, SmoothHessian, Solver

_LEAST_BLOCK = 64


def work_in_time(size: int, squares: int) -> float:
    """Estimate the operations of one factorization. A dense one takes size³ / 3."""
    return 6.0 * size * (2 * squares + 2 * _LEAST_BLOCK) ** 2


class InTime(SmoothHessian):
    def __init__(self, damped: Damped, poll: Poll) -> None:
        self._damped, self._poll = damped, poll
        self._order = np.argsort(damped.times, kind="stable")
        self._places = np.argsort(self._order)
        self._seen = damped.weight**0.5 * damped.seen.T[self._order].astype(float)
        self._turns = damped.damping**0.5 * np.hstack([self._seen, damped.weight**0.5 * damped.phases.T[self._order]])
        self._growth = np.exp(damped.times[self._order])[:, None]
        squares = (self._seen**2).sum(axis=1) + (self._turns**2).sum(axis=1)
        self.diagonal = squares[self._places] + damped.diagonal

    def factor(self, addition: Addition) -> Solver:
        band, wide = self._band(addition), addition.rows.T[self._order]
        width = band.shape[1] // 2
        rank = self._seen.shape[1] + self._turns.shape[1] + wide.shape[1]
        # The last `width` columns of P and Q carry the link to the next block, and go no further.
        past, parts = np.zeros((rank + width, rank + width)), []
        for first in range(0, len(band), width):
            self._poll()
            rows = slice(first, first + width)
            count, seen, turns = len(band[rows]), self._seen[rows], self._turns[rows]
            p = np.hstack([seen, turns / self._growth[rows], wide[rows], band[rows, :width]])
            q = np.hstack([seen, turns * self._growth[rows], wide[rows], np.eye(count, width)])
            known = p @ past
            own = band[rows, width : width + count] + p[:, :rank] @ q[:, :rank].T - known @ p.T
            inverse = np.linalg.inv(np.linalg.cholesky(own))
            q[:, :rank] -= known[:, :rank]
            handed_on = inverse @ q
            past[rank:], past[:, rank:] = 0, 0
            past += handed_on.T @ handed_on
            parts.append((self._order[rows], p, inverse, handed_on))

        def solve(right: np.ndarray) -> np.ndarray:
            found, carried = right.copy(), np.zeros(rank + width)
            for numbers, p, inverse, handed_on in parts:
                found[numbers] = inverse @ (found[numbers] - p @ carried)
                carried[rank:] = 0
                carried += found[numbers] @ handed_on
            carried[:] = 0
            for numbers, p, inverse, handed_on in reversed(parts):
                found[numbers] = (found[numbers] - handed_on @ carried) @ inverse
                carried[rank:] = 0
                carried += found[numbers] @ p
            return found

        return solve

    def _band(self, addition: Addition) -> np.ndarray:
        """Gather the entries near the diagonal, on it and below it. A row has the block before it, and then its own."""
        everyone = np.arange(len(self._order))
        parts: list[tuple] = [(everyone, everyone, self._damped.diagonal + addition.diagonal)]
        if self._damped.bending is not None:
            parts.append(tuple(self._damped.bending))
        for numbers, block in addition.blocks:
            rows, columns = np.nonzero(block)
            parts.append((numbers[rows], numbers[columns], block[rows, columns]))
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        rows, columns = self._places[rows], self._places[columns]
        width, is_lower = max(_LEAST_BLOCK, int((rows - columns).max())), rows >= columns
        slots = rows * 2 * width + columns - (rows // width - 1) * width
        return np.bincount(slots[is_lower], values[is_lower], len(everyone) * 2 * width).reshape(len(everyone), -1)
