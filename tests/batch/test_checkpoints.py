import random
import resource
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from support import CNOT, ENDLESS, QUBIT, X_GATE, Forked, finish, has_rows, run_until, wait_until, write

import qctrl_cli
from qctrl_cli.batch.job import Job
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.search.durations import shortest


@pytest.fixture
def endless():
    return write("endless.toml", ENDLESS)


def stopped_at(iteration, job):
    return run_until(job, lambda rows: rows[-1].iteration == iteration)


def test_sigkill_at_twenty_random_moments_loses_nothing(endless, monkeypatch):
    # With a checkpoint at every iteration, a kill often lands inside a write.
    monkeypatch.setattr("qctrl_cli.batch.job._SECONDS_BETWEEN_CHECKPOINTS", 0)
    qctrl_cli.optimize(endless, overrides=["optimizer.max_iterations=1"])  # the forks then have nothing to load
    moments, statuses = random.Random(0), []
    for trial in range(20):
        output = Path(f"{trial}.h5")
        with Forked("optimize", endless, "-o", output) as process:
            # Half of the moments are counted from the start of the search, and half from its first checkpoint.
            wait_until((output if trial % 2 else Path(f"{trial}.convergence.csv")).exists)
            time.sleep(moments.uniform(0, 0.1))
            process.kill()
            assert finish(process).code == -signal.SIGKILL
        before = qctrl_cli.read_pulse(output) if output.exists() else None
        total = 2 + (before.iterations if before else 0)
        after = qctrl_cli.optimize(endless, output, resume=True, overrides=[f"optimizer.max_iterations={total}"])
        assert (after.status, after.iterations) == ("goal-missed", total)
        if before is not None:
            statuses.append(before.status)
            assert before.pulse.peaks_ghz()["q"] <= 0.025
            assert after.history[: len(before.history)] == before.history
    assert "unfinished-unverified" in statuses


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1])
def test_a_signal_saves_and_stops(number, endless):
    with Forked("optimize", endless, "--json") as process:
        wait_until(lambda: has_rows("endless.convergence.csv", 2))
        process.send_signal(number)
        done = finish(process)
    assert (done.code, done.json["stopped_by"], done.json["infidelity"]) == (128 + number, number.name, None)
    saved = qctrl_cli.read_pulse("endless.h5")
    assert (saved.status, saved.iterations) == ("unfinished-unverified", done.json["iterations"])
    assert np.isnan(saved.unitary).all()


def test_a_stop_does_not_wait_for_a_long_sweep(qctrl):
    """The time runs out within the first of many stretches, so no evaluation is ever completed."""
    done = qctrl(
        "optimize",
        CNOT,
        "--json",
        "--set=solver.steps=200000",
        "--set=optimizer.time_limit=0.5",
        "--set=qudit.q5.guard_levels=60",
    )
    assert (done.code, done.json["evaluations"]) == (4, 0)
    assert not qctrl_cli.read_pulse("cnot.h5").status.is_finished


