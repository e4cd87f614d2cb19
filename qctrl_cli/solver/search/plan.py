"""What an optimization would take, worked out before anything is simulated or any large array is made."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

from qctrl_cli.controls import Pulse
from qctrl_cli.errors import InputError
from qctrl_cli.model import Problem
from qctrl_cli.model.checks.memory import require_memory
from qctrl_cli.model.checks.warnings import warnings_of
from qctrl_cli.model.decay import is_weak
from qctrl_cli.model.device.levels import with_two_truncations
from qctrl_cli.solver.objective import gauss_newton
from qctrl_cli.solver.objective.linear.dense import MOST_DENSE_VARIABLES
from qctrl_cli.solver.objective.terms import terms_of
from qctrl_cli.solver.objective.variables import Variables
from qctrl_cli.solver.search.freedom import shape_with_guard_carriers
from qctrl_cli.solver.simulation.grid import GridChoice

if TYPE_CHECKING:
    from qctrl_cli.solver.simulation.resonant.model import ResonantProblem

# The search itself enlarges no shape beyond this.
_MOST_ADDED_PARAMETERS = 2500
# BFGS needs hundreds of iterations, and factors a dense matrix in each.
_MOST_PARAMETERS_FOR_BFGS = 2500
_BYTES_PER_HESSIAN_ENTRY = 24
# Gauss-Newton saves about this factor in iterations, so it pays while its matrix costs no more than so many gradients.
_GAIN_OF_GAUSS_NEWTON = 8.0
# A gradient costs as much as this many propagations of its columns.
_PROPAGATIONS_PER_GRADIENT = 4.0
_MOST_BYTES_FOR_GAUSS_NEWTON = 1e9
# An automatic resolution may be doubled this often.
_REFINEMENTS = 3


class Plan:
    def __init__(self, problem: Problem, second_truncation: Mapping[str, int] | None = None, passed: int = 0) -> None:
        """With a `second_truncation`, the objective is also taken with these further levels.

        Otherwise it may be taken on a cheap stand-in. `passed` counts those that have proved too rough.
        """
        self.problem, self.second_truncation = problem, dict(second_truncation or {})
        self.passed, self._stand_ins = passed, [] if second_truncation else _stand_ins(problem)[passed:]
        whole = with_two_truncations(problem, second_truncation) if second_truncation else problem
        self.model = self._stand_ins[0] if self._stand_ins else whole
        """The problem that the objective simulates."""
        self.variables = Variables(problem)
        self.grid = GridChoice(self.model, self.variables.amplitudes)
        self.whole_grid = GridChoice(whole, self.variables.amplitudes) if self._stand_ins else self.grid
        """The grid of the model for which a stand-in stands, and otherwise `grid` itself."""
        self.noise_nodes = math.prod(source.points for source in problem.spec.noise)
        for_gauss_newton = gauss_newton.memory_needed(self.grid.equation.closed, self.grid.least_splitting_steps)
        self.hessian = self._hessian(for_gauss_newton)
        self.memory = self._memory(for_gauss_newton)
        """An estimate of the bytes that the search needs."""
        require_memory(problem.spec.origin, self.memory)

    @property
    def rounding(self) -> float:
        """The search can bear this much rounding in its states. It can bear none while it looks for a minimum."""
        is_exact = self.grid.is_fixed or self.problem.goal.threshold is None or self.problem.spec.optimizer.minimize
        return 0.0 if is_exact or self.hessian != "gauss-newton" else math.sqrt(self.grid.tolerance) / 2

    @property
    def is_on_stand_in(self) -> bool:
        return bool(self._stand_ins)

    @property
    def cuts_levels(self) -> bool:
        """Whether the objective is taken on a stand-in with fewer levels than the problem has."""
        return self.is_on_stand_in and self._stand_ins[0].cuts_levels

    @cached_property
    def shape_with_more_carriers(self) -> Pulse | None:
        return self._if_larger(shape_with_guard_carriers(self.problem))

    @cached_property
    def finer_shape(self) -> Pulse | None:
        problem = self.problem
        most = 2**_REFINEMENTS * problem.first_shape.segments
        may_refine = has_automatic_resolution(problem) and problem.shape.segments < most
        return self._if_larger(problem.shape.refined()) if may_refine else None

    def missing_limits(self) -> str | None:
        """Say why the problem can be simulated but not optimized, if that is so."""
        if not (names := [drive.name for drive in self.problem.drives if not drive.reach]):
            return None
        return (
            f"{self.problem.spec.origin}: controls.max_amplitude: nothing limits the drive of {', '.join(names)}. "
            'To optimize, set max_amplitude (such as "30 MHz") or max_coefficient, in [controls] or in the [[drive]].'
        )

    def check_ipopt_options(self) -> None:
        if self.problem.spec.optimizer.ipopt:
            from qctrl_cli.solver.search.ipopt.run import check_options

            check_options(self.problem)

    def warnings(self) -> Iterator[str]:
        origin, grid = self.problem.spec.origin, self.grid
        if message := self.missing_limits():
            yield message
        if grid.first_steps < grid.least_steps:
            yield (
                f"{origin}: solver.steps: {grid.first_steps:,} steps cannot follow this problem with "
                f"{grid.scheme.name}; it takes {grid.least_steps:,} at the least. Leave the steps out, and they are "
                "chosen by measured error."
            )
        yield from warnings_of(self.problem)

    def _memory(self, bytes_for_gauss_newton: float) -> float:
        lasting, passing = self.whole_grid.memory, self.whole_grid.memory_of_level_checks
        size = len(self.variables)
        if self.hessian == "bfgs" or (self.hessian == "gauss-newton" and size <= MOST_DENSE_VARIABLES):
            lasting += _BYTES_PER_HESSIAN_ENTRY * size**2
        if self.hessian == "gauss-newton":
            passing = max(passing, bytes_for_gauss_newton)
        return lasting + passing

    def _hessian(self, bytes_for_gauss_newton: float) -> str:
        if (asked := self.problem.spec.optimizer.hessian) != "auto":
            return asked
        learnt = "bfgs" if len(self.variables) <= _MOST_PARAMETERS_FOR_BFGS else "limited-memory"
        if bytes_for_gauss_newton > _MOST_BYTES_FOR_GAUSS_NEWTON:
            return learnt
        if self.problem.is_open:  # the closed system's curvature is cheap, and it is right while decay is weak
            return "gauss-newton" if is_weak(self.problem) else learnt
        states, columns = self.grid.equation.initial.shape
        gradients = states / (max(columns, 4) * _PROPAGATIONS_PER_GRADIENT)
        return "gauss-newton" if gradients <= _GAIN_OF_GAUSS_NEWTON else learnt

    def _if_larger(self, shape: Pulse) -> Pulse | None:
        return shape if self.problem.shape.size < shape.size <= _MOST_ADDED_PARAMETERS else None


def _stand_ins(problem: Problem) -> "list[ResonantProblem]":
    if not problem.is_open:  # An ordinary run does not pay for the import.
        return []
    from qctrl_cli.solver.simulation.resonant.choice import stand_ins

    return stand_ins(problem)


def plan_optimization(problem: Problem) -> Plan:
    """Return the plan, or raise InputError for anything that a search would refuse later."""
    plan = Plan(problem)
    if message := plan.missing_limits():
        raise InputError(message)
    terms_of(problem)  # a term refuses a problem that it cannot serve
    plan.check_ipopt_options()
    return plan


def has_automatic_resolution(problem: Problem) -> bool:
    """Tell whether the search may add splines. More of them than samples would add nothing."""
    counts = (output.count(problem.duration) for output in problem.line.outputs if output)
    is_free = problem.spec.controls.splines is None and problem.spec.controls.shape == "splines"
    return is_free and problem.shape.segments < min(counts, default=math.inf)
