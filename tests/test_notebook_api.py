"""The Python API at a prompt: short reprs, progress, stopping, saving, and the functions that return arrays."""

import io
import math
import os
import pickle
import shutil
import signal
import sys
import threading
from html.parser import HTMLParser
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import ENDLESS, QUBIT, X_GATE, code_blocks, write

import qctrl_cli
from qctrl_cli import InputError
from qctrl_cli.api import stopping
from qctrl_cli.display import progress
from qctrl_cli.results.convergence_log import log_path

MARKUP = "<b>&$x$"


@pytest.fixture(autouse=True)
def qubit(monkeypatch, tmp_path):
    monkeypatch.setattr(stopping, "_kept", None)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return write("qubit.toml", QUBIT)


@pytest.fixture
def ctrl_c():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: os.kill(os.getpid(), signal.SIGINT)
    signal.signal(signal.SIGINT, previous)


def read_html(html):
    parser, tags, texts = HTMLParser(), set(), []
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(html)
    return tags, " ".join(texts)


def test_every_object_is_a_few_lines_and_a_table(qubit):
    changes = {"instrument.rate": 1, "gate.basis": "dressed", "qudit.q.guard_levels": 1, "qudit.q.self_kerr": 0.3}
    result = qctrl_cli.optimize(qubit, overrides=changes | {"gate.duration": 30})
    objects = [result, result.spec, result.pulse, result.pulse.waveforms[0], qctrl_cli.simulate(result, gradient=True)]
    objects += [qctrl_cli.scan(result, points=200), qctrl_cli.budget(result), qctrl_cli.calibrate(result)]
    objects.append(qctrl_cli.sweep(qubit, over={"optimizer.seed": [1]}))
    for each in objects:
        assert str(each) == repr(each) and len(repr(each).splitlines()) <= 11 and len(repr(each)) < 800
        assert "table" in read_html(each._repr_html_())[0]
        offered = [name for name in dir(each) if not name.startswith("__")]
        assert len(offered) < 26 and all(hasattr(each, name) and name[0] != "_" for name in offered)
    assert f"{result.infidelity:.2e}" in repr(result) and "goal-met" in repr(result)
    assert "not_begun" not in dir(result) and "model_validate_json" not in dir(result.spec)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_a_users_text_stays_text_in_html(qubit):
    result = qctrl_cli.optimize(qubit)
    spec = result.spec.unchecked(qudits=(result.spec.qudits[0].resolved(name=MARKUP),), notes=(MARKUP,))
    path = result.save(f"{MARKUP}.h5")
    for each in (spec, qctrl_cli.scan(path, points=2), qctrl_cli.sweep(qubit, MARKUP, over={"optimizer.seed": [1]})):
        assert MARKUP in read_html(each._repr_html_())[1] and MARKUP not in each._repr_html_()


def test_a_miss_shows_its_cause_with_arguments_for_flags():
    html = qctrl_cli.optimize(X_GATE, overrides={"optimizer.max_iterations": 1})._repr_html_()
    assert "goal-missed" in html and "resume=True" in html and "--" not in html


def test_a_search_that_never_began_can_be_shown_and_not_saved(qubit):
    result = type(qctrl_cli.optimize(qubit)).not_begun(qctrl_cli.load_spec(qubit))
    assert "unfinished-unverified" in repr(result)
    with pytest.raises(InputError, match="no pulse to save"):
        result.save("x.h5")


