"""Whole calibrations in the practice laboratory, which judges the true error without any of qctrl's code."""

import json
from pathlib import Path

import numpy as np
import pytest
from practice_lab import Laboratory
from support import CONFIGS, ROOT

import qctrl_cli

GOAL = 3e-4


def true_error(laboratory, calibration):
    return laboratory.true_error(calibration.folder, calibration.summary()["pulse"])


def first_error(laboratory, folder):
    plan = json.loads(Path(folder, "round-1", "experiments.json").read_text())
    return laboratory.true_error(Path(folder, "round-1"), plan["pulses"]["gate"])


def samples(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:].copy().view(complex)


@pytest.mark.parametrize(
    ("spec", "seed", "least", "most"),
    [(ROOT / "examples" / "cnot.toml", 7, -0.05, 0.05), (CONFIGS / "flux_cz.toml", 7, 0, 0.2)],
    ids=["cnot", "cz"],
)
def test_a_ruined_gate_on_two_qubits_is_corrected_within_its_limits(spec, seed, least, most):
    qctrl_cli.optimize(spec, "gate.h5")
    laboratory = Laboratory("gate.h5", seed)
    found = qctrl_cli.calibrate("gate.h5", laboratory.measure, "folder", rounds=4)
    assert found.status == "goal-met" and found.shots <= 400_000
    assert true_error(laboratory, found) < GOAL < 0.01 < first_error(laboratory, "folder")
    assert found.measured_infidelity == pytest.approx(true_error(laboratory, found), abs=3 * found.uncertainty)
    coupling, truth = found.fitted["coupling.0.exchange"], laboratory.couplings[0]["exchange"]
    assert abs(coupling["value"] - truth) < 3 * coupling["error"] < 0.02 * truth
    for path in Path("folder").glob("round-*/*.csv"):
        if path.name != "counts.csv":
            assert abs(samples(path)).max() <= most + 1e-9 and samples(path).real.min() >= least - 1e-9


def test_the_saved_pulse_is_the_measured_one_and_what_was_learnt_is_kept(x, qctrl):
    laboratory = Laboratory(x, 7, size=2)
    found = qctrl_cli.calibrate(x, laboratory.measure, "begun")
    assert found.status == "goal-met" and true_error(laboratory, found) < GOAL < first_error(laboratory, "begun")
    assert found.shots == 50_000 * found.rounds

    last = Path("begun", f"round-{found.rounds}")
    measured, saved = json.loads((last / "experiments.json").read_text())["pulses"]["gate"], found.summary()["pulse"]
    assert measured | {"file": "calibrated.h5", "samples": "calibrated.csv"} == saved
    assert qctrl("export", "begun/calibrated.h5", "-o", "exported.csv").code == 0
    assert np.array_equal(samples("begun/calibrated.csv"), samples(last / "gate.csv"))
    assert samples("exported.csv") == pytest.approx(samples(last / "gate.csv"), abs=1e-12)

    def error_of_another_gate(spec, name):
        qctrl_cli.optimize(spec, f"{name}.h5", overrides=["gate.duration=20", "optimizer.target_infidelity=1e-6"])
        qctrl_cli.calibrate(f"{name}.h5", output=name)
        return first_error(laboratory, name)

    nominal = error_of_another_gate(ROOT / "examples" / "fast_x.toml", "nominal")
    assert error_of_another_gate("begun/fitted.toml", "fitted") < nominal / 10

    laboratory.drives["q"]["gain"] *= 1.02
    again = qctrl_cli.calibrate(found.result, laboratory.measure, "again")
    assert (again.status, again.rounds) == ("goal-met", 2)
    assert true_error(laboratory, again) < GOAL < first_error(laboratory, "again")
    assert qctrl_cli.calibrate(again.result, laboratory.measure, "unchanged").rounds == 1

    assert qctrl("plot", "begun").code == 0 and Path("begun.png").stat().st_size


def test_decay_and_a_poor_readout_do_not_pass_for_the_gates_error(x):
    laboratory = Laboratory(x, 8, size=0)
    laboratory.qudits["q"] |= {"t1": 2000.0, "t2": 2000.0}
    laboratory.confusion = np.array([[0.9, 0.15, 0.15, 0.15], [0.1, 0.85, 0.85, 0.85]])
    found = qctrl_cli.calibrate(x, laboratory.measure, "folder", goal=1e-4, shots=5000)
    decay = found.summary()["decay_infidelity"]
    assert found.status == "goal-met" and true_error(laboratory, found) < 1e-4
    assert decay["value"] == pytest.approx(12 / 4 * (1 / 2000 + 2 / 2000), rel=0.25)
