"""A pulse as an instrument plays it: sampled, padded and rounded to the DAC's codes."""

import math
from collections.abc import Mapping, Sequence
from math import tau
from typing import Any, NamedTuple

import numpy as np

from qctrl_cli.controls import Line, Output, Pulse, Samples, Waveform
from qctrl_cli.controls.sampling import samples_for
from qctrl_cli.errors import InputError
from qctrl_cli.spec import limits
from qctrl_cli.spec.tables.instrument_models import MODELS, UNNAMED, InstrumentModel


class Request(NamedTuple):
    """The flags of an export. Frequencies are in GHz; the mappings are by drive name."""

    format_name: str
    models: Mapping[str, str]
    rate: float | None
    oscillators: Mapping[str, float]
    intermediate_frequencies: Mapping[str, float]
    reconstruction: str | None
    full_scales: Mapping[str, float]
    bits: int | None
    granularity: int
    flip_q: bool
    compensate: bool

    @property
    def is_dimensionless(self) -> bool:
        """Samples are fractions of the full scale. A digital oscillator mixes them, so their modulus must fit."""
        return self.format_name != "csv"


class Channel(NamedTuple):
    model: InstrumentModel
    output: Output
    played: Samples
    values: np.ndarray
    """What the file holds: fractions of the full scale, or else d/2π, with the instrument's sign of Q."""

    @property
    def name(self) -> str:
        return self.played.name


class Playback(NamedTuple):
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


def play(pulse: Pulse, planned: Sequence[Output | None], request: Request) -> Playback:
    """`planned` has the output that each drive was optimized for, if any. Its samples are then kept as they are."""
    models = [_model(waveform, request) for waveform in pulse.waveforms]
    shared_rate = max((output.rate for output in planned if output), default=None)
    outputs = [
        _output(waveform, own, model, request, shared_rate, may_differ=None in planned)
        for waveform, own, model in zip(pulse.waveforms, planned, models, strict=True)
    ]
    unscaled = [waveform.name for waveform, it in zip(pulse.waveforms, outputs, strict=True) if not it.full_scale]
    if unscaled and (request.is_dimensionless or request.bits or request.full_scales):
        raise InputError(
            f"--full-scale: is missing for {', '.join(unscaled)}. These samples are fractions of the largest "
            "output, so give the |d|/2π at that output (half its Rabi frequency), as in --full-scale 50MHz."
        )
    duration = _padded(max(pulse.duration, *(model.least_ns for model in models)), outputs)
    channels = []
    for waveform, own, model, output in zip(pulse.waveforms, planned, models, outputs, strict=True):
        samples = own.sent(waveform) if own else _sampled(waveform, output, request)
        values = np.zeros(output.count(duration), complex)
        values[: len(samples)] = _in_codes(samples / tau, waveform, output, request)
        played = Samples.like(waveform, tau * (output.full_scale or 1) * values, tau * output.lo, duration)
        channels.append(Channel(model, output, played, values.conj() if request.flip_q else values))
    return Playback(tuple(channels))


def _model(waveform: Waveform, request: Request) -> InstrumentModel:
    if (name := request.models.get(waveform.name)) is None:
        return UNNAMED.get(request.format_name, InstrumentModel())
    model = MODELS[name]
    if request.format_name in UNNAMED and model.export_format != request.format_name:
        raise InputError(
            f"--format: {name}, which plays drive {waveform.name}, does not read {request.format_name}. "
            f"Use --format {model.export_format}, or csv."
        )
    if model.is_microwave and waveform.is_real:
        raise InputError(
            f"--model: {name} plays only microwaves. Name another for this drive, as in --model "
            f"{waveform.name}={'qblox-qcm' if model.export_format == 'qblox' else 'opx1000-lf'}."
        )
    return model


