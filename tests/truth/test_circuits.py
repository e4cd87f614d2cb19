"""Circuits against scqubits, and their gates in QuTiP with no rotating-wave approximation."""

import tomllib
from math import tau

import numpy as np
import pytest
from support import CONFIGS
from truth.laboratory import Experiment
from truth.laboratory.circuits import circuit, energies_and_charge

import qctrl_cli
from qctrl_cli.model import build_problem
from qctrl_cli.model.device.levels import with_more_levels
from qctrl_cli.solver.search.freedom import shape_with_guard_carriers
from qctrl_cli.spec import Spec, dump_spec, parse_spec

TRANSMON, FLUXONIUM = {"ej": 13.7, "ec": 0.27, "ng": 0.31}, {"ej": 5.1, "ec": 1.1, "el": 0.7, "flux": 0.43}
GATE = {"name": "identity", "duration": 20}


def spec_of(*qudits, **tables):
    return Spec.model_validate({"qudit": list(qudits), "gate": GATE} | tables)


@pytest.mark.parametrize(
    "energies",
    [TRANSMON, {"ej": 20, "ec": 0.2}, {"ej": 2, "ec": 1, "ng": -0.2}, FLUXONIUM, {"ej": 3.4, "ec": 0.48, "el": 0.13}],
)
def test_levels_and_charge_are_those_of_scqubits_also_when_levels_are_added(energies):
    small = build_problem(spec_of(energies | {"guard_levels": 1}))
    for problem in (small, with_more_levels(small, {"q0": 3})):
        levels, charge = energies_and_charge(circuit(**energies, levels=problem.space.size))
        assert problem.drift.array / tau == pytest.approx(np.diag(levels), abs=1e-8)
        assert problem.drives[0].operator.array == pytest.approx(charge, abs=1e-8, rel=1e-8)
    assert small.spec.qudits[0].frequency == pytest.approx(levels[1], abs=1e-8)


def test_a_coupled_pair_is_that_of_scqubits():
    qubits = circuit(**TRANSMON, levels=4), circuit(**FLUXONIUM, levels=5)
    own = [qubit.eigenvals(qubit.truncated_dim) for qubit in qubits]
    n_p, n_q = (qubit.matrixelement_table("n_operator", evals_count=qubit.truncated_dim) for qubit in qubits)
    hamiltonian = np.diag(np.add.outer(*own).ravel()) + 0.02 * np.kron(n_p, n_q) / abs(n_p[0, 1] * n_q[0, 1])
    energies, vectors = np.linalg.eigh(hamiltonian)
    charge = abs(vectors.conj().T @ np.kron(np.eye(4), n_q) @ vectors / n_q[0, 1])

    coupling = [{"qudits": ["q0", "q1"], "exchange": 0.02}]
    problem = build_problem(spec_of(TRANSMON, FLUXONIUM | {"guard_levels": 3}, coupling=coupling))
    ours, states = np.linalg.eigh(problem.drift.array / tau)
    assert ours - ours[0] == pytest.approx(energies - energies[0], abs=1e-8)
    assert abs(states.conj().T @ problem.drives[1].operator.array @ states) == pytest.approx(charge, abs=1e-8)


def test_the_rotating_wave_keeps_the_steps_of_one_level():
    problem = build_problem(spec_of(TRANSMON, model={"rotating_wave": True}))
    levels, charge = energies_and_charge(circuit(**TRANSMON, levels=4))
    assert problem.drift.array / tau == pytest.approx(np.diag(levels - levels[1] * np.arange(4)), abs=1e-8)
    assert problem.drives[0].operator.array == pytest.approx(np.diag(charge.diagonal(1), 1), abs=1e-8)


