"""The model that is fitted, against differences and against the practice laboratory."""

from pathlib import Path

import numpy as np
import pytest
from practice_lab import Laboratory
from support import CONFIGS, random_pulse

import qctrl_cli
from qctrl_cli.calibration.experiments import GATE, ROTATIONS, Experiment, Play
from qctrl_cli.calibration.folder import entry_of, samples_text
from qctrl_cli.calibration.prediction.apparatus import Apparatus
from qctrl_cli.calibration.prediction.plays import PlayModel
from qctrl_cli.calibration.prediction.round_model import RoundModel
from qctrl_cli.model import build_problem
from qctrl_cli.model.frame_phases import frame_frequencies
from qctrl_cli.model.result import Figures, Result
from qctrl_cli.results.pulse_writer import write_pulse
from qctrl_cli.solver.parallel.workers import Workers

SHORT_CNOT = "cnot_instrument", ["gate.duration=20"]
CZ = "flux_cz", ["model.frequencies=measured"]


def model_and_play(config, overrides):
    problem = build_problem(qctrl_cli.load_spec(CONFIGS / f"{config}.toml", overrides))
    pulse = problem.within_limits(random_pulse(problem, 1.0))
    frames = {name: frequency + 1e-3 for name, frequency in frame_frequencies(problem).items()}
    return PlayModel(problem, Workers(1)), Play(pulse, frames, dict(zip(frames, (0.3, -1.1), strict=True)))


@pytest.mark.parametrize("case", [SHORT_CNOT, ("flux_cz", [])], ids=["microwaves", "flux"])
def test_each_fitted_parameter_means_what_it_does_in_the_laboratory(case):
    model, play = model_and_play(*case)
    write_pulse(Path("p.h5"), Result.unverified(model.problem, play.pulse, Figures("splitting", 1)))
    Path("p.csv").write_text(samples_text(model.problem, play))
    laboratory, truth = Laboratory("p.h5", 3, size=-2), {}
    for name, qudit in laboratory.qudits.items():
        truth |= {f"qudit.{name}.frequency": qudit["frequency"], f"qudit.{name}.anharmonicity": -qudit["self_kerr"]}
    truth["coupling.0.exchange"] = laboratory.couplings[0]["exchange"]
    for name, drive in laboratory.drives.items():
        drive |= {"echo": 0, "skew": 0}
        own = {"gain": abs(drive["gain"]), "phase": np.angle(drive["gain"]), "bandwidth": drive.get("bandwidth")}
        if drive["type"] == "flux":  # a negative offset is the harder case, since no spec can idle there
            own["flux_offset"] = laboratory.qudits["a"]["idle_flux"] = -0.004
        for other, share in drive["crosstalk"].items():
            own |= {f"crosstalk.{other}.real": share.real, f"crosstalk.{other}.imag": share.imag}
        truth |= {f"drive.{name}.{key}": value for key, value in own.items()}
    deviations = [(truth.get(each.name, each.nominal) - each.nominal) / each.spread for each in model.device.parameters]

    ours = model.unitaries([play], np.pad(deviations, (0, len(model.distortion))))[0]
    theirs = np.linalg.multi_dot(laboratory.slices(Path(), entry_of(model.problem, play, "p"))[::-1])
    kept, essential = np.flatnonzero((laboratory.kets < 3).all(axis=1)), model.register.essential
    assert ours[:, essential] == pytest.approx(theirs[np.ix_(kept, kept[essential])], abs=2e-3)
    assert abs(ours - model.unitaries([play], np.zeros(len(model)))[0]).max() > 0.05


@pytest.mark.parametrize("case", [SHORT_CNOT, CZ], ids=["microwaves", "flux"])
def test_the_search_sees_the_same_distortion_as_the_fit(case):
    model, play = model_and_play(*case)
    deviations = np.random.default_rng(0).normal(size=len(model))
    searched = model.to_search_on(deviations)
    (gate,) = model.gates(searched, [play.pulse])
    fitted = model.unitaries([play], deviations)[0]
    assert model.turn_of_frames(searched, play)[:, None] * gate == pytest.approx(fitted, abs=3e-3)


def test_the_derivatives_of_the_probabilities_are_those_of_differences():
    (model, play), random = model_and_play(*CZ), np.random.default_rng(1)
    apparatus = Apparatus(model.register)
    unknowns = RoundModel(model, apparatus, {GATE: play}, np.zeros(len(model) + len(apparatus)))
    circuits = [
        Experiment(prepare, GATE if repeat else None, between, repeat, measure)
        for repeat in (3, 0, 1, 5)
        for prepare, between, measure in [map(tuple, random.choice(list(ROTATIONS), (3, 2)).tolist())]
    ]
    values = 0.05 * random.normal(size=unknowns.size)
    probabilities, slopes = unknowns.with_slopes(circuits, values, (3, 2))
    assert probabilities.sum(axis=1) == pytest.approx(1)
    for place, step in enumerate(1e-6 * np.eye(unknowns.size)):
        difference = (unknowns.probabilities(circuits, values + step, (3, 2)) - probabilities) / 1e-6
        assert slopes[..., place] == pytest.approx(difference, abs=0.02 * abs(difference).max() + 1e-5), place
