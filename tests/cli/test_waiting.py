"""Ctrl-C, time limits and progress. A phase is made endless, as a long call into a library is, so nothing is timed."""

import itertools
import os
import re
import shutil
import signal
import threading
from pathlib import Path

import pytest
import threadpoolctl
from support import QUBIT, X_GATE, Forked, finish, write

import qctrl_cli
from qctrl_cli import stopping, waiting
from qctrl_cli.cli import console
from qctrl_cli.display import progress
from qctrl_cli.dynamics import compiler, native

DECAY = "--set=qudit.q.t1=50us"
COMMANDS = {
    "check": ["check", X_GATE],
    "optimize": ["optimize", X_GATE, "-o", "new.h5", "--resume"],
    "optimize, forced": ["optimize", X_GATE, "--force", "--set=optimizer.max_iterations=1"],
    "optimize, shortest": ["optimize", "qubit.toml", "-o", "new.h5", "--resume", "--shortest", "--grid=10ns"],
    "show": ["show", "x_gate.h5"],
    "simulate": ["simulate", "x_gate.h5", DECAY, "--lindblad", "--lab-frame", "--extra-level", "--gradient"],
    "simulate, budget": ["simulate", "x_gate.h5", "--budget"],
    "scan": ["scan", "x_gate.h5", "--points=3", "-o", "scan.csv"],
    "plot": ["plot", "x_gate.h5", "--panel=guard"],
    "export": ["export", "x_gate.h5", "--rate=2GHz", "-o", "samples.csv"],
}


@pytest.fixture
def files(solved):
    shutil.copy(solved("x_gate"), ".")
    write("qubit.toml", QUBIT + "[optimizer]\nrestarts = 0\nmax_iterations = 12\n")
    return contents()


