"""What the independent laboratory expects of qctrl's JSON, key by key, with the tolerance of each figure."""

from dataclasses import replace
from math import pi, tau
from unittest.mock import ANY

import numpy as np
import pytest

# Both simulations have errors of a few 1e-6 in their states, and an error ε there moves an infidelity I by 2ε√I.
STATE_ERROR = 1e-5
FREQUENCY_ERROR = 1e-8
# qctrl takes the counter-rotating terms of the rest of a chip from perturbation theory, which is good to this, in GHz.
PART_FREQUENCY_ERROR = 6e-6
NOISE_POINTS = 3


def is_perturbative(experiment):
    return bool(experiment.simulated) and not (experiment.chip.measured or experiment.chip.rotating_wave)


def near(value, experiment, beside=None, rel=0.0):
    """Allows for the errors of an experiment's states. For a difference of infidelities, `beside` is the larger."""
    error = pi * PART_FREQUENCY_ERROR * experiment.duration if is_perturbative(experiment) else STATE_ERROR
    scale = abs(value if beside is None else beside)
    return pytest.approx(value, abs=2 * error * scale**0.5 + rel * abs(value) + 1e-9)


def infidelity(experiment, phases=None, rel=0.0):
    return near(experiment.infidelity(phases), experiment, rel=rel)


def noisy_copies(experiment, source):
    """Gives the weights and the experiments of a Gauss rule for a `[[noise]]` table."""
    is_normal = source["distribution"] == "normal"
    rule = np.polynomial.hermite_e.hermegauss if is_normal else np.polynomial.legendre.leggauss
    nodes, weights = rule(NOISE_POINTS)
    for shift, weight in zip(source["width"] * nodes, weights / weights.sum(), strict=True):
        if not shift:
            yield weight, experiment
        elif source["parameter"] == "frequency":
            yield weight, replace(experiment, detunings={source["qudit"]: shift})
        else:
            yield weight, replace(experiment, amplitudes={source["qudit"]: 1 + shift})


