"""Run one optimization with its files: look at any earlier result, keep the log and checkpoints, and save."""

from __future__ import annotations

import functools
import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from qctrl_cli.batch.saver import Saver
from qctrl_cli.batch.stoppable import stoppable
from qctrl_cli.errors import InputError, OptionError
from qctrl_cli.model import build_problem
from qctrl_cli.model.goals import goal_of
from qctrl_cli.model.result import Result, Status
from qctrl_cli.results.convergence_log import appending_log, log_path, write_log
from qctrl_cli.results.pulse_reader import read_intact_pulse, read_start
from qctrl_cli.results.replacing import LOG, PULSE, check_replaceable
from qctrl_cli.results.request import describe_request, first_difference
from qctrl_cli.solver.parallel.cancellation import Interrupted
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.search.durations import best as best_duration
from qctrl_cli.solver.search.durations import shortest
from qctrl_cli.solver.search.durations.trials import Trials
from qctrl_cli.solver.search.ipopt.route import load_ipopt
from qctrl_cli.solver.search.loop import optimize
from qctrl_cli.solver.search.plan import plan_optimization
from qctrl_cli.solver.search.record import Observer
from qctrl_cli.solver.simulation.checks.spoilers import with_spoilers
from qctrl_cli.solver.simulation.checks.start_time import (
    may_depend_on_start_time,
    start_time_caution,
    start_time_dependence,
)
from qctrl_cli.waiting import phase

if TYPE_CHECKING:
    from qctrl_cli.model import Problem, Pulse
    from qctrl_cli.model.result import Iteration
    from qctrl_cli.spec import Spec

_log = logging.getLogger(__name__)
_SECONDS_BETWEEN_CHECKPOINTS = 2.0


