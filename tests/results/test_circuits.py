"""A gate set goes from one sweep into one library, and circuits are built from it as the manual says."""

import json
import re
import shlex
import shutil
import sys
from math import tau
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
import qutip
from scipy.linalg import expm
from support import code_blocks, write

import qctrl_cli

FREQUENCIES = {"a": 5.112, "b": 4.987, "c": 4.869}
# The large anharmonicity keeps the ZZ coupling weak, so that the gates are found at once.
CHIP = """
qudit = [
    { name = "a", frequency = 5.112, anharmonicity = -0.9, guard_levels = 1 },
    { name = "b", frequency = 4.987, anharmonicity = -0.9, guard_levels = 1 },
    { name = "c", frequency = 4.869, anharmonicity = -0.9, guard_levels = 1 },
]
coupling = [{ qudits = ["a", "b"], exchange = 0.003 }, { qudits = ["b", "c"], exchange = 0.003 }]
"""
GATE_SET = """
device = "chip.toml"
gate = { basis = "dressed", virtual_z = true, idle = "neighbours" }
controls = { max_amplitude = "60 MHz" }
instrument = { rate = 1, full_scale = "100 MHz", intermediate_frequency = "80 MHz" }
optimizer = { target_infidelity = 3e-4, max_iterations = 140, restarts = 0 }
sweep.gate = [{ name = "sx", duration = 24, qudits = "each" }, { name = "cnot", duration = 200, qudits = "pairs" }]
"""
GHZ = ["sx_a", "cnot_a_b", "cnot_b_c"]
# Here every qubit's frame is shifted before a gate that depends on it, and a CNOT is played twice.
LONGER = [*GHZ, "cnot_a_b", "sx_c", "sx_b", "sx_a"]


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    return tmp_path_factory.mktemp("gate_set")


@pytest.fixture
def swept(qctrl, kept):
    """Only the first test runs the tasks. The others resume a copy of its folder."""
    write("chip.toml", CHIP)
    shutil.copytree(kept, "runs")
    done = qctrl("sweep", write("set.toml", GATE_SET), "-o", "runs", "--jobs=1", "--json")
    assert done.code == 0, done.err
    shutil.copytree("runs", kept, dirs_exist_ok=True)
    return done.json


def exported(qctrl, *flags):
    done = qctrl("export", "runs", "-o", "gates.json", "--json", *flags)
    assert done.code == 0, done.err
    return done.json, json.loads(Path("gates.json").read_text())["library"]


def from_the_manual(name):
    names = {}
    exec(next(block for block in code_blocks("docs/export.md", "python") if f"def {name}(" in block), names)
    return names[name]


