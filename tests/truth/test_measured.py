"""Measured frequencies, and the model without the rotating-wave approximation, against dense matrices and QuTiP."""

import tomllib
from math import tau

import numpy as np
import pytest
import qutip
from qutip_model import OPTIONS
from support import CONFIGS, PAIR, problem_of, random_pulse, write
from truth import laboratory
from truth.laboratory import Device, Experiment, charge, dressed, lowering, on, oscillator
from truth.laboratory.device import Coupling, Qudit
from truth.laboratory.drives import Waveform

import qctrl_cli
from qctrl_cli.model import build_problem
from qctrl_cli.model.device.levels import with_more_levels
from qctrl_cli.model.device.measured import bare_spec
from qctrl_cli.model.noise import vary
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.checks.approximations import full_lab_frame_infidelity, lab_frame_infidelity
from qctrl_cli.solver.simulation.verify import nominal_infidelity
from qctrl_cli.spec import Spec, Variation

HZ = 1e-9
BARE = {"a": (5.21, 0.31), "c": (5.83, 0.18), "b": (5.07, 0.26)}
EXCHANGE = {(0, 1): 0.07, (1, 2): -0.09, (0, 2): 0.006}
MEASURED, WHOLE = "model.frequencies=measured", "model.rotating_wave=false"


def drift_of(qudits, exchange, levels, rotating_wave):
    qudits = tuple(Qudit(str(place), *qudit, guard_levels=levels[place] - 2) for place, qudit in enumerate(qudits))
    couplings = tuple(Coupling((str(p), str(q)), strength) for (p, q), strength in exchange.items())
    return Device(qudits, couplings, rotating_wave=rotating_wave).drift


def measure(drift, levels):
    """Each qudit's dressed frequency and Kerr term."""
    strides = [int(np.prod(levels[place + 1 :])) for place in range(len(levels))]
    ladders = [dressed(drift, [0, stride, 2 * stride])[0] for stride in strides]
    return np.array([(first, 2 * first - second) for _, first, second in ladders])


def measured_spec(values, rotating_wave):
    names = list(BARE)
    return {
        "model": {"frequencies": "measured", "rotating_wave": rotating_wave},
        "qudit": [{"name": name, "frequency": f, "self_kerr": k} for name, (f, k) in zip(names, values, strict=True)],
        "coupling": [{"qudits": [names[p], names[q]], "exchange": j} for (p, q), j in EXCHANGE.items()],
        "gate": {"name": "identity", "duration": 20},
        "controls": {"max_amplitude": 0.01},
    }


@pytest.mark.parametrize("rotating_wave", [True, False])
def test_measured_values_survive_a_round_trip_and_hold_with_more_levels(rotating_wave, spec_file, qctrl):
    drift = drift_of(BARE.values(), EXCHANGE, [4] * 3, rotating_wave)
    values = measure(drift, [4] * 3)
    facts = qctrl("check", spec_file(**(tables := measured_spec(values.tolist(), rotating_wave))), "--json").json
    for (name, (frequency, kerr)), (seen, seen_kerr) in zip(BARE.items(), values, strict=True):
        assert abs(seen - frequency) > 1e-3
        assert facts["bare_transitions_ghz"][name] == pytest.approx([frequency, frequency - kerr], abs=HZ)
        assert facts["transitions_ghz"][name] == pytest.approx([seen, seen - seen_kerr], abs=HZ)
    _, b, a, both = dressed(drift, [0, 1, 16, 17])[0]
    assert {"qudits": ["a", "b"], "ghz": pytest.approx(both - a - b, abs=HZ)} in facts["zz"]
    assert f"{1e6 * (both - a - b):+,.3f} kHz" in qctrl("check", "spec.toml").out

    larger = with_more_levels(build_problem(Spec.model_validate(tables)), {"a": 1, "c": 2})
    found = measure((larger.drift.array + np.diag(larger.rotation)) / tau, [5, 6, 4])
    assert found == pytest.approx(values, abs=HZ)


