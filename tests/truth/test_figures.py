"""Every figure that qctrl reports for a drawn spec is what the independent laboratory finds for the exported samples.

QCTRL_DRAWS sets the number of specs, and QCTRL_FIRST_DRAW the first one's seed.
"""

import os
from dataclasses import replace

import numpy as np
import pytest
from truth.draws import Draw
from truth.laboratory import Experiment
from truth.laboratory.drives import Instrument, exported_samples

FIRST, DRAWS = int(os.environ.get("QCTRL_FIRST_DRAW", 0)), int(os.environ.get("QCTRL_DRAWS", 12))
# Both simulations have errors of a few 1e-6 in their states, and an error ε there moves an infidelity I by 2ε√I.
STATE_ERROR = 5e-6
NOISE_POINTS, EXPORT_RATE = 3, 4


def near(infidelity, beside=None, rel=0.0):
    """For a difference of infidelities, `beside` is the larger of the two."""
    scale = abs(infidelity if beside is None else beside)
    return pytest.approx(infidelity, abs=2 * STATE_ERROR * scale**0.5 + rel * abs(infidelity) + 1e-9)


def noisy_copies(experiment, source):
    """Gives the weights and the experiments of a Gauss rule for a `[[noise]]` table."""
    is_normal = source["distribution"] == "normal"
    rule = np.polynomial.hermite_e.hermegauss if is_normal else np.polynomial.legendre.leggauss
    nodes, weights = rule(NOISE_POINTS)
    for shift, weight in zip(source["width"] * nodes, weights / weights.sum(), strict=True):
        if source["parameter"] == "frequency":
            yield weight, replace(experiment, detunings={source["qudit"]: shift})
        else:
            yield weight, replace(experiment, amplitudes={source["qudit"]: 1 + shift})


def spectrum_of(device, facts):
    """Gives the figures of `qctrl check`, for the levels and the pairs that it lists."""
    expected = {}
    for key, coupled in (("transitions_ghz", True), ("bare_transitions_ghz", False)):
        transitions = device.transitions(coupled=coupled)
        expected[key] = {
            name: pytest.approx(transitions[name][: len(facts[key][name])], abs=1e-8) for name in device.names
        }
    if "zz" in facts:
        expected["zz"] = []
        for p, q in (entry["qudits"] for entry in facts["zz"]):
            zz = device.energy(**{p: 1, q: 1}) - device.energy(**{p: 1}) - device.energy(**{q: 1})
            expected["zz"].append({"qudits": [p, q], "ghz": pytest.approx(zz, abs=1e-8)})
    return expected


