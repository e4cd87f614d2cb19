"""Matrices of the laboratory give a pulse that works there, or a refusal whose advice does."""

from math import tau

import h5py
import numpy as np
import pytest
from scipy.linalg import cosm
from truth.laboratory import charge, infidelity, lowering, oscillator

import qctrl_cli

X, H = np.array([[0, 1], [1, 0]]), np.array([[1, 1], [1, -1]]) / 2**0.5
FREQUENCY, KERR, GOAL = 2.31, 0.27, 1e-4
DRIFT = oscillator(FREQUENCY, KERR, 4)
TASK = {"gate": {"name": "h", "duration": 27.3}, "controls": {"max_amplitude": 0.05}}
QUDIT = {"name": "q", "frequency": FREQUENCY}


def transmon(spec_file, drift=DRIFT, frame="lab", **drive):
    qudit = QUDIT | {"self_kerr": KERR if drift is None else None}
    hamiltonian = None if drift is None else {"drift": drift, "frame": frame}
    return spec_file(qudit=[qudit], hamiltonian=hamiltonian, drive=[drive], **TASK)


def in_the_laboratory(kind="microwave", operator=None):
    drives = {kind: {"q": charge(7) if operator is None else operator}}
    return infidelity("spec.h5", oscillator(FREQUENCY, KERR, 7), np.eye(7, 2), H, [0, FREQUENCY], **drives)


def tilted(levels):
    return 1j * (lowering(levels) - lowering(levels).T) + 0.3 * np.diag(np.arange(levels))


@pytest.mark.parametrize(
    ("drift", "kind", "given", "whole"),
    [
        (DRIFT, "microwave", charge(4), charge(7)),
        (DRIFT, "real", tilted(4), tilted(7)),
        (DRIFT, "microwave", lowering(4).T, charge(7)),
        (None, "microwave", tilted(4), tilted(7)),
        (None, "real", charge(4), charge(7)),
    ],
)
def test_an_operator_of_the_laboratory_is_solved_exactly(drift, kind, given, whole, spec_file, qctrl):
    done = qctrl("optimize", transmon(spec_file, drift, type=kind, operator=given), "--json")
    assert done.code == 0 and "none is used" in done.err
    assert in_the_laboratory(kind, whole) == pytest.approx(done.json["infidelity"], abs=0.2 * GOAL)
    again = qctrl("simulate", "spec.h5", "--lab-frame", "--json").json
    assert again["lab_frame_infidelity"] == pytest.approx(done.json["infidelity"], abs=1e-8)
    assert qctrl_cli.read_pulse("spec.h5").pulse.waveforms[0].carriers.min() >= 0


def test_a_fluxonium_is_driven_through_its_whole_charge(spec_file, qctrl):
    ec, el, ej = 1.1, 0.8, 3.4
    a, spread = lowering(50), (2 * ec / el) ** 0.25
    energies, states = np.linalg.eigh((8 * ec * el) ** 0.5 * a.T @ a + ej * cosm(spread * (a + a.T)))
    operator = (states.T @ (0.5j / spread * (a.T - a)) @ states)[:8, :8]
    drift, frequency = np.diag(energies[:8]), energies[1] - energies[0]
    spec = spec_file(
        qudit=[{"name": "q", "frequency": frequency, "guard_levels": 4}],
        hamiltonian={"drift": drift[:6, :6], "frame": "lab"},
        drive=[{"operator": operator[:6, :6]}],
        gate={"name": "h", "duration": 14},
        controls={"max_amplitude": 0.6},
    )
    assert qctrl("optimize", spec).code == 0
    assert infidelity("spec.h5", drift, np.eye(8, 2), H, [0, frequency], {"q": operator}) < 2 * GOAL


def pair(coupling):
    return np.kron(oscillator(2.0, 0.3, 3), np.eye(3)) + np.kron(np.eye(3), oscillator(2.4, 0.3, 3)) + coupling


HOP = np.kron(lowering(3).T, lowering(3))
PAIR = [{"name": name, "frequency": f, "guard_levels": 1} for name, f in (("a", 2.0), ("b", 2.4))]


@pytest.mark.parametrize(
    ("coupling", "line", "frame"),
    [
        (0, {}, [2.0, 2.4]),
        (0.01 * (HOP + HOP.T), {}, [2.2, 2.2]),
        (0.01 * np.kron(charge(3), charge(3)), {}, [0, 0]),
        (0, {"operator": np.kron(np.eye(3), lowering(3))}, [2.2, 2.2]),
        (0, {"operator": np.kron(np.eye(3), np.diag([0.0, 1, 2])), "type": "real"}, [2.0, 2.4]),
        (0, {"operator": lowering(3) @ lowering(3)}, [0, 0]),
        (0, {"operator": np.diag([0.0, 1, 2])}, [0, 0]),
    ],
)
def test_the_first_exact_frame_is_taken_and_stored(coupling, line, frame, spec_file):
    hamiltonian = {"drift": pair(coupling), "frame": "lab"}
    tables = {"qudit": PAIR, "hamiltonian": hamiltonian, "drive": [{"qudit": "a"} | line]}
    spec = qctrl_cli.load_spec(spec_file(**tables, gate={"name": "identity", "duration": 30}))
    assert [qudit.rotating_frequency for qudit in spec.qudits] == pytest.approx(frame)
    stored = qctrl_cli.spec.parse_spec(qctrl_cli.spec.dump_spec(spec), origin="stored")
    assert (stored, stored.notes) == (spec, ())