@dataclass(frozen=True)
class Job:
    """A spec with the options of `qctrl optimize`. With no `output`, nothing is written."""

    spec: Spec
    output: Path | None
    force: bool = False
    resume: bool = False
    shortest: bool = False
    grid: float | None = None
    """A search over durations tries only multiples of this time, in ns."""
    best_duration: bool = False

    def __post_init__(self) -> None:
        if self.force and self.resume:
            raise OptionError("--force starts afresh and --resume goes on. Give only one of them.")
        if self.grid is not None and not (self.shortest or self.best_duration):
            raise OptionError("--grid: applies to --shortest and --best-duration only. Add one, or leave --grid out.")
        goal_of(self.spec).refuse_unfit_search(self.spec, shortest=self.shortest, best_duration=self.best_duration)

    def run(self, workers: Workers, progress: Callable[[Iteration], None] = lambda _row: None) -> Result:
        """Search and save. Every fault in the input is found before anything is written."""
        workers.allow(self.spec.optimizer.time_limit)
        request = describe_request(self.spec, self.shortest, self.grid, self.best_duration)
        earlier = self._earlier(request)
        if earlier is not None and not self.can_go_on(earlier):
            _log.info("%s is finished already.", self.output)
            return earlier
        search = functools.partial(self._search, workers, earlier)
        if self.output is None:
            return stoppable(search, workers, lambda row, _snapshot: progress(row)) or Result.not_begun(self.spec)

        saver = Saver(self.output, request, _SECONDS_BETWEEN_CHECKPOINTS, may_replace=self.force or earlier is not None)
        with appending_log(log_path(self.output), earlier.history if earlier else ()) as append:

            def observe(row: Iteration, snapshot: Callable[[], Result]) -> None:
                append(row)
                progress(row)
                saver.checkpoint(snapshot)

            result = stoppable(search, workers, observe) or Result.not_begun(self.spec)
        if not result.has_begun or (self.force and not result.has_progress and self.output.exists()):
            fate = "left as it was" if self.output.exists() else "not written"
            _log.info("There is no new pulse yet, so %s is %s.", self.output, fate)
            return result
        with phase("saving"):
            result = saver.save(result)
        write_log(log_path(self.output), result.history)
        return result

    def _search(self, workers: Workers, earlier: Result | None, observer: Observer) -> Result:
        problem, start = self._set_up(is_fresh=earlier is None)
        if self.shortest or self.best_duration:
            rule = shortest if self.shortest else best_duration
            result = Trials(problem, workers, earlier, observer).run(rule.next_duration, self.grid, start, rule.NOTE)
        else:
            result = optimize(problem, workers, start, earlier, observer)
        return _checked(result, workers) if result.status.is_finished else result

    @phase("setting up")
    def _set_up(self, *, is_fresh: bool) -> tuple[Problem, Pulse | None]:
        """Build the problem, and read the first guess that the spec names, if any."""
        load_ipopt()  # IPOPT brings its own BLAS, which must be loaded before BLAS is held to one thread
        plan = plan_optimization(build_problem(self.spec))
        start = read_start(plan.problem) if is_fresh else None
        for warning in plan.warnings():
            _log.warning("%s", warning)
        return plan.problem, start

    def _earlier(self, request: str) -> Result | None:
        """Read the result to resume, if there is one. Refuse to replace any file that the user did not give up."""
        if self.output is None:
            return None
        earlier = read_intact_pulse(self.output) if self.resume and self.output.is_file() else None
        if earlier is not None and (difference := first_difference(earlier.state.request, request)):
            raise OptionError(
                "{}: is from a different problem than {}: {}. Use --force in place of --resume to replace it, or -o "
                "for another name; optimizer.initial starts a new problem from an old pulse.",
                self.output,
                self.spec.origin,
                difference,
            )
        if earlier is not None and not self.can_go_on(earlier):
            return earlier
        check_replaceable(self.output, PULSE)
        check_replaceable(log_path(self.output), LOG)
        if self.output.exists() and not self.output.is_file():
            raise OptionError("{}: is a device or a pipe. Name a file with -o.", self.output)
        if self.output.exists() and not (self.force or self.resume):
            if self._could_resume(self.output, request):
                raise OptionError(
                    "{}: exists already. Use --resume to go on with it, --force to replace it, or -o for another name.",
                    self.output,
                )
            raise OptionError("{}: exists already. Use --force to replace it, or -o for another name.", self.output)
        return earlier

    def _could_resume(self, output: Path, request: str) -> bool:
        try:
            earlier = read_intact_pulse(output)
        except InputError:
            return False
        return not first_difference(earlier.state.request, request) and self.can_go_on(earlier)

    def can_go_on(self, earlier: Result) -> bool:
        """Whether there is more to search. A missed goal is final, unless the limit that ended it was raised."""
        if earlier.status is not Status.MISSED:
            return not earlier.status.is_met
        old, new = earlier.spec.optimizer, self.spec.optimizer
        more_iterations, more_restarts = new.max_iterations > old.max_iterations, new.restarts > old.restarts
        if self.shortest or self.best_duration:  # either limit may have ended one of its trials
            return more_iterations or more_restarts
        return more_iterations if earlier.state.hit_iteration_limit else more_restarts


def _checked(result: Result, workers: Workers) -> Result:
    """Add what would spoil a finished pulse. If the run is stopped meanwhile, the pulse is kept without it."""
    try:
        with workers.working():
            # The search may have changed the levels or the duration.
            solved = build_problem(result.spec, result.pulse.zeroed())
            result = _with_start_time(solved, result, workers)
            result = with_spoilers(solved, result, workers)
    except Interrupted:
        note = "The run was stopped before all checks of the finished pulse were made. Its infidelity is verified."
        return replace(result, notes=(*result.notes, note))
    return result


def _with_start_time(problem: Problem, result: Result, workers: Workers) -> Result:
    if not may_depend_on_start_time(problem):
        return result
    dependence = start_time_dependence(problem, problem.line.arriving(result.pulse), result, problem.goal, workers)
    if dependence is None:
        return result
    caution = f"Caution: {start_time_caution(problem, dependence)}"
    return replace(result, start_time=dependence, notes=(*result.notes, caution))