class Truth:
    """The laboratory's figures for one pulse, under their JSON keys."""

    def __init__(self, experiment, noise):
        self.experiment, self.noise = experiment, noise
        self.copies = list(noisy_copies(experiment, noise[0])) if noise else [(1.0, experiment)]
        self.larger = experiment.with_more_levels()

    def infidelity(self, phases):
        return sum(weight * copy.infidelity(phases) for weight, copy in self.copies)

    def common_figures(self, phases):
        experiment, guard = self.experiment, self.experiment.guard_population()
        leakage = sum(weight * copy.leakage() for weight, copy in self.copies)
        figures = {
            "infidelity": near(self.infidelity(phases), rel=0.005 if self.noise else 0),
            "leakage": pytest.approx(leakage, rel=0.005, abs=1e-11),
            "final_guard_population": near(guard[-1], rel=0.01),
            "peak_guard_population": pytest.approx(guard.max(), rel=0.02),
        }
        if self.noise:
            figures["noise_free_infidelity"] = near(experiment.infidelity(phases))
            figures["noise_free_leakage"] = pytest.approx(experiment.leakage(), rel=0.005, abs=1e-11)
        if experiment.device.jumps():
            figures["decay_share"] = pytest.approx(experiment.estimated_decay(), rel=0.005)
        return figures

    def model_checks(self, phases):
        experiment = self.experiment
        figures = {"extra_level_infidelity": near(self.larger.infidelity(phases))}
        finals = experiment.finals
        if experiment.device.rotating_wave:
            finals = experiment.hamiltonian(counter_rotating_drives=True).final(experiment.starts)
            if experiment.device.couplings or any(qudit.ej for qudit in experiment.device.qudits):
                figures["full_lab_frame_infidelity"] = near(
                    experiment.on_device(rotating_wave=False).infidelity(phases)
                )
        return figures | {"lab_frame_infidelity": near(experiment.infidelity(phases, finals))}

    def budget(self, phases):
        """The coherent effects are added one on top of another, and each decay and the noise alone."""
        played = base = self.experiment
        if has_instrument := any(drive.instrument for drive in played.drives):
            unrounded = played.with_drives(lambda drive: drive.unrounded())
            ideal = played.with_drives(lambda drive: replace(drive, instrument=None))
            base = min(unrounded, ideal, key=lambda experiment: experiment.infidelity(phases))
        own, leaked = base.infidelity(phases), base.final_leakage()
        parts = {"coherent": near(own - leaked, own), "leakage": near(leaked, own)}
        decay = 0
        if played.device.jumps():
            parts |= {name: near(cost, own, rel=0.005) for name, cost in base.decay_costs(phases).items()}
            decay = sum(played.decay_costs(phases).values())
        for source in self.noise:
            mean = sum(weight * copy.infidelity(phases) for weight, copy in noisy_copies(base, source))
            parts[f"noise.1.{source['parameter']}"] = near(mean - own, mean, rel=0.01)
        whole = self.larger.on_device(rotating_wave=False) if played.device.rotating_wave else self.larger
        so_far = own
        for name, experiment in (("instrument", played), ("truncation", self.larger), ("rotating_wave", whole)):
            before, so_far = so_far, experiment.infidelity(phases)
            parts[name] = near(so_far - before, max(before, so_far))
        if not has_instrument:
            del parts["instrument"]
        total = so_far + decay + self.infidelity(phases) - played.infidelity(phases)
        return parts | {"total": near(total, rel=0.005 if self.noise or decay else 0)}


def as_exported(experiment):
    """The export samples each ideal drive too. Those samples are then held, in the drive's rotating frame."""
    samples = exported_samples("samples.csv")

    def sampled(drive):
        if drive.instrument is not None:
            return drive
        instrument = Instrument(EXPORT_RATE, drive.waveform.rotating_frequency)
        return replace(drive, instrument=instrument, samples=samples[drive.name])

    return experiment.with_drives(sampled)


def assert_reports(reported, expected):
    assert {key: reported.get(key) for key in expected} == expected


@pytest.mark.parametrize("seed", range(FIRST, FIRST + DRAWS))
def test_every_figure_is_true(seed, spec_file, qctrl):
    def json_of(*arguments):
        done = qctrl(*arguments, "--json")
        assert done.code in (0, 3), done.err
        return done.json

    draw = Draw(seed)
    tables, spec = draw.tables, draw.write(spec_file)
    facts, optimized = json_of("check", spec), json_of("optimize", spec, "--threads=1")
    ideal = [drive for drive in tables["drive"] if "rate" not in drive]
    exported = json_of("export", "spec.h5", "-o", "samples.csv", *([f"--rate={EXPORT_RATE}GHz"] if ideal else []))
    simulated = json_of("simulate", "spec.h5", "--extra-level", "--lab-frame", "--budget", "--threads=1")
    experiment = Experiment.from_tables(tables, "spec.h5", "samples.csv")
    truth = Truth(experiment, tables.get("noise", []))

    assert_reports(facts, spectrum_of(experiment.device, facts))
    phases = optimized.get("virtual_z_rad") or {}
    assert_reports(optimized, truth.common_figures(phases))
    if optimized.get("extra_level_infidelity") is not None:
        assert optimized["extra_level_infidelity"] == near(truth.larger.infidelity(phases), rel=0.02)

    phases = simulated.get("virtual_z_rad") or {}
    assert_reports(simulated, truth.common_figures(phases) | truth.model_checks(phases))
    assert simulated["budget"] == truth.budget(phases)
    if not truth.noise:
        assert simulated["infidelity"] == near(experiment.infidelity())

    played = Truth(as_exported(experiment), truth.noise) if ideal else truth
    phases = exported.get("virtual_z_rad") or {}
    assert exported["infidelity"] == near(played.infidelity(phases), rel=0.005 if truth.noise else 0)
