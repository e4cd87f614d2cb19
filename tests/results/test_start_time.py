"""A gate's dependence on its start time, against QuTiP playing the same pulse later."""

import json
from dataclasses import replace
from math import tau
from pathlib import Path

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CONFIGS, X_GATE, problem_of, random_pulse, write

import qctrl_cli
from qctrl_cli.model.frame_phases import phase_rules
from qctrl_cli.model.result import Figures, Result
from qctrl_cli.results.pulse_writer import write_pulse
from qctrl_cli.solver.simulation.checks import start_time

TWO_QUBITS = """
qudit = [
    { name = "u", frequency = 4.83, self_kerr = 0.21, guard_levels = 1 },
    { name = "v", frequency = 4.6, self_kerr = 0.23, guard_levels = 1 },
]
"""
ISWAP = f"""{TWO_QUBITS}
coupling = [{{ qudits = ["u", "v"], exchange = 0.012 }}]
drive = [{{ qudit = "u", type = "flux", max_amplitude = 0.3 }}]
gate = {{ name = "iswap", duration = 36, basis = "dressed", virtual_z = true }}
"""
X_ON_BOTH = f"""{TWO_QUBITS}
drive = [{{ qudit = "u", crosstalk = {{ v = 0.3 }} }}, {{ qudit = "v", crosstalk = {{ u = 0.3 }} }}]
gate = {{ matrix = [[0, 0, 0, 1], [0, 0, 1, 0], [0, 1, 0, 0], [1, 0, 0, 0]], duration = 20 }}
controls = {{ max_amplitude = 0.05 }}
"""
SLOW_QUBIT = """
qudit = [{ name = "u", frequency = 0.15, guard_levels = 0 }]
model = { rotating_wave = false }
gate = { name = "x", duration = 7 }
controls = { max_amplitude = 0.1 }
"""
X = np.eye(2)[[1, 0]]
GATES = {ISWAP: qutip.gates.iswap().full(), X_ON_BOTH: np.kron(X, X), SLOW_QUBIT: X}


class Laboratory:
    """The device in the laboratory's frame, but for a common rotation that the rotating-wave approximation allows."""

    def __init__(self, result, gate):
        self.result, self.gate, spec = result, gate, result.spec
        sizes = [qudit.levels for qudit in spec.qudits]
        self.a = {
            qudit.name: qutip.expand_operator(qutip.destroy(qudit.levels), sizes, place)
            for place, qudit in enumerate(spec.qudits)
        }
        self.drift = 0
        for qudit, a in zip(spec.qudits, self.a.values(), strict=True):
            self.drift += tau * (qudit.frequency * a.dag() * a - qudit.self_kerr / 2 * a.dag() ** 2 * a**2)
        for coupling in spec.couplings:
            self.drift += tau * coupling.exchange * (self.a["u"].dag() * self.a["v"] + self.a["v"].dag() * self.a["u"])
        self.levels = np.array(list(np.ndindex(*[2] * len(sizes))))
        essential = np.ravel_multi_index(self.levels.T, sizes)
        energies, vectors = np.linalg.eigh(self.drift.full())
        chosen = abs(vectors[essential]).argmax(axis=1)
        self.states = vectors[:, chosen] * np.sign(vectors[essential, chosen].real)
        self.frequencies = energies[chosen[2 ** np.arange(len(sizes))[::-1]]] - energies[chosen[0]]

    def infidelity(self, phases, *, exchanged=False, references=None):
        """Play the pulse when the frames have these phases. By default, an oscillator follows its own qudit."""
        spec, duration = self.result.spec, self.result.pulse.duration
        common = tau * 4.7 if spec.has_rotating_wave else 0.0
        number = sum(a.dag() * a for a in self.a.values())
        times, terms = np.linspace(0, duration, 3001), [self.drift - common * number]
        for drive, waveform in zip(spec.drives, self.result.pulse.waveforms, strict=True):
            a, d = self.a[drive.qudit], waveform(times)
            if drive.type == "flux":
                terms.append([a.dag() * a, d.real])
                continue
            phase = phases[list(self.a).index(references[drive.name] if references else drive.qudit)]
            d = d * np.exp(1j * ((waveform.rotating_frequency - common) * times + phase))
            a = a + sum(share * self.a[name] for name, share in (drive.crosstalk or {}).items())
            terms += [[a, d], [a.dag(), d.conj()]] if spec.has_rotating_wave else [[a + a.dag(), 2 * d.real]]
        options = {"atol": 1e-11, "rtol": 1e-10, "nsteps": 10**6}
        final = qutip.propagator(qutip.QobjEvo(terms, tlist=times), duration, options=options)
        final = ((-1j * common * duration * number).expm() * final).full()
        virtual_z = np.zeros(len(phases)) if self.result.phases is None else self.result.phases
        after = (phases[::-1] if exchanged else phases) + self.frequencies * duration - virtual_z
        before, after = (self.states * np.exp(-1j * self.levels @ angles) for angles in (phases, after))
        return 1 - abs(np.vdot(after @ self.gate, final @ before) / len(self.gate)) ** 2

    def started_at(self, time, **options):
        return self.infidelity(self.frequencies * time, **options)


