"""The trials of a search over durations. Each starts from the best pulse so far, and all share one record."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

from qctrl_cli.model import Problem, Pulse
from qctrl_cli.model.device.levels import levels_beyond, with_more_levels
from qctrl_cli.model.drives.transfer import as_start
from qctrl_cli.model.result import SEARCH_NOTE, Iteration, Result, Status, Trial
from qctrl_cli.model.variants import with_duration, with_settings
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.search.durations.playable import Durations
from qctrl_cli.solver.search.freedom import flux_lines
from qctrl_cli.solver.search.loop import optimize
from qctrl_cli.solver.search.policy.thresholds import FEW_PARAMETERS_IN_A_TRIAL
from qctrl_cli.solver.search.record import Observer
from qctrl_cli.waiting import phase

_log = logging.getLogger(__name__)
# Over more than this share of the duration, another mechanism may be quicker than the best pulse's. So such a trial
# gets one fresh start if it fails, as does any small one.
_LEAP = 0.1
# A search is costly once its iterations times its parameters exceed this, which takes a few seconds.
_MUCH_WORK = 50_000

# It takes the trials so far, the spec's duration and the allowed durations, and returns None when the search is over.
NextDuration = Callable[[Sequence[Trial], float, Durations], float | None]


class Trials:
    """Runs one search for each duration, and keeps the best of the pulses that meet the goal."""

    def __init__(self, asked: Problem, workers: Workers, earlier: Result | None, observer: Observer | None) -> None:
        self._asked, self._workers, self._observer = asked, workers, observer
        self._trials = list(earlier.trials) if earlier and earlier.status is not Status.MISSED else []
        self._best = earlier if any(trial.met for trial in self._trials) else None
        self._latest = earlier
        self._snapshot_of_trial: Callable[[], Result] | None = None
        self._interrupted = earlier.state.trial if earlier else None
        # The record of the finished trials. The current one keeps its own.
        self._history = list(earlier.history) if earlier else []
        self._evaluations = earlier.state.evaluations if earlier else 0
        if self._interrupted is not None:
            del self._history[len(self._history) - len(self._interrupted.history) :]
            self._evaluations -= self._interrupted.state.evaluations

    def run(self, next_duration: NextDuration, grid: float | None, start: Pulse | None, note: str) -> Result:
        """Return the result at the best duration, which is a multiple of `grid` ns. It has the `note` if it is met.

        An earlier search goes on within its unfinished trial. One that missed at every duration tries them again.
        """
        allowed = Durations.of(self._asked, grid)

        def allowed_now() -> Durations:
            work = len(self._history) * self._best.pulse.size if self._best else 0
            # Whoever names a grid wants the answer to its last step.
            return allowed._replace(is_costly=grid is None and work > _MUCH_WORK)

        while (duration := next_duration(self._trials, self._asked.duration, allowed_now())) is not None:
            if self._interrupted is not None:  # the release that began it may have chosen by other rules
                duration = self._interrupted.pulse.duration
            with phase(f"trying {duration:g} ns"):
                trial = self._try_duration(duration, start)
            if not trial.status.is_finished:
                return self._unfinished(trial)
        return self._conclusion(note, allowed)

    def _try_duration(self, duration: float, start: Pulse | None) -> Result:
        asked, best = self._asked, self._best
        interrupted, self._interrupted = self._interrupted, None
        restarts, to_beat = asked.spec.optimizer.restarts, None
        if best is not None:
            is_leap = abs(duration / best.pulse.duration - 1) > _LEAP
            restarts = min(restarts, 1) if is_leap or best.pulse.size <= FEW_PARAMETERS_IN_A_TRIAL else 0
            to_beat = asked.goal.threshold or best.infidelity
        problem = with_settings(with_duration(asked, duration), restarts=restarts)
        if best is not None:  # keep any carriers, splines and levels that the search has added
            problem = problem.shaped_like(best.pulse.stretched(duration))
            if added := levels_beyond(problem, best.spec):
                problem = with_more_levels(problem, added)
        source = best or self._latest
        guess = source.pulse if source else start
        guess = guess and _carried_over(problem, guess)
        trial = optimize(problem, self._workers, guess, interrupted, self._observe, to_beat=to_beat)
        if trial.status.is_finished:
            self._snapshot_of_trial = None
            self._history += [self._in_sequence(row) for row in trial.history]
            self._evaluations += trial.state.evaluations
            is_met = trial.status.is_met
            self._trials.append(Trial(duration, trial.infidelity, is_met))
            _log.info("%g ns: infidelity %.2e, goal %s.", duration, trial.infidelity, "met" if is_met else "missed")
            self._latest = trial
            if is_met and (best is None or asked.goal.prefers_later(trial.infidelity, best.infidelity)):
                self._best = trial
        return trial

    def _unfinished(self, trial: Result) -> Result:
        """Return the best gate so far, or else the trial's own pulse."""
        shown = trial if self._best is None else replace(self._best, status=Status.UNFINISHED)
        history = [*self._history, *map(self._in_sequence, trial.history)]
        return self._with_record(shown, history, self._evaluations + trial.state.evaluations, trial)

    def _conclusion(self, note: str, allowed: Durations) -> Result:
        final = self._best or self._latest
        assert final is not None
        final = self._with_record(final, self._history, self._evaluations, None)
        if self._best is None:
            return replace(final, status=Status.MISSED)
        notes = [note]
        if allowed.least and final.pulse.duration == allowed.nearest(0):
            notes.append(f"No shorter gate was tried, since the instrument needs at least {allowed.least:g} ns.")
        for name, count in levels_beyond(self._asked, final.spec).items():
            notes.append(f"{SEARCH_NOTE}Over all the trials, the guard_levels of {name} were raised by {count}.")
        return replace(final, status=Status.MET, notes=(*notes, *final.notes))

    def _observe(self, row: Iteration, snapshot: Callable[[], Result]) -> None:
        if self._observer is not None:
            self._snapshot_of_trial = snapshot
            self._observer(self._in_sequence(row), self._snapshot)

    def _snapshot(self) -> Result:
        if self._snapshot_of_trial is not None:
            return self._unfinished(self._snapshot_of_trial())
        shown = self._best or self._latest  # between two trials
        assert shown is not None
        return self._with_record(replace(shown, status=Status.UNFINISHED), self._history, self._evaluations, None)

    def _in_sequence(self, row: Iteration) -> Iteration:
        """Return a row of the current trial, counted and timed from the start of the whole search."""
        began = self._history[-1].seconds if self._history else 0.0
        return row._replace(iteration=len(self._history) + row.iteration, seconds=began + row.seconds)

    def _with_record(
        self, result: Result, history: Sequence[Iteration], evaluations: int, trial: Result | None
    ) -> Result:
        spec = result.spec.model_copy(update={"optimizer": self._asked.spec.optimizer})
        state = replace(result.state, evaluations=evaluations, trial=trial)
        return replace(result, spec=spec, history=tuple(history), trials=tuple(self._trials), state=state)


def _carried_over(problem: Problem, pulse: Pulse) -> Pulse:
    """Stretch a pulse to the problem's duration. A tone keeps its area, and a flux the height of its resonance."""
    waveforms = list(as_start(problem, pulse, problem.spec.origin).waveforms)
    for number in flux_lines(problem):
        heights = waveforms[number].coefficients * (problem.duration / pulse.duration)
        waveforms[number] = replace(waveforms[number], coefficients=heights)
    return Pulse(tuple(waveforms))
