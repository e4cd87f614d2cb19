"""Estimates of the Hessian of the simulated part, and the step that each leads to."""

from abc import ABC, abstractmethod

import numpy as np

from qctrl_cli.matrix import Matrix
from qctrl_cli.solver.objective.gauss_newton import GaussNewton
from qctrl_cli.solver.objective.linear.damped import Damped
from qctrl_cli.solver.objective.linear.dense import MOST_DENSE_VARIABLES, Dense
from qctrl_cli.solver.objective.linear.hessian import SmoothHessian
from qctrl_cli.solver.objective.linear.in_time import InTime, work_in_time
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


class Curvature(ABC):
    def __init__(self) -> None:
        self._last: Point | None = None

    def forget_last_point(self) -> None:
        """Keep what was learnt, but compare no later point with an earlier one, since the objective has changed."""
        self._last = None

    def step_from(self, point: Point) -> np.ndarray:
        """Return Newton's step from an iterate. It learns from the iterates, so they must come in order."""
        last, self._last = self._last, point
        has_moved = last is not None and (point.x != last.x).any()
        self._proposed = newton_step(self._smooth(point, last if has_moved else None), point)
        return self._proposed

    @abstractmethod
    def _smooth(self, point: Point, last: Point | None) -> SmoothHessian:
        """Return a positive definite estimate for the simulated part. `last` is the iterate before, or None."""


class Bfgs(Curvature):
    """It learns from the gradients alone, so it also learns the leakage term and the bends of a valley."""

    def __init__(self, matrix: np.ndarray, workers: Workers) -> None:
        super().__init__()
        self._matrix, self._dense = matrix, Dense(matrix, workers)

    @classmethod
    def from_nothing(cls, turns: np.ndarray, workers: Workers) -> "Bfgs":
        """`turns` has the angle by which a unit of each variable turns a qubit."""
        return cls(np.diag(_FIRST_CURVATURE * turns**2), workers)

    def _smooth(self, point: Point, last: Point | None) -> SmoothHessian:
        if last is not None:
            self._update(point.x - last.x, point.smooth_gradient - last.smooth_gradient)
        return self._dense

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
        super().__init__()
        self._gauss_newton, self._times, self._bending, self._workers = gauss_newton, times, bending, workers
        self._damping, self._even_damping = _FIRST_DAMPING, 0.0
        self._dense: Dense | None = None
        self._made_at: np.ndarray | None = None

    def use(self, gauss_newton: GaussNewton) -> None:
        """Take the curvature from another model from now on. The damping carries over."""
        self._gauss_newton, self._made_at = gauss_newton, None

    def _smooth(self, point: Point, last: Point | None) -> SmoothHessian:
        if last is not None:
            self._damping = max(self._damping * self._damping_factor(point, last), _LEAST_DAMPING)
        if self._made_at is None or (point.x != self._made_at).any():
            self._made_at, self._hessian = point.x, self._in_the_cheaper_form(self._damped(point))
        return self._hessian

    def _damped(self, point: Point) -> Damped:
        seen, phases = self._gauss_newton(point.x, self._even_damping)
        self._even_damping = _EVEN_DAMPING * self._damping * (float(np.vdot(seen, seen)) / len(point.x) or 1.0)
        # The gradient of J1 fades with the overlap, and that of the distance to the target does not.
        overlap = max(1 - point.evaluation.infidelity, _LEAST_FIDELITY) ** 0.5
        even, bending = overlap * self._even_damping, self._bending
        if bending is not None:
            bending = Matrix(bending.size, bending.rows, bending.columns, even * bending.values)
        diagonal = even + point.function.tikhonov_curvature
        return Damped(seen, phases, overlap, self._damping, self._times / _DAMPING_TIME, diagonal, bending)

    def _in_the_cheaper_form(self, damped: Damped) -> SmoothHessian:
        squares, size = damped.seen.shape
        if size > MOST_DENSE_VARIABLES or work_in_time(size, squares) < size**3 / 3 + size**2 * squares:
            return InTime(damped, self._workers.poll)
        self._dense = self._dense or Dense(np.zeros((size, size)), self._workers)
        damped.fill(self._dense.matrix, self._workers)
        self._dense.floor = float(damped.diagonal.min())
        return self._dense

    def _damping_factor(self, point: Point, last: Point) -> float:
        # Each evaluation between two iterates is a trial of IPOPT's line search, which halves the step.
        if halvings := max(point.number - last.number - 1, 0):
            return min(_RISE * 2.0**halvings, _MOST_RISE)
        foreseen = min(last.gradient @ self._proposed / 2, -1e-300)
        agreement = np.clip((point.value - last.value) / foreseen, 0, 1)
        return max(1 - (2 * agreement - 1) ** 3, 1 / _MOST_FALL)  # Nielsen's rule
