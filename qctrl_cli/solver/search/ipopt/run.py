"""One run of IPOPT on a fixed objective."""

import contextlib
import functools
import logging
import math
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from qctrl_cli.errors import InputError, SystemFault
from qctrl_cli.model import Problem
from qctrl_cli.solver.objective.curvature import Curvature
from qctrl_cli.solver.objective.penalized import PenalizedObjective, Point
from qctrl_cli.solver.parallel.shared_setting import SharedSetting
from qctrl_cli.solver.search.ipopt import statuses
from qctrl_cli.solver.search.ipopt.route import load_ipopt
from qctrl_cli.solver.search.ipopt.statuses import IpoptEnd

Options = Mapping[str, int | float | str]
# It is called with each iterate, its number in this run and its dual infeasibility, and says whether IPOPT may go on.
GoOn = Callable[[Point, int, float], bool]

_log = logging.getLogger(__name__)
_USE_ANOTHER = 'Run pip install "casadi>=3.8", and set QCTRL_IPOPT=casadi to use the IPOPT that comes with it.'
# At a stationary point, moving any variable by its whole scale would change the objective by less than this share.
_STATIONARY_SLOPE = 1e-3
# The sparse Hessian's σ is this multiple of the least that is positive definite, so the barrier cannot turn a step.
_STIFFNESS_ACROSS = 100.0
_GROUP = 4

_OPTIONS: Options = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "option_file_name": "",  # ignore a stray ipopt.opt
    # The search decides when to stop.
    "max_iter": 2**30,
    "tol": 1e-14,
    "acceptable_iter": 0,
    # The variables are scaled already, and a run may start at the box, where the last one ended.
    "nlp_scaling_method": "none",
    "bound_relax_factor": 0.0,
    "bound_push": 1e-6,
    "bound_frac": 1e-6,
    "bound_mult_init_method": "mu-based",
    "watchdog_shortened_iter_trigger": 0,
}
# The Hessian is nearly diagonal and positive definite: scaling and refining its factors only costs time.
_MUMPS_OPTIONS: Options = {
    "mumps_pivot_order": 6,
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "mumps_mem_percent": 20,
    "fast_step_computation": "yes",
}
_LIMITED_MEMORY_OPTIONS: Options = {
    "hessian_approximation": "limited-memory",
    "limited_memory_max_history": 30,
    "mu_strategy": "monotone",
}


class _Callbacks:
    """The functions that IPOPT calls. An exception is held back until IPOPT has returned through its C frames."""

    further = 0
    """IPOPT has this many variables after the function's own."""

    def __init__(self, function: PenalizedObjective, go_on: GoOn) -> None:
        self._function, self._go_on = function, go_on
        self.accepted: Point | None = None
        self.failure: BaseException | None = None

    def _guarded(self, action: Callable[[], Any], fallback: Any) -> Any:
        if self.failure is None:
            try:
                return action()
            except BaseException as failure:
                self.failure = failure
        return fallback

    def _accept(self, x: np.ndarray) -> Point:
        # IPOPT asks for derivatives at its iterates only.
        x = x[: len(x) - self.further]
        if self.accepted is None or not np.array_equal(x, self.accepted.x):
            self.accepted = self._function.at(x)
        return self.accepted

    def objective(self, x: np.ndarray) -> float:
        own = x[: len(x) - self.further]
        return self._guarded(lambda: self._function.at(own).value, -1.0)  # a drop ends the line search at once

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self._guarded(lambda: np.append(self._accept(x).gradient, [0.0] * self.further), np.zeros_like(x))

    def intermediate(self, _mode: int, count: int, _value: float, _primal: float, dual: float, *_: Any) -> bool:
        return self._guarded(lambda: self.accepted is None or self._go_on(self.accepted, count, dual), False)


class _CallbacksWithHessian(_Callbacks):
    """IPOPT gets a sparse Hessian that leads to the same step as the dense one, which it would factor slowly.

    The matrix σI − bbᵀ takes the step p to −g if b is along σp + g, and it is positive definite for a large σ. It is
    sparse with the help of one further variable, on which the objective does not depend: [[σI, b], [bᵀ, 1]].
    """

    further = 1

    def __init__(self, function: PenalizedObjective, go_on: GoOn, curvature: Curvature) -> None:
        super().__init__(function, go_on)
        self._curvature = curvature
        # MUMPS pays a fixed price for each group of linked variables, so zeros link them in groups of a few.
        rows = np.repeat(np.arange(len(function.variables)), _GROUP)
        columns = rows - rows % _GROUP + np.tile(np.arange(_GROUP), len(function.variables))
        self._rows, self._columns = rows[columns <= rows], columns[columns <= rows]

    def hessianstructure(self) -> tuple[np.ndarray, ...]:
        size = len(self._function.variables)
        return np.append(self._rows, np.full(size + 1, size)), np.append(self._columns, np.arange(size + 1))

    def hessian(self, x: np.ndarray, _multipliers: np.ndarray, factor: float) -> np.ndarray:
        diagonal, border = self._guarded(lambda: self._entries(self._accept(x)), (1.0, np.zeros(len(x) - 1)))
        return factor * np.concatenate([diagonal * (self._rows == self._columns), border, [1.0]])

    def _entries(self, point: Point) -> tuple[float, np.ndarray]:
        """Return σ and b."""
        step, gradient = self._curvature.step_from(point), point.gradient
        if not (slope := -gradient @ step) > 0:  # no step leads downhill, so IPOPT is to stay where it is
            return 1e30, np.zeros(len(step))
        diagonal = _STIFFNESS_ACROSS * (gradient @ gradient) / slope
        along = diagonal * step + gradient
        return diagonal, along / math.sqrt(along @ step)


