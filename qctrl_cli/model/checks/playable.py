"""What a spec asks of its instruments and lines that they cannot play, or that has an effect the model drops."""

import math
from collections.abc import Iterator
from math import pi

import numpy as np

from qctrl_cli.controls import Output
from qctrl_cli.model.checks.consistency import Fault
from qctrl_cli.model.drives.wiring import outputs_of
from qctrl_cli.model.problem import Problem
from qctrl_cli.spec import Drive, Spec
from qctrl_cli.spec.formats.toml_text import KeyPath
from qctrl_cli.spec.resolve.lines import delay_offer

# An image counts from this share of the tone's amplitude up. The weaker ones of held samples lie so far above the rate
# that a real output filters them away. Those of a higher order than this one are always weaker.
_STRONG_IMAGE = 0.1
_HIGHEST_ORDER = 5
# Without a rotating frame, a frequency below this (GHz) is a detuning, and says nothing about the laboratory.
_LOWEST_LABORATORY_FREQUENCY = 1.0
# A step has arrived once it stays within this share of its final value.
_ARRIVED = 0.1
# A line that passes less than this share of its best gain at the oscillator's frequency cannot be calibrated there.
_LEAST_GAIN = 1e-3


def refuse_unusable_lines(problem: Problem) -> None:
    """Raise one InputError that lists all that keeps the instruments and their lines from delivering this gate."""
    if faults := [*_unplayable(problem.spec), *_unusable_filters(problem)]:
        # Drives that share an instrument share its faults.
        raise problem.spec.error(dict.fromkeys(faults))


def _unusable_filters(problem: Problem) -> Iterator[Fault]:
    for drive, output in zip(problem.spec.drives, problem.line.outputs, strict=False):
        if output is None or not output.is_filtered:
            continue
        key = _key_of_line(drive, "response" if output.response else "bandwidth")
        if abs(output.kernel.gain) < _LEAST_GAIN:
            yield (
                key,
                f"the line of drive {drive.name} passes almost nothing at lo, where its gain is calibrated; move lo "
                "into the band that it passes",
            )
        elif (needed := _settling_time(output)) >= problem.duration:
            own = problem.spec.instrument_of(drive)
            fix = (own and delay_offer(own)) or "raise the duration"
            yield (
                key,
                f"the line does not settle within the gate: a step takes {needed:g} ns to come within {_ARRIVED:.0%} "
                f"of its final value, and gate.duration is {problem.duration:g} ns; {fix}",
            )


def _settling_time(output: Output) -> float:
    """Return the ns that a step takes to arrive, from when it is sent or first shows, whichever is earlier."""
    first, last = (round(lag * output.rate) for lag in output.kernel.reach)
    times = np.arange(first - 1, last + 2) / output.rate
    step = np.cumsum(output.kernel(times) * np.exp(-2j * np.pi * output.intermediate_frequency * times))
    begins = times[abs(step) > _ARRIVED].min(initial=0)
    ends = times[abs(step / step[-1] - 1) > _ARRIVED].max(initial=0)
    return float(ends - begins)


def _unplayable(spec: Spec) -> Iterator[Fault]:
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
                _key_of_line(drive, "rate"),
                f"{image}, and the rotating-wave approximation would drop it; set model.rotating_wave = false to "
                "count it, or move it away with another rate or intermediate_frequency",
            )


def _key_of_line(drive: Drive, key: str) -> KeyPath:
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
            image, wanted = abs(output.kernel.transmission([-mirrored - analog, tone - analog])).clip(min=1e-14)
            share = float(image / wanted)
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
