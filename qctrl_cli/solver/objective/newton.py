"""Newton's step from one iterate, with an eye on the limits that it would run into.

A limit that the pulse has not reached has no curvature, so a plain step runs far into it and is cut short. The limits
cost no simulation, so the step that respects them is found by a few rounds of Newton's method on a model.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from qctrl_cli.solver.objective.linear.hessian import Addition, SmoothHessian, Solver
from qctrl_cli.solver.objective.penalized import Point

# Each round factors the matrix, so a large matrix gets few rounds.
_ROUNDS, _ROUNDS_IF_LARGE, _LARGE = 6, 2, 400
_HALVINGS = 8
# The rounds end when one gains less than this share of what all of them have gained.
_ENOUGH = 0.03
# The box has a wall this far inside it, which is this much stiffer than the matrix. No step passes the last share.
_WALL_AT, _WALL, _FURTHEST = 0.999, 1e3, 0.9999
# If rounding has made the matrix indefinite, its diagonal is raised by the first of these shares that will do.
_SHIFTS = (0.0, 1e-6, 1e-4, 1e-2, 1.0)


class _Trial(NamedTuple):
    step: np.ndarray
    pushed: np.ndarray
    """This is the smooth part's matrix times the step."""
    value: float
    vector: np.ndarray
    beyond: np.ndarray
    """This is how far each variable has gone into the wall."""


class _Move(NamedTuple):
    step: np.ndarray
    pushed: np.ndarray
    foreseen: float
    """This is the gain that Newton's method expects."""


def newton_step(smooth: SmoothHessian, point: Point) -> np.ndarray:
    """Return a step downhill, or zeros if there is none within the box."""
    model, function = _Model(smooth, point), point.function
    here = model.at(*np.zeros((2, len(point.x))))
    first = model.move_from(here)
    has_hard_limits = function.limits.is_stiff or np.isfinite(function.variables.bound).any()
    steps = [model.minimum(here, first), first.step] if has_hard_limits and function.has_met_limits else [first.step]
    furthest = np.maximum(_FURTHEST * function.variables.bound, abs(point.x))
    for step in [*steps, -point.gradient / smooth.diagonal]:
        within = np.clip(point.x + step, -furthest, furthest) - point.x
        if point.gradient @ within < 0:
            return within
    return np.zeros(len(point.x))


class _Model:
    """The simulated part as a quadratic function of the step, plus the other terms as they are, plus the box's wall."""

    def __init__(self, smooth: SmoothHessian, point: Point) -> None:
        self._smooth, self._point, self._function = smooth, point, point.function
        self._edge, self._stiffness = _WALL_AT * point.function.variables.bound, _WALL * smooth.diagonal

    def at(self, step: np.ndarray, pushed: np.ndarray) -> _Trial:
        there = self._point.x + step
        vector, beyond = self._function.variables.to_vector(there), there - np.clip(there, -self._edge, self._edge)
        value = step @ (self._point.smooth_gradient + pushed / 2) + self._stiffness @ beyond**2 / 2
        return _Trial(step, pushed, value + self._function.terms_value(vector), vector, beyond)

    def move_from(self, trial: _Trial) -> _Move:
        gradient = self._point.smooth_gradient + trial.pushed + self._stiffness * trial.beyond
        gradient += self._function.terms_gradient(trial.vector)
        solve, addition = self._factor(trial)
        step = -solve(gradient)
        return _Move(step, -gradient - addition.times(step), -gradient @ step / 2)

    def minimum(self, trial: _Trial, move: _Move) -> np.ndarray:
        """Return the step to about the model's minimum, given the first move."""
        first_value = trial.value
        for done in range(_ROUNDS if len(move.step) < _LARGE else _ROUNDS_IF_LARGE):
            if done:
                move = self.move_from(trial)
            for halvings in range(_HALVINGS):
                shorter = self.at(trial.step + move.step / 2**halvings, trial.pushed + move.pushed / 2**halvings)
                if shorter.value < trial.value:
                    trial = shorter
                    break
            is_exact = not (self._function.active_terms(trial.vector) or trial.beyond.any() or halvings)
            if is_exact or move.foreseen < _ENOUGH * (first_value - trial.value):
                break
        return trial.step

    def _factor(self, trial: _Trial) -> tuple[Solver, Addition]:
        addition = Addition(*self._function.terms_hessian(trial.vector), self._stiffness * (trial.beyond != 0))
        for shift in _SHIFTS:
            shifted = addition._replace(diagonal=addition.diagonal + shift * self._smooth.diagonal.mean())
            with contextlib.suppress(np.linalg.LinAlgError):
                return self._smooth.factor(shifted), shifted
        return np.zeros_like, addition
