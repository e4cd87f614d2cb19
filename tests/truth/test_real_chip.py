"""True transmons and idle neighbours, against scqubits and against simulations of all the qudits at once."""

from math import tau

import numpy as np
import pytest
import scqubits
from scipy.linalg import expm
from scipy.optimize import brentq, root
from truth.laboratory import Experiment
from truth.laboratory.circuits import energies_and_charge

import qctrl_cli

TRANSMONS = {"transmons": True}


def energies_of_transmon(frequency, anharmonicity):
    """Finds E_J and E_C by a general root finder, apart from both qctrl's fit and the laboratory's."""

    def misses(energies):
        qubit = scqubits.Transmon(*energies, ng=0, ncut=30)
        return qubit.E01() - frequency, qubit.anharmonicity() - anharmonicity

    return root(misses, [frequency**2 / (-8 * anharmonicity), -anharmonicity], tol=1e-13).x


@pytest.mark.parametrize(("frequency", "anharmonicity"), [(4.73, -0.313), (6.9, -0.14), (3.1, -0.36), (5.2, -0.05)])
def test_a_fitted_transmon_has_the_levels_and_the_charge_of_scqubits(frequency, anharmonicity):
    qubit = scqubits.Transmon(*energies_of_transmon(frequency, anharmonicity), ng=0, ncut=40, truncated_dim=5)
    levels, charge = energies_and_charge(qubit)
    qudit = {"frequency": frequency, "anharmonicity": anharmonicity, "guard_levels": 3}
    spec = qctrl_cli.load_spec({"model": TRANSMONS, "qudit": [qudit], "gate": {"name": "x", "duration": 20}})
    problem = qctrl_cli.model.build_problem(spec)
    assert problem.drift.array / tau == pytest.approx(np.diag(levels), abs=1e-8)
    assert problem.drives[0].operator.array == pytest.approx(charge, abs=1e-8)


@pytest.mark.parametrize("flux", [-0.08, 0.07, 0.2])
def test_at_a_steady_flux_the_levels_the_coupling_and_the_drive_are_those_of_scqubits(flux, spec_file, qctrl):
    """A split transmon idles below its sweet spot, beside a fixed one. Its flux and its drive are constant."""
    duration, exchange, amplitude, asymmetry = 5, 0.03, 0.02, 0.3
    ej, ec = energies_of_transmon(5.4, -0.22)
    most_ej = brentq(lambda ej: scqubits.Transmon(ej, ec, 0, 30).E01() - 5.6, ej, 2 * ej)

    def split(flux):
        return scqubits.TunableTransmon(most_ej, ec, asymmetry, flux, 0, 30, truncated_dim=4)

    idle = brentq(lambda flux: split(flux).E01() - 5.4, 0, 0.5)
    (levels, charge), tuned = energies_and_charge(split(idle + flux)), split(idle + flux)
    charge *= abs(tuned.matrixelement_table("n_operator")[0, 1] / split(idle).matrixelement_table("n_operator")[0, 1])
    fixed_levels, fixed_charge = energies_and_charge(scqubits.Transmon(*energies_of_transmon(5.0, -0.25), 0, 30, 3))
    # In the rotating-wave approximation and the frame of the drive, the Hamiltonian is constant.
    frame = round(levels[1], 2)
    a, b = np.kron(np.diag(charge.diagonal(1), 1), np.eye(3)), np.kron(np.eye(4), np.diag(fixed_charge.diagonal(1), 1))
    energies = np.add.outer(levels - frame * np.arange(4), fixed_levels - frame * np.arange(3)).ravel()
    lowering = exchange * a @ b.conj().T + amplitude * a
    expected = expm(-1j * tau * duration * (np.diag(energies) + lowering + lowering.conj().T))[:, [0, 1, 3, 4]]

    spec = spec_file(
        model=TRANSMONS | {"rotating_wave": True},
        qudit=[
            {"name": "a", "frequency": 5.4, "anharmonicity": -0.22, "max_frequency": 5.6, "asymmetry": asymmetry},
            {"name": "b", "frequency": 5.0, "anharmonicity": -0.25, "guard_levels": 1, "rotating_frequency": frame},
        ],
        coupling=[{"qudits": ["a", "b"], "exchange": exchange}],
        drive=[{"qudit": "a"}, {"qudit": "a", "type": "flux"}],
        controls={"splines": 3, "carriers": [0], "zero_at_ends": False},
        gate={"name": "identity", "duration": duration},
    )
    np.savetxt("steady.txt", tau * np.repeat([amplitude, 0, flux, 0], 3))
    assert qctrl("check", spec, "--json").json["idle_flux_phi0"] == {"a": pytest.approx(idle, abs=1e-8)}
    # qctrl takes the charge's higher elements as linear in its first.
    assert qctrl_cli.simulate(spec, "steady.txt").result.unitary == pytest.approx(expected, abs=3e-4)


