"""What a search has to show: its log, its best pulse, and the result made of them."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from qctrl_cli.controls import Pulse
from qctrl_cli.model import Problem
from qctrl_cli.model.result import Figures, Iteration, Result, SearchState, Status
from qctrl_cli.solver.objective.penalized import Point
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.search.candidate import Candidate
from qctrl_cli.solver.search.descent import Descent
from qctrl_cli.solver.simulation.assess import assess
from qctrl_cli.solver.simulation.checks.approximations import can_add_one_level, extra_level_infidelity
from qctrl_cli.solver.simulation.converge import state_error_for
from qctrl_cli.waiting import Phase

# An observer gets each row of the log, and a function that gives the best pulse so far as an unfinished result.
Observer = Callable[[Iteration, Callable[[], Result]], None]


def show(row: Iteration, goal: float, shown: Phase) -> None:
    shown.text = f"iteration {row.iteration}, infidelity {row.infidelity:.2e}, leakage {row.leakage:.2e}"
    if goal < row.infidelity < 1:
        shown.share = math.log(row.infidelity, goal)
    else:
        shown.share = 1.0 if row.infidelity <= goal else 0.0


class Record:
    def __init__(self, earlier: Result | None, workers: Workers) -> None:
        self._workers = workers
        self.history = list(earlier.history) if earlier else []
        self._began = time.monotonic() - (earlier.seconds if earlier else 0.0)
        self.best: Candidate | None = None
        self.first_cost: float | None = None
        """The cost of the first pulse that met the goal."""
        self.unchecked: Pulse | None = earlier.pulse if earlier else None
        """The best pulse of an earlier run, until it has been verified again."""

    @property
    def next_iteration(self) -> int:
        return self.history[-1].iteration + 1 if self.history else 0

    @property
    def is_met(self) -> bool:
        return self.best is not None and self.best.is_met

    def log(self, point: Point, dual_infeasibility: float) -> Iteration:
        figures = point.value, point.evaluation.infidelity, point.evaluation.leakage, dual_infeasibility
        self.history.append(Iteration(self.next_iteration, *figures, time.monotonic() - self._began))
        return self.history[-1]

    def consider(self, candidate: Candidate) -> Candidate:
        if self.best is None or candidate.rank < self.best.rank:
            self.best = candidate
        if candidate.is_met and self.first_cost is None:
            self.first_cost = candidate.cost
        return candidate

    def snapshot(self, descent: Descent, state: SearchState) -> Result:
        """Return the best pulse so far, with only the grid's figures: nothing is simulated."""
        problem, (scheme, steps) = descent.plan.problem, descent.whole_grid
        pulse, infidelity, leakage = self._best_so_far(descent)
        figures = Figures(scheme.name, steps, math.nan, math.nan, infidelity, leakage)
        return replace(Result.unverified(problem, pulse, figures), history=tuple(self.history), state=state)

    def verified_snapshot(self, descent: Descent, state: SearchState) -> Result:
        self.consider(descent.candidate(self._best_so_far(descent)[0]))
        return self.result(descent, state, Status.UNFINISHED)

    def result(self, descent: Descent, state: SearchState, otherwise: Status) -> Result:
        """Return the result of the best verified pulse, with the status `otherwise` if that misses its goal."""
        best, problem = self.best, descent.plan.problem
        assert best is not None
        result = assess(problem, best.pulse, best.verified, *descent.whole_grid, self._workers)
        figures = replace(result.figures, extra_level_infidelity=self._with_one_more_level(problem, best))
        is_cut_short = otherwise is Status.UNFINISHED and best.cost is not None
        status = Status.MET if best.is_met and not is_cut_short else otherwise
        return replace(result, status=status, figures=figures, history=tuple(self.history), state=state)

    def _with_one_more_level(self, problem: Problem, best: Candidate) -> float | None:
        if best.truncation.with_one_more is not None or not can_add_one_level(problem):
            return best.truncation.with_one_more
        error = state_error_for(problem.goal.infidelity)
        return extra_level_infidelity(best.verified.problem, best.pulse, self._workers, best.verified.phases, error)

    def _best_so_far(self, descent: Descent) -> tuple[Pulse, float, float]:
        """Return the pulse with its infidelity and leakage, as far as they are known."""
        if self.best is not None and max(self.best.errors) <= max(descent.least_error, 1):
            return self.best.pulse, self.best.verified.infidelity, self.best.verified.leakage
        if self.unchecked is not None:
            return self.unchecked, math.nan, math.nan
        return descent.plan.problem.within_limits(descent.best_pulse), *descent.best_figures
