"""One descent from one start: its objective, its iterates, and what can be done to them. It decides nothing."""

import math

import numpy as np

from qctrl_cli.controls import Pulse
from qctrl_cli.dynamics import Integrator, Scales, Splitting
from qctrl_cli.dynamics.steps import refined_steps
from qctrl_cli.model.goals import Goal
from qctrl_cli.model.noise import noise_nodes
from qctrl_cli.model.quadrature import Rule, product_rule, rules_to_optimize_on, sparse_rule
from qctrl_cli.solver.objective.bending import bending_matrix
from qctrl_cli.solver.objective.curvature import Bfgs, Curvature, LevenbergMarquardt
from qctrl_cli.solver.objective.discrete import Objective
from qctrl_cli.solver.objective.gauss_newton import GaussNewton
from qctrl_cli.solver.objective.penalized import PenalizedObjective, Point
from qctrl_cli.solver.objective.terms.cost import Cost
from qctrl_cli.solver.objective.terms.leakage import LeakageWeight
from qctrl_cli.solver.objective.terms.limits import Limits
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.search.candidate import Candidate, Errors, verified_candidate
from qctrl_cli.solver.search.ipopt import run as ipopt
from qctrl_cli.solver.search.plan import Plan
from qctrl_cli.solver.search.policy import thresholds
from qctrl_cli.solver.search.policy.progress import Course, GridState, Iterate, Verification, Weights
from qctrl_cli.solver.simulation.equations import equation_of
from qctrl_cli.solver.simulation.pruning import NO_STATES, has_states_to_spare, spare_states, without_states

# Far from the goal, the grid's error need only be this share of the pulse's infidelity.
_GRID_SHARE = 0.03
# The states that are left out may cause this share of the error that the grid may have in the final states.
_SHARE_FOR_STATES = 0.5
# A minimum of a stand-in will do if the truth is worse by no more than this factor, beyond what any grid is allowed.
_STAND_IN_ALLOWANCE = 1.15
# A refinement that no measurement guides cuts the grid's error by this factor.
_BLIND_REFINEMENT = 10.0


