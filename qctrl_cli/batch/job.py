"""Run one optimization with its files: look at any earlier result, keep the log and checkpoints, and save."""

from __future__ import annotations

import functools
import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from signal import SIGINT
from typing import TYPE_CHECKING

from qctrl_cli.batch.finishing import checked, verified
from qctrl_cli.batch.saver import Saver, with_request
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

    def run(
        self,
        workers: Workers,
        progress: Callable[[Iteration], bool | None] = lambda _row: None,
        rescue: Callable[[Result, BaseException], None] = lambda _result, _error: None,
    ) -> Result:
        """Search and save. Every fault in the input is found before anything is written.

        `progress` sees each iteration. If it returns True, the search stops, and its best pulse is verified.
        After Ctrl-C the best pulse so far is saved. `rescue` gets it before that interrupt, or a failure to save, is
        raised.
        """
        workers.allow(self.spec.optimizer.time_limit)
        request = describe_request(self.spec, self.shortest, self.grid, self.best_duration)
        earlier = self._earlier(request)
        if earlier is not None and not self.can_go_on(earlier):
            _log.info("%s is finished already.", self.output)
            return earlier
        search = functools.partial(self._search, workers, earlier, progress)
        saver = None
        if self.output is None:
            found, ctrl_c = stoppable(search, workers, lambda _row, _snapshot: None)
        else:
            may_replace = self.force or earlier is not None
            saver = Saver(self.output, request, _SECONDS_BETWEEN_CHECKPOINTS, may_replace=may_replace)
            with appending_log(log_path(self.output), earlier.history if earlier else ()) as append:

                def observe(row: Iteration, snapshot: Callable[[], Result]) -> None:
                    append(row)
                    saver.checkpoint(snapshot)

                found, ctrl_c = stoppable(search, workers, observe)
        result = with_request(found or Result.not_begun(self.spec), request)
        try:
            if saver is not None:
                self._save(result, saver)
            if ctrl_c is not None:
                raise ctrl_c
        except BaseException as error:
            rescue(result, error)
            raise
        return result

    def _save(self, result: Result, saver: Saver) -> None:
        if not result.has_begun or (self.force and not result.has_progress and saver.path.exists()):
            fate = "left as it was" if saver.path.exists() else "not written"
            _log.info("There is no new pulse yet, so %s is %s.", saver.path, fate)
            return
        with phase("saving"):
            saver.save(result)
        write_log(log_path(saver.path), result.history)

    def _search(
        self, workers: Workers, earlier: Result | None, progress: Callable[[Iteration], bool | None], observer: Observer
    ) -> Result:
        has_seen_enough = False

        def observe(row: Iteration, snapshot: Callable[[], Result]) -> None:
            nonlocal has_seen_enough
            observer(row, snapshot)
            if has_seen_enough := has_seen_enough or bool(progress(row)):
                raise Interrupted(SIGINT)  # This stops the search alone, and leaves the workers free to verify.

        problem, start = self._set_up(is_fresh=earlier is None)
        if self.shortest or self.best_duration:
            rule = shortest if self.shortest else best_duration
            result = Trials(problem, workers, earlier, observe).run(rule.next_duration, self.grid, start, rule.NOTE)
        else:
            result = optimize(problem, workers, start, earlier, observe)
        if result.status.is_finished:
            return checked(result, workers)
        return verified(result, workers) if has_seen_enough else result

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
