"""Laboratories in which a calibration must not claim success, and the advice that it then gives."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from practice_lab import Laboratory

import qctrl_cli
from qctrl_cli.calibration.experiments import Round
from qctrl_cli.calibration.findings import Estimate, Findings
from qctrl_cli.calibration.verdict import Measured, Settings, best_round, round_to_correct, verdict_on


class Noise(Laboratory):
    def probabilities(self, experiment, channel):
        return self.random.dirichlet([1, 1])


class NoiseAfterAnyPulse(Laboratory):
    def probabilities(self, experiment, channel):
        return super().probabilities(experiment, channel) if channel is None else np.full(2, 0.5)


class Drifting(Laboratory):
    def measure(self, folder):
        self.drives["q"]["gain"] *= 1.03
        super().measure(folder)


class DriftingWithinARound(Laboratory):
    def measure(self, folder):
        plan, gain, counts = json.loads((folder / "experiments.json").read_text()), self.drives["q"]["gain"], {}
        for factor, experiments in zip((0.985, 1.015), np.array_split(plan["experiments"], 2), strict=True):
            self.drives["q"]["gain"] = factor * gain
            channels = {name: self.channel(folder, pulse) for name, pulse in plan["pulses"].items()}
            for each in experiments:
                drawn = self.random.multinomial(each["shots"], self.probabilities(each, channels.get(each["pulse"])))
                counts[each["id"]] = dict(zip(self.outcomes, drawn, strict=True))
        self.drives["q"]["gain"] = gain
        return counts


class Leaking(Laboratory):
    def channel(self, folder, pulse):
        play, jump = super().channel(folder, pulse), np.diag([0, 0.01**0.5, 0], -1)
        stay = np.sqrt(np.eye(4) - jump.T @ jump)
        return lambda state: play(jump @ state @ jump.T + stay @ state @ stay)


@pytest.mark.parametrize(
    ("kind", "reason", "words"),
    [
        (Noise, "misfit", "fit no unitary"),
        (NoiseAfterAnyPulse, "misfit", "fit no unitary"),
        (Drifting, "drift", "drifts"),
        (DriftingWithinARound, "drift", "drifts"),
        (Leaking, "leakage", "show a leakage of"),
    ],
)
def test_a_laboratory_that_cannot_vouch_for_the_gate_exits_3_with_the_reason(x, qctrl, kind, reason, words):
    qctrl_cli.calibrate(x, kind(x, 7, reads_two=kind is Leaking).measure, "begun", rounds=3)
    done = qctrl("calibrate", x, "-o", "begun", "--rounds", 3, "--json")
    assert (done.code, done.json["status"], done.json["reason"]) == (3, "goal-missed", reason)
    assert words in done.err
    assert qctrl_cli.read_pulse("begun/calibrated.h5").status == "goal-missed"


def test_counts_that_were_noise_can_be_replaced(x):
    assert qctrl_cli.calibrate(x, Noise(x, 7).measure, "begun").summary()["reason"] == "misfit"
    laboratory = Laboratory(x, 7)
    laboratory.measure(Path("begun/round-1"))
    assert qctrl_cli.calibrate(x, laboratory.measure, "begun").status == "goal-met"


@pytest.mark.parametrize(("options", "reason"), [({"shots": 10, "goal": 1.5e-4}, "shots"), ({"rounds": 1}, "rounds")])
def test_the_advice_on_shots_and_rounds_leads_to_the_goal(x, options, reason):
    laboratory = Laboratory(x, 7, size=2)
    missed = qctrl_cli.calibrate(x, laboratory.measure, "folder", **options).summary()
    assert missed["reason"] == reason
    advised = {name: int(value) for name, value in re.findall(r"--(\w+) (\d+)", missed["notes"][0])}
    assert qctrl_cli.calibrate(x, laboratory.measure, "folder", **options | advised).status == "goal-met"


def test_a_gate_that_the_limits_no_longer_allow_is_named(x):
    limits = ["controls.max_amplitude=15MHz", "gate.duration=24", "qudit.q.guard_levels=1"]
    qctrl_cli.optimize(x, "weak.h5", overrides=limits)
    laboratory = Laboratory("weak.h5", 7, size=0)
    laboratory.drives["q"]["gain"] = 0.7
    assert qctrl_cli.calibrate("weak.h5", laboratory.measure, "folder").summary()["reason"] == "limits"


def history_of(*errors, drift=0.0):
    nothing, rounds = Estimate(0.0, 1e-4), []
    for number, error in enumerate(errors, 1):
        before = drift if number == len(errors) else 0.0
        findings = Findings(1, 1.0, Estimate(error, 4e-5), nothing, nothing, 0.0, before, ((1000, 2e-5),), np.zeros(1))
        rounds.append(Measured(Round(number, ("q",), {}, (), 1000, number == 1), findings))
    return rounds


def test_the_uncertainty_counts_against_the_goal():
    assert verdict_on(history_of(0.1, 2.1e-4), Settings()).reason is None
    assert verdict_on(history_of(0.1, 2.3e-4), Settings()) is None


def test_only_a_round_that_is_clearly_worse_on_the_same_device_is_undone():
    assert round_to_correct(history_of(0.1, 5e-4, 2e-3)).round.number == 2
    assert round_to_correct(history_of(0.1, 5e-4, 6e-4)).round.number == 3
    assert round_to_correct(history_of(0.1, 5e-4, 2e-3, drift=1e-3)).round.number == 3
    assert best_round(history_of(0.1, 5e-4, 2e-3)).round.number == 2


class WorseForTheSecondPulse(Laboratory):
    def channel(self, folder, pulse):
        gain = self.drives["q"]["gain"]
        if (folder.name, pulse["file"]) in (("round-2", "gate.h5"), ("round-3", "earlier.h5")):
            self.drives["q"]["gain"] = 1.12 * gain
        play = super().channel(folder, pulse)
        self.drives["q"]["gain"] = gain
        return play


def test_a_bad_round_is_neither_saved_nor_built_on(x):
    laboratory = WorseForTheSecondPulse(x, 7, size=2)
    stopped = qctrl_cli.calibrate(x, laboratory.measure, "begun", rounds=2)
    assert np.array_equal(stopped.result.pulse.vector, qctrl_cli.read_pulse(x).pulse.vector)
    first, second, third, *_ = qctrl_cli.calibrate(x, laboratory.measure, "begun").summary()["history"]
    assert third["measured_infidelity"] < first["measured_infidelity"] < second["measured_infidelity"]