def descend(
    function: PenalizedObjective, start: np.ndarray, curvature: Curvature | None, go_on: GoOn
) -> IpoptEnd | None:
    """Run IPOPT until `go_on` is false, and return None; or return why IPOPT stopped by itself before that.

    Without a `curvature`, IPOPT uses its own L-BFGS.
    """
    problem, bound = function.objective.problem, function.variables.bound
    if not math.isfinite(function.at(start).value):
        return statuses.end_of(statuses.INVALID_NUMBER, gradient_vanishes=False)
    if curvature is None:
        callbacks, options = _Callbacks(function, go_on), _LIMITED_MEMORY_OPTIONS
    else:
        callbacks, options = _CallbacksWithHessian(function, go_on, curvature), _MUMPS_OPTIONS
    start, bound = np.append(start, [0.0] * callbacks.further), np.append(bound, [np.inf] * callbacks.further)
    program = load_ipopt()(n=len(start), m=0, problem_obj=callbacks, lb=-bound, ub=bound)
    # The barrier must be small beside the goal, or it would hold the infidelity above it. Newton's step needs none.
    barrier = {"mu_init": problem.goal.infidelity / len(start) * (1 if curvature is None else 1e-4)}
    status = _solve(program, start, {**options, **barrier}, problem)
    if callbacks.failure is not None:
        raise callbacks.failure
    if status == statuses.STOPPED_BY_CALLBACK:
        return None
    last = callbacks.accepted
    return statuses.end_of(status, gradient_vanishes=last is not None and _is_stationary(last))


def check_options(problem: Problem) -> None:
    """Try the spec's own IPOPT options on a toy problem, so that a bad one is found before any work."""
    toy = SimpleNamespace(objective=lambda x: x @ x, gradient=lambda x: 2 * x, hessian=lambda *_: [2.0])
    toy.hessianstructure = lambda: np.tril_indices(1)
    _solve(load_ipopt()(n=1, m=0, problem_obj=toy, lb=[-1.0], ub=[1.0]), np.zeros(1), {"max_iter": 1}, problem)


def _is_stationary(point: Point) -> bool:
    """The gradient counts only as far as the box lets a variable follow it."""
    bound = point.function.variables.bound
    slopes = np.clip(point.x - point.gradient, -bound, bound) - point.x
    return bool(abs(slopes).max() <= _STATIONARY_SLOPE * point.value)


def _solve(program: Any, start: np.ndarray, options: Options, problem: Problem) -> int:
    """Return IPOPT's status, unless that is a fault of the options or of the machine, which is raised."""
    own = problem.spec.optimizer.ipopt
    # IPOPT is silent unless the user's options say otherwise.
    with _stdout_to_stderr if own else contextlib.nullcontext():
        _add_built_in_options(program, {**_OPTIONS, **options})
        _add_user_options(program, own, problem.spec.origin)
        status = int(program.solve(start)[1]["status"])
    if status == statuses.OUT_OF_MEMORY:
        raise MemoryError("IPOPT ran out of memory")
    if status == statuses.INVALID_OPTION and own:
        raise InputError(
            f"{problem.spec.origin}: optimizer.ipopt: this IPOPT cannot run with {', '.join(own)}. "
            "Remove any option that needs a library which it was built without, such as linear_solver."
        )
    if status == statuses.INVALID_OPTION:
        raise SystemFault(f"this IPOPT cannot run with qctrl's options; it may lack a linear solver. {_USE_ANOTHER}")
    return status


def _add_built_in_options(program: Any, options: Options) -> None:
    for key, value in options.items():
        try:
            program.add_option(key, value)
        except TypeError:
            if key not in _MUMPS_OPTIONS:
                raise SystemFault(f"this IPOPT refuses {key} = {value!r}, which qctrl needs. {_USE_ANOTHER}") from None
            _warn_of_refused_option(key)


@functools.cache
def _warn_of_refused_option(key: str) -> None:
    """A site's IPOPT may be built without MUMPS. The cache makes this one warning for all of its runs."""
    _log.warning("This IPOPT refuses the option %s. That changes no result, but the search may be slower.", key)


def _add_user_options(program: Any, options: Options, origin: str) -> None:
    for key, value in options.items():
        try:
            program.add_option(key, value)
        except (TypeError, OverflowError):
            hint = f", such as {value}.0 if it takes a real number" if isinstance(value, int) else ""
            raise InputError(
                f"{origin}: optimizer.ipopt.{key}: IPOPT refuses {key} = {value!r}. "
                f"Check the name and the value against IPOPT's list of options{hint}."
            ) from None


@SharedSetting
@contextlib.contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """IPOPT prints from C++, and stdout is kept for results."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
        kept = os.dup(1)
    except OSError:
        yield
        return
    try:
        with contextlib.suppress(OSError):
            os.dup2(2, 1)
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