def state_on_the_chip(lines, outputs):
    """Drive the three transmons with what leaves each line's DAC, in full scales at 1 GS/s, and give the final state.

    The state is in the laboratory frame, as amplitudes of the eight dressed states of the qubits.
    """
    lowering = {
        name: qutip.expand_operator(qutip.destroy(3), [3] * 3, place).full() for place, name in enumerate("abc")
    }
    number = sum(a.T @ a for a in lowering.values())
    drift = sum((FREQUENCIES[name] - 5) * a.T @ a - 0.45 * a.T @ a.T @ a @ a for name, a in lowering.items())
    exchange = 0.003 * (lowering["a"].T @ lowering["b"] + lowering["b"].T @ lowering["c"])
    drift = tau * (drift + exchange + exchange.T).real
    step, length = 1 / 8, len(outputs["a"])
    times = step * (np.arange(8 * length)[:, None] + [0, 0.5, 1])
    kicks = np.zeros((*times.shape, len(lines)), complex)
    for place, (name, line) in enumerate(lines.items()):
        analog, digital = 1e-9 * line["lo_frequency"], 1e-9 * (line["calibrated_at"] - line["lo_frequency"])
        held_tone = np.sinc(digital) * np.exp(-1j * np.pi * digital)  # a laboratory calibrates this away
        envelope = tau * line["full_scale_ghz"] * np.repeat(outputs[name], 8) / held_tone
        kicks[..., place] = step * envelope[:, None] * np.exp(1j * tau * (analog - 5) * times)
    operators, half = np.array([lowering[name].ravel() for name in lines]), expm(-0.5j * step * drift)
    state = np.eye(27, dtype=complex)[0]
    for values in kicks:  # Runge-Kutta steps in the drift's interaction picture
        drive = (values @ operators).reshape(3, 27, 27)
        before, middle, after = -1j * (drive + drive.conj().transpose(0, 2, 1))
        drifted, first = half @ state, half @ (before @ state)
        second = middle @ (drifted + first / 2)
        third = middle @ (drifted + second / 2)
        fourth = after @ (half @ (drifted + third))
        state = half @ (drifted + (first + 2 * second + 2 * third) / 6) + fourth / 6
    vectors = np.linalg.eigh(drift + 1000 * number.real)[1]
    essential = [np.ravel_multi_index(ket, [3] * 3) for ket in np.ndindex(2, 2, 2)]
    vectors = vectors[:, abs(vectors[essential]).argmax(axis=1)]
    vectors = vectors * np.sign(vectors[essential].diagonal())
    return vectors.T @ (np.exp(-1j * tau * 5 * length * number.diagonal()) * state)


def ideal_state(circuit):
    matrices = {"sx": qutip.gates.sqrtnot(), "cnot": qutip.gates.cnot()}
    state = qutip.basis([2] * 3, [0] * 3)
    for kind, *qubits in (name.split("_") for name in circuit):
        state = qutip.expand_operator(matrices[kind], [2] * 3, ["abc".index(name) for name in qubits]) * state
    return state.full().ravel()


def check_state(state, frame_turns, circuit, summary):
    """Compare with the circuit, seen from the qubits' frames. At worst, the gates' errors add as amplitudes."""
    levels = np.array(list(np.ndindex(2, 2, 2)))
    logical = np.exp(1j * tau * levels @ [frame_turns[name] for name in "abc"]) * state
    error = 1 - abs(np.vdot(ideal_state(circuit), logical)) ** 2
    own_errors = [summary["gates"][name]["infidelity"] for name in circuit]
    assert error < sum(np.sqrt(own_errors)) ** 2 and max(own_errors) < 6e-4


@pytest.mark.parametrize("circuit", [GHZ, LONGER], ids=["GHZ", "longer"])
def test_a_circuit_from_the_qblox_library_makes_its_state(circuit, swept, qctrl, monkeypatch):
    monkeypatch.setitem(sys.modules, "q1simulator.gui.program_browser", Mock())  # which would need Qt
    q1simulator = pytest.importorskip("q1simulator", reason="q1simulator is in the extra 'test'")
    summary, library = exported(qctrl, "--model=qblox-qcm-rf")
    module = q1simulator.Q1Simulator("offline", sim_type="QCM-RF")
    try:
        sequencers = dict(zip(library["sequencers"], module.sequencers, strict=False))
        for name, sequencer in sequencers.items():
            sequencer.connect_sequencer("out0")
            from_the_manual("load_circuit")(sequencer, name, library, circuit)
            module.arm_sequencer(sequencer.seq_idx)
        module.start_sequencer()
        outputs = dict.fromkeys("abc", 0)
        for name, sequencer in sequencers.items():
            assert not sequencer.get_sequencer_status(timeout=1).err_flags
            output = sequencer.get_output()
            # Its largest output is 3.3 V, and modulation takes a factor of √2. The phases are reset at 4 ns.
            outputs[library["sequencers"][name]["line"]] += (
                2**0.5 / 3.3 * (output["I"].data + 1j * output["Q"].data)[4:]
            )
    finally:
        module.close()
    gates = [library["gates"][name] for name in circuit]
    duration = 4 + sum(gate["duration_ns"] for gate in gates)
    assert len(outputs["a"]) == duration
    turns = {
        name: frequency * duration + 1e-9 * sum(gate["phase_steps"].get(name, 0) for gate in gates)
        for name, frequency in summary["frame_frequency_ghz"].items()
    }
    check_state(state_on_the_chip(library["lines"], outputs), turns, circuit, summary)