class Screen(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.isatty = lambda: is_terminal


@pytest.mark.parametrize(
    ("is_terminal", "wanted", "is_shown"),
    [(True, None, True), (True, False, False), (False, None, False), (False, True, True)],
)
def test_progress_is_shown_in_a_terminal_or_on_request(is_terminal, wanted, is_shown, qubit, monkeypatch):
    for name in ("_FIRST_FRAME_AFTER", "_FIRST_LINE_AFTER", "_MOST_SECONDS_BETWEEN_LINES"):
        monkeypatch.setattr(progress, name, 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_FRAMES", 0.01)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen := Screen(is_terminal))

    def wait_for_a_frame(_step):
        for _ in range(6000 if is_shown else 10):
            if "iteration 0" not in screen.getvalue():
                threading.Event().wait(0.01)
        return True

    qctrl_cli.optimize(qubit, progress=wanted, callback=wait_for_a_frame)
    assert "iteration 0, infidelity" in screen.getvalue() if is_shown else not screen.getvalue()
    assert sys.stderr is screen


def test_a_callback_sees_every_iteration_and_changes_nothing(qubit):
    seen = []
    result = qctrl_cli.optimize(qubit, callback=lambda step: seen.append(step) or "not True")
    assert tuple(seen) == result.history and result.infidelity == qctrl_cli.optimize(qubit).infidelity


def stop_iteration():
    raise StopIteration


SEARCHES = {
    "plain": {},
    "shortest": {"shortest": True, "grid": 8},
    "on a cheap twin": {"overrides": ["model.rotating_wave=false"]},
    "under decay": {"overrides": ["solver.equation=lindblad", "qudit.q.t1=50us"]},
}


@pytest.mark.parametrize("search", SEARCHES)
def test_a_stopped_search_is_verified_and_can_go_on(search):
    options, answer = SEARCHES[search], stop_iteration if search == "plain" else lambda: np.True_
    result = qctrl_cli.optimize(X_GATE, callback=lambda step: step.iteration == 2 and answer(), **options)
    assert (result.status, result.iterations) == ("unfinished", 2)
    assert result.infidelity == pytest.approx(qctrl_cli.simulate(result).infidelity, rel=1e-6)
    resumed = qctrl_cli.optimize(X_GATE, result.save("x.h5"), resume=True, **options)
    assert resumed.status == "goal-met" and resumed.history[:3] == result.history


@pytest.mark.parametrize("output", [None, "x.h5"])
@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_or_ctrl_c_loses_nothing(error, output, ctrl_c):
    def disturb(step):
        if step.iteration == 3:
            ctrl_c() if error is KeyboardInterrupt else 1 / 0

    with pytest.raises(InputError, match="nothing to recover"):
        qctrl_cli.recover()
    with pytest.raises(error) as raised:
        qctrl_cli.optimize(write("endless.toml", ENDLESS), output, callback=disturb)
    assert "recover()" in raised.value.__notes__[0]
    result = qctrl_cli.recover()
    assert result.status == "unfinished" and result.iterations >= 3
    assert result.infidelity == pytest.approx(qctrl_cli.simulate(result).infidelity)
    if output:
        np.testing.assert_allclose(qctrl_cli.read_pulse(output).pulse.vector, result.pulse.vector)


def test_a_pulse_that_cannot_be_written_can_be_recovered(qubit, monkeypatch):
    def full_disk(*_, **__):
        raise qctrl_cli.SystemFault("no space left")

    monkeypatch.setattr("qctrl_cli.batch.saver.Saver.save", full_disk)
    with pytest.raises(qctrl_cli.SystemFault):
        qctrl_cli.optimize(qubit, "x.h5")
    assert qctrl_cli.read_pulse(qctrl_cli.recover().save("elsewhere.h5")).status == "goal-met"


def datasets(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(lambda name, item: found.update({name: item[()]} if isinstance(item, h5py.Dataset) else {}))
        found |= file.attrs
    return {name: value for name, value in found.items() if not name.endswith("seconds")}


def test_a_saved_result_is_the_commands_file(qubit, qctrl):
    assert qctrl("optimize", qubit, "-o", "command.h5").code == 0
    result = qctrl_cli.optimize(qubit)
    path = result.save("saved.h5")
    np.testing.assert_equal(datasets(path), datasets("command.h5"))
    assert log_path(path).read_text().count("\n") == len(result.history) + 1
    assert "finished already" in qctrl("optimize", qubit, "-o", path, "--resume").err


def test_saving_replaces_nothing_silently(qubit):
    first, second = (qctrl_cli.optimize(qubit, overrides={"gate.duration": time}) for time in (20, 30))
    first.save("x.h5")
    with pytest.raises(InputError, match="force=True"):
        second.save("x.h5")
    assert qctrl_cli.read_pulse("x.h5").pulse.duration == 20
    assert qctrl_cli.read_pulse(second.save("x.h5", force=True)).pulse.duration == 30
    with pytest.raises(InputError, match="is not a pulse file"):
        second.save(qubit, force=True)
    assert qubit.read_text() == QUBIT


def test_a_result_is_a_first_guess_as_its_file_is(qubit, qctrl):
    result = qctrl_cli.optimize(qubit)
    harder = {"gate.duration": 16, "optimizer.target_infidelity": 1e-8, "qudit.q.frequency": 5.01}
    from_file = qctrl_cli.optimize(qubit, overrides=harder | {"optimizer.initial": result.save("first.h5")})
    spec = qctrl_cli.load_spec(qubit, {"optimizer.initial": result})
    warm = qctrl_cli.optimize(spec, "warm.h5", overrides=harder | {"qudit.q.rotating_frequency": 5.01})
    assert warm.history[0].infidelity == pytest.approx(from_file.history[0].infidelity, rel=1e-6)
    assert qctrl_cli.read_pulse("warm.h5").spec.optimizer.initial is None
    assert qctrl("simulate", "warm.h5").code == 0 and qctrl_cli.optimize("warm.h5").status == "goal-met"


def test_a_run_from_a_result_resumes_without_it(qubit, qctrl):
    rough = qctrl_cli.optimize(X_GATE, callback=lambda _step: True)
    qctrl_cli.optimize(X_GATE, "x.h5", overrides={"optimizer.initial": rough}, callback=lambda _step: True)
    assert qctrl("optimize", X_GATE, "-o", "x.h5", "--resume").code == 0
    with pytest.raises(InputError, match=r"optimizer\.initial: the given pulse: has the drives q"):
        qctrl_cli.optimize(qubit, overrides={"optimizer.initial": rough, "qudit.q.name": "other"})


def test_a_scan_gives_the_arrays_of_the_command(qubit, qctrl):
    result = qctrl_cli.optimize(qubit, "x.h5")
    both = qctrl_cli.scan(["x.h5", result], qudit="q", range=("-1 MHz", 0.002), points=4)
    printed = qctrl("scan", "x.h5", "--range=-1MHz:2MHz", "--points=4", "--json").json
    assert both.shifts.tolist() == printed["shift_ghz"] == [-0.001, 0, 0.001, 0.002]
    np.testing.assert_allclose(both.infidelity, 2 * [printed["pulses"][0]["infidelity"]], rtol=1e-6)
    one = qctrl_cli.scan(result, "amplitude", shifts=np.array([0.1, -0.05]))
    truth = [qctrl_cli.simulate(result, overrides={"drive.q.gain": gain}).infidelity for gain in (1.1, 0.95)]
    assert one.leakage.shape == (2,) and one.infidelity == pytest.approx(truth, rel=1e-4)


def test_a_budget_gives_the_parts_of_the_command(qubit, qctrl):
    qctrl_cli.optimize(qubit, "x.h5")
    budget = qctrl_cli.budget("x.h5", overrides={"qudit.q.t1": "10 us"})
    assert budget.summary() == qctrl("simulate", "x.h5", "--budget", "--set=qudit.q.t1=10us", "--json").json["budget"]
    assert budget["q.t1"] == budget.infidelity.max() == pytest.approx(20 / 10_000 / 2, rel=0.01)  # T / 2 T1


def test_a_sweep_has_an_axis_for_each_key(qubit, qctrl):
    over = {"gate.duration": np.array([5, 20, 30]), "optimizer.seed": range(2)}
    found = qctrl_cli.sweep(qctrl_cli.load_spec(qubit), "runs", over=over, overrides=["optimizer.restarts=0"], jobs=1)
    assert found.axes["gate.duration"].tolist() == [5, 20, 30]
    assert found.status.tolist() == [2 * ["goal-missed"], 2 * ["goal-met"], 2 * ["goal-met"]]
    assert found.infidelity[0] == pytest.approx(0.5, abs=0.01)  # 5 ns at 25 MHz makes half of the turn
    assert found.best.infidelity == found.result(found.infidelity.argmin()).infidelity == found.infidelity.min()
    assert qctrl_cli.collect("runs").summary() == qctrl("collect", "runs", "--json").json


@pytest.mark.parametrize("ending", ["True", "exception", "Ctrl-C"])
def test_a_stopped_sweep_keeps_its_tasks_and_goes_on(ending, qubit, ctrl_c):
    options, seen = {"over": {"optimizer.seed": [1, 2, 3]}, "jobs": 1}, []
    if ending == "True":
        folder = qctrl_cli.sweep(qubit, callback=lambda _run: True, **options).folder
    else:
        with pytest.raises((ZeroDivisionError, KeyboardInterrupt)) as raised:
            qctrl_cli.sweep(qubit, callback=lambda _run: ctrl_c() if ending == "Ctrl-C" else 1 / 0, **options)
        (folder,) = Path().resolve().glob("qctrl-sweep-*")
        assert f"output={str(folder)!r}" in raised.value.__notes__[0]
    stopped = qctrl_cli.collect(folder)
    assert stopped.status.tolist() == ["goal-met", "missing", "missing"] and math.isnan(stopped.infidelity[1])
    thread = threading.Thread(target=lambda: qctrl_cli.sweep(qubit, folder, callback=seen.append, **options))
    thread.start()
    thread.join()
    assert [(run["task"], run["status"]) for run in seen] == [(1, "goal-met"), (2, "goal-met")]


@pytest.mark.parametrize(
    ("function", "name", "values"),
    [
        ("optimize", "progress", ["no", 2]),
        ("optimize", "callback", [3, "stop"]),
        ("scan", "pulse", [None, [], 3, [None]]),
        ("scan", "parameter", ["frequncy", 3, ["frequency"]]),
        ("scan", "qudit", ["nobody", 3]),
        ("scan", "range", [30, 0, "{}", "2MHz:1MHz", (0, 0.001, 0.002), math.nan, True]),
        ("scan", "points", [1, 2.5, 10**6, "3"]),
        ("scan", "shifts", [[], [30], [math.inf], np.zeros((2, 2)), ["soon"]]),
        ("sweep", "over", [3, ["gate.duration"]]),
        ("sweep", "jobs", [0, 1.5]),
    ],
)
def test_a_bad_argument_is_refused_by_name(function, name, values, qubit, solved):
    good = {"pulse": solved("x_gate")} if function == "scan" else {"spec": qubit}
    for value in values:
        with pytest.raises(InputError, match=f"^{name}: ") as refusal:
            getattr(qctrl_cli, function)(**good | {name: value})
        assert "--" not in str(refusal.value)


def test_the_manuals_examples_run():
    shutil.copy(X_GATE, ".")
    exec("".join(block for block in code_blocks("docs/python.md", "python") if "scqubits" not in block), names := {})
    assert (names["rough"].status, names["result"].status) == ("unfinished", "goal-met")
    assert names["runs"].infidelity.shape == (2, 2) and names["budget"]["q.t1"] > 1e-4


def test_a_sweep_that_is_refused_leaves_no_folder(qubit):
    for over, words in (({"gate.matrix": [np.eye(2)]}, "name of its file"), ({"gate.duration": [-1]}, "not valid")):
        with pytest.raises(InputError, match=words):
            qctrl_cli.sweep(qubit, over=over)
    assert list(Path().iterdir()) == [qubit]