def test_time_limit_then_resume(endless, qctrl):
    command = "optimize", endless, "--json", "--resume"
    first = qctrl(*command, "--set=optimizer.time_limit=0.3")
    assert (first.code, first.json["stopped_by"]) == (4, "time_limit")
    total = first.json["iterations"] + 5
    second = qctrl(*command, "--set=optimizer.time_limit=1h", f"--set=optimizer.max_iterations={total}")
    assert (second.code, second.json["iterations"]) == (3, total)
    log = np.genfromtxt("endless.convergence.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(log["iteration"], np.arange(second.json["iterations"] + 1))
    assert (np.diff(log["seconds"]) > 0).all()


def test_resume_goes_on_from_the_saved_iterate(endless):
    job = Job(qctrl_cli.load_spec(endless, ["optimizer.hessian=bfgs"]), Path("out.h5"), resume=True)
    first = stopped_at(2, job)
    second = stopped_at(4, job)
    assert second.history[3].objective == pytest.approx(first.history[2].objective, rel=0.05)
    assert first.history[0].objective != pytest.approx(first.history[2].objective, rel=0.05)
    assert second.state.evaluations > first.state.evaluations


def test_resume_does_nothing_when_finished_unless_a_limit_has_grown(qctrl):
    command = "optimize", X_GATE, "--resume"
    for limit, code in ((0, 3), (500, 0)):
        assert qctrl(*command, f"--set=optimizer.max_iterations={limit}").code == code
        stamp = Path("x_gate.h5").stat().st_mtime_ns
        assert qctrl(*command, f"--set=optimizer.max_iterations={limit}").code == code
        assert Path("x_gate.h5").stat().st_mtime_ns == stamp


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "exists already"),
        (["--resume", "--set=gate.duration=25"], "gate.duration was 24.0 and is now 25.0"),
        (["--resume", "--set=optimizer.seed=1"], "optimizer.seed"),
        (["--resume", "--shortest"], "--shortest"),
        (["--resume", "--force"], "only one"),
        (["--force", "--set=gate.name=xx"], "gate.name"),
        (["--force", "--set=optimizer.ipopt.tolerance=1e-3"], "optimizer.ipopt.tolerance"),
        (["--force", "--set=optimizer.initial=gone.h5"], "optimizer.initial"),
        (["--force", "--set=controls.max_amplitude=default"], "nothing limits"),
        (["-o", "no/such/folder.h5"], "does not exist"),
    ],
)
def test_a_refused_run_touches_nothing(flags, message, qctrl, solved):
    shutil.copy(solved("x_gate"), ".")
    shutil.copy(solved("x_gate").with_suffix(".convergence.csv"), ".")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = qctrl("optimize", X_GATE, *flags)
    assert (done.code, done.out) == (2, "")
    assert message in done.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_force_keeps_the_old_result_until_there_is_a_new_pulse(qctrl):
    qctrl("optimize", X_GATE)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = qctrl("optimize", X_GATE, "--force", "--set=optimizer.time_limit=1e-6")
    assert (done.code, "is left as it was" in done.err) == (4, True)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_search_for_the_shortest_gate_resumes(monkeypatch):
    job = Job(
        qctrl_cli.load_spec(write("x.toml", QUBIT), ["optimizer.restarts=0"]), Path("x.h5"), resume=True, shortest=True
    )
    workers, choose = Workers(1), shortest.next_duration

    def stop_after_a_success(trials, *others):
        if any(trial.met for trial in trials):
            workers.stop(signal.SIGTERM)
        return choose(trials, *others)

    with monkeypatch.context() as patch:
        patch.setattr(shortest, "next_duration", stop_after_a_success)
        first = job.run(workers)
    assert first.status == "unfinished" and first.infidelity <= 1e-4
    last = job.run(Workers(1))
    assert (last.status, last.trials[: len(first.trials)]) == ("goal-met", first.trials)
    assert last.pulse.duration <= 10.5


def test_a_full_disk_leaves_the_checkpoint_whole(endless):
    stopped_at(2, Job(qctrl_cli.load_spec(endless), Path("out.h5")))
    before = Path("out.h5").read_bytes()
    command = "optimize", endless, "-o", "out.h5", "--resume", "--set=optimizer.max_iterations=5"
    done = finish(Forked(*command, prepare=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2,) * 2)))
    assert (done.code, "Traceback" in done.err) == (1, False)
    assert "out.h5: could not be written" in done.err
    assert Path("out.h5").read_bytes() == before
    assert sorted(map(str, Path().iterdir())) == ["endless.toml", "out.convergence.csv", "out.h5"]


def test_of_two_runs_aimed_at_one_output_the_later_gives_way(endless):
    def finish_another(row):
        if row.iteration == 1:
            qctrl_cli.optimize(X_GATE, "out.h5")

    with pytest.raises(qctrl_cli.InputError, match="another run"):
        Job(qctrl_cli.load_spec(endless, ["optimizer.max_iterations=3"]), Path("out.h5")).run(
            Workers(1), finish_another
        )
    kept = qctrl_cli.read_pulse("out.h5")
    assert kept.pulse.duration == 24
    assert Path("out.convergence.csv").read_text().count("\n") == len(kept.history) + 1
