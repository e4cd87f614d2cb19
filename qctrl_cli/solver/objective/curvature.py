"""Estimates of the Hessian of the simulated part, and the step that each leads to."""

from abc import ABC, abstractmethod

import numpy as np

from qctrl_cli.dynamics import Poll
from qctrl_cli.matrix import Matrix
from qctrl_cli.solver.objective.gauss_newton import GaussNewton, Jacobian
from qctrl_cli.solver.objective.newton import newton_step
from qctrl_cli.solver.objective.penalized import Point
from qctrl_cli.solver.parallel.workers import Workers

# A coefficient α turns a qubit by about α Δτ, so J1 curves like a small multiple of Δτ².
_FIRST_CURVATURE = 3.0
# BFGS is slow to unlearn too large a curvature, so each step rescales the whole matrix, by a factor in this range.
_LEAST_RESCALING, _MOST_RESCALING = 0.5, 1.05
# A measured curvature counts as at least this share of the expected one, which keeps the matrix positive definite.
_LEAST_SHARE = 0.2

# The damping is a multiple of the curvature itself. Its least value is above the rounding of single precision.
_FIRST_DAMPING, _LEAST_DAMPING = 0.1, 2e-5
# A good step divides the damping by up to _MOST_FALL. A step that IPOPT had to shorten multiplies it by _RISE,
# and by 2 for each halving, up to _MOST_RISE.
_MOST_FALL, _RISE, _MOST_RISE = 3.0, 1.5, 10.0
# Turns that lie within this share of the duration may cancel before they are damped.
_DAMPING_TIME = 0.15
# A variable that turns nothing is still damped, by this share of the mean.
_EVEN_DAMPING = 0.05
_LEAST_FIDELITY = 1e-4
_STRIP = 128


class Curvature(ABC):
    def __init__(self, size: int, workers: Workers) -> None:
        self._workers = workers
        # Large matrices are used again, since the system takes longer to provide fresh memory than we take to fill it.
        self._spare = np.empty((size, size))
        self._last: Point | None = None

    def forget_last_point(self) -> None:
        """Keep what was learnt, but compare no later point with an earlier one, since the objective has changed."""
        self._last = None

    def step_from(self, point: Point) -> np.ndarray:
        """Return Newton's step from an iterate. It learns from the iterates, so they must come in order."""
        last, self._last = self._last, point
        has_moved = last is not None and (point.x != last.x).any()
        smooth = self._smooth(point, last if has_moved else None)
        self._proposed = newton_step(smooth, point, self._spare, self._workers)
        return self._proposed

    @abstractmethod
    def _smooth(self, point: Point, last: Point | None) -> np.ndarray:
        """Return a positive definite estimate for the simulated part. `last` is the iterate before, or None."""


class Bfgs(Curvature):
    """It learns from the gradients alone, so it also learns the leakage term and the bends of a valley."""

    def __init__(self, matrix: np.ndarray, workers: Workers) -> None:
        super().__init__(len(matrix), workers)
        self._matrix = matrix

    @classmethod
    def from_nothing(cls, turns: np.ndarray, workers: Workers) -> "Bfgs":
        """`turns` has the angle by which a unit of each variable turns a qubit."""
        return cls(np.diag(_FIRST_CURVATURE * turns**2), workers)

    def _smooth(self, point: Point, last: Point | None) -> np.ndarray:
        if last is not None:
            self._update(point.x - last.x, point.smooth_gradient - last.smooth_gradient)
        return self._matrix

    def _update(self, step: np.ndarray, change: np.ndarray) -> None:
        expected_change = self._matrix @ step
        expected, measured = step @ expected_change, step @ change
        if not expected > 0:
            return
        if measured > 0:
            factor = np.clip(measured / expected, _LEAST_RESCALING, _MOST_RESCALING)
            self._matrix *= factor
            expected_change, expected = factor * expected_change, factor * expected
        if measured < _LEAST_SHARE * expected:
            change, measured = _LEAST_SHARE * expected_change, _LEAST_SHARE * expected
        pair = np.stack([change, expected_change])
        self._matrix += (pair.T * [1 / measured, -1 / expected]) @ pair


