"""One oscillator for each line of a library, and the samples of a gate that was optimized with another."""

from collections.abc import Sequence
from math import tau
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls import Output, Samples, Waveform
from qctrl_cli.export.instruments import SAME_FREQUENCY, Request
from qctrl_cli.model.drives.wiring import outputs_of
from qctrl_cli.model.result import Result

# Every named instrument plays this rate in GS/s unless it is told otherwise.
_USUAL_RATE = 1.0
# A line's transmission is found at this many frequencies.
_FREQUENCIES = 257
# Where a line passes less than about this share, its samples are not raised any further.
_WEAKEST_TRANSMISSION = 1e-3


class _Use(NamedTuple):
    """One gate's use of a microwave line."""

    waveform: Waveform
    planned: Output | None
    qudit_frequency: float
    request: Request


def with_shared_oscillators(results: Sequence[Result], requests: Sequence[Request]) -> list[Request]:
    """Give all gates the same `lo` and intermediate frequency on each line, since no instrument retunes mid-circuit."""
    uses: dict[str, list[_Use]] = {}
    for result, request in zip(results, requests, strict=True):
        spec = result.spec
        outputs = outputs_of(spec) or [None] * len(spec.drives)
        for drive, waveform, planned in zip(spec.drives, result.pulse.waveforms, outputs, strict=True):
            if not waveform.is_real:
                use = _Use(waveform, planned, spec.wiring.qudit_of(drive).frequency, request)
                uses.setdefault(drive.name, []).append(use)
    chosen = {drive: choice for drive, own in uses.items() if (choice := _choose(drive, own))}
    oscillators = {drive: lo for drive, (lo, _) in chosen.items()}
    digital = {drive: intermediate for drive, (_, intermediate) in chosen.items()}
    return [
        request._replace(
            oscillators=oscillators,
            intermediate_frequencies={**request.intermediate_frequencies, **digital},
            may_retune=True,
        )
        for request in requests
    ]


def _choose(drive: str, uses: Sequence[_Use]) -> tuple[float, float] | None:
    """Return a line's `lo` and its digital part: from the flags, or as the gates agree, or else by its qudit.

    The result is None if the gates lie too far apart for any one oscillator.
    """
    flags, planned = uses[0].request, [use.planned for use in uses if use.planned]
    lo = flags.oscillators.get(drive)
    if lo is None:
        lo = _common([output.lo for output in planned] or [use.waveform.rotating_frequency / tau for use in uses])
    digital = flags.intermediate_frequencies.get(drive)
    if digital is None:
        digital = _common([output.intermediate_frequency for output in planned])
    analog = _common([output.lo - output.intermediate_frequency for output in planned])
    if digital is None and analog is not None:
        lo = uses[0].qudit_frequency if lo is None else lo
        return lo, lo - analog
    digital = digital or 0.0
    if lo is None:
        lo = _default_lo(uses, digital)
    return None if lo is None else (lo, digital)


def _default_lo(uses: Sequence[_Use], digital: float) -> float | None:
    """Take the qudit's frequency, where a Rabi experiment calibrates the line. If that would alias, centre the band."""
    edges = []
    for waveform in (use.waveform for use in uses):
        tones = waveform.tones / tau
        envelope = 0.0 if isinstance(waveform, Samples) else 0.5 / waveform.resolution
        edges += [float(tones.min()) - envelope, float(tones.max()) + envelope]
    rate = min(use.planned.rate if use.planned else use.request.rate or _USUAL_RATE for use in uses)
    centre = round((min(edges) + max(edges)) / 2, 3)
    for lo in (uses[0].qudit_frequency, centre + digital):
        if all(abs(edge - (lo - digital)) < rate / 2 for edge in edges):
            return lo
    return None


def _common(frequencies: Sequence[float]) -> float | None:
    return frequencies[0] if frequencies and np.ptp(frequencies) < SAME_FREQUENCY else None


def retuned(samples: np.ndarray, planned: Output, lo: float, digital: float) -> np.ndarray:
    """Return the samples that bring the qudit the same signal as before, through other oscillators.

    The DAC's droop and the filter are centred on the analog oscillator, so each frequency is scaled by the ratio of
    what the line passed before to what it passes now. The DAC's images move, and that cannot be undone.
    """
    rate, analog, old_analog = planned.rate, lo - digital, planned.lo - planned.intermediate_frequency
    band = np.linspace(-rate / 2, rate / 2, _FREQUENCIES)
    before = planned.kernel.transmission(band + analog - old_analog)
    now = planned._replace(lo=lo, intermediate_frequency=digital).kernel.transmission(band)
    ratio = before * now.conj() / (abs(now) ** 2 + _WEAKEST_TRANSMISSION**2)

    times = (np.arange(len(samples)) + 0.5) / rate
    size = 1 << (2 * len(samples) + _FREQUENCIES).bit_length()  # the zeros keep the end from wrapping to the start
    spectrum = np.fft.fft(samples * np.exp(1j * tau * (planned.lo - analog) * times), size)
    spectrum *= np.interp(np.fft.fftfreq(size, 1 / rate), band, ratio)
    return np.fft.ifft(spectrum)[: len(samples)] * np.exp(-1j * tau * digital * times)
