"""The whole optimization: attempts from seeded guesses, the best pulse among them, and its true figures."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qctrl_cli.model import Problem, Pulse
from qctrl_cli.model.result import Figures, Iteration, Result, SearchState, Status
from qctrl_cli.model.transfer import as_start
from qctrl_cli.solver.assess import assess, unverified
from qctrl_cli.solver.attempt import Attempt, Candidate, Ending, judge
from qctrl_cli.solver.diagnose import Evidence, diagnose
from qctrl_cli.solver.goals import Goals
from qctrl_cli.solver.landscape import Point
from qctrl_cli.solver.plan import Plan
from qctrl_cli.solver.team import Interrupted, Team
from qctrl_cli.solver.widen import describe_widening, with_finer_splines

# Gets each row of the log, and a function that gives the best pulse so far as an unfinished result.
Observer = Callable[[Iteration, Callable[[], Result]], None]

_log = logging.getLogger(__name__)
_SECONDS_TO_VERIFY_AFTER_TIME_LIMIT = 1.5


def optimize(
    problem: Problem,
    team: Team,
    start: Pulse | None = None,
    earlier: Result | None = None,
    observer: Observer | None = None,
) -> Result:
    """From `start`, or a seeded guess, or where the `earlier` result of the same problem left off.

    If the team is interrupted, the result is the best so far, with an unfinished status.
    """
    with team.working():
        return _Search(problem, team, start, earlier, observer).run()


class _Search:
    def __init__(
        self, problem: Problem, team: Team, start: Pulse | None, earlier: Result | None, observer: Observer | None
    ) -> None:
        if earlier is not None:
            problem = problem.shaped_like(earlier.pulse)
        self._problem, self._team, self._observer, self._earlier = problem, team, observer, earlier
        self._plan = Plan(problem)
        self._settings, goals = problem.spec.optimizer, Goals.of(problem.spec)
        # With two goals, J1 and J2 weigh the same when each is at its own.
        self._first_balance = 1.0 if goals.leakage is None else goals.infidelity / goals.leakage
        self._history = list(earlier.history) if earlier else []
        self._began = time.monotonic() - (earlier.seconds if earlier else 0.0)
        self._state = earlier.state if earlier else SearchState(balance=self._first_balance)
        self._best: Candidate | None = None
        self._best_balance = self._state.balance
        self._stalls: list[float] = []
        self._logged: Attempt | None = None
        self._is_widened = earlier is not None  # for all that is known here
        variables = self._plan.variables
        if self._state.iterate is not None:
            x = variables.from_vector(self._state.iterate)
        elif start is not None:
            x = self._admitted(start)
        else:
            x = variables.guess(self._settings.seed, self._state.attempt)
        self._attempt = self._begin(x)

    def run(self) -> Result:
        try:
            if self._earlier is not None:
                self._consider(judge(self._problem, self._earlier.pulse, self._team))
            while True:
                ending, candidate = self._finish_attempt()
                if ending is not Ending.STALL or not (self._widen(candidate) or self._restart(candidate)):
                    return self._conclude(ending)
        except Interrupted as interruption:
            return self._snapshot() if interruption.signal is not None else self._verified_snapshot()

    def _admitted(self, start: Pulse) -> np.ndarray:
        variables = self._plan.variables
        x = variables.from_vector(self._problem.within_limits(start).vector)
        is_cut = not np.allclose(variables.to_vector(x), start.vector, rtol=1e-6, atol=1e-12)
        if is_cut and self._settings.initial is not None:
            _log.info("The initial pulse was cut back to this spec's limits and zero ends.")
        if not x.any():  # no pulse at all is a stationary point for most gates
            _log.info("The initial pulse is zero, so a seeded guess takes its place.")
            return variables.guess(self._settings.seed, 0)
        return x

    def _begin(self, x: np.ndarray) -> Attempt:
        return Attempt(self._plan, x, self._state.balance, self._team, self._record)

    def _finish_attempt(self) -> tuple[Ending, Candidate]:
        attempt = self._attempt
        ending = attempt.run()
        candidate = attempt.winner or judge(self._problem, attempt.pulse(attempt.best_x), self._team)
        if attempt.winner is None and not np.array_equal(attempt.x, attempt.best_x):
            # What an overshoot costs was only estimated, so the last iterate may be the better one.
            last = judge(self._problem, attempt.pulse(attempt.x), self._team)
            candidate = min(candidate, last, key=lambda each: each.shortfall)
        self._consider(candidate)
        return Ending.GOAL if self._best is not None and self._best.shortfall <= 1 else ending, candidate

    def _widen(self, stalled: Candidate) -> bool:
        wider = self._attempt.wider or with_finer_splines(
            self._problem, stalled.verified.infidelity, self._state.attempt > 0
        )
        if wider is None or self._best is None:
            return False
        self._state = self._current_state()
        self._problem, self._plan, self._is_widened = wider, Plan(wider), True
        self._best = self._best._replace(pulse=as_start(wider, self._best.pulse, wider.spec.origin))
        self._attempt = self._begin(
            self._plan.variables.from_vector(as_start(wider, stalled.pulse, wider.spec.origin).vector)
        )
        return True

    def _restart(self, stalled: Candidate) -> bool:
        self._stalls.append(stalled.verified.infidelity)
        if self._state.attempt >= self._settings.restarts:
            return False
        _log.info("Stalled at an infidelity of %.2e. Restarting from a new guess.", self._stalls[-1])
        self._state = replace(self._current_state(), attempt=self._state.attempt + 1, balance=self._first_balance)
        self._attempt = self._begin(self._plan.variables.guess(self._settings.seed, self._state.attempt))
        return True

    def _consider(self, candidate: Candidate) -> None:
        if self._best is None or candidate.shortfall < self._best.shortfall:
            self._best, self._best_balance = candidate, self._attempt.landscape.balance

    def _record(self, point: Point, count: int, dual_infeasibility: float) -> bool:
        # IPOPT's iteration 0 repeats the last row, unless it is a new attempt's first.
        if count > 0 or self._logged is not self._attempt:
            self._logged = self._attempt
            number = self._history[-1].iteration + 1 if self._history else 0
            if number > self._settings.max_iterations:
                return False
            figures = point.value, point.evaluation.infidelity, point.evaluation.leakage
            self._history.append(Iteration(number, *figures, dual_infeasibility, time.monotonic() - self._began))
            if self._observer is not None:
                self._observer(self._history[-1], self._snapshot)
        return self._history[-1].iteration < self._settings.max_iterations

    def _current_state(self) -> SearchState:
        landscape = self._attempt.landscape
        evaluations = self._state.evaluations + landscape.evaluations
        iterate = self._plan.variables.to_vector(self._attempt.x)
        return SearchState(self._state.attempt, evaluations, landscape.balance, iterate)

    def _best_pulse(self) -> Pulse:
        if self._best is not None and self._best.shortfall <= self._attempt.best_shortfall:
            return self._best.pulse
        if self._best is None and self._earlier is not None:
            return self._earlier.pulse
        return self._problem.within_limits(self._attempt.pulse(self._attempt.best_x))

    def _snapshot(self) -> Result:
        figures = Figures(self._plan.grid.scheme.name, self._attempt.landscape.objective.steps)
        result = unverified(self._problem, self._best_pulse(), figures)
        return replace(result, history=tuple(self._history), state=self._current_state())

    def _verified_snapshot(self) -> Result:
        """Out of time: verify if that is quick."""
        deadline, self._team.deadline = self._team.deadline, time.monotonic() + _SECONDS_TO_VERIFY_AFTER_TIME_LIMIT
        try:
            return self._result(judge(self._problem, self._best_pulse(), self._team), Status.UNFINISHED)
        except Interrupted:
            return self._snapshot()
        finally:
            self._team.deadline = deadline

    def _result(self, candidate: Candidate, otherwise: Status) -> Result:
        result = assess(self._attempt.landscape.objective, candidate.pulse, candidate.verified, self._team)
        status = Status.MET if candidate.shortfall <= 1 else otherwise
        return replace(result, status=status, history=tuple(self._history), state=self._current_state())

    def _conclude(self, ending: Ending) -> Result:
        assert self._best is not None
        result = self._result(self._best, Status.MISSED)
        notes = []
        if result.status is Status.MISSED:
            evidence = Evidence(self._plan, result, ending, self._best_balance, self._stalls)
            notes = diagnose(evidence, self._team)
        if self._settings.max_leakage is None and not math.isclose(self._best_balance, 1):
            notes.append(
                f"The default guard weight held the infidelity above the goal, so leakage was weighted by "
                f"{self._best_balance:.2g} while optimizing. The reported leakage has the full weight. "
                "Set guard.weight to fix the balance, or optimizer.max_leakage to bound the leakage."
            )
        if self._is_widened:
            notes += describe_widening(self._problem)
        state = replace(result.state, hit_iteration_limit=ending is Ending.LIMIT)
        return replace(result, notes=(*notes, *result.notes), state=state)
