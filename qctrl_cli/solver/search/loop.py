"""The whole optimization: one loop that carries out the policy's decisions."""

import logging
import math
from dataclasses import replace

import numpy as np

from qctrl_cli.controls import Pulse
from qctrl_cli.model import Problem
from qctrl_cli.model.decay import idle_infidelity
from qctrl_cli.model.device.levels import adjustable_qudits, fits, levels_beyond, with_more_levels
from qctrl_cli.model.drives.transfer import as_start
from qctrl_cli.model.result import Result, SearchState, Status
from qctrl_cli.solver.objective.penalized import Point
from qctrl_cli.solver.objective.terms.cost import Cost
from qctrl_cli.solver.objective.terms.leakage import LeakageWeight
from qctrl_cli.solver.parallel.cancellation import Interrupted
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.search.cheap_first import search_cheap_model_first
from qctrl_cli.solver.search.descent import Descent
from qctrl_cli.solver.search.diagnose import Evidence, diagnose
from qctrl_cli.solver.search.freedom import has_coarse_flux
from qctrl_cli.solver.search.handover import as_unverified, observing
from qctrl_cli.solver.search.notes import note_on_cost, notes_on
from qctrl_cli.solver.search.plan import Plan
from qctrl_cli.solver.search.policy.decision import Action, Decision
from qctrl_cli.solver.search.policy.progress import LevelState, ModelState, Progress, Restarts, ShapeState
from qctrl_cli.solver.search.policy.rules import decide
from qctrl_cli.solver.search.record import Observer, Record, show
from qctrl_cli.solver.search.starts.choice import given_start, start_of
from qctrl_cli.solver.search.starts.pumping import with_pumping_carriers
from qctrl_cli.solver.search.weak_decay import closed_problem, has_weak_decay, needs_closed_search
from qctrl_cli.solver.simulation.checks.truncation import LevelCheck
from qctrl_cli.waiting import Phase, phase

_log = logging.getLogger(__name__)
_SECONDS_TO_VERIFY_AFTER_TIME_LIMIT = 1.0
# Near the least duration the leakage has to give way. A trial starts with the weight that it would slowly come to.
_LEAKAGE_SHARE_IN_A_TRIAL = 0.008


def optimize(
    problem: Problem,
    workers: Workers,
    start: Pulse | None = None,
    earlier: Result | None = None,
    observer: Observer | None = None,
    *,
    to_beat: float | None = None,
) -> Result:
    """Search from `start`, or from seeded starts, or from where the `earlier` result of the same problem left off.

    If the workers are interrupted, the result is the best so far, with an unfinished status.
    With `to_beat`, this is one trial among many, whose `start` was a good pulse at another duration. It is of use only
    if it gets below that infidelity, and is given up as soon as that is out of sight.
    """
    with workers.working(), phase("starting the search") as shown:

        def search(
            problem: Problem, start: Pulse | None, earlier: Result | None, observer: Observer | None, explores: bool
        ) -> Result:
            return _Search(problem, workers, start, earlier, observer, explores=explores, to_beat=to_beat).run(shown)

        if not has_weak_decay(problem):
            if (pumped := with_pumping_carriers(problem)) is not problem:
                problem, start = pumped, start and as_start(pumped, start, problem.spec.origin)
            return search_cheap_model_first(search, problem, workers, start, earlier, observer)
        if needs_closed_search(problem, earlier):
            closed, observe = closed_problem(problem), observing(problem, observer)
            found = search_cheap_model_first(search, closed, workers, start, earlier, observe)
            earlier = as_unverified(problem, found)
            if not found.status.is_finished:
                return earlier
        return search(problem, None, earlier, observer, False)