FLUX_CZ = {
    "model": {"frequencies": "measured"},
    "qudit": [
        {"name": "a", "frequency": 4.9, "max_frequency": 4.9, "anharmonicity": -0.21, "asymmetry": 0.2},
        {"name": "b", "frequency": 4.4, "anharmonicity": -0.23},
    ],
    "coupling": [{"qudits": ["a", "b"], "exchange": 0.02}],
    "drive": [{"qudit": "a", "type": "flux", "range": [0, 0.2]}],
    "instrument": {"rate": 1, "bandwidth": 0.25},
    "gate": {"name": "cz", "duration": 36, "basis": "dressed", "virtual_z": True},
}


def test_a_cz_by_flux_works_where_the_flux_acts_on_the_cosine(spec_file, qctrl):
    """The laboratory has no instantaneous levels. It keeps those of the idle flux, and so needs more of them."""
    tables = FLUX_CZ | {"model": FLUX_CZ["model"] | TRANSMONS}
    done = qctrl("optimize", spec_file(**tables), "--json")
    assert done.code == 0
    experiment = Experiment.from_tables(tables, "spec.h5").with_guard_levels({"a": 7})
    assert experiment.infidelity(done.json["virtual_z_rad"]) == pytest.approx(done.json["infidelity"], abs=1e-5)


def test_a_cz_by_flux_that_was_made_for_oscillators_says_what_it_loses_on_transmons(spec_file, qctrl):
    tables = FLUX_CZ | {"model": FLUX_CZ["model"] | {"rotating_wave": False}}
    reported = qctrl("optimize", spec_file(**tables), "--json").json
    experiment = Experiment.from_tables(tables, "spec.h5")
    truth = experiment.on_device(transmons=True).with_guard_levels({"a": 7}).infidelity()
    assert truth > 10 * reported["infidelity"]
    assert reported["beyond_model"] == {"transmons": pytest.approx(truth, rel=0.02)}
    keys = ("a_flux.amplitude", "a.frequency", "b.frequency")
    assert reported["sensitivity"] == pytest.approx({key: experiment.sensitivity(key) for key in keys}, rel=0.05)


def chip_with(neighbours):
    """The control c has the neighbours m and n, and the target t has u. The couplings are strong, for a short gate."""
    frequencies = {"m": 4.87, "c": 5.11, "n": 5.26, "t": 5.0, "u": 5.19}
    pairs = {"ct": 0.006, "mc": 0.003, "cn": 0.002, "tu": 0.0025}
    names = [name for name in frequencies if name in "ct" + neighbours]
    return {
        "qudit": [{"name": name, "frequency": frequencies[name], "anharmonicity": -0.33} for name in names],
        "coupling": [{"qudits": list(pair), "exchange": j} for pair, j in pairs.items() if set(pair) <= set(names)],
    }


@pytest.mark.parametrize(("neighbours", "model"), [("mu", TRANSMONS | {"frequencies": "measured"}), ("mnu", {})])
def test_neighbours_one_at_a_time_give_the_infidelity_of_all_at_once(neighbours, model, spec_file, qctrl):
    chip = chip_with(neighbours) | {"model": model}
    for qudit in chip["qudit"]:
        qudit["guard_levels"] = 1
    spec_file(**chip).rename("chip.toml")
    gate = {"name": "cnot", "qudits": ["c", "t"], "duration": 80, "basis": "dressed", "virtual_z": True}
    task = {"controls": {"max_amplitude": 0.07}, "optimizer": {"target_infidelity": 1e-3, "verify_levels": False}}
    spec = spec_file(device="chip.toml", gate=gate, **task)

    def in_full(path):
        return Experiment.from_tables(chip | {"gate": gate}, path)

    alone = qctrl("optimize", spec, "-o", "alone.h5", "--json").json
    truth = in_full("alone.h5").infidelity()
    assert truth > 2 * alone["infidelity"]
    assert qctrl("simulate", "alone.h5", "--budget", "--json").json["beyond_model"]["neighbours"] == pytest.approx(
        truth, rel=0.2
    )
    beside = qctrl("simulate", "alone.h5", "--set", "gate.idle=neighbours", "--json").json
    assert beside["infidelity"] == pytest.approx(truth, rel=0.2)

    options = ["gate.idle=neighbours", "optimizer.initial=alone.h5", "optimizer.max_iterations=15"]
    aware = qctrl("optimize", spec, *(f"--set={option}" for option in options), "--json").json
    found = in_full("spec.h5").infidelity(aware["virtual_z_rad"])
    assert found < truth
    assert aware["infidelity"] == pytest.approx(found, rel=0.2)
