import csv
import json
import shutil
from pathlib import Path

import numpy as np
import openpulse
import pytest
from openpulse import ast
from support import write

from qctrl_cli.results.plots import comparisons

# Exact two-level qubits, so that each task takes milliseconds. The drive of q7 is too weak for its gate.
CHIP = """
qudit = [
    { name = "q2", frequency = 5.0, guard_levels = 0 },
    { name = "q7", frequency = 5.1, guard_levels = 0 },
    { name = "q4", frequency = 5.2, guard_levels = 0 },
]
drive = [{ qudit = "q2" }, { qudit = "q7", max_amplitude = "10 MHz" }, { qudit = "q4" }]
"""
EACH = """
device = "chip.toml"
gate = { name = "x", duration = 20 }
controls = { max_amplitude = "40 MHz" }
optimizer = { restarts = 0, max_iterations = 12 }
sweep = { "gate.qudits" = "each", "optimizer.seed" = [1, 2] }
"""
SAMPLING = ["--rate=1", "--full-scale=50MHz", "--full-scale=q4=60MHz"]


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    return tmp_path_factory.mktemp("chip")


@pytest.fixture
def swept(qctrl, kept):
    """Only the first test runs the tasks. The others resume a copy of its folder."""
    write("chip.toml", CHIP)
    shutil.copytree(kept, "runs")
    done = qctrl("sweep", write("each.toml", EACH), "-o", "runs", "--jobs=1", "--json")
    assert done.code == 3
    shutil.copytree("runs", kept, dirs_exist_ok=True)
    return done.json


def test_the_worst_qudit_is_named_first(swept, qctrl, monkeypatch):
    assert [run["qudits"] for run in swept["runs"]] == [[name] for name in ("q2", "q2", "q7", "q7", "q4", "q4")]
    assert len(swept["worst"]) == 3 and swept["worst"][0] in (2, 3)
    labels = []
    monkeypatch.setattr(comparisons, "literal", lambda text: labels.append(text) or text)
    assert "worst: q7 (task" in qctrl("collect", "runs", "--plot=runs.png").out
    assert labels[0] == "q7" and Path("runs.png").stat().st_size

    write("chip.toml", CHIP.replace("5.2", "5.21"))
    done = qctrl("sweep", "each.toml", "-o", "runs")
    assert done.code == 2 and "device.qudit.q4.frequency was 5.2 and is now 5.21" in done.err


def test_a_library_holds_each_gate_as_its_own_export_does(swept, qctrl):
    def exported(source, name, *flags):
        done = qctrl("export", source, "-o", name, "--json", *flags)
        assert done.code == 0, done.err
        return done, Path(name).read_text("utf-8")

    done, text = exported("runs", "all.csv", *SAMPLING)
    gates = done.json["gates"]
    assert list(gates) == ["x_q2", "x_q7", "x_q4"] and "missed its goal" in done.err
    best = min(swept["runs"][4:], key=lambda run: run["infidelity"])
    assert gates["x_q4"]["task"] == best["task"]
    alone, single = exported(best["output"], "one.csv", *SAMPLING)
    assert gates["x_q4"]["infidelity"] == alone.json["infidelity"]
    rows = [row[2:] for row in csv.reader(text.splitlines()) if row[:2] == ["x_q4", "q4"]]
    assert np.array_equal(np.array(rows, float), np.loadtxt(single.splitlines()[1:], delimiter=","))

    def both(format_name):
        flags = [f"--format={format_name}", *SAMPLING]
        return (exported(source, "all.csv", *flags)[1] for source in ("runs", best["output"]))

    library, single = map(json.loads, both("qblox"))
    assert library["qblox_sequences"]["x_q4"] == {"q4": single}
    library, single = map(json.loads, both("qua"))
    assert library["waveforms"][library["pulses"]["x_q4.q4_pulse"]["waveforms"]["I"]] == single["waveforms"]["q4_i"]
    library, single = (openpulse.parse(text).statements for text in both("openpulse"))
    defined = {it.name.name: [qubit.name for qubit in it.qubits] for it in library[2:]}
    assert defined == {"x_q2": ["$2"], "x_q7": ["$7"], "x_q4": ["$4"]}
    frame, waveform = (it.name for it in library[-1].body[0].expression.arguments)
    declared = {
        it.identifier.name: it.init_expression for it in library[1].body if isinstance(it, ast.ClassicalDeclaration)
    }
    assert declared[frame].arguments[1].value == 5.2e9
    assert declared[waveform] == single[1].body[-1].init_expression


def test_a_library_says_what_it_lacks(swept, qctrl):
    assert "'q9' is not one of the drives" in qctrl("export", "runs", "-o", "a.csv", "--rate=1", "--lo=q9=5").err
    assert "holds one pulse" in qctrl("export", "runs", "-o", "a.txt", "--format=juqbox").err
    for task in (0, 1):
        Path(f"runs/task-00000{task}.h5").unlink()
    done = qctrl("export", "runs", "-o", "a.csv", "--rate=1", "--json")
    assert (list(done.json["gates"]), done.json["left_out"]) == (["x_q7", "x_q4"], "0")
    assert "task 0: not finished" in done.err
    Path("empty").mkdir()
    shutil.copy("runs/sweep.json", "empty")
    assert "none of its tasks has finished" in qctrl("export", "empty", "-o", "b.csv", "--rate=1").err
    assert not Path("b.csv").exists()


def test_gates_of_one_name_are_told_apart(qctrl):
    write("chip.toml", CHIP)
    angles = ["--set=gate.name=rx", "--set=sweep.gate.angle=[1,2]", "--set=sweep.gate.qudits=[q2]"]
    assert qctrl("sweep", write("each.toml", EACH), "-o", "runs", "--set=sweep.optimizer.seed=[1]", *angles).code == 0
    assert list(qctrl("export", "runs", "-o", "a.csv", "--rate=1", "--json").json["gates"]) == [
        "rx_q2_task0",
        "rx_q2_task1",
    ]