@pytest.mark.parametrize("rotating_wave", [True, False])
def test_noise_moves_the_fitted_device(rotating_wave):
    values = measure(drift_of(BARE.values(), EXCHANGE, [4] * 3, rotating_wave), [4] * 3)
    problem = build_problem(Spec.model_validate(measured_spec(values.tolist(), rotating_wave)))
    shifts = [(Variation(parameter="frequency", qudit="a"), 0.002)]
    shifts.append((Variation(parameter="exchange", qudits=("a", "b")), 0.001))
    moved = drift_of((BARE | {"a": (5.212, 0.31)}).values(), EXCHANGE | {(0, 2): 0.007}, [4] * 3, rotating_wave)
    assert (vary(problem, shifts).drift.array + np.diag(problem.rotation)) / tau == pytest.approx(moved, abs=10 * HZ)


def test_a_resonator_stays_linear():
    problem = problem_of(PAIR, MEASURED, "qudit.b.self_kerr=0")
    assert bare_spec(problem.spec, problem.space).qudits[1].self_kerr == 0
    assert problem.level_frequencies["a"] == pytest.approx([5.1, 4.8], abs=HZ)
    assert problem.level_frequencies["b"][0] == pytest.approx(5.0, abs=HZ)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["qudit.a.frequency=5.015"], "coupling.0.exchange: no bare device has these measured frequencies"),
        (["qudit.a.frequency=5.0"], "are 0 MHz apart, but an exchange J keeps them at least 2J = 16 MHz apart"),
        (["qudit.a.self_kerr=0.105"], "qudit.a.anharmonicity: no bare device has this measured value, which puts |20>"),
        (["qudit.b.max_frequency=5.0001"], "qudit.b.max_frequency: no flux gives the bare frequency"),
    ],
)
def test_values_that_no_bare_device_has_are_refused(overrides, message, qctrl):
    command = ["check", write("pair.toml", PAIR), *(f"--set={each}" for each in overrides)]
    done = qctrl(*command, "--set", MEASURED)
    assert done.code == 2
    assert message in done.err
    assert qctrl(*command).code == 0


def test_the_coupler_cz_works_in_qutip(solved, qctrl):
    """QuTiP keeps the coupler's idle levels while the flux acts on its cos φ, and so needs more of them."""
    result = qctrl_cli.read_pulse(path := solved("coupler_cz"))
    experiment = Experiment.from_tables(tomllib.loads((CONFIGS / "coupler_cz.toml").read_text("utf-8")), path)
    experiment = experiment.with_guard_levels({"coupler": 7})
    found = experiment.infidelity(result.virtual_z, experiment.finals_in_qutip())
    assert result.infidelity <= 1e-4
    assert found == pytest.approx(result.infidelity, abs=1e-5)
    assert not qctrl("check", CONFIGS / "coupler_cz.toml").err


def test_with_one_more_level_the_flux_curve_follows_the_new_fit(spec_file, qctrl):
    """Without the rotating-wave approximation, a further level changes the fitted Kerr term, and so the curve."""
    tables = {
        "model": {"frequencies": "measured", "rotating_wave": False},
        "qudit": [
            {"name": "a", "frequency": 4.3, "self_kerr": 0.24, "guard_levels": 1},
            {"name": "b", "frequency": 5.6, "self_kerr": 0.19, "guard_levels": 1, "max_frequency": 5.6},
        ],
        "coupling": [{"qudits": ["a", "b"], "exchange": 0.09}],
        "drive": [{"qudit": "b", "type": "flux", "carriers": [0]}],
        "controls": {"splines": 6},
        "gate": {"name": "cz", "duration": 20, "basis": "dressed"},
    }
    flux = np.array([[0, 0, 0.2, 0.2, 0, 0]])
    np.savetxt("flux.txt", tau * np.append(flux, 0 * flux))
    reported = qctrl("simulate", spec_file(**tables), "--pulse", "flux.txt", "--extra-level", "--json").json
    larger = Experiment.from_waveforms(tables, {"b_flux": Waveform(20, 0, np.zeros(1), flux)}).with_more_levels()
    assert reported["extra_level_infidelity"] == pytest.approx(larger.infidelity(), abs=2e-5)


