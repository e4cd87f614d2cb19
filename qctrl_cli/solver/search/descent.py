"""One descent from one start: its objective, its iterates, and what can be done to them. It decides nothing."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from qctrl_cli.controls import Pulse
from qctrl_cli.dynamics.steps import refined_steps
from qctrl_cli.model.goals import Goals
from qctrl_cli.model.noise import noise_nodes
from qctrl_cli.model.quadrature import Rule, product_rule, rules_to_optimize_on, sparse_rule
from qctrl_cli.solver.objective.cost import cost_of
from qctrl_cli.solver.objective.curvature import Bfgs, Curvature, LevenbergMarquardt
from qctrl_cli.solver.objective.discrete import Objective
from qctrl_cli.solver.objective.gauss_newton import GaussNewton
from qctrl_cli.solver.objective.penalized import PenalizedObjective, Point
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.search.candidate import Candidate, verified_candidate
from qctrl_cli.solver.search.ipopt import run as ipopt
from qctrl_cli.solver.search.plan import Plan
from qctrl_cli.solver.search.policy import thresholds
from qctrl_cli.solver.search.policy.progress import Iterate, Progress, Verification
from qctrl_cli.solver.simulation.equation import equation_of
from qctrl_cli.solver.simulation.truncation import LevelCheck

# A refinement that no measurement guides cuts the grid's error by this factor.
_BLIND_REFINEMENT = 10.0


class Descent:
    def __init__(self, plan: Plan, start: np.ndarray, leakage_weight: float, workers: Workers) -> None:
        self.plan, self._problem, self._workers = plan, plan.problem, workers
        noise = plan.problem.noise
        self._rules = [product_rule(noise)] if plan.grid.is_fixed else rules_to_optimize_on(noise)
        objective = self._objective(plan.grid.first_steps, self._rules[0])
        self.function = PenalizedObjective(objective, plan.variables, leakage_weight)
        self.x = self._best_x = start
        self.best_shortfall = math.inf
        """As the grid estimates it."""
        self.best_figures = math.nan, math.nan
        """The infidelity and the leakage behind that."""
        self.latest: Point | None = None
        self._curvature = self._first_curvature()
        self._iterates: list[Iterate] = []
        self.progress = Progress(
            self._problem.goals,
            self._iterates,
            aim=thresholds.FIRST_AIM,
            leakage_weight=leakage_weight,
            may_lighten_leakage=self._problem.may_lighten_leakage,
            penalty_weight=self.function.penalty.weight,
            grid_is_fixed=plan.grid.is_fixed,
            has_finer_noise_rule=len(self._rules) > 1,
            uses_gauss_newton=isinstance(self._curvature, LevenbergMarquardt),
            has_second_truncation=bool(plan.second_truncation),
            parameters=self._problem.shape.size,
            can_add_carriers=plan.shape_with_more_carriers is not None,
            can_refine_shape=plan.finer_shape is not None,
            minimizes=self._problem.settings.minimize is not None,
        )
        """This descent's part of it."""

    @property
    def pulse(self) -> Pulse:
        return self._pulse(self.x)

    @property
    def best_pulse(self) -> Pulse:
        return self._pulse(self._best_x)

    def descend(self, go_on: Callable[[Point, int, float], bool]) -> None:
        """Run IPOPT from the latest iterate, while `go_on(iterate, its number in this run, dual infeasibility)`."""

        def visit(point: Point, count: int, dual_infeasibility: float) -> bool:
            self._move_to(point)
            return go_on(point, count, dual_infeasibility)

        if self._curvature is not None:
            self._curvature.forget_last_point()
        if end := ipopt.descend(self.function, self.x, self._curvature, visit):
            if not self._iterates:
                self._move_to(self.function.at(self.x))
            self._note(ipopt_end=end)

    def check_grid(self, infidelity: float) -> None:
        """Refine the steps and the rule for the noise, until their errors are small beside this infidelity."""
        grid, objective = self.plan.grid, self.function.objective
        tolerance = max(grid.tolerance, thresholds.GRID_SHARE * infidelity)
        steps = grid.refined(self.pulse, objective.steps, self._workers, tolerance)
        if len(self._rules) > 1 and self.latest is not None and self._misjudges_noise(self.latest):
            self.refine_noise_rule()
        if steps != objective.steps:
            self._set_grid(steps)
        self._note(grid_checked_for=infidelity, grid_check_is_fresh=True)

    def refine_grid(self) -> None:
        grid = self.plan.grid
        self._set_grid(grid.aligned(refined_steps(grid.scheme, self.function.objective.steps, _BLIND_REFINEMENT)))

    def refine_noise_rule(self) -> None:
        del self._rules[0]
        self._set_grid(self.function.objective.steps)
        self._note(has_finer_noise_rule=len(self._rules) > 1)
        if isinstance(self._curvature, LevenbergMarquardt):
            self._curvature.gauss_newton = self._gauss_newton()

    def take_over_from(self, other: "Descent") -> None:
        """Keep what another descent has found out about the same pulse."""
        self.set_penalty_weight(other.function.penalty.weight)
        while len(self._rules) > len(other._rules):
            self.refine_noise_rule()

    def check_levels(self) -> LevelCheck:
        """A quick look at the latest iterate, which need not be near the goal."""
        assert self.latest is not None
        found, signal = self.latest.evaluation, self._problem.signal(self.pulse)
        check = LevelCheck(self._problem, signal, self._workers, found.infidelity, found.score.phases)
        self._note(levels_checked_for=found.infidelity, with_more_levels=check.worst(found.infidelity).infidelity)
        return check

    def set_aim(self, aim: float) -> None:
        self._note(aim=aim)

    def set_leakage_weight(self, weight: float) -> None:
        self.function.change(leakage_weight=weight)
        self._forget_iterates(leakage_weight=weight)

    def set_penalty_weight(self, weight: float) -> None:
        self.function.change(penalty_weight=weight)
        self._forget_iterates(penalty_weight=weight)

    def set_tail_weight(self, weight: float) -> None:
        self.function.weigh("tail", weight)
        self._forget_iterates(tail_weight=weight)

    def set_cost_weight(self, weight: float) -> None:
        if earlier := self.progress.cost_weight:
            self.function.weigh("cost", self.function.penalty.squares["cost"][0] * weight / earlier)
        else:
            cost = cost_of(self._problem)
            self.function.weigh("cost", weight / (cost.value(self.pulse.vector) or 1.0), cost)
        self._forget_iterates(cost_weight=weight, cost_changes=self.progress.cost_changes + 1)

    def verify(self) -> Candidate | None:
        """The latest iterate, unless the grid itself shows that it misses the goal once it is clipped."""
        assert self.latest is not None
        pulse, on_grid = self._problem.within_limits(self.pulse), self.latest.evaluation
        if not np.array_equal(pulse.vector, on_grid.trace[0]):
            on_grid = self.function.objective.evaluate(pulse.vector)
        tail = self.function.penalty.tail(pulse.vector)
        goals = self._problem.goals
        if goals.seeks_minimum:
            goals = Goals(
                thresholds.MINIMUM_MISMATCH * self.latest.evaluation.infidelity + thresholds.NEGLIGIBLE, goals.leakage
            )
        shortfall = max(goals.shortfall(on_grid.infidelity, on_grid.leakage), tail * (tail > 1))
        found, candidate = Verification(shortfall, on_grid.leakage, shortfall, on_grid.leakage), None
        if shortfall <= 1:
            candidate = self._candidate(pulse, goals)
            leakage, own, more = (
                candidate.verified.leakage,
                candidate.own_shortfall,
                candidate.shortfall_with_more_levels,
            )
            found = found._replace(shortfall=own, leakage=leakage, shortfall_with_more_levels=more)
        self._note(verification=found)
        return candidate

    def best_candidate(self) -> Candidate:
        return self._candidate(self.best_pulse)

    def _move_to(self, point: Point) -> None:
        goals, found, iterates = self._problem.goals, point.evaluation, self._iterates
        if self.latest is None:
            self._note(levels_checked_for=found.infidelity)
        self.x, self.latest = point.x, point
        clipping = self.function.penalty.cost_of_clipping(point.excesses)
        figures = min(found.infidelity + clipping, 1.0), found.leakage
        if (shortfall := goals.shortfall(*figures)) <= self.best_shortfall and math.isfinite(point.value):
            self._best_x, self.best_shortfall, self.best_figures = point.x, shortfall, figures
        least = min([goals.shortfall(found.infidelity, found.leakage), *(it.least_shortfall for it in iterates[-1:])])
        tail = self.function.penalty.tail(found.trace[0])
        outside = self.function.objective.final_guard_population(found)
        iterates.append(
            Iterate(point.value, found.infidelity, found.leakage, least, point.overshoot, clipping, outside, tail)
        )
        self._note(
            verification=None,
            with_more_levels=None,
            ipopt_end=None,
            grid_check_is_fresh=False,
        )

    def _misjudges_noise(self, point: Point) -> bool:
        finer = self._objective(self.function.objective.steps, sparse_rule(self._problem.noise, 2))
        ours, truer = point.evaluation.infidelity, finer.evaluate(point.evaluation.trace[0]).infidelity
        return abs(truer - ours) > (thresholds.NOISE_MISMATCH - 1) * max(ours, self._problem.goals.infidelity)

    def _set_grid(self, steps: int) -> None:
        self.function.change(objective=self._objective(steps, self._rules[0]))
        self._best_x, self.best_shortfall = self.x, math.inf  # the coarser grid's figures do not compare
        self._forget_iterates()

    def _forget_iterates(self, **changes: Any) -> None:
        """The objective has changed, so its old values say nothing of the pace."""
        self._iterates.clear()
        self._note(verification=None, with_more_levels=None, ipopt_end=None, **changes)

    def _note(self, **changes: Any) -> None:
        self.progress = replace(self.progress, **changes)

    def _candidate(self, pulse: Pulse, goals: Goals | None = None) -> Candidate:
        return verified_candidate(self._problem, pulse, self.function.leakage_weight, self._workers, goals)

    def _pulse(self, x: np.ndarray) -> Pulse:
        return self._problem.shape.with_vector(self.plan.variables.to_vector(x))

    def _objective(self, steps: int, rule: Rule) -> Objective:
        model, scheme = self.plan.model, self.plan.grid.scheme
        return Objective(model, scheme, steps, self._workers, equation_of(model, noise_nodes(model, rule), scheme))

    def _first_curvature(self) -> Curvature | None:
        """None leaves it to IPOPT's L-BFGS."""
        if self.plan.hessian == "gauss-newton":
            variables, bending = self.plan.variables, self._problem.shape.bending()
            bending = None if bending is None else bending[variables.is_free][:, variables.is_free]
            return LevenbergMarquardt(self._gauss_newton(), variables.times, bending)
        turns = self.plan.variables.scale * self._problem.shape.waveforms[0].resolution
        return Bfgs.from_nothing(turns) if self.plan.hessian == "bfgs" else None

    def _gauss_newton(self) -> GaussNewton:
        steps = self.plan.grid.least_splitting_steps
        return GaussNewton(self.function.objective.equation.closed, self.plan.variables, steps, self._workers)