class _Search:
    def __init__(
        self,
        problem: Problem,
        workers: Workers,
        start: Pulse | None,
        earlier: Result | None,
        observer: Observer | None,
        *,
        explores: bool,
        to_beat: float | None,
    ) -> None:
        """Unless it `explores`, the search refines the earlier result and tries no other start."""
        self._asked, self._workers, self._observer = problem, workers, observer
        self._record, self._to_beat = Record(earlier, workers), to_beat
        self._first_weight = LeakageWeight.first(problem).weight
        if to_beat is not None and problem.goal.leakage is None and problem.spec.guard.adaptive:
            self._first_weight *= _LEAKAGE_SHARE_IN_A_TRIAL
        state = earlier.state if earlier else SearchState(balance=self._first_weight)
        self._evaluations = state.evaluations
        self._decay_floor = idle_infidelity(problem) if has_weak_decay(problem) else 0.0
        self._restarts = Restarts(state.attempt, problem.spec.optimizer.restarts if explores else 0)
        self._stalls: list[float] = []
        self._level_changes, self._refined_at, self._was_left_in_guard = 0, math.inf, False
        self._levels: LevelCheck | None = None
        self._logged: Descent | None = None
        self._ending: Action | None = None
        if earlier is not None:
            problem = problem.shaped_like(earlier.pulse)
            if added := levels_beyond(problem, earlier.spec):
                problem = with_more_levels(problem, added)
        plan = Plan(problem)
        if problem.goal.threshold is None and (not explores or plan.is_on_stand_in):
            # Such a pulse is no minimum yet, and verifying it may cost as much as hundreds of iterations on a stand-in.
            self._record.unchecked = None
        x = None if start is None else given_start(plan, start, clips=to_beat is None)
        if state.iterate is not None:
            x = plan.variables.from_vector(state.iterate)
        self._needs_start = x is None
        self._descent = Descent(plan, np.zeros(len(plan.variables)) if x is None else x, state.balance, workers)

    @property
    def _problem(self) -> Problem:
        return self._descent.plan.problem

    @property
    def _has_iterations_left(self) -> bool:
        return self._record.next_iteration <= self._problem.spec.optimizer.max_iterations

    def run(self, shown: Phase) -> Result:
        record, self._shown = self._record, shown
        try:
            if record.unchecked is not None:
                record.consider(self._descent.candidate(record.unchecked))
                record.unchecked = None
            if self._needs_start:
                self._start_afresh()
            while self._carry_out_decisions():
                self._descent.descend(self._at_iterate)
            return self._conclude()
        except Interrupted as interruption:
            return self._snapshot() if interruption.signal is not None else self._verified_snapshot()

    def _at_iterate(self, point: Point, count: int, dual_infeasibility: float) -> bool:
        """Log an iterate. IPOPT may go on if the decision is to descend, and the objective is still the same."""
        descent = self._descent
        # IPOPT's iteration 0 repeats the last row, unless that was another descent's.
        is_new, self._logged = count > 0 or self._logged is not descent, descent
        if is_new and self._has_iterations_left:
            row = self._record.log(point, dual_infeasibility)
            show(row, self._problem.goal.infidelity, self._shown)
            if self._observer is not None:
                self._observer(row, self._snapshot)
        return self._carry_out_decisions() and self._descent is descent and bool(descent.course.iterates)

    def _carry_out_decisions(self) -> bool:
        """Return True once the decision is to descend, and False once it is to end."""
        while self._ending is None:
            if (decision := decide(self._progress())).action is Action.DESCEND:
                return True
            action, value, term = decision
            _log.debug("Iteration %d: %s %s %.3g", self._record.next_iteration, action.name, term, value)
            self._carry_out(decision)
        return False

    def _progress(self) -> Progress:
        descent, plan = self._descent, self._descent.plan
        return Progress(
            plan.problem.goal,
            descent.course,
            descent.weights,
            descent.grid,
            LevelState(self._level_changes, bool(plan.second_truncation)),
            self._shape_state(),
            self._restarts,
            self._decay_floor,
            self._record.is_met,
            self._has_iterations_left,
            self._to_beat,
            ModelState(plan.is_on_stand_in, plan.cuts_levels),
        )

    def _shape_state(self) -> ShapeState:
        plan, problem = self._descent.plan, self._problem
        return ShapeState(
            problem.shape.size,
            plan.shape_with_more_carriers is not None,
            plan.finer_shape is not None,
            self._refined_at,
            has_coarse_flux(problem),
            problem.shape.segments / problem.first_shape.segments,
        )

    def _carry_out(self, decision: Decision) -> None:
        descent = self._descent
        match decision.action:
            case Action.CHECK_GRID:
                descent.check_grid(decision.value)
            case Action.REFINE_GRID:
                descent.refine_grid()
            case Action.REFINE_MODEL:
                descent.refine_model()
            case Action.REFINE_NOISE_RULE:
                descent.refine_noise_rule()
            case Action.VERIFY:
                if candidate := descent.verify():
                    self._levels = self._record.consider(candidate).levels
            case Action.LOWER_AIM:
                descent.set_aim(decision.value)
            case Action.REWEIGH:
                descent.reweigh(decision.term, decision.value)
            case Action.ADD_CARRIERS:
                self._was_left_in_guard = descent.course.iterates[-1].ends_in_guard_states
                self._reshape(descent.plan.shape_with_more_carriers)
            case Action.REFINE_SHAPE:
                self._refined_at = descent.course.iterates[-1].infidelity
                self._reshape(descent.plan.finer_shape)
            case Action.ADD_LEVELS:
                self._add_levels()
            case Action.RESTART:
                self._note_stall()
                if not self._record.is_met:
                    _log.debug("Stalled at an infidelity of %.2e. Restarting from a new guess.", self._stalls[-1])
                    self._restarts = self._restarts._replace(made=self._restarts.made + 1)
                    self._start_afresh()
            case Action.ACCEPT:
                self._ending = decision.action
            case _:
                self._note_stall()
                self._ending = decision.action

    def _start_afresh(self) -> None:
        # A trial's first attempt was from a given pulse, so the start that physics suggests is still untried.
        plan, attempt = self._descent.plan, max(self._restarts.made - (self._to_beat is not None), 0)
        self._begin(plan, start_of(plan, attempt, self._workers), self._first_weight)

    def _reshape(self, shape: Pulse | None) -> None:
        """Go on in a larger shape. Pulses carry over to it exactly, and so do their figures."""
        assert shape is not None
        descent, record = self._descent, self._record
        problem = self._problem.shaped_like(shape)
        plan = Plan(problem, descent.plan.second_truncation)
        best = record.best and record.best._replace(pulse=as_start(problem, record.best.pulse, problem.spec.origin))
        x = plan.variables.from_vector(as_start(problem, descent.pulse, problem.spec.origin).vector)
        self._begin(plan, x, descent.function.leakage_weight)
        record.best = best
        self._descent.take_over_from(descent)

    def _add_levels(self) -> None:
        """Add the levels to the problem where the spec leaves their number open, and else as a second truncation."""
        assert self._levels is not None
        descent, problem, lacking = self._descent, self._problem, self._levels.lacking()
        second = dict(descent.plan.second_truncation)
        # A pulse that has met the goal would lose its verification with another model.
        adjustable = () if self._record.is_met else adjustable_qudits(problem)
        own = {name: count for name, count in lacking.items() if name in adjustable}
        if descent.plan.is_on_stand_in and own != lacking:
            # A second truncation has no stand-in, whereas raising guard_levels costs a stand-in little.
            self._ending = Action.STOP_STALLED
            return
        if own and fits(problem, own):
            problem = with_more_levels(problem, own)
        second |= {name: second.get(name, 0) + count for name, count in lacking.items() if name not in own}
        self._level_changes += 1
        pumped = with_pumping_carriers(problem)
        if pumped.shape.size > problem.shape.size and not self._record.is_met:
            # The levels have moved the tones of a reset away from its carriers, so the pulse so far is of no use.
            plan, self._record.best = Plan(pumped, second if fits(pumped, second) else None), None
            self._begin(plan, start_of(plan, self._restarts.made, self._workers), self._first_weight)
            return
        self._begin(Plan(problem, second if fits(problem, second) else None), descent.x, self._first_weight)
        if problem is not descent.plan.problem:
            self._record.best = None
        self._descent.take_over_from(descent)
        if weight := descent.weights.cost:
            self._descent.reweigh(Cost.name, weight)

    def _note_stall(self) -> None:
        candidate = self._record.consider(self._descent.candidate(self._descent.best_pulse))
        self._stalls.append(candidate.verified.infidelity)

    def _begin(self, plan: Plan, x: np.ndarray, leakage_weight: float) -> None:
        descent = Descent(plan, x, leakage_weight, self._workers)
        self._workers.poll()  # once the search is asked to stop, its snapshot may be taken from another thread
        self._evaluations += self._descent.function.evaluations
        self._descent, self._needs_start = descent, False

    def _state(self) -> SearchState:
        function = self._descent.function
        iterate = None if self._needs_start else function.variables.to_vector(self._descent.x)
        evaluations, at_limit = self._evaluations + function.evaluations, self._ending is Action.STOP_AT_LIMIT
        return SearchState(self._restarts.made, evaluations, function.leakage_weight, iterate, at_limit)

    def _snapshot(self) -> Result:
        return self._record.snapshot(self._descent, self._state())

    def _verified_snapshot(self) -> Result:
        """Time is up. Verify the best pulse, if that can be done quickly."""
        workers, deadline = self._workers, self._workers.deadline
        workers.allow(_SECONDS_TO_VERIFY_AFTER_TIME_LIMIT)
        try:
            result = self._record.verified_snapshot(self._descent, self._state())
            return replace(result, notes=self._notes(result))
        except Interrupted:
            return self._snapshot()
        finally:
            workers.deadline = deadline

    def _conclude(self) -> Result:
        descent, record = self._descent, self._record
        result = record.result(descent, self._state(), Status.MISSED)
        assert record.best is not None and self._ending is not None
        if result.status is Status.MISSED and self._to_beat is not None:
            return result  # a better pulse is in hand, so nobody asks why this one missed
        if result.status is Status.MISSED:
            first_notes = diagnose(Evidence(descent, result, self._ending, record.best, self._stalls), self._workers)
        else:
            first_notes = list(note_on_cost(descent, record, has_iterations_left=self._has_iterations_left))
        return replace(result, notes=(*first_notes, *self._notes(result)))

    def _notes(self, result: Result) -> tuple[str, ...]:
        plan, best = self._descent.plan, self._record.best
        assert best is not None
        return tuple(notes_on(self._asked, plan, best, result, was_left_in_guard=self._was_left_in_guard))