SLOW_PAIR = ["qudit.a.frequency=1.1", "qudit.b.frequency=0.9", "coupling.exchange=0.04", "gate.duration=6"]
SLOW_PAIR += ["qudit.b.guard_levels=1", "coupling.cross_kerr=0", "drive.a.crosstalk.b=0.1", "gate.name=identity"]


@pytest.mark.parametrize(
    ("frame", "basis", "more"),
    [
        ("qudit", "dressed", []),
        ("rotating", "bare", ["qudit.a.rotating_frequency=1.2", "qudit.b.rotating_frequency=0.8"]),
    ],
)
def test_a_pulse_without_the_rotating_wave_is_what_qutip_finds(frame, basis, more):
    overrides = [*SLOW_PAIR, f"gate.frame={frame}", f"gate.basis={basis}"]
    problem = problem_of(PAIR, *overrides, *more, WHOLE)
    pulse, times, frames = random_pulse(problem), np.linspace(0, 6, 2001), [1.2, 0.8] if more else [1.0, 1.0]
    drift = drift_of([(1.1, 0.3), (0.9, 0.27)], {(0, 1): 0.04}, [3, 3], False)
    n_a, n_b = (on(place, charge(3), [3, 3]) for place in range(2))
    terms = [qutip.Qobj(tau * drift)]
    for waveform, operator, rate in zip(pulse.waveforms, (n_a + 0.1 * n_b, n_b), frames, strict=True):
        signal = 2 * (waveform(times) * np.exp(1j * tau * rate * times)).real
        terms.append([qutip.Qobj(operator), qutip.coefficient(signal, tlist=times, order=3)])
    (_, b, a, _), states = dressed(drift, [0, 1, 3, 4])
    if basis == "bare":
        (a, b), states = frames, np.eye(9)[:, [0, 1, 3, 4]]
    finals = qutip.propagator(qutip.QobjEvo(terms), 6, options=OPTIONS).full() @ states
    expected = 1 - abs(np.vdot(states * np.exp(-6j * tau * np.array([0, b, a, a + b])), finals) / 4) ** 2

    arguments = pulse, Workers(1), None
    assert nominal_infidelity(problem, *arguments) == pytest.approx(expected, abs=1e-6)
    assert lab_frame_infidelity(problem, *arguments) == pytest.approx(expected, abs=1e-6)
    if not more:
        approximate = problem_of(PAIR, *overrides).shaped_like(pulse)
        assert full_lab_frame_infidelity(approximate, *arguments) == pytest.approx(expected, abs=1e-6)
        assert abs(lab_frame_infidelity(approximate, *arguments) - expected) > 1e-5


def test_a_laboratory_drift_keeps_the_frame_of_its_waveform(spec_file, qctrl):
    drift = oscillator(0.6, 0.25, 3)
    path = spec_file(
        model={"rotating_wave": False},
        qudit=[{"name": "q", "frequency": 0.6, "essential_levels": 3, "guard_levels": 0}],
        hamiltonian={"drift": drift, "frame": "lab"},
        drive=[{"operator": lowering(3), "max_amplitude": 0.08}],
        gate={"name": "shift", "duration": 24},
    )
    assert qctrl("optimize", path).code == qctrl("optimize", path, "--resume").code == 0
    assert qctrl_cli.read_pulse("spec.h5").pulse.waveforms[0].rotating_frequency == tau * 0.6
    gate = np.roll(np.eye(3), 1, axis=0)
    assert laboratory.infidelity("spec.h5", drift, np.eye(3), gate, [0, 0.6, 1.2], {"q": charge(3)}) <= 1e-4
    refused = qctrl("check", path, "--set", "hamiltonian.frame=rotating")
    assert "model.rotating_wave: false needs the drift of the laboratory" in refused.err
