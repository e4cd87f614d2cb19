"""A pulse as an instrument plays it: sampled, padded and rounded to the DAC's codes."""

import math
from collections.abc import Sequence
from math import tau
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls import Line, Output, Pulse, Samples, Waveform
from qctrl_cli.controls.sampling import samples_for
from qctrl_cli.controls.stages import rounded
from qctrl_cli.errors import InputError
from qctrl_cli.export.instruments import Player, Request
from qctrl_cli.export.oscillators import retuned
from qctrl_cli.spec import limits
from qctrl_cli.spec.tables.instrument_models import InstrumentModel


class Channel(NamedTuple):
    """The samples of one drive, with the instrument that plays them."""

    model: InstrumentModel
    output: Output
    played: Samples
    values: np.ndarray
    """The file holds these numbers. They are fractions of the full scale or else d/2π, with the mixer's sign of Q."""

    @property
    def name(self) -> str:
        return self.played.name


class Playback(NamedTuple):
    """The channels of one gate. They all last equally long, but their rates may differ."""

    channels: tuple[Channel, ...]

    @property
    def pulse(self) -> Pulse:
        return Pulse(tuple(channel.played for channel in self.channels))

    @property
    def duration(self) -> float:
        return self.channels[0].played.duration

    @property
    def fastest(self) -> Channel:
        return max(self.channels, key=lambda channel: channel.output.rate)


def play(pulse: Pulse, players: Sequence[Player], request: Request) -> Playback:
    """Sample each waveform. A drive that was optimized for an instrument keeps the samples that it has."""
    unscaled = [player.drive.name for player in players if not player.output.full_scale]
    if unscaled and (request.is_dimensionless or request.bits or request.full_scales):
        raise InputError(
            f"--full-scale: is missing for {', '.join(unscaled)}. These samples are fractions of the largest "
            "output, so give the |d|/2π at that output (half its Rabi frequency), as in --full-scale 50MHz."
        )
    shortest = max(pulse.duration, *(player.model.least_ns for player in players))
    duration = _padded(shortest, [player.output for player in players])
    channels = []
    for waveform, player in zip(pulse.waveforms, players, strict=True):
        output = player.output
        samples = _samples(waveform, player, request)
        values = np.zeros(output.count(duration), complex)
        values[: len(samples)] = _in_codes(samples / tau, waveform, player, request)
        played = Samples.like(waveform, tau * (output.full_scale or 1) * values, tau * output.lo, duration)
        channels.append(Channel(player.model, output, played, values.conj() if request.flip_q else values))
    return Playback(tuple(channels))


def _padded(duration: float, outputs: Sequence[Output]) -> float:
    """Round `duration` up to a time that is a multiple of every output's granularity."""
    unit = Line(tuple(outputs)).granule()
    padded = float(unit * math.ceil(duration / unit - 1e-9))
    if (length := max(output.count(padded) for output in outputs)) > limits.MAX_EXPORT_SAMPLES:
        raise InputError(
            f"--rate: {length:,} samples are above the limit of {limits.MAX_EXPORT_SAMPLES:,}. "
            "Check the unit of the rate, and --granularity."
        )
    return padded


def _samples(waveform: Waveform, player: Player, request: Request) -> np.ndarray:
    output, planned = player.output, player.planned
    if planned and player.is_retuned:
        return retuned(planned.sent(waveform), planned, output.lo, output.intermediate_frequency)
    if planned:
        return planned.sent(waveform)
    _refuse_aliasing(waveform, output)
    count = math.ceil(waveform.duration * output.rate - 1e-9)
    samples = samples_for(waveform, output, count, compensate=request.compensate)
    if player.drive.net_zero and samples.any():
        # An ideal drive has only an area of zero. What its samples sum to is taken from each by its size.
        samples = samples - abs(samples) * samples.sum() / abs(samples).sum()
    return samples


def _refuse_aliasing(waveform: Waveform, output: Output) -> None:
    rate, digital, bandwidth = output.rate, output.intermediate_frequency, 0.5 / waveform.resolution
    tones = waveform.tones / tau
    farthest = max(abs(tones - (output.lo - digital)).max(), abs(digital))
    if farthest + bandwidth < rate / 2:
        return
    enough = 1.01 * 2 * (farthest + bandwidth)  # still enough once it is rounded to three digits
    fix = f"Use a rate of at least {enough:.3g} GHz"
    if not waveform.is_real and max(np.ptp(tones), 2 * abs(digital)) + 2 * bandwidth < rate:
        centre = (tones.max() + tones.min()) / 2 + digital
        fix += f", or centre the oscillator with --lo {waveform.name}={centre:.4f}GHz"
    raise InputError(
        f"--rate: {rate:g} GHz aliases drive {waveform.name}. Its farthest carrier leaves the DAC at "
        f"{1e3 * farthest:.1f} MHz, its envelope adds {1e3 * bandwidth:.1f} MHz, and half the rate is "
        f"{500 * rate:g} MHz. {fix}."
    )


def _in_codes(samples: np.ndarray, waveform: Waveform, player: Player, request: Request) -> np.ndarray:
    """Turn samples into fractions of the full scale, if there is one, and round them to the DAC's codes."""
    output = player.output
    if (scale := output.full_scale) is None:
        return samples
    values, step = samples.astype(complex) / scale, output.code / scale
    if request.is_dimensionless or output.intermediate_frequency:
        peak = abs(values).max()  # a digital mixer turns I into Q, so the modulus must fit
    else:
        peak = max(abs(values.real).max(), abs(values.imag).max())
    if peak > 1 - step + 1e-12:  # the top code is one step below the full scale
        reached, largest = (waveform.in_words(tau * size * scale, ".5g") for size in (peak, 1 - step))
        raise InputError(
            f"--full-scale: drive {waveform.name} would clip. Its samples reach {reached}, and the largest "
            f"output is {largest}. Raise the instrument's gain, or optimize with a lower max_amplitude."
        )
    return rounded(values, step, keeps_sum=player.drive.net_zero) if step else values


def hertz(frequency: float) -> float:
    """Convert GHz to the Hz that the vendors' files hold, without the noise of rounding."""
    return round(1e9 * float(frequency), 3)
