"""Samples for an instrument that a waveform was not optimized for."""

from math import tau

import numpy as np

from qctrl_cli.controls.line import Output
from qctrl_cli.controls.waveform import Waveform

_SAMPLES_AT_ONCE = 20_000


def samples_for(waveform: Waveform, output: Output, count: int, *, compensate: bool) -> np.ndarray:
    """Return d at the middle of each of `count` samples, in the frame of the output's oscillator.

    A last sample that outlasts the pulse keeps the area of the part that it covers.

    Holding multiplies a tone that leaves the DAC at ν by sinc(ν h / 2), and the gain is calibrated at `lo`. With g the
    inverse of both, the envelope E of a tone becomes g E − i g′ E′ − g″ E″ / 2, which undoes that across the envelope's
    bandwidth too. An instrument that interpolates has no such droop.
    """
    edges = np.minimum((1 / output.rate) * np.arange(count + 1), waveform.duration)
    pieces = (edges[first : first + _SAMPLES_AT_ONCE + 1] for first in range(0, count, _SAMPLES_AT_ONCE))
    return np.concatenate([_between(piece, waveform, output, compensate) for piece in pieces])


def _between(edges: np.ndarray, waveform: Waveform, output: Output, compensate: bool) -> np.ndarray:
    """Return the samples that lie between these edges, which are in ns."""
    hold = 1 / output.rate
    tones = waveform.tones - tau * output.lo
    middles, widths = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
    envelopes = waveform.envelopes(middles)
    if compensate and not output.interpolates:
        # The derivatives of g and of E are central differences.
        nudge, digital = 1e-3 / hold, output.intermediate_frequency * hold
        below, gain, above = (
            np.sinc(digital) / np.sinc((tones[:, None] + shift) * hold / tau + digital) for shift in (-nudge, 0, nudge)
        )
        before, after = waveform.envelopes(middles - hold / 2), waveform.envelopes(middles + hold / 2)
        slope, bend = (after - before) / hold, 4 * (after - 2 * envelopes + before) / hold**2
        envelopes = (
            gain * envelopes
            - 1j * (above - below) / (2 * nudge) * slope
            - (above - 2 * gain + below) / (2 * nudge**2) * bend
        )
    samples = (envelopes * np.exp(1j * np.outer(tones, middles))).sum(axis=0) * (widths / hold)
    return samples.real if waveform.is_real else samples
