"""One run of IPOPT on a fixed objective."""

import contextlib
import math
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from qctrl_cli.errors import InputError
from qctrl_cli.model import Problem
from qctrl_cli.solver.objective.curvature import Curvature
from qctrl_cli.solver.objective.penalized import PenalizedObjective, Point
from qctrl_cli.solver.parallel.shared_setting import SharedSetting
from qctrl_cli.solver.search.ipopt.route import load_ipopt
from qctrl_cli.solver.search.policy.progress import IpoptEnd

Options = Mapping[str, int | float | str]

# IPOPT's statuses for its own limits on iterations, processor time and wall time, which only a user sets.
_OWN_LIMITS = (-1, -4, -5)
_INVALID_OPTION, _STOPPED_BY_CALLBACK = -12, 5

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
# The Hessian is dense and positive definite: ordering, scaling and refining its factors only costs time.
_DENSE_OPTIONS: Options = {
    "mumps_pivot_order": 2,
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
    """What IPOPT calls. A failure is held back until IPOPT has returned through its C frames."""

    def __init__(self, function: PenalizedObjective, go_on: Callable[[Point, int, float], bool]) -> None:
        self._function, self._go_on = function, go_on
        self._accepted: Point | None = None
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
        if self._accepted is None or not np.array_equal(x, self._accepted.x):
            self._accepted = self._function.at(x)
        return self._accepted

    def objective(self, x: np.ndarray) -> float:
        return self._guarded(lambda: self._function.at(x).value, -1.0)  # a drop ends the line search at once

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self._guarded(lambda: self._accept(x).gradient, np.zeros_like(x))

    def intermediate(self, _mode: int, count: int, _value: float, _primal: float, dual: float, *_: Any) -> bool:
        return self._guarded(lambda: self._accepted is None or self._go_on(self._accepted, count, dual), False)


class _CallbacksWithHessian(_Callbacks):
    def __init__(
        self, function: PenalizedObjective, go_on: Callable[[Point, int, float], bool], curvature: Curvature
    ) -> None:
        super().__init__(function, go_on)
        self._curvature = curvature
        self._lower = np.tri(len(function.variables), dtype=bool)

    def hessianstructure(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(self._lower)

    def hessian(self, x: np.ndarray, _multipliers: np.ndarray, factor: float) -> np.ndarray:
        matrix = self._guarded(lambda: self._curvature.at(self._accept(x)), self._lower)
        return factor * matrix[self._lower]


def descend(
    function: PenalizedObjective,
    start: np.ndarray,
    curvature: Curvature | None,
    go_on: Callable[[Point, int, float], bool],
) -> IpoptEnd | None:
    """Run until `go_on(iterate, its number, dual infeasibility)` is false, or else say why IPOPT ended.

    Without a `curvature`, IPOPT uses its own L-BFGS.
    """
    problem, bound = function.objective.problem, function.variables.bound
    if not math.isfinite(function.at(start).value):
        return IpoptEnd.CONVERGED
    if curvature is None:
        callbacks, options = _Callbacks(function, go_on), _LIMITED_MEMORY_OPTIONS
    else:
        callbacks, options = _CallbacksWithHessian(function, go_on, curvature), _DENSE_OPTIONS
    nlp = load_ipopt().Problem(n=len(start), m=0, problem_obj=callbacks, lb=-bound, ub=bound)
    # The barrier must be small beside the goal, or it would hold the infidelity above it.
    barrier = {"mu_init": problem.goals.infidelity / len(start)}
    status = _solve(nlp, start, {**options, **barrier}, problem)
    if callbacks.failure is not None:
        raise callbacks.failure
    if status == _STOPPED_BY_CALLBACK:
        return None
    return IpoptEnd.OWN_LIMIT if status in _OWN_LIMITS else IpoptEnd.CONVERGED


def check_options(problem: Problem) -> None:
    """Try the spec's own IPOPT options on a toy problem, so that a bad one is found before any work."""
    toy = SimpleNamespace(objective=lambda x: x @ x, gradient=lambda x: 2 * x, hessian=lambda *_: [2.0])
    toy.hessianstructure = lambda: np.tril_indices(1)
    nlp = load_ipopt().Problem(n=1, m=0, problem_obj=toy, lb=[-1.0], ub=[1.0])
    if _solve(nlp, np.zeros(1), {"max_iter": 1}, problem) == _INVALID_OPTION:
        raise InputError(
            f"{problem.origin}: optimizer.ipopt: this IPOPT cannot run with {', '.join(problem.settings.ipopt)}. "
            "Remove any option that needs a library which it was built without, such as linear_solver."
        )


def _solve(nlp: Any, start: np.ndarray, options: Options, problem: Problem) -> int:
    # IPOPT is silent unless the user's options say otherwise.
    with _stdout_to_stderr if problem.settings.ipopt else contextlib.nullcontext():
        for key, value in {**_OPTIONS, **options}.items():
            with contextlib.suppress(TypeError):  # a site's IPOPT may be built without MUMPS
                nlp.add_option(key, value)
        _add_user_options(nlp, problem.settings.ipopt, problem.origin)
        return int(nlp.solve(start)[1]["status"])


def _add_user_options(nlp: Any, options: Options, origin: str) -> None:
    for key, value in options.items():
        try:
            nlp.add_option(key, value)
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