def test_a_written_spec_follows_a_change_of_the_circuit_and_keeps_its_frame():
    spec = spec_of(FLUXONIUM)
    assert parse_spec(dump_spec(spec), origin="file") == spec == Spec.model_validate(spec.model_dump())
    expected = energies_and_charge(circuit(**FLUXONIUM | {"flux": 0.5}))[0][1]
    copied = spec.model_copy(update={"qudits": [spec.qudits[0].model_copy(update={"flux": 0.5})]})
    for moved in (spec.with_overrides(["qudit.flux=0.5Phi0"]), copied):
        assert moved.qudits[0].frequency == pytest.approx(expected, abs=1e-8)
        assert moved.qudits[0].rotating_frequency == spec.qudits[0].frequency


@pytest.mark.parametrize(
    ("qudit", "tables", "message"),
    [
        ({"ej": 9, "ec": 2, "el": "1 kHz"}, {}, "qudit.q0.ej: the lowest 4 levels of this circuit do not converge"),
        ({"ej": 60, "ec": 0.5, "el": 1}, {}, "qudit.q0.ej: the charge does not join"),
        ({"ej": 12}, {}, "qudit.q0.ec: is missing"),
        ({"ej": 12, "ec": 250}, {}, '"250 MHz"'),
        ({"frequency": 5, "ng": 0.1}, {}, "qudit.q0.ej: is missing; ng belongs to a circuit"),
        (TRANSMON | {"frequency": 5}, {}, "qudit.q0.frequency: cannot be given for a circuit"),
        (TRANSMON | {"anharmonicity": -0.2}, {}, "qudit.q0.anharmonicity: cannot be given for a circuit"),
        (TRANSMON | {"flux": 0}, {}, "qudit.q0.flux: belongs to a fluxonium"),
        (FLUXONIUM | {"ng": 0.1}, {}, "qudit.q0.ng: has no effect"),
        (FLUXONIUM, {"drive": [{"type": "flux"}]}, "flux does not act so on a fluxonium"),
        (TRANSMON, {"hamiltonian": {"drift": np.eye(4)}}, "qudit.q0.ej: has no effect with a [hamiltonian]"),
    ],
)
def test_a_bad_circuit_is_refused(qudit, tables, message, spec_file, qctrl):
    done = qctrl("check", spec_file(qudit=[qudit], gate=GATE, **tables))
    assert done.code == 2
    assert message in done.err


@pytest.mark.parametrize(("name", "levels", "tolerance"), [("fluxonium_x", 8, 1e-6), ("fluxonium_cz", 7, 1e-5)])
def test_the_fluxonium_gates_work_in_qutip_with_more_levels(name, levels, tolerance, solved):
    result = qctrl_cli.read_pulse(solved(name))
    experiment = Experiment.from_tables(tomllib.loads((CONFIGS / f"{name}.toml").read_text("utf-8")), solved(name))
    experiment = experiment.with_guard_levels(dict.fromkeys(experiment.device.names, levels - 2))
    found = experiment.infidelity(result.virtual_z, experiment.finals_in_qutip())
    assert found <= 1e-4
    assert found == pytest.approx(result.infidelity, abs=tolerance)


def test_added_carriers_stay_within_reach_of_the_instrument():
    def carriers_ghz(**tables):
        problem = build_problem(spec_of({"ej": 4, "ec": 1, "el": 1}, **tables))
        return shape_with_guard_carriers(problem).waveforms[0].carriers / tau

    levels = energies_and_charge(circuit(4, 1, 1))[0]
    to_two, to_three = levels[2] - 2 * levels[1], levels[3] - levels[1]
    assert carriers_ghz() == pytest.approx([0, to_three, to_two], abs=1e-8)
    assert carriers_ghz(instrument={"rate": 6}) == pytest.approx([0, to_two], abs=1e-8)


def test_the_advice_against_the_rotating_wave_can_be_followed(spec_file, qctrl):
    tables = {"gate": {"name": "x", "duration": 10}, "controls": {"max_amplitude": 0.06}}
    path = spec_file(qudit=[{"ej": 4, "ec": 1, "el": 1}], model={"rotating_wave": True}, **tables)
    assert "set model.rotating_wave = false" in " ".join(qctrl("check", path).err.split())
    assert not qctrl("check", path, "--set", "model.rotating_wave=false").err
