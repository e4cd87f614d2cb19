"""The exports, played by the vendors' own rules: digital mixing, scales and the phase between calls."""

import json
import sys
from math import tau
from pathlib import Path
from unittest.mock import Mock

import laboratory_chain
import numpy as np
import openpulse
import pytest
from openpulse import ast
from qutip_model import Device, infidelity
from scipy.linalg import expm
from support import CONFIGS, X_GATE

import qctrl_cli


def propagated(device, envelopes, step, oscillator):
    """In the laboratory, under {qudit: d/2π at `oscillator` GHz}, given in the middle of equal steps."""
    number = sum(device.n.values()).full()
    drift, final = device.lab.full() - tau * oscillator * number, np.eye(len(number))
    for values in zip(*envelopes.values(), strict=True):
        drive = tau * sum(value * device.a[name].full() for name, value in zip(envelopes, values, strict=True))
        final = expm(-1j * step * (drift + drive + drive.conj().T)) @ final
    return expm(-1j * tau * oscillator * step * len(next(iter(envelopes.values()))) * number) @ final


def in_rotating_frame(result, laboratory):
    device = Device(result.spec)
    return (expm(1j * result.pulse.duration * device.rotation.full()) @ laboratory)[:, device.essential]


@pytest.fixture
def qcm_rf(monkeypatch):
    """Plays a sequence in q1simulator with its oscillator on, and gives the markers and the samples in full scales."""
    monkeypatch.setitem(sys.modules, "q1simulator.gui.program_browser", Mock())  # which would need Qt
    q1simulator = pytest.importorskip("q1simulator", reason="q1simulator is in the extra 'test'")
    module = q1simulator.Q1Simulator("offline", sim_type="QCM-RF")

    def play(sequence, digital):
        sequencer = module.sequencers[0]
        sequencer.connect_sequencer("out0")
        for key, value in sequence["settings"].items():
            sequencer.parameters[key].set(value)
        sequencer.sequence(sequence)
        module.arm_sequencer(0)
        module.start_sequencer(0)
        assert not sequencer.get_sequencer_status(timeout=1).err_flags
        output = sequencer.get_output()
        # Its largest output is 3.3 V, and its oscillator takes a factor of √2. The pulse starts at 4 ns.
        samples = 2**0.5 / 3.3 * (output["I"].data + 1j * output["Q"].data)[4:]
        calibration = np.sinc(digital) * np.exp(-1j * np.pi * digital)
        return [output[name].to_samples().data for name in ("M1", "M2")], samples / calibration

    yield play
    module.close()


QCM_RF = "--model=qblox-qcm-rf", "--full-scale=50MHz", "--lo=4.95", "-o", "x.json", "--json"


@pytest.mark.parametrize("digital", [0.05, -0.2])
def test_the_qblox_sequence_gives_the_reported_infidelity_in_q1simulator(digital, solved, qctrl, qcm_rf):
    result = qctrl_cli.read_pulse(solved("x_gate"))
    reported = qctrl("export", solved("x_gate"), *QCM_RF, f"--intermediate-frequency={digital}").json["infidelity"]
    switches, samples = qcm_rf(json.loads(Path("x.json").read_text()), digital)
    assert all(switch[:28].all() for switch in switches)
    final = propagated(Device(result.spec), {"q": 0.05 * samples[:24]}, 1.0, 4.95 - digital)
    assert infidelity(in_rotating_frame(result, final), result.target) == pytest.approx(reported, abs=5e-6)
    assert reported < 2e-4


def test_the_qblox_phase_is_ready_for_a_second_call(qctrl, qcm_rf):
    result = qctrl_cli.optimize(X_GATE, "p.h5", overrides=["gate.name=sx", "gate.virtual_z=true"])
    qctrl("export", "p.h5", *QCM_RF, "--intermediate-frequency=0.07")
    sequence = json.loads(Path("x.json").read_text())
    sequence["program"] = sequence["program"].replace("upd_param 4\nstop", "play 0,1,24\nstop")
    final = propagated(Device(result.spec), {"q": 0.05 * qcm_rf(sequence, 0.07)[1][:48]}, 1.0, 4.88)
    frame = np.diag([1, np.exp(2j * (result.virtual_z["q"] - tau * 5.0 * 24))])
    assert infidelity(final[:2, :2], frame @ X) < 5e-4


def test_an_interpolating_instrument_gets_plain_samples_at_its_own_scale(solved, qctrl):
    result, command = qctrl_cli.read_pulse(solved("x_gate")), ("export", solved("x_gate"), "--full-scale=50MHz")
    samples = {}
    for model in ("opx1000-mw", "opx1000-lf", "opx1000-lf-amplified"):
        done = qctrl(*command, "--lo=4.9", f"--model={model}", "-o", "x.json", "--json")
        parts = json.loads(Path("x.json").read_text())["waveforms"]
        samples[model] = np.array(parts["q_i"]["samples"]) + 1j * np.array(parts["q_q"]["samples"])
    np.testing.assert_allclose(samples["opx1000-lf"], 0.5 * samples["opx1000-mw"])
    np.testing.assert_allclose(samples["opx1000-lf-amplified"], 2.5 * samples["opx1000-mw"])
    envelope = laboratory_chain.interpolated(0.05 * samples["opx1000-mw"], 1.0, (np.arange(1200) + 0.5) / 50)
    final = in_rotating_frame(result, propagated(Device(result.spec), {"q": envelope}, 1 / 50, 4.9))
    assert infidelity(final, result.target) == pytest.approx(done.json["infidelity"], abs=3e-6)
    assert done.json["infidelity"] < 1.2e-4 and not done.err