def contents():
    return {str(path): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def restore(files):
    for path in Path().iterdir():
        path.unlink()
    for name, content in files.items():
        Path(name).write_bytes(content)


def on_each_phase(action, setattr=setattr):
    """Calls `action(name)` as a named phase opens. Numbers are left out of the name."""
    opened = waiting.Phase

    def opening(text):
        if text:
            action(re.sub(r"\d[\d,.]*", "#", text))
        return opened(text)

    setattr(waiting, "Phase", opening)


def never_return():
    if threading.current_thread() is not threading.main_thread():
        threading.Event().wait()


def press_ctrl_c():
    os.kill(os.getpid(), signal.SIGINT)
    never_return()


def stuck_in(name, occurrence=0, action=press_ctrl_c):
    def prepare():
        seen, stopping._GRACE = itertools.count(), 0.0
        signal.signal(signal.SIGINT, signal.default_int_handler)
        on_each_phase(lambda opened: opened == name and next(seen) == occurrence and action())

    return prepare


def logged_rows(pulse_file):
    log = Path(pulse_file).with_suffix(".convergence.csv")
    return log.read_text().count("\n") - 1 if log.exists() else 0


@pytest.mark.parametrize("case", COMMANDS)
def test_ctrl_c_ends_each_phase_and_loses_nothing(case, files, qctrl, monkeypatch):
    command, names = COMMANDS[case], []
    with monkeypatch.context() as patch:
        on_each_phase(names.append, patch.setattr)
        whole = qctrl(*command)
    names = [name for name in names if name not in ("compiling", "saving")]  # these have tests of their own
    assert names
    # The last time that it opens, when there is most to lose.
    for name in dict.fromkeys(names):
        restore(files)
        with Forked(*command, prepare=stuck_in(name, names.count(name) - 1)) as process:
            done = finish(process)
        assert (done.code, "Traceback" in done.err) == (130, False), name
        output = "x_gate.h5" if "--force" in command else "new.h5"
        if not (rows := logged_rows(output)):
            assert contents() == files, name
            continue
        assert set(contents()) == {*files, output, output.replace(".h5", ".convergence.csv")}, name
        saved = qctrl_cli.read_pulse(output)
        assert (saved.status.is_finished, len(saved.history)) == (False, rows), name
        assert qctrl(*(word.replace("--force", "--resume") for word in map(str, command))).code == whole.code, name
        assert qctrl_cli.read_pulse(output).history[:rows] == saved.history, name


SWEEP = QUBIT + '[sweep]\n"optimizer.seed" = [1, 2]\n'
SWEEPS = {
    "count": ["sweep", "sweep.toml", "--count"],
    "task": ["sweep", "sweep.toml", "-o", "new", "--task=1"],
    "here": ["sweep", "sweep.toml", "-o", "runs"],
    "slurm": ["sweep", "sweep.toml", "-o", "runs", "--slurm"],
    "collect": ["collect", "runs", "--plot=runs.png"],
    "library": ["export", "runs", "--rate=2GHz", "-o", "gates.csv"],
}


@pytest.mark.parametrize(
    ("case", "name"),
    [
        ("count", "reading the spec"),
        ("count", "validating # tasks"),
        ("count", "checking the models"),
        ("task", "validating # tasks"),
        ("here", "checking the models"),
        ("here", "reading the results"),
        ("slurm", "reading the results"),
        ("collect", "reading the results"),
        ("collect", "drawing"),
        ("library", "verifying"),
    ],
)
def test_ctrl_c_ends_the_phases_around_a_sweeps_tasks(case, name, qctrl):
    qctrl("sweep", write("sweep.toml", SWEEP), "-o", "runs", "--task=0")
    before = contents()
    with Forked(*SWEEPS[case], prepare=stuck_in(name)) as process:
        done = finish(process)
    assert (done.code, "Traceback" in done.err, contents()) == (130, False, before)


def test_tasks_that_run_out_of_time_while_they_are_set_up_are_left_to_do(qctrl):
    command = "sweep", write("sweep.toml", SWEEP), "-o", "runs", "--jobs=1", "--json"
    prepare = stuck_in("setting up", action=never_return)
    done = finish(Forked(*command, "--set=optimizer.time_limit=0.01", prepare=prepare))
    assert (done.code, done.json["rerun"], "a higher optimizer.time_limit" in done.err) == (4, "0-1", True)
    assert qctrl(*command, "--set=optimizer.time_limit=100").code == 0


def test_ctrl_c_while_saving_lets_the_save_finish():
    assert finish(Forked("optimize", X_GATE, prepare=stuck_in("saving"))).code == 0
    assert qctrl_cli.read_pulse("x_gate.h5").status == "goal-met"


def test_ctrl_c_in_the_middle_of_a_write_leaves_the_old_file_and_no_draft(files, qctrl):
    qctrl(*COMMANDS["export"])
    before = contents()

    def prepare():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        os.fsync = lambda _file: press_ctrl_c()

    assert finish(Forked(*COMMANDS["export"], "--rate=3GHz", prepare=prepare)).code == 130
    assert contents() == before


def test_a_time_limit_ends_the_diagonalization():
    prepare = stuck_in("finding the dressed states", action=never_return)
    done = finish(Forked("optimize", X_GATE, "--set=optimizer.time_limit=0.01", "--json", prepare=prepare))
    assert (done.code, done.json["stopped_by"], done.json["infidelity"]) == (4, "time_limit", None)
    assert "Raise optimizer.time_limit" in done.err and not contents()


def test_a_time_limit_ends_the_verification_and_keeps_the_pulse():
    def prepare():
        def run_out_of_time():
            stopping._clock = stopping._clock[0], -3600.0
            never_return()

        stuck_in("verifying", action=run_out_of_time)()

    assert finish(Forked("optimize", X_GATE, "--set=optimizer.time_limit=1000", prepare=prepare)).code == 4
    assert qctrl_cli.simulate("x_gate.h5").infidelity <= 1e-4


def without_kernels(compile_kernel):
    """In a fork. `compile_kernel` gets the function that finds the kernel in the usual cache."""
    find, wanted = native._find, []
    native._find, native._write = wanted.append, lambda *_: True
    compiler.compile_kernel = lambda *_: compile_kernel(lambda: find(wanted[-1]))
    native._load.cache_clear()


def test_the_first_compile_is_no_part_of_the_time_limit(solved):
    solved("x_gate")

    def take_an_hour(find):
        now = stopping.time.monotonic
        stopping.time = type("Later", (), {"monotonic": lambda: now() + 3600})
        Path("compiled").touch()
        return find()

    command = "optimize", X_GATE, "--set=optimizer.time_limit=1000"
    done = finish(Forked(*command, prepare=lambda: without_kernels(take_an_hour)))
    assert (done.code, Path("compiled").exists()) == (0, True)


def test_ctrl_c_ends_the_first_compile():
    done = finish(Forked("optimize", X_GATE, prepare=lambda: without_kernels(lambda _find: press_ctrl_c())))
    assert (done.code, contents()) == (130, {})


def test_ctrl_c_in_python_stops_the_search_and_its_writing(monkeypatch):
    released = threading.Event()

    def interrupt(name):
        if name == "choosing the time steps" and not released.is_set():
            os.kill(os.getpid(), signal.SIGINT)
            released.wait(60)

    on_each_phase(interrupt, monkeypatch.setattr)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            qctrl_cli.optimize(X_GATE, "x.h5")
    finally:
        signal.signal(signal.SIGINT, previous)
        released.set()
    for thread in threading.enumerate():
        if thread.name == "qctrl":
            thread.join()
    assert not contents()


def blas_threads():
    return [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]


@pytest.mark.parametrize("ending", ["time limit", "Ctrl-C"])
def test_a_python_call_that_is_stopped_leaves_no_work_running(ending, monkeypatch, solved):
    """The work is held in one call, as by LAPACK, until the caller has had many chances to give up on it."""
    solved("x_gate")
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    monkeypatch.setattr(stopping, "_GRACE", 0.0 if ending == "time limit" else 60.0)
    monkeypatch.setattr(stopping, "_clock", stopping._clock)
    occurrences = itertools.count()

    def hold(name):
        if name == "choosing the time steps" and next(occurrences) == 0:
            if ending == "time limit":
                stopping._clock = stopping._clock[0], -3600.0
            else:
                os.kill(os.getpid(), signal.SIGINT)
            threading.Event().wait(10 * stopping._SECONDS_BETWEEN_LOOKS)

    on_each_phase(hold, monkeypatch.setattr)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with threadpoolctl.threadpool_limits(2):
            before = blas_threads(), threading.enumerate()
            if ending == "time limit":
                assert not qctrl_cli.optimize(X_GATE, overrides=["optimizer.time_limit=1000"]).status.is_finished
            else:
                with pytest.raises(KeyboardInterrupt):
                    qctrl_cli.optimize(X_GATE)
            assert (blas_threads(), threading.enumerate()) == before
    finally:
        signal.signal(signal.SIGINT, previous)


def test_progress_goes_on_while_the_work_cannot_report(files, qctrl, monkeypatch):
    said, say = threading.Semaphore(0), console.say
    monkeypatch.setattr(progress, "_FIRST_LINE_AFTER", 0)
    monkeypatch.setattr(progress, "_MOST_SECONDS_BETWEEN_LINES", 0)
    monkeypatch.setattr(console, "say", lambda text: say(text) or (text.endswith("verifying") and said.release()))
    waits = iter([2])
    on_each_phase(
        lambda name: name == "# time steps" and [said.acquire(timeout=60) for _ in range(next(waits, 0))],
        monkeypatch.setattr,
    )
    done = qctrl("simulate", "x_gate.h5", "--json")
    assert len(re.findall(r"^\d+ s: simulate: verifying$", done.err, re.M)) >= 2
    assert done.json["status"] == "simulated"


def test_loops_within_loops_add_up_to_one_share():
    seen = []
    with waiting.watching() as phases, waiting.phase("verifying"):
        for _ in waiting.counted("ab", "columns"):
            seen += [waiting.describe(phases) for _ in waiting.counted(iter("xy"), total=2)]
        assert waiting.describe(phases) == ("verifying", None)
    assert seen == [(f"verifying: columns ({25 * done}%)", done / 4) for done in range(4)]
    assert not phases
