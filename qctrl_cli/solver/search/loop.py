"""The whole optimization: one loop that carries out the policy's decisions."""

import logging
import math
from dataclasses import replace

import numpy as np

from qctrl_cli.controls import Pulse
from qctrl_cli.model import Problem
from qctrl_cli.model.decay import is_weak
from qctrl_cli.model.device.levels import adjustable_qudits, fits, levels_beyond, truncated_qudits, with_more_levels
from qctrl_cli.model.drives.transfer import as_start
from qctrl_cli.model.result import Result, SearchState, Status
from qctrl_cli.solver.objective.penalized import Point
from qctrl_cli.solver.parallel.cancellation import Interrupted
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.search.candidate import verified_candidate
from qctrl_cli.solver.search.descent import Descent
from qctrl_cli.solver.search.diagnose import Evidence, diagnose
from qctrl_cli.solver.search.notes import note_on_cost, notes_on
from qctrl_cli.solver.search.plan import Plan
from qctrl_cli.solver.search.policy.decision import Action, Decision
from qctrl_cli.solver.search.policy.progress import Progress
from qctrl_cli.solver.search.policy.rules import decide
from qctrl_cli.solver.search.record import Observer, Record, show
from qctrl_cli.solver.search.starts.choice import given_start, starts
from qctrl_cli.solver.search.starts.pumping import with_pumping_carriers
from qctrl_cli.solver.search.weak_decay import as_open, closed_problem, needs_closed_search, observing
from qctrl_cli.solver.simulation.truncation import LevelCheck
from qctrl_cli.waiting import Phase, phase

_log = logging.getLogger(__name__)
_SECONDS_TO_VERIFY_AFTER_TIME_LIMIT = 1.0
# A run that was stopped this early may not have tried all of its starts, so they are tried when it goes on.
_ITERATIONS_OF_A_RACE = 40


def optimize(
    problem: Problem,
    workers: Workers,
    start: Pulse | None = None,
    earlier: Result | None = None,
    observer: Observer | None = None,
) -> Result:
    """From `start`, or from seeded starts, or where the `earlier` result of the same problem left off.

    If the workers are interrupted, the result is the best so far, with an unfinished status.
    """
    with workers.working(), phase("starting the search") as shown:
        if not (problem.is_open and is_weak(problem)):
            if (pumped := with_pumping_carriers(problem)) is not problem:
                problem, start = pumped, start and as_start(pumped, start, problem.origin)
            return _Search(problem, workers, start, earlier, observer).run(shown)
        if needs_closed_search(problem, earlier):
            found = _Search(closed_problem(problem), workers, start, earlier, observing(problem, observer)).run(shown)
            earlier = as_open(problem, found)
            if not found.status.is_finished:
                return earlier
        return _Search(problem, workers, None, earlier, observer, explores=False).run(shown)


