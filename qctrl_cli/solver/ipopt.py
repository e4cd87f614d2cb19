"""One run of IPOPT on a fixed landscape."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from types import SimpleNamespace
from typing import Any

import cyipopt
import numpy as np

from qctrl_cli.errors import InputError
from qctrl_cli.solver.curvature import Bfgs
from qctrl_cli.solver.landscape import Landscape, Point
from qctrl_cli.spec import Spec

Options = Mapping[str, int | float | str]

# IPOPT's statuses for its own limits on iterations, processor time and wall time, which only a user sets.
STOPPED_BY_USER_OPTION = (-1, -4, -5)
_INVALID_OPTION = -12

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
    """What cyipopt calls. A failure is held back until IPOPT has returned through its C frames."""

    def __init__(self, landscape: Landscape, go_on: Callable[[Point, int, float], bool]) -> None:
        self._landscape, self._go_on = landscape, go_on
        self._latest: Point | None = None
        self._accepted: Point | None = None
        self.failure: BaseException | None = None

    def _guarded(self, action: Callable[[], Any], fallback: Any) -> Any:
        if self.failure is None:
            try:
                return action()
            except BaseException as failure:
                self.failure = failure
        return fallback

    def _at(self, x: np.ndarray) -> Point:
        if self._latest is None or not np.array_equal(x, self._latest.x):
            self._latest = Point(self._landscape, x.copy())
        return self._latest

    def _accept(self, x: np.ndarray) -> Point:
        # IPOPT asks for derivatives at its iterates only.
        if self._accepted is None or not np.array_equal(x, self._accepted.x):
            self._accepted = self._at(x)
        return self._accepted

    def objective(self, x: np.ndarray) -> float:
        return self._guarded(lambda: self._at(x).value, -1.0)  # a drop ends the line search at once

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self._guarded(lambda: self._accept(x).gradient, np.zeros_like(x))

    def intermediate(self, _mode: int, count: int, _value: float, _primal: float, dual: float, *_: Any) -> bool:
        return self._guarded(lambda: self._accepted is None or self._go_on(self._accepted, count, dual), False)


class _CallbacksWithHessian(_Callbacks):
    def __init__(self, landscape: Landscape, go_on: Callable[[Point, int, float], bool], curvature: Bfgs) -> None:
        super().__init__(landscape, go_on)
        self._curvature = curvature
        self._lower = np.tri(len(landscape.variables), dtype=bool)

    def hessianstructure(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(self._lower)

    def hessian(self, x: np.ndarray, _multipliers: np.ndarray, factor: float) -> np.ndarray:
        matrix = self._guarded(lambda: self._curvature.at(self._accept(x)), self._lower)
        return factor * matrix[self._lower]


def descend(
    landscape: Landscape, start: np.ndarray, curvature: Bfgs | None, go_on: Callable[[Point, int, float], bool]
) -> int:
    """Run until IPOPT ends or `go_on(iterate, its number, dual infeasibility)` is false; give IPOPT's status.

    Without a `curvature`, IPOPT uses its own L-BFGS.
    """
    spec, bound = landscape.objective.problem.spec, landscape.variables.bound
    if curvature is None:
        callbacks, options = _Callbacks(landscape, go_on), _LIMITED_MEMORY_OPTIONS
    else:
        callbacks, options = _CallbacksWithHessian(landscape, go_on, curvature), _DENSE_OPTIONS
    nlp = cyipopt.Problem(n=len(start), m=0, problem_obj=callbacks, lb=-bound, ub=bound)
    # The barrier must be small beside the goal, or it would hold the infidelity above it.
    barrier = {"mu_init": spec.optimizer.target_infidelity / len(start)}
    status = _solve(nlp, start, {**options, **barrier}, spec)
    if callbacks.failure is not None:
        raise callbacks.failure
    return status


def check_options(spec: Spec) -> None:
    """Try the spec's own IPOPT options on a toy problem, so that a bad one is found before any work."""
    toy = SimpleNamespace(objective=lambda x: x @ x, gradient=lambda x: 2 * x, hessian=lambda *_: [2.0])
    nlp = cyipopt.Problem(n=1, m=0, problem_obj=toy, lb=[-1.0], ub=[1.0])
    if _solve(nlp, np.zeros(1), {"max_iter": 1}, spec) == _INVALID_OPTION:
        raise InputError(
            f"{spec.origin}: optimizer.ipopt: this IPOPT cannot run with {', '.join(spec.optimizer.ipopt)}. "
            "Remove any option that needs a library which it was built without, such as linear_solver."
        )


def _solve(nlp: Any, start: np.ndarray, options: Options, spec: Spec) -> int:
    with _stdout_to_stderr():
        for key, value in {**_OPTIONS, **options}.items():
            with contextlib.suppress(TypeError):  # a site's IPOPT may be built without MUMPS
                nlp.add_option(key, value)
        _add_user_options(nlp, spec.optimizer.ipopt, spec.origin)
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