@pytest.mark.parametrize(
    ("drift", "frame", "advice", "mend"),
    [
        (DRIFT, None, 'set frame = "lab"', "frame=lab"),
        (tau * DRIFT, "lab", 'set unit = "rad/ns"', "unit=rad/ns"),
        (1e3 * DRIFT, "lab", 'set unit = "MHz"', "unit=MHz"),
        (tau * DRIFT, None, '"rad/ns", and set frame = "lab"', "unit=rad/ns frame=lab"),
        (oscillator(0, KERR, 4), "lab", 'set frame = "rotating"', "frame=rotating"),
        (1e3 * oscillator(0, KERR, 4), None, 'set unit = "MHz"', "unit=MHz"),
    ],
)
def test_a_slip_of_frame_or_unit_is_refused_with_its_mend(drift, frame, advice, mend, spec_file, qctrl):
    spec = transmon(spec_file, drift, frame)
    refused = qctrl("optimize", spec)
    assert refused.code == 2 and advice in refused.err
    assert qctrl("optimize", spec, *(f"--set=hamiltonian.{each}" for each in mend.split())).code == 0
    reported = qctrl("simulate", "spec.h5", "--lab-frame", "--json").json["lab_frame_infidelity"]
    assert in_the_laboratory() == pytest.approx(reported, abs=0.2 * GOAL) and reported < 3e-3


@pytest.mark.parametrize("detuning", [-0.015, 0.001, 0.2])
def test_a_detuning_tells_the_unit_of_a_rotating_drift(detuning, spec_file, qctrl):
    spec = transmon(spec_file, tau * oscillator(detuning, KERR, 4), None)
    frame = f"--set=qudit.q.rotating_frequency={FREQUENCY - detuning}"
    assert 'set unit = "rad/ns"' in qctrl("check", spec, frame).err
    assert qctrl("check", spec, frame, "--set=hamiltonian.unit=rad/ns", "--json").json["warnings"] == []


def test_another_qudits_drift_is_refused(spec_file, qctrl):
    spec = transmon(spec_file, oscillator(3.9, KERR, 4))
    assert "set its frequency to 3.9 GHz" in qctrl("check", spec).err
    assert qctrl("check", spec, "--set=qudit.q.frequency=3.9").code == 0


@pytest.mark.parametrize(
    "insisting", ["qudit.q.rotating_frequency=2.3", "controls.carriers=[0]", "gate.frame=rotating"]
)
def test_a_frame_that_the_user_relies_on_is_never_dropped(insisting, spec_file, qctrl):
    spec = transmon(spec_file, operator=charge(4))
    refused = qctrl("check", spec, "--set", insisting)
    assert refused.code == 2 and "set rotating_frequency = 0" in refused.err and "only the entries" in refused.err
    assert qctrl("check", spec, "--set", insisting, "--set=qudit.q.rotating_frequency=0").code == 0
    assert qctrl("check", transmon(spec_file, operator=lowering(4)), "--set", insisting).code == 0


def test_a_mixed_operator_is_refused(spec_file, qctrl):
    refused = qctrl("check", transmon(spec_file, operator=lowering(4) + 0.2 * lowering(4).T))
    assert refused.code == 2 and "neither Hermitian nor a lowering" in refused.err


def test_beside_a_rotating_drift_only_a_real_control_is_of_that_frame(spec_file, qctrl):
    rotating = oscillator(0, KERR, 4)
    assert qctrl("check", transmon(spec_file, rotating, None, operator=charge(4))).code == 2
    done = qctrl("check", transmon(spec_file, rotating, None, operator=charge(4), type="real"), "--json")
    assert done.json["carriers_ghz"] == {"q": [0]} and "samples are an envelope" in done.err


@pytest.mark.parametrize(
    "change", ["hamiltonian.frame=rotating", "drive.q.operator={size=4,entries=[[0,1,1],[1,0,1]]}"]
)
def test_an_old_file_whose_spec_is_now_refused_still_opens(change, spec_file, qctrl):
    solved = qctrl("optimize", transmon(spec_file, operator=lowering(4)), "--json").json
    with h5py.File("spec.h5", "r+") as file:
        spec = qctrl_cli.spec.parse_spec(file.pop("spec")[()].decode(), origin="file")
        file["spec"] = qctrl_cli.spec.dump_spec(spec.with_overrides([change]))
        del file.attrs["digest"]
    assert qctrl("show", "spec.h5", "--json").json["infidelity"] == solved["infidelity"]
    assert qctrl("simulate", "spec.h5").code == 2