class Backend:
    """Runs a `defcal` by the specification: a frame's phase grows with its clock, at its current frequency."""

    def __init__(self, text, rate, external):
        _, calibration, self.gate = openpulse.parse(text).statements
        self.rate, self.names = rate, {name: {"frequency": it, "phase": 0.0} for name, it in external.items()}
        for statement in calibration.body:
            self.run(statement)

    def frames(self):
        return [frame for frame in self.names.values() if isinstance(frame, dict)]

    def wait(self, nanoseconds, frames):
        for frame in frames:
            frame["phase"] += tau * 1e-9 * frame["frequency"] * nanoseconds

    def call(self):
        """Each play, as its frequency in GHz and its samples with the frame's phase."""
        self.played = []
        for statement in self.gate.body:
            self.run(statement)
        return self.played

    def run(self, statement):
        if isinstance(statement, ast.ExpressionStatement):
            self.value(statement.expression)
        elif isinstance(statement, ast.DelayInstruction):
            self.wait(statement.duration.value, map(self.value, statement.qubits))
        elif isinstance(statement, ast.ClassicalDeclaration):
            self.names[statement.identifier.name] = statement.init_expression and self.value(statement.init_expression)

    def value(self, node):
        match node:
            case ast.Identifier():
                return self.names[node.name]
            case ast.UnaryExpression():
                return -self.value(node.expression)
            case ast.BinaryExpression():
                return self.value(node.lhs) + {"+": 1, "-": -1}[node.op.name] * self.value(node.rhs)
            case ast.ArrayLiteral():
                return np.array([*map(self.value, node.values)])
            case ast.FunctionCall():
                return getattr(self, node.name.name)(*map(self.value, node.arguments))
        return node.value * (1j if isinstance(node, ast.ImaginaryLiteral) else 1)

    def newframe(self, _port, frequency, phase):
        return {"frequency": frequency, "phase": phase}

    def get_phase(self, frame):
        return frame["phase"]

    def shift_phase(self, frame, angle):
        frame["phase"] += angle

    def set_frequency(self, frame, frequency):
        frame["frequency"] = frequency

    def play(self, frame, samples):
        self.played.append((1e-9 * frame["frequency"], samples * np.exp(1j * frame["phase"])))
        self.wait(len(samples) / self.rate, [frame])


X, CNOT = np.eye(2)[[1, 0]], np.eye(4)[[0, 1, 3, 2]]
IN_OWN_FRAMES = ["gate.frame=qudit", "gate.basis=dressed", "gate.virtual_z=true", "solver.integrator=auto"]


@pytest.mark.parametrize(
    ("spec", "overrides", "flags", "gate"),
    [
        (X_GATE, [], ["--lo=4.9713", "--granularity=64"], X),
        (X_GATE, ["gate.frame=lab", "gate.duration=24.5", "gate.virtual_z=true"], ["--frame=q0_rf"], X),
        (CONFIGS / "cnot.toml", IN_OWN_FRAMES, [], CNOT),
    ],
    ids=["another oscillator", "the back end's frame", "cross resonance"],
)
def test_the_openpulse_gate_is_right_at_each_call(spec, overrides, flags, gate, qctrl):
    result = qctrl_cli.optimize(spec, "p.h5", overrides=overrides)
    done = qctrl("export", "p.h5", "--rate=2", "--full-scale=0.2", *flags, "-o", "gate.qasm", "--json")
    text, device = Path("gate.qasm").read_text(), Device(result.spec)
    external = {"q0_rf": 1e9 * result.spec.qudits[0].frequency} if "--frame=q0_rf" in flags else {}
    assert ("newframe" in text) != bool(external) and not done.err
    backend = Backend(text, 2.0, external)
    _, vectors = np.linalg.eigh(device.lab.full())
    vectors = vectors[:, abs(vectors[device.essential]).argmax(axis=1)]
    vectors = vectors * np.sign(vectors[device.essential].diagonal().real)
    levels = np.array(list(np.ndindex(*[2] * len(device.levels))))

    def logical_states():
        return vectors * np.exp(-1j * levels @ [frame["phase"] for frame in backend.frames()])

    for pause in (0, 0, 7.5):
        backend.wait(pause, backend.frames())
        before, played = logical_states(), backend.call()
        envelopes = {name: 0.2 * samples for name, (_, samples) in zip(device.a, played, strict=True)}
        final = propagated(device, envelopes, 0.5, played[0][0]) @ before
        assert infidelity(final, logical_states() @ gate) == pytest.approx(done.json["infidelity"], abs=1e-7)
    assert done.json["infidelity"] < 2e-4
