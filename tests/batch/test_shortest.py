import itertools
import math
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import QUBIT, run_until, write

import qctrl_cli
from qctrl_cli.batch.job import Job
from qctrl_cli.model.result import Trial
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.search.durations import shortest
from qctrl_cli.solver.search.durations.playable import Durations


def run_for(job, rows):
    """As under a time limit that allows so many iterations."""
    return run_until(job, lambda seen: len(seen) == rows)


@pytest.fixture
def job():
    spec = qctrl_cli.load_spec(write("x.toml", QUBIT), ["optimizer.max_iterations=24"])
    return Job(spec, Path("x.h5"), resume=True, shortest=True, grid=4)


def test_runs_that_are_each_shorter_than_a_trial_finish_in_the_end(job):
    """At 25 MHz, the gate takes 10 ns."""
    before = run_for(job, 5)
    for _ in range(40):
        result = run_for(job, 5)
        assert result.history[: len(before.history)] == before.history
        assert result.state.evaluations >= before.state.evaluations
        if (before := result).status.is_finished:
            break
    assert (result.status, result.pulse.duration, result.state.trial) == ("goal-met", 12, None)
    assert [trial.met for trial in result.trials] == [trial.duration >= 12 for trial in result.trials]
    log = np.genfromtxt("x.convergence.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(log["iteration"], np.arange(len(result.history)))
    assert (np.diff(log["seconds"]) > 0).all()


def test_the_trial_goes_on_from_its_iterate_and_stays_out_of_the_first_releases_way(job, monkeypatch):
    """The trial at 8 ns cannot succeed, so it is still going after three rows."""
    asked_for = []

    def twelve_then_eight(trials, *_):
        asked_for.append((12.0, 8.0)[len(trials)])
        return asked_for[-1]

    monkeypatch.setattr(shortest, "next_duration", twelve_then_eight)
    in_trial = itertools.count(1)
    first = run_until(job, lambda _rows: asked_for[-1] == 8 and next(in_trial) == 3)
    with h5py.File("x.h5") as file:
        assert (file.attrs["status"], file.attrs["duration"], file.attrs["format_version"]) == ("unfinished", 12, 1)
        assert set(file["search"].attrs) == {"attempt", "evaluations", "balance", "hit_iteration_limit"}
    trial, count = run_for(job, 1).state.trial, len(first.state.trial.history)
    assert trial.history[:count] == first.state.trial.history
    assert trial.history[count].infidelity == pytest.approx(trial.history[count - 1].infidelity, rel=0.2)


# The drive is three times the anharmonicity, so any pulse that works climbs far above the default levels.
NEARLY_HARMONIC = """
qudit = [{ frequency = 5, self_kerr = 0.03 }]
gate = { from_state = "0", to_state = "1", duration = 20 }
controls = { splines = 12, max_amplitude = 0.1 }
optimizer = { target_infidelity = 1e-3 }
"""


def test_levels_that_the_search_added_are_kept_through_trials_and_resumes(monkeypatch):
    spec, workers = qctrl_cli.load_spec(write("x.toml", NEARLY_HARMONIC)), Workers(1)
    job, choose = Job(spec, Path("x.h5"), resume=True, shortest=True), shortest.next_duration

    def stop_after_one(trials, *others):
        if trials:
            workers.stop(signal.SIGTERM)
        return choose(trials, *others)

    monkeypatch.setattr(shortest, "next_duration", stop_after_one)
    first = job.run(workers)
    levels = first.spec.qudits[0].guard_levels
    assert first.trials[0].met and levels > spec.qudits[0].guard_levels
    assert first.state.trial.spec.qudits[0].guard_levels == levels
    assert run_for(job, 1).state.trial.spec.qudits[0].guard_levels == levels
    monkeypatch.setattr(shortest, "next_duration", lambda *_: None)
    assert f"were raised by {levels - 2}" in job.run(Workers(1)).notes[1]


def shortest_met(is_met, allowed):
    """Search from 300 ns. `is_met` takes the duration and the shortest one that has been met before."""
    trials, best = [], math.inf
    while (duration := shortest.next_duration(trials, 300.0, allowed)) is not None:
        trials.append(Trial(duration, 0.0, not trials or is_met(duration, best)))
        best = duration if trials[-1].met else best
    return best


@given(st.floats(30, 290), st.booleans())
def test_the_bracket_closes_to_one_percent_or_to_four_if_trials_are_costly(limit, is_costly):
    found = shortest_met(lambda duration, _: duration >= limit, Durations(is_costly=is_costly))
    assert limit <= found <= limit / (0.96 if is_costly else 0.99)


@given(st.floats(30, 290))
def test_a_pulse_that_survives_only_short_steps_is_followed_to_its_limit(limit):
    found = shortest_met(lambda duration, best: duration >= max(limit, 0.93 * best), Durations())
    assert limit <= found <= 1.03 * limit


FLUX_PAIR = """
qudit = [{ name = "a", frequency = 5.5, self_kerr = 0.24 }, { name = "b", frequency = 4.9, self_kerr = 0.24 }]
coupling = [{ qudits = ["a", "b"], exchange = "12 MHz" }]
drive = [{ qudit = "a", type = "flux", max_amplitude = 0.45 }]
gate = { name = "cz", duration = 60, basis = "dressed", virtual_z = true }
"""


def test_the_shortest_flux_gate_is_one_round_trip_through_a_guard_state():
    result = qctrl_cli.optimize(write("cz.toml", FLUX_PAIR), shortest=True, grid=4)
    assert result.status.is_met and result.pulse.duration == 4 * math.ceil(1 / (2 * math.sqrt(2) * 0.012) / 4)
