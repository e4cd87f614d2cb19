"""The parts of a line that have a long memory: exponentials in its step response, and the instrument's own filter.

A bias tee remembers a sample for microseconds, which no table of a kernel could hold. But from one sample's time to
the next, an exponential only shrinks by a fixed factor. So the line is a sum of a few branches, each of which is a
recursion on the samples followed by a short kernel.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from math import tau
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls.filters import POINTS_PER_SAMPLE, Kernel, convolved

# The product of two equal exponentials is no sum of exponentials, so their rates are kept this share apart.
_LEAST_SEPARATION = 1e-5


class Decay(NamedTuple):
    """The term amplitude · exp(−rate · t) of a step response, with the rate in 1/ns. A constant has the rate 0."""

    amplitude: float
    rate: float


Step = tuple[Decay, ...]
IDEAL_STEP: Step = (Decay(1.0, 0.0),)


def step_of(exponentials: Iterable[tuple[float, float]], high_pass: float | None) -> Step:
    """Return the step response of a line with these pairs of amplitude and time, behind a bias tee if it has one."""
    step = IDEAL_STEP + tuple(Decay(amplitude, 1 / time) for amplitude, time in exponentials if amplitude)
    return in_series(step, (Decay(1.0, 1 / high_pass),)) if high_pass else step


def in_series(first: Step, second: Step) -> Step:
    """Return the step response of two lines of which one follows the other, by partial fractions."""
    amplitudes: dict[float, float] = {}
    for other in second:
        other_rate = other.rate
        while any(abs(one.rate - other_rate) < _LEAST_SEPARATION * other_rate for one in first):
            other_rate *= 1 + _LEAST_SEPARATION
        for one in first:
            share = one.rate / (one.rate - other_rate) if one.rate else float(other_rate == 0)
            for rate, part in ((one.rate, share), (other_rate, 1 - share)):
                amplitudes[rate] = amplitudes.get(rate, 0.0) + part * one.amplitude * other.amplitude
    return tuple(Decay(amplitude, rate) for rate, amplitude in amplitudes.items() if amplitude)


class Recursion(NamedTuple):
    """The digital filter y[n] = Σ_k feedforward[k] x[n−k] + Σ_m feedback[m] y[n−1−m]."""

    feedforward: tuple[float, ...] = (1.0,)
    feedback: tuple[float, ...] = ()

    def impulse_response(self, length: int) -> np.ndarray:
        return _impulse_response(self, 1 << length.bit_length())[:length]


NO_FILTER = Recursion()


@lru_cache(maxsize=16)
def _impulse_response(taps: Recursion, length: int) -> np.ndarray:
    response = [*taps.feedforward, *[0.0] * length][:length]
    for number in range(1, length):
        for back, tap in enumerate(taps.feedback[:number], 1):
            response[number] += tap * response[number - back]
    return np.array(response)


class Branch(NamedTuple):
    """One part of a line. The samples pass the instrument's filter, then a decaying sum, and then the kernel."""

    kernel: Kernel
    filter: Recursion = NO_FILTER
    ratio: complex = 0.0
    """The sum is u[n] = y[n] + ratio · u[n−1]."""

    @property
    def has_memory(self) -> bool:
        """Whether the kernel is given anything but the samples themselves."""
        return bool(self.ratio) or self.filter != NO_FILTER

    def impulse_response(self, length: int) -> np.ndarray:
        """Return the first values that the kernel is given for a single sample of height 1."""
        return convolved(self.filter.impulse_response(length), complex(self.ratio) ** np.arange(length))[:length]


def branches_of(kernel: Kernel, step: Step, taps: Recursion, digital: float) -> tuple[Branch, ...]:
    """Split a line into branches. `kernel` has its DAC and fast filters, and `step` is that of the envelope at `lo`.

    As for the kernel, the frame is that of the analog oscillator, which lies `digital` GHz below `lo`.
    """
    jump = sum(decay.amplitude for decay in step)
    branches = [Branch(kernel._replace(held=jump * kernel.held, table=jump * kernel.table), taps)]
    spacing = 1 / (kernel.rate * POINTS_PER_SAMPLE)
    first, last = kernel.reach
    lags = spacing * np.arange(math.floor(first / spacing), math.ceil(last / spacing) + 1)
    # Each impulse is the change of the step around one point of the table, during the time of the first sample.
    edges = spacing * np.clip(np.arange(POINTS_PER_SAMPLE + 2) - 0.5, 0, POINTS_PER_SAMPLE)
    for amplitude, rate in step:
        if rate:
            exponent = 1j * tau * digital - rate
            impulses = -amplitude * rate / exponent * np.diff(np.exp(exponent * edges))
            table = convolved(kernel(lags), impulses)
            piece = Kernel(kernel.rate, 0.0, lags[0] + spacing * np.arange(len(table)), table)
            branches.append(Branch(piece, taps, np.exp(exponent / kernel.rate)))
    return tuple(branches)
