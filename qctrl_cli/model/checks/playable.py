"""What a spec asks of its instruments that they cannot play, or that they would play with an effect the model drops."""

import math
from collections.abc import Iterator
from math import pi, tau

import numpy as np

from qctrl_cli.controls import Output
from qctrl_cli.model.checks.consistency import Fault
from qctrl_cli.model.drives.wiring import outputs_of
from qctrl_cli.spec import Drive, Spec
from qctrl_cli.spec.formats.toml_text import KeyPath

# An image counts from this share of the tone's amplitude up. The weaker ones of held samples lie so far above the rate
# that a real output filters them away. Those of a higher order than this one are always weaker.
_STRONG_IMAGE = 0.1
_HIGHEST_ORDER = 5
_POINTS_PER_SAMPLE = 64
# Without a rotating frame, a frequency below this (GHz) is a detuning, and says nothing about the laboratory.
_LOWEST_LABORATORY_FREQUENCY = 1.0


def unplayable(spec: Spec) -> Iterator[Fault]:
    """Yield a duration that an instrument cannot play, and each drive whose DAC has an image on a transition."""
    if spec.gate.duration < spec.least_duration:
        yield (
            ("gate", "duration"),
            f"the instrument plays no pulse shorter than {spec.least_duration:g} ns; use at least that",
        )
    if not spec.has_rotating_wave:
        return
    for drive, output in zip(spec.drives, outputs_of(spec), strict=False):
        if output and not drive.kind.is_real and (image := harmful_image(spec, drive, output)):
            yield (
                key_of_line(drive, "rate"),
                f"{image}, and the rotating-wave approximation would drop it; set model.rotating_wave = false to "
                "count it, or move it away with another rate or intermediate_frequency",
            )


def key_of_line(drive: Drive, key: str) -> KeyPath:
    """Return where a key of a drive's line is set: in the drive's own table, or else in [instrument]."""
    return ("drive", drive.name, key) if getattr(drive, key) or drive.model else ("instrument", key)


def harmful_image(spec: Spec, drive: Drive, output: Output) -> str | None:
    """Describe an image that the model lacks and that alone would miss the goal, if there is one.

    A DAC repeats a tone at every multiple of its rate. The model has the images at positive frequencies. One at a
    negative frequency is the same real signal as its mirror image, which can be resonant with the qudit.
    """
    qudit = next(qudit for qudit in spec.qudits if qudit.name == drive.qudit)
    if not qudit.rotating_frequency and (drive.operator or qudit.frequency < _LOWEST_LABORATORY_FREQUENCY):
        return None
    transitions = qudit.frequency - qudit.self_kerr * np.arange(min(qudit.essential_levels, qudit.levels - 1))
    tones = {qudit.frequency, *(other.frequency for other in spec.qudits if other.name in spec.gate.qudits)}
    analog = output.lo - output.intermediate_frequency
    for tone in sorted(tones):
        for order in range(math.floor(tone / output.rate) + 1, _HIGHEST_ORDER + 1):
            mirrored = order * output.rate - tone
            detuning = float(abs(transitions - mirrored).min())
            if _error(1.0, detuning, spec.gate.duration) <= spec.optimizer.target_infidelity:
                continue
            share = _transmission(output, -mirrored - analog) / _transmission(output, tone - analog)
            if (
                share >= _STRONG_IMAGE
                and _error(share, detuning, spec.gate.duration) > spec.optimizer.target_infidelity
            ):
                return (
                    f"at {output.rate:g} GS/s, a tone at {tone:g} GHz has an image at {mirrored:.6g} GHz with "
                    f"{share:.0%} of its amplitude. That is {1e3 * detuning:.0f} MHz from a transition of {qudit.name}"
                )
    return None


def _error(share: float, detuning: float, duration: float) -> float:
    """Estimate the infidelity from an image beside the weakest π pulse: its rotation, or else its Stark shift."""
    angle = pi * share
    if detuning * duration > 1:
        angle *= share / (4 * detuning * duration)
    return angle**2 / 6


def _transmission(output: Output, frequency: float) -> float:
    """Return the size of the line's response to what leaves the DAC at this frequency (GHz), in arbitrary units."""
    step = 1 / (_POINTS_PER_SAMPLE * output.rate)
    earliest, latest = output.kernel.reach
    lags = step * (np.arange(math.floor(earliest / step), math.ceil(latest / step)) + 0.5)
    return max(float(abs(output.kernel(lags) @ np.exp(-1j * tau * frequency * lags))), 1e-12)