class LevenbergMarquardt(Curvature):
    """Gauss-Newton at every iterate, with a damping that follows how well each step was foreseen.

    The linear model fails when a step turns the states far at any time, not when its coefficients are large. So it is
    the turns that are damped, which lets a weak cross-resonance tone take steps a hundred times those of a direct one.
    """

    def __init__(self, gauss_newton: GaussNewton, times: np.ndarray, bending: Matrix | None, workers: Workers) -> None:
        """`times` has when each variable acts, as a share of the duration. `bending` is from `bending_matrix`."""
        super().__init__(len(times), workers)
        self._gauss_newton, self._bending = gauss_newton, bending
        self._damping, self._even_damping = _FIRST_DAMPING, 0.0
        self._later, self._earlier = (np.exp(sign * times / _DAMPING_TIME).astype(np.float32) for sign in (1, -1))
        self._matrix = np.empty((len(times), len(times)))
        self._made_at: np.ndarray | None = None

    def use(self, gauss_newton: GaussNewton) -> None:
        """Take the curvature from another model from now on. The damping carries over."""
        self._gauss_newton, self._made_at = gauss_newton, None

    def _smooth(self, point: Point, last: Point | None) -> np.ndarray:
        if last is not None:
            self._damping = max(self._damping * self._damping_factor(point, last), _LEAST_DAMPING)
        if self._made_at is None or (point.x != self._made_at).any():
            self._made_at = point.x
            self._renew(point)
        return self._matrix

    def _renew(self, point: Point) -> None:
        jacobian, size = self._gauss_newton(point.x, self._even_damping), len(point.x)
        mean_curvature = float(np.vdot(jacobian.infidelity, jacobian.infidelity)) / size
        self._even_damping = _EVEN_DAMPING * self._damping * (mean_curvature or 1.0)
        # The gradient of J1 fades with the overlap, and that of the distance to the target does not.
        overlap = max(1 - point.evaluation.infidelity, _LEAST_FIDELITY) ** 0.5
        strips = [(jacobian, overlap, slice(first, first + _STRIP)) for first in reversed(range(0, size, _STRIP))]
        list(self._workers.map(self._fill, strips, jacobian.infidelity.size * _STRIP / 32))
        self._matrix[np.diag_indices(size)] += overlap * self._even_damping + point.function.tikhonov_curvature
        if self._bending is not None:
            self._matrix[self._bending.rows, self._bending.columns] += (
                overlap * self._even_damping * self._bending.values
            )

    def _fill(self, jacobian: Jacobian, factor: float, rows: slice, poll: Poll) -> None:
        """Work out some rows of the matrix up to its diagonal, and mirror them. So few fit in the processor's cache."""
        poll()
        columns = slice(0, rows.stop)
        seen, damped = (part[:, rows].T @ part[:, columns] for part in jacobian)
        damped += seen
        # The smaller of the two products is exp(−|t − t′| / _DAMPING_TIME).
        later, earlier = self._later, np.float32(self._damping) * self._earlier
        damped *= np.minimum(later[rows, None] * earlier[columns], earlier[rows, None] * later[columns])
        damped += seen
        np.multiply(damped, factor, out=self._matrix[rows, columns], dtype=float)
        self._matrix[: rows.start, rows] = self._matrix[rows, : rows.start].T

    def _damping_factor(self, point: Point, last: Point) -> float:
        # Each evaluation between two iterates is a trial of IPOPT's line search, which halves the step.
        if halvings := max(point.number - last.number - 1, 0):
            return min(_RISE * 2.0**halvings, _MOST_RISE)
        foreseen = min(last.gradient @ self._proposed / 2, -1e-300)
        agreement = np.clip((point.value - last.value) / foreseen, 0, 1)
        return max(1 - (2 * agreement - 1) ** 3, 1 / _MOST_FALL)  # Nielsen's rule