class _Search:
    def __init__(
        self,
        problem: Problem,
        workers: Workers,
        start: Pulse | None,
        earlier: Result | None,
        observer: Observer | None,
        *,
        explores: bool = True,
    ) -> None:
        """Unless it `explores`, it tries no other start than the earlier result."""
        self._explores = explores
        self._asked, self._workers, self._observer = problem, workers, observer
        self._record, goals = Record(earlier, workers), problem.goals
        # With two goals, J1 and J2 weigh the same when each is at its own.
        self._first_weight = 1.0 if goals.leakage is None else goals.infidelity / goals.leakage
        state = earlier.state if earlier else SearchState(balance=self._first_weight)
        self._restarts, self._evaluations = state.attempt, state.evaluations
        self._stalls: list[float] = []
        self._level_changes, self._refined_at = 0, math.inf
        self._levels: LevelCheck | None = None
        self._logged: Descent | None = None
        self._ending: Action | None = None
        self._untried: list[np.ndarray] = []
        self._set_aside: list[Descent] = []
        if earlier is not None:
            problem = problem.shaped_like(earlier.pulse)
            problem = with_more_levels(problem, added) if (added := levels_beyond(problem, earlier.spec)) else problem
        plan = Plan(problem)
        x = None if start is None else given_start(plan, start)
        if state.iterate is not None:
            x = plan.variables.from_vector(state.iterate)
        self._needs_starts = x is None
        self._descent = Descent(plan, np.zeros(len(plan.variables)) if x is None else x, state.balance, workers)

    @property
    def _problem(self) -> Problem:
        return self._descent.plan.problem

    def run(self, shown: Phase) -> Result:
        record, self._shown = self._record, shown
        try:
            if self._problem.goals.seeks_minimum and not self._explores:
                record.unchecked = None  # it meets no goal before it has converged, and the descent starts from it
            if record.unchecked is not None:
                weight = self._descent.function.leakage_weight
                record.consider(verified_candidate(self._problem, record.unchecked, weight, self._workers))
                record.unchecked = None
                if self._explores and record.next_iteration < _ITERATIONS_OF_A_RACE:
                    self._untried = starts(self._descent.plan, self._restarts, self._workers)
            if self._needs_starts:
                self._race(self._descent.plan)
            while self._carry_out_decisions():
                self._descent.descend(self._at_iterate)
            return self._conclude()
        except Interrupted as interruption:
            return self._snapshot() if interruption.signal is not None else self._verified_snapshot()

    def _at_iterate(self, point: Point, count: int, dual_infeasibility: float) -> bool:
        """Whether IPOPT may go on: the decision is to descend, and on the same objective."""
        descent = self._descent
        # IPOPT's iteration 0 repeats the last row, unless that was another descent's.
        is_new, self._logged = count > 0 or self._logged is not descent, descent
        if is_new and self._record.next_iteration <= self._problem.settings.max_iterations:
            row = self._record.log(point, dual_infeasibility)
            show(row, self._problem.goals.infidelity, self._shown)
            if self._observer is not None:
                self._observer(row, self._snapshot)
        return self._carry_out_decisions() and self._descent is descent and bool(descent.progress.iterates)

    def _carry_out_decisions(self) -> bool:
        """Until the decision is to descend, which gives True, or to end."""
        while self._ending is None:
            if (decision := decide(self._progress())).action is Action.DESCEND:
                return True
            _log.debug("Iteration %d: %s %.3g", self._record.next_iteration, decision.action.name, decision.value)
            self._carry_out(decision)
        return False

    def _progress(self) -> Progress:
        return replace(
            self._descent.progress,
            best_shortfall=self._record.best.shortfall if self._record.best else math.inf,
            has_iterations_left=self._record.next_iteration <= self._problem.settings.max_iterations,
            untried_starts=len(self._untried),
            best_rival=min(map(_standing, self._set_aside), default=math.inf),
            is_truncated=bool(truncated_qudits(self._problem)),
            level_changes=self._level_changes,
            refined_at=self._refined_at,
            restarts_made=self._restarts,
            restarts_allowed=self._problem.settings.restarts if self._explores else 0,
        )

    def _carry_out(self, decision: Decision) -> None:
        descent = self._descent
        match decision.action:
            case Action.CHECK_GRID:
                descent.check_grid(decision.value)
            case Action.REFINE_GRID:
                descent.refine_grid()
            case Action.REFINE_NOISE_RULE:
                descent.refine_noise_rule()
            case Action.CHECK_LEVELS:
                self._levels = descent.check_levels()
            case Action.VERIFY:
                if candidate := descent.verify():
                    self._levels = self._record.consider(candidate).levels
            case Action.LOWER_AIM:
                descent.set_aim(decision.value)
            case Action.REWEIGH_LEAKAGE:
                descent.set_leakage_weight(decision.value)
            case Action.STIFFEN_PENALTY:
                descent.set_penalty_weight(decision.value)
            case Action.WEIGH_TAIL:
                descent.set_tail_weight(decision.value)
            case Action.WEIGH_COST:
                self._untried, self._set_aside = [], []
                descent.set_cost_weight(decision.value)
            case Action.TRY_NEXT_START:
                self._go_on_with(Descent(descent.plan, self._untried.pop(0), self._first_weight, self._workers))
                self._set_aside.append(descent)
            case Action.RESUME_RIVAL:
                self._go_on_with(min(self._set_aside, key=_standing))
                self._set_aside.remove(self._descent)
            case Action.ADD_CARRIERS:
                self._reshape(descent.plan.shape_with_more_carriers, 0)
            case Action.REFINE_SHAPE:
                self._refined_at = _standing(descent)
                self._reshape(descent.plan.finer_shape, int(decision.value))
            case Action.ADD_LEVELS:
                self._add_levels()
            case Action.RESTART:
                self._note_stall()
                if self._progress().best_shortfall > 1:
                    _log.info("Stalled at an infidelity of %.2e. Restarting from a new guess.", self._stalls[-1])
                    self._restarts += 1
                    self._race(descent.plan)
            case Action.ACCEPT:
                self._ending = decision.action
            case _:
                self._note_stall()
                self._ending = decision.action

    def _race(self, plan: Plan) -> None:
        first, *untried = starts(plan, self._restarts, self._workers)
        self._begin(plan, first, self._first_weight)
        self._untried = untried

    def _reshape(self, shape: Pulse | None, fresh_starts: int) -> None:
        """Pulses carry over exactly, and so do their figures."""
        assert shape is not None
        descent, record = self._descent, self._record
        problem = self._problem.shaped_like(shape)
        plan = Plan(problem, descent.plan.second_truncation)
        best = record.best and record.best._replace(pulse=as_start(problem, record.best.pulse, problem.origin))
        x = plan.variables.from_vector(as_start(problem, descent.pulse, problem.origin).vector)
        self._begin(plan, x, descent.function.leakage_weight)
        record.best = best
        self._descent.take_over_from(descent)
        if fresh_starts and self._explores:
            self._untried = starts(plan, self._restarts, self._workers)[:fresh_starts]

    def _add_levels(self) -> None:
        """To the problem where their number is the search's own, and otherwise as a second truncation."""
        assert self._levels is not None
        descent, problem, lacking = self._descent, self._problem, self._levels.lacking()
        second = dict(descent.plan.second_truncation)
        own = {name: count for name, count in lacking.items() if name in adjustable_qudits(problem)}
        if own and fits(problem, own):
            problem = with_more_levels(problem, own)
        second |= {name: second.get(name, 0) + count for name, count in lacking.items() if name not in own}
        self._level_changes += 1
        self._begin(Plan(problem, second if fits(problem, second) else None), descent.x, self._first_weight)
        if problem is not descent.plan.problem:
            self._record.best = None
        self._descent.take_over_from(descent)

    def _note_stall(self) -> None:
        self._stalls.append(self._record.consider(self._descent.best_candidate()).verified.infidelity)

    def _begin(self, plan: Plan, x: np.ndarray, leakage_weight: float) -> None:
        """A descent with no rivals."""
        self._go_on_with(Descent(plan, x, leakage_weight, self._workers))
        self._untried, self._set_aside, self._needs_starts = [], [], False

    def _go_on_with(self, descent: Descent) -> None:
        self._workers.poll()  # once the search is asked to stop, its snapshot may be taken from another thread
        self._evaluations += self._descent.function.evaluations - descent.function.evaluations
        self._descent = descent

    def _state(self) -> SearchState:
        function, leader = self._descent.function, min([self._descent, *self._set_aside], key=_standing)
        iterate = None if self._needs_starts else function.variables.to_vector(leader.x)
        evaluations, at_limit = self._evaluations + function.evaluations, self._ending is Action.STOP_AT_LIMIT
        return SearchState(self._restarts, evaluations, function.leakage_weight, iterate, at_limit)

    def _leader(self) -> Descent:
        return min([self._descent, *self._set_aside], key=lambda descent: descent.best_shortfall)

    def _snapshot(self) -> Result:
        return self._record.snapshot(self._leader(), self._state())

    def _verified_snapshot(self) -> Result:
        """Out of time: verify if that is quick."""
        workers, deadline = self._workers, self._workers.deadline
        workers.allow(_SECONDS_TO_VERIFY_AFTER_TIME_LIMIT)
        try:
            result = self._record.verified_snapshot(self._leader(), self._state())
            return replace(result, notes=notes_on(self._asked, self._descent.plan, self._record.best, result))
        except Interrupted:
            return self._snapshot()
        finally:
            workers.deadline = deadline

    def _conclude(self) -> Result:
        plan, record = self._descent.plan, self._record
        if self._set_aside and self._ending is not Action.ACCEPT:
            record.consider(self._leader().best_candidate())
        result, causes = record.result(self._descent, self._state(), Status.MISSED), []
        assert record.best is not None and self._ending is not None
        if result.status is Status.MISSED:
            causes = diagnose(Evidence(plan, result, self._ending, record.best, self._stalls), self._workers)
        costs = note_on_cost(plan.problem, record.first_cost, record.best, self._progress().has_iterations_left)
        return replace(result, notes=(*causes, *costs, *notes_on(self._asked, plan, record.best, result)))


def _standing(descent: Descent) -> float:
    """By which starts are compared."""
    return math.inf if descent.latest is None else descent.latest.evaluation.infidelity