class Descent:
    """Its `course`, `grid` and `weights` are what the policy reads."""

    def __init__(self, plan: Plan, start: np.ndarray, leakage_weight: float, workers: Workers) -> None:
        self.plan, self._problem, self._workers = plan, plan.problem, workers
        noise = plan.problem.spec.noise
        self._rules = [product_rule(noise)] if plan.grid.is_fixed else rules_to_optimize_on(noise)
        self._spare = NO_STATES
        objective = self._objective(plan.grid.first_steps, self._rules[0])
        self.function = PenalizedObjective(objective, plan.variables, leakage_weight)
        self.x = self._best_x = start
        self.least_error = math.inf
        """The least error over tolerance of any iterate once it is clipped, as the grid estimates it."""
        self.best_figures = math.nan, math.nan
        """The infidelity and the leakage of that iterate."""
        self.latest: Point | None = None
        self._curvature = self._first_curvature()
        self._iterates: list[Iterate] = []
        self._cost_changes = 0
        window = thresholds.GAUSS_NEWTON_WINDOW if plan.hessian == "gauss-newton" else thresholds.BFGS_WINDOW
        self.course = Course(self._iterates, window=window)
        self.grid = GridState(plan.grid.is_fixed, has_finer_noise_rule=len(self._rules) > 1)

    @property
    def pulse(self) -> Pulse:
        return self._pulse(self.x)

    @property
    def best_pulse(self) -> Pulse:
        return self._pulse(self._best_x)

    @property
    def whole_grid(self) -> tuple[type[Integrator], int]:
        """The objective's scheme and steps, or for a stand-in, the first ones of the model for which it stands."""
        if self.plan.is_on_stand_in:
            return self.plan.whole_grid.scheme, self.plan.whole_grid.first_steps
        return self.function.objective.scheme, self.function.objective.steps

    @property
    def weights(self) -> Weights:
        terms = self.function.terms
        leakage = LeakageWeight.first(self._problem)._replace(weight=self.function.leakage_weight)
        heavier = {name: weight for name, term in terms.items() if (weight := term.heavier_weight())}
        lighter = {name: weight for name, term in terms.items() if (weight := term.lighter_weight())}
        cost = terms[Cost.name].weight if Cost.name in terms else None
        return Weights(leakage, heavier, cost, self._cost_changes, lighter)

    def descend(self, go_on: ipopt.GoOn) -> None:
        """Run IPOPT from the latest iterate, for as long as `go_on` allows."""

        def visit(point: Point, count: int, dual_infeasibility: float) -> bool:
            self._move_to(point)
            return go_on(point, count, dual_infeasibility)

        if self._curvature is not None:
            self._curvature.forget_last_point()
        if end := ipopt.descend(self.function, self.x, self._curvature, visit):
            if not self._iterates:
                self._move_to(self.function.at(self.x))
            self.course = self.course._replace(ipopt_end=end)

    def check_grid(self, infidelity: float) -> None:
        """Refine the states, the steps and the noise rule, until their errors are small beside this infidelity."""
        grid, objective = self.plan.grid, self.function.objective
        if self.grid.checked_for == math.inf:  # a start that is good already would be spoilt on too rough a model
            infidelity = min(infidelity, self.function.at(self.x).evaluation.infidelity)
        tolerance = max(grid.tolerance, _GRID_SHARE * infidelity)
        needs_other_states = has_states_to_spare(grid.equation) and self._check_states(tolerance)
        steps = grid.refined(self.pulse, objective.steps, self._workers, tolerance, self._spare, self.plan.rounding)
        if len(self._rules) > 1 and self.latest is not None and self._misjudges_noise(self.latest):
            self.refine_noise_rule()
        if steps != objective.steps or needs_other_states:
            self._set_grid(steps)
        if needs_other_states:
            self._renew_gauss_newton()
        self.grid = self.grid._replace(checked_for=infidelity, is_freshly_checked=True)

    def refine_grid(self) -> None:
        grid, self._spare = self.plan.grid, NO_STATES
        self._set_grid(grid.aligned(refined_steps(grid.scheme, self.function.objective.steps, _BLIND_REFINEMENT)))
        self._renew_gauss_newton()

    def refine_noise_rule(self) -> None:
        del self._rules[0]
        self._set_grid(self.function.objective.steps)
        self.grid = self.grid._replace(has_finer_noise_rule=len(self._rules) > 1)
        self._renew_gauss_newton()

    def refine_model(self) -> None:
        """Go on with the next truer model in place of a stand-in. The curvature that has been learnt stays."""
        self.plan = Plan(self._problem, passed=self.plan.passed + 1)
        self._set_grid(self.plan.grid.first_steps)
        self.grid = GridState(self.grid.is_fixed, has_finer_noise_rule=self.grid.has_finer_noise_rule)

    def take_over_from(self, other: "Descent") -> None:
        """Keep what another descent has found out about the same pulse."""
        self.reweigh(Limits.name, other.function.limits.weight)
        while self.plan.is_on_stand_in and self.plan.passed < other.plan.passed:
            self.refine_model()
        while len(self._rules) > len(other._rules):
            self.refine_noise_rule()

    def set_aim(self, aim: float) -> None:
        self.course = self.course._replace(aim=aim)

    def reweigh(self, name: str, weight: float) -> None:
        self.function.set_weight(name, weight, self.x)
        if name == Cost.name:
            self._cost_changes += 1
        self._forget_iterates()

    def verify(self) -> Candidate | None:
        """Verify the latest iterate, unless the grid itself shows that it misses the goal once it is clipped."""
        assert self.latest is not None
        pulse, on_grid = self._problem.within_limits(self.pulse), self.latest.evaluation
        # The simulated and the estimated error may add up as angles.
        estimated = self._estimated_infidelity(pulse.vector)
        expected = on_grid.infidelity + estimated + 2 * math.sqrt(abs(on_grid.infidelity) * estimated)
        goal = self._problem.goal.to_verify(expected * (_STAND_IN_ALLOWANCE if self.plan.is_on_stand_in else 1))
        if not np.array_equal(pulse.vector, self.latest.vector):
            on_grid = self.function.objective.evaluate(pulse.vector)
        error = goal.error_over_tolerance(on_grid.infidelity, on_grid.leakage)
        if error > 1:
            self.course = self.course._replace(verification=Verification(Errors(error, 0.0), error))
            return None
        candidate = self.candidate(pulse, goal)
        mismatch = abs(candidate.verified.leakage - on_grid.leakage) / max(on_grid.leakage, 1e-300)
        found = Verification(candidate.errors, error, mismatch, candidate.verified.noise_has_converged)
        self.course = self.course._replace(verification=found)
        return candidate

    def candidate(self, pulse: Pulse, goal: Goal | None = None) -> Candidate:
        """Verify any pulse of this descent's shape, against this `goal` or else the problem's."""
        problem, function = self._problem, self.function
        goal = goal or problem.goal
        return verified_candidate(problem, pulse, goal, function.terms, function.leakage_weight, self._workers)

    def _move_to(self, point: Point) -> None:
        goal, found, limits = self._problem.goal, point.evaluation, self.function.limits
        self.x, self.latest = point.x, point
        clipping = limits.cost_of_clipping(point.vector)
        estimated = self._estimated_infidelity(point.vector)
        infidelity = min(found.infidelity + estimated, 1.0) if estimated else found.infidelity
        when_clipped = min(infidelity + clipping, 1.0), found.leakage
        if (error := goal.error_over_tolerance(*when_clipped)) <= self.least_error and math.isfinite(point.value):
            self._best_x, self.least_error, self.best_figures = point.x, error, when_clipped
        least_error = goal.error_over_tolerance(infidelity, found.leakage)
        if self._iterates:
            least_error = min(least_error, self._iterates[-1].least_error)
        self._iterates.append(
            Iterate(
                point.value,
                infidelity,
                found.leakage,
                least_error,
                limits.overshoot(point.vector) > 0,
                clipping,
                self.function.objective.final_guard_population(found),
                infidelity - found.infidelity,
                sum(term.infidelity_of_next_gate(point.vector) for term in self.function.terms.values()),
            )
        )
        self._forget_checks()
        self.grid = self.grid._replace(is_freshly_checked=False)

    def _estimated_infidelity(self, vector: np.ndarray) -> float:
        return sum(term.infidelity(vector) for term in self.function.terms.values())

    def _check_states(self, tolerance: float) -> bool:
        """Find the states that the pulse does not need, and tell whether they changed. One that comes back stays."""
        signal, before = self.plan.model.signal(self.pulse), self._spare
        spare = spare_states(self.plan.grid.equation, signal, self._workers, _SHARE_FOR_STATES * math.sqrt(tolerance))
        self._spare = spare if self.grid.checked_for == math.inf else np.array(sorted({*spare} & {*before}), int)
        return len(self._spare) != len(before)

    def _renew_gauss_newton(self) -> None:
        if isinstance(self._curvature, LevenbergMarquardt):
            self._curvature.use(self._gauss_newton())

    def _misjudges_noise(self, point: Point) -> bool:
        finer = self._objective(self.function.objective.steps, sparse_rule(self._problem.spec.noise, 2))
        ours, truer = point.evaluation.infidelity, finer.evaluate(point.vector).infidelity
        return abs(truer - ours) > (thresholds.NOISE_MISMATCH - 1) * max(ours, self._problem.goal.infidelity)

    def _set_grid(self, steps: int) -> None:
        self.function.set_objective(self._objective(steps, self._rules[0]))
        self._best_x, self.least_error = self.x, math.inf  # the coarser grid's figures do not compare
        self._forget_iterates()

    def _forget_iterates(self) -> None:
        """The objective has changed, so its old values say nothing of the pace."""
        self._iterates.clear()
        self._forget_checks()

    def _forget_checks(self) -> None:
        self.course = self.course._replace(verification=None, ipopt_end=None)

    def _pulse(self, x: np.ndarray) -> Pulse:
        return self._problem.shape.with_vector(self.plan.variables.to_vector(x))

    def _objective(self, steps: int, rule: Rule) -> Objective:
        model, scheme = self.plan.model, self.plan.grid.scheme
        equation = without_states(equation_of(model, noise_nodes(model, rule), scheme), self._spare)
        return Objective(model, scheme, steps, self._workers, equation, self.plan.rounding)

    def _first_curvature(self) -> Curvature | None:
        """Return None where the curvature is left to IPOPT's own L-BFGS."""
        if self.plan.hessian == "gauss-newton":
            variables = self.plan.variables
            bending = bending_matrix(self._problem, variables.is_free)
            return LevenbergMarquardt(self._gauss_newton(), variables.times, bending, self._workers)
        turns = self.plan.variables.scale * self._problem.shape.waveforms[0].resolution
        return Bfgs.from_nothing(turns, self._workers) if self.plan.hessian == "bfgs" else None

    def _gauss_newton(self) -> GaussNewton:
        # A flux plateau is as high in a long gate as in a short one, and so far above the amplitude that was expected.
        grid, scales = self.plan.grid, Scales(*self._problem.signal(self.pulse).outline)
        steps = max(grid.least_splitting_steps, grid.aligned(Splitting.least_steps(grid.equation.systems[0], scales)))
        return GaussNewton(self.function.objective.equation.closed, self.plan.variables, steps, self._workers)