@pytest.fixture(scope="module")
def pulse_of(tmp_path_factory):
    folder = tmp_path_factory.mktemp("start_time")

    def pulse_file(text):
        spec = write(folder / f"{list(GATES).index(text)}.toml", text)
        qctrl_cli.optimize(spec, spec.with_suffix(".h5"), resume=True)
        return spec.with_suffix(".h5")

    return pulse_file


@pytest.mark.parametrize("text", GATES, ids=["flux iSWAP", "crosstalk", "counter-rotating"])
def test_the_stated_times_tolerance_and_worst_case_hold_in_qutip(text, pulse_of):
    result = qctrl_cli.read_pulse(pulse_of(text))
    found, laboratory = result.start_time, Laboratory(result, GATES[text])
    assert result.status.is_met and found.qudits == tuple(laboratory.a)
    assert found.only_differences == (len(found.qudits) == 2)
    for periods in (0, 37):
        assert laboratory.started_at(periods * found.period_ns) == pytest.approx(result.infidelity, abs=1e-6)
    worst = max(laboratory.started_at(share * found.period_ns) for share in np.arange(1, 12) / 12)
    assert found.worst_infidelity == pytest.approx(worst, rel=0.15)
    slack = found.period_ns * found.tolerance_rad / tau
    added = max(laboratory.started_at(time) for time in (-slack, slack)) - result.infidelity
    assert 2e-5 < added < 1.02e-4


def test_exchanging_the_frames_makes_an_iswap_right_at_any_time(pulse_of):
    result = qctrl_cli.read_pulse(pulse_of(ISWAP))
    assert "exchange the phases of the two frames" in result.notes[-1]
    laboratory = Laboratory(result, GATES[ISWAP])
    assert laboratory.started_at(1.0) > 0.1
    assert laboratory.started_at(1.0, exchanged=True) == pytest.approx(result.infidelity, abs=1e-6)
    assert "exchange the phases" not in qctrl_cli.read_pulse(pulse_of(X_ON_BOTH)).notes[-1]


@pytest.mark.parametrize("format_name", ["csv", "openpulse", "qua", "qblox", "juqbox"])
def test_every_export_says_so_even_if_the_file_does_not(format_name, pulse_of, qctrl):
    result = qctrl_cli.read_pulse(pulse_of(ISWAP))
    write_pulse(Path("old.h5"), replace(result, start_time=None, notes=()))
    flags = [] if format_name == "juqbox" else ["--rate=1", "--full-scale=0.5"]
    done = qctrl("export", "old.h5", "-o", "out", f"--format={format_name}", "--json", *flags)
    assert "depends on its start time" in done.err and done.json["start_time"]["qudits"] == ["u", "v"]
    assert done.json["start_time"]["period_ns"] == result.start_time.period_ns
    assert ("// Caution: this gate depends" in Path("out").read_text()) == (format_name == "openpulse")