@pytest.mark.parametrize("circuit", [GHZ, LONGER], ids=["GHZ", "longer"])
def test_a_circuit_from_the_qua_file_alone_makes_its_state(circuit, swept, qctrl):
    schema = pytest.importorskip("qm.program._qua_config_schema", reason="qm-qua is in the extra 'test'")
    summary, library = exported(qctrl, "--model=opx+")
    wiring = {
        name: {"mixInputs": {"I": ("con1", port), "Q": ("con1", port + 1), "lo_frequency": line["lo_frequency"]}}
        for port, (name, line) in zip((1, 3, 5), library["lines"].items(), strict=True)
    }
    config = {"controllers": {"con1": {"analog_outputs": {port: {"offset": 0.0} for port in range(1, 7)}}}}
    program = from_the_manual("build_circuit")(config, wiring, library, circuit)
    schema.load_config(
        config, capabilities=pytest.importorskip("qm.api.models.capabilities").ServerCapabilities.build()
    )

    # Play the program by the documented rules, with a pause of 4 ns at each `align`.
    outputs, frames = {name: np.zeros(1000, complex) for name in "abc"}, dict.fromkeys(config["elements"], 0.0)
    start = end = 0
    for statement in program.qua_program.script.body.statements:
        if statement.HasField("align"):
            start = end + 4
        elif statement.HasField("zRotation"):
            frames[statement.zRotation.qe.name] += float(statement.zRotation.value.literal.value)
        else:
            name, element = statement.play.qe.name, config["elements"][statement.play.qe.name]
            pulse = config["pulses"][element["operations"][statement.play.namedPulse.name]]
            i, q = (np.array(config["waveforms"][pulse["waveforms"][port]]["samples"]) for port in "IQ")
            end = start + pulse["length"]
            phase = 1e-9 * element["intermediate_frequency"] * np.arange(start, end) + frames[name]
            outputs[library["elements"][name]["line"]][start:end] += (i + 1j * q) / 0.5 * np.exp(1j * tau * phase)
    turns = {}
    for name in "abc":
        frequency = (
            library["lines"][name]["lo_frequency"] + config["elements"][f"{name}@{name}"]["intermediate_frequency"]
        )
        turns[name] = 1e-9 * frequency * end + frames[f"{name}@{name}"]
    state = state_on_the_chip(library["lines"], {name: output[:end] for name, output in outputs.items()})
    check_state(state, turns, circuit, summary)


def test_a_gate_shifts_every_oscillator_that_follows_an_idle_neighbour(swept, qctrl):
    angle = qctrl_cli.read_pulse("runs/task-000003.h5").virtual_z["c"]
    assert abs(angle) > 1e-3
    rotations = exported(qctrl, "--model=opx+")[1]["gates"]["cnot_a_b"]["frame_rotation_2pi"]
    assert rotations["c@c"] == rotations["b@c"] == pytest.approx(-angle / tau)
    programs = exported(qctrl, "--format=qblox")[1]["gates"]["cnot_a_b"]["programs"]
    assert programs["c@c"] == programs["b@c"] == f"set_ph_delta {round(-1e9 * angle / tau) % 10**9}\nupd_param 200\n"