def _output(
    waveform: Waveform,
    own: Output | None,
    model: InstrumentModel,
    request: Request,
    rate: float | None,
    *,
    may_differ: bool,
) -> Output:
    """`rate` is that of the other drives. The request's rate `may_differ` from `own` if it is meant for those."""
    name = waveform.name
    asked: dict[str, Any] = {
        "rate": None if own and may_differ else request.rate,
        "lo": request.oscillators.get(name),
        "intermediate_frequency": request.intermediate_frequencies.get(name),
        "interpolates": request.reconstruction and request.reconstruction == "interpolate",
    }
    given = {key: value for key, value in asked.items() if value is not None}
    if own is None:
        rate = given.get("rate", model.rates[0] if model.rates else rate)
        if rate is None or rate <= 0:
            raise InputError("--rate: give the instrument's sample rate, above zero, as in --rate 2.4GHz.")
        own = Output(rate, waveform.rotating_frequency / tau, interpolates=rate < model.dac_rate)._replace(**given)
    elif changed := [key for key, value in given.items() if not math.isclose(value, getattr(own, key))]:
        flag = {"interpolates": "reconstruction"}.get(changed[0], changed[0]).replace("_", "-")
        raise InputError(
            f"--{flag}: drive {name} was optimized for another value, and its samples are exported as they are. "
            "Leave the flag out, or change [instrument] and optimize anew."
        )
    if model.rates and own.rate not in model.rates:
        allowed = " or ".join(f"{rate:g}" for rate in model.rates)
        mend = "Leave --rate out" if "rate" in given else "Optimize with that instrument.rate"
        raise InputError(f"--rate: this instrument can play {allowed} GHz, not {own.rate:g}. {mend}.")
    return own._replace(
        full_scale=request.full_scales.get(name, own.full_scale),
        bits=request.bits or own.bits or model.bits,
        granularity=math.lcm(request.granularity, own.granularity, model.granularity(own.rate)),
    )


def _padded(duration: float, outputs: Sequence[Output]) -> float:
    """The first time from `duration` on that is a whole number of granules for every output."""
    unit = Line(tuple(outputs)).granule()
    padded = float(unit * math.ceil(duration / unit - 1e-9))
    if (length := max(output.count(padded) for output in outputs)) > limits.MAX_EXPORT_SAMPLES:
        raise InputError(
            f"--rate: {length:,} samples are above the limit of {limits.MAX_EXPORT_SAMPLES:,}. "
            "Check the unit of the rate, and --granularity."
        )
    return padded


def _sampled(waveform: Waveform, output: Output, request: Request) -> np.ndarray:
    _refuse_aliasing(waveform, output)
    count = math.ceil(waveform.duration * output.rate - 1e-9)
    return samples_for(waveform, output, count, compensate=request.compensate)


def _refuse_aliasing(waveform: Waveform, output: Output) -> None:
    rate, digital, bandwidth = output.rate, output.intermediate_frequency, 0.5 / waveform.resolution
    tones = (waveform.carriers + waveform.rotating_frequency) / tau
    farthest = max(abs(tones - (output.lo - digital)).max(), abs(digital))
    if farthest + bandwidth < rate / 2:
        return
    enough = 1.01 * 2 * (farthest + bandwidth)  # still enough once it is rounded to three digits
    mend = f"Use a rate of at least {enough:.3g} GHz"
    if not waveform.is_real and max(np.ptp(tones), 2 * abs(digital)) + 2 * bandwidth < rate:
        mend += (
            f", or centre the oscillator with --lo {waveform.name}={(tones.max() + tones.min()) / 2 + digital:.4f}GHz"
        )
    raise InputError(
        f"--rate: {rate:g} GHz aliases drive {waveform.name}. Its farthest carrier leaves the DAC at "
        f"{1e3 * farthest:.1f} MHz, its envelope adds {1e3 * bandwidth:.1f} MHz, and half the rate is "
        f"{500 * rate:g} MHz. {mend}."
    )


def _in_codes(samples: np.ndarray, waveform: Waveform, output: Output, request: Request) -> np.ndarray:
    """As fractions of the full scale, if there is one."""
    if (scale := output.full_scale) is None:
        return samples
    values, step = samples.astype(complex) / scale, output.code / scale
    is_mixed = request.is_dimensionless or output.intermediate_frequency
    peak = (abs(values) if is_mixed else abs(values.view(float))).max()
    if peak > 1 - step + 1e-12:  # the top code is one step below the full scale
        reached, largest = (waveform.in_words(tau * size * scale, ".5g") for size in (peak, 1 - step))
        raise InputError(
            f"--full-scale: drive {waveform.name} would clip. Its samples reach {reached}, and the largest "
            f"output is {largest}. Raise the instrument's gain, or optimize with a lower max_amplitude."
        )
    return step * np.round(values / step) if step else values