def test_optimize_show_and_a_library_say_so(qctrl):
    done = qctrl("sweep", write("s.toml", ISWAP + 'sweep = { "optimizer.seed" = [1] }'), "-o", "runs", "--task=0")
    assert "start time" in done.out and "Caution: this gate depends on its start time" in done.err
    assert qctrl("show", "runs/task-000000.h5", "--json").json["start_time"]["only_differences"] is True
    done = qctrl("export", "runs", "-o", "all.csv", "--rate=4")
    assert "depends on its start time" in done.out and "task 0: this gate depends" in done.err


@pytest.mark.parametrize(
    ("text", "overrides"),
    [(X_ON_BOTH.replace("0.3 }", "0.001 }"), []), (X_GATE.read_text(), ["model.rotating_wave=false"])],
    ids=["faint crosstalk", "a smooth gate at 5 GHz"],
)
def test_a_dependence_below_the_goal_is_not_mentioned(text, overrides):
    result = qctrl_cli.optimize(write("s.toml", text), overrides=overrides)
    exported = result.export("out.qasm", rate=4, full_scale=0.1)
    assert result.status.is_met and "start" not in json.dumps([result.summary(), exported["warnings"]])
    assert "start_time" not in exported and "Caution" not in Path("out.qasm").read_text()


@pytest.mark.parametrize("name", ["x_gate", "cnot_instrument", "flux_cz"])
def test_a_gate_that_symmetry_protects_costs_no_simulation(name, monkeypatch):
    monkeypatch.delattr(start_time, "_TurnedGate")
    assert qctrl_cli.optimize(CONFIGS / f"{name}.toml", overrides=["optimizer.max_iterations=1"]).start_time is None


@settings(max_examples=8)
@given(
    gate=st.sampled_from(
        [np.eye(4)[[0, 1, 3, 2]], np.eye(4)[[0, 3, 2, 1]], np.diag([1, 1, 1, -1]), np.kron(X, np.eye(2))]
    ),
    exchange=st.sampled_from([0.0, 0.02]),
    crosstalk=st.sampled_from([0.0, 0.3]),
    seed=st.integers(0, 1000),
)
def test_with_the_stated_references_no_phase_changes_a_protected_gate(gate, exchange, crosstalk, seed):
    problem = problem_of(f"""{TWO_QUBITS}
        coupling = [{{ qudits = ["u", "v"], exchange = {exchange}, cross_kerr = 0.001 }}]
        drive = [{{ qudit = "u", crosstalk = {{ v = {crosstalk} }} }}, {{ qudit = "v" }}]
        gate = {{ matrix = {gate.tolist()}, duration = 8, basis = "dressed" }}
    """)
    rules, phases = phase_rules(problem), np.random.default_rng(seed).uniform(1, 5, 2)
    laboratory = Laboratory(Result.unverified(problem, random_pulse(problem, 0.3, seed), Figures("", 0)), gate)
    assert not rules.unprotected
    turned = laboratory.infidelity(phases, references=rules.references)
    assert turned == pytest.approx(laboratory.infidelity(np.zeros(2)), abs=1e-7)


def test_a_transfer_from_a_superposition_is_simulated_from_the_turned_state():
    """No oscillator follows the frame, so the pulse turns about a fixed axis while |+⟩ moves with the frame."""
    spec = {
        "qudit": [{"name": "u", "frequency": 0.3, "guard_levels": 0}],
        "drive": [{"qudit": "u", "type": "real", "operator": X, "max_amplitude": 0.05}],
        "gate": {"from_state": [0.5**0.5, 0.5**0.5], "to_state": [0, 1], "duration": 20},
    }
    found = qctrl_cli.optimize(spec).start_time
    assert found.worst_infidelity == pytest.approx(np.sin(3 * np.pi / 7) ** 2, abs=0.01)
    assert found.period_ns == pytest.approx(1 / 0.3)