def test_each_line_has_one_oscillator_and_the_advice_removes_its_cost(swept, qctrl):
    summary, _ = exported(qctrl, "--format=qblox")
    for name, line in summary["lines"].items():
        assert line["analog_lo_ghz"] == pytest.approx(FREQUENCIES[name] - 0.08)
        assert {gate["lo_ghz"].get(name, line["lo_ghz"]) for gate in summary["gates"].values()} == {line["lo_ghz"]}
    assert summary["gates"]["sx_a"]["infidelity"] == pytest.approx(swept["runs"][0]["infidelity"], rel=1e-3)

    # The qubit is now so far from its oscillator that a part of the short gate's spectrum is out of reach.
    far = "--format=qblox", "--lo=a=5.112", "--intermediate-frequency=a=490MHz", "--full-scale=200MHz"
    warning = next(text for text in exported(qctrl, *far)[0]["gates"]["sx_a"]["warnings"] if "misses its goal" in text)
    advice = shlex.split(re.search("optimize again with (.*)", warning)[1])
    sx = ["--set=gate.name=sx", "--set=gate.duration=24", "--set=gate.qudits=[a]"]
    assert qctrl("optimize", "set.toml", "-o", "sx.h5", *sx, *advice).code == 0
    done = qctrl("export", "sx.h5", "runs/task-000002.h5", "-o", "two.json", "--json", *far)
    assert done.json["gates"]["sx_a"]["infidelity"] < 3.1e-4


def test_a_gate_set_is_ranked_by_gate_and_joins_other_pulses(swept, qctrl):
    assert [run["qudits"] for run in swept["runs"]] == [["a"], ["b"], ["c"], ["a", "b"], ["b", "c"]]
    assert "cnot on b, c; duration = 200" in qctrl("collect", "runs").out
    x_gate = ["gate.name=x", "gate.duration=37", "gate.qudits=[a]", "gate.idle=default"]
    qctrl_cli.optimize("set.toml", "x.h5", overrides=x_gate)
    shutil.copy("runs/task-000000.h5", "old sx.h5")
    Path("runs/task-000004.h5").unlink()
    done = qctrl("export", "runs", "x.h5", "old sx.h5", "./x.h5", "-o", "all.json", "--format=qblox", "--json")
    gates = done.json["gates"]
    assert list(gates) == [
        *("sx_a_runs_task0", "sx_b_runs_task1", "sx_c_runs_task2"),
        *("cnot_a_b", "x_a", "sx_a_old_sx"),
    ]
    assert (gates["x_a"]["task"], gates["x_a"]["source"], gates["x_a"]["duration_ns"]) == (None, "x.h5", 37)
    assert done.json["left_out"] == "runs: 4" and "runs: task 4: not finished" in done.err


def test_gates_too_far_apart_keep_their_own_oscillators(qctrl):
    spec = 'qudit = [{ guard_levels = 0 }]\ngate = { name = "x", duration = 20 }\nsweep.qudit.frequency = [4, 6]'
    qctrl("sweep", write("far.toml", spec), "-o", "runs", "--jobs=1", "--set=controls.max_amplitude=0.05")
    done = qctrl("export", "runs", "-o", "far.csv", "--rate=1", "--json")
    assert [gate["lo_ghz"]["q0"] for gate in done.json["gates"].values()] == [4, 6]
    assert done.json["lines"] == {} and "too far apart for one oscillator" in done.err


@pytest.mark.parametrize(
    ("duration", "model", "words"),
    [(70_000, "opx+", "waveform memory"), (5000, "qblox-qcm", "holds only 512 gates and 8,192 samples")],
)
def test_waveforms_beyond_the_memory_get_a_warning(duration, model, words, qctrl):
    spec = {"qudit": [{"frequency": 5, "guard_levels": 0}], "controls": {"splines": 6, "max_amplitude": 1e-3}}
    qctrl_cli.optimize(spec | {"gate": {"name": "x", "duration": duration}}, "x.h5")
    flags = "-o", "out.json", f"--model={model}", "--full-scale=2MHz"
    if model == "opx+":
        assert words in qctrl("export", "x.h5", *flags).err
    else:
        assert not qctrl("export", "x.h5", *flags).err
        assert words in qctrl("export", "x.h5", shutil.copy("x.h5", "again.h5"), *flags).err
