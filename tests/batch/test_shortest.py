import itertools
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import QUBIT, run_until, write

import qctrl_cli
from qctrl_cli.batch.job import Job
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.search.durations import shortest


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