class Figures:
    """The figures of one pulse, under at most one source of noise. `phases` are the virtual Z that qctrl reports."""

    def __init__(self, experiment, noise=None):
        self.experiment, self.device, self.noise = experiment, experiment.device, noise
        self.copies = list(noisy_copies(experiment, noise)) if noise else [(1.0, experiment)]
        self.larger = experiment.with_more_levels()
        self.without_rotating_wave = experiment.on_device(rotating_wave=False)

    def of_check(self, reported):
        """Gives the spectrum, for the levels and the pairs that `qctrl check` lists."""
        device, chip = self.device, self.experiment.chip
        error = PART_FREQUENCY_ERROR if is_perturbative(self.experiment) else FREQUENCY_ERROR
        bare = (device if chip.measured else chip).transitions(coupled=False)
        figures = {"zz": []}
        for key, found in (("transitions_ghz", device.transitions()), ("bare_transitions_ghz", bare)):
            counts = {name: len(reported[key][name]) for name in device.names}
            figures[key] = {name: pytest.approx(found[name][:count], abs=error) for name, count in counts.items()}
        for p, q in (entry["qudits"] for entry in reported["zz"]):
            zz = device.energy(**{p: 1, q: 1}) - device.energy(**{p: 1}) - device.energy(**{q: 1})
            figures["zz"].append({"qudits": [p, q], "ghz": pytest.approx(zz, abs=error)})
        return figures

    def _mean_infidelity(self, phases):
        return sum(weight * copy.infidelity(phases) for weight, copy in self.copies)

    def of_export(self, phases):
        """qctrl refines a mean over noise until it moves by less than 0.3%, and J2 until it moves by less than 0.1%."""
        leakage = sum(weight * copy.leakage() for weight, copy in self.copies)
        return {
            "infidelity": near(self._mean_infidelity(phases), self.experiment, rel=0.005 if self.noise else 0),
            "leakage": pytest.approx(leakage, rel=0.005, abs=1e-11),
        }

    def of_optimize(self, phases):
        experiment, guard = self.experiment, self.experiment.guard_population()
        figures = self.of_export(phases) | {
            "final_guard_population": near(guard[-1], experiment, rel=0.01),
            # Counter-rotating terms add a quick ripple of some percent, whose crest a grid may miss.
            "peak_guard_population": pytest.approx(guard.max(), rel=0.02 if self.device.rotating_wave else 0.08),
        }
        if self.noise:
            figures["noise_free_infidelity"] = infidelity(experiment, phases)
            figures["noise_free_leakage"] = pytest.approx(experiment.leakage(), rel=0.005, abs=1e-11)
        if self.device.jumps():
            figures["decay_share"] = pytest.approx(experiment.estimated_decay(), rel=0.005)
        return figures

    def of_simulate(self, phases):
        """Gives the figures of `--extra-level --lab-frame`, beside those that `optimize` has too."""
        experiment, finals = self.experiment, self.experiment.finals
        figures = self.of_optimize(phases) | {"extra_level_infidelity": infidelity(self.larger, phases)}
        if self.device.rotating_wave:
            finals = experiment.finals_with_tail(counter_rotating_drives=True)
            if experiment.chip.couplings or any(qudit.ej for qudit in self.device.bare):
                figures["full_lab_frame_infidelity"] = infidelity(self.without_rotating_wave, phases)
        return figures | {"lab_frame_infidelity": near(experiment.infidelity(phases, finals), experiment)}

    def budget(self, phases):
        """Each decay and the noise are added alone, and the coherent effects one on top of another."""
        played = base = self.experiment
        effects = {}
        if any(drive.instrument for drive in played.drives):
            unrounded = played.with_drives(lambda drive: drive.unrounded())
            ideal = played.with_drives(lambda drive: replace(drive, instrument=None))
            base = min(unrounded, ideal, key=lambda experiment: experiment.infidelity(phases))
            effects["instrument"] = played
        effects["truncation"] = self.larger
        effects["rotating_wave"] = (
            self.larger.on_device(rotating_wave=False) if self.device.rotating_wave else self.larger
        )

        own, leaked, decay = base.infidelity(phases), base.final_leakage(), 0
        parts = {"coherent": near(own - leaked, base, own), "leakage": near(leaked, base, own)}
        if self.device.jumps():
            parts |= {name: near(cost, base, own, rel=0.005) for name, cost in base.decay_costs(phases).items()}
            decay = sum(played.decay_costs(phases).values())
        if self.noise:
            mean = sum(weight * copy.infidelity(phases) for weight, copy in noisy_copies(base, self.noise))
            parts[f"noise.1.{self.noise['parameter']}"] = near(mean - own, base, mean, rel=0.01)
        so_far = own
        for name, experiment in effects.items():
            before, so_far = so_far, experiment.infidelity(phases)
            parts[name] = near(so_far - before, experiment, max(before, so_far))
        total = so_far + decay + self._mean_infidelity(phases) - played.infidelity(phases)
        return parts | {"total": near(total, effects["rotating_wave"], rel=0.005 if self.noise or decay else 0)}

    def sensitivity(self, random):
        """Each figure takes two simulations, so one drive and one qudit are drawn. The others may have any value."""
        amplitudes = [f"{drive.name}.amplitude" for drive in self.experiment.drives]
        frequencies = [f"{name}.frequency" for name in self.device.names]
        figures = dict.fromkeys(amplitudes + frequencies, ANY)
        for key in (random.choice(amplitudes), random.choice(frequencies)):
            figures[key] = pytest.approx(self.experiment.sensitivity(key), rel=0.05, abs=3e-8)
        return figures

    def beyond_model(self, with_neighbours, goal):
        """qctrl needs these figures only to a small share of the goal, and takes the neighbours one at a time."""
        experiment, device, figures = self.experiment, self.device, {}

        def roughly(changed, rel=0.0):
            value = changed.infidelity()
            return near(value, changed, rel=rel + 0.01 * max(1, goal / value) ** 0.5)

        if device.rotating_wave:
            figures["rotating_wave"] = roughly(self.without_rotating_wave)
        if not device.transmons and any(qudit.ej is None for qudit in device.qudits):
            # Under flux, the laboratory's transmons need more levels than a drawn spec has. See test_real_chip.py.
            is_tuned = any(qudit.max_frequency for qudit in device.qudits)
            figures["transmons"] = ANY if is_tuned else roughly(experiment.on_device(transmons=True))
        if with_neighbours:
            figures["neighbours"] = roughly(experiment.only(with_neighbours), rel=0.2)
        return figures

    def added_by_a_late_start(self, name, sevenths, phases, references):
        """Gives the infidelity that is added if a qudit's frame has turned by so many sevenths as the pulse starts."""
        turned = self.experiment.with_frame_turned(name, tau * sevenths / 7, references)
        return turned.infidelity(phases) - self.experiment.infidelity(phases)
