"""What one sample becomes on its way to the qudit, and the sum of that over all samples."""

import math
from collections.abc import Callable
from functools import lru_cache
from math import tau
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls.chain import Grid, complex_like, times_of

# A kernel is a table with this many points in a sample's time. Lines between them are true to a few millionths.
_POINTS = 256
# The interpolator is a sinc in a Kaiser window of this reach in samples: flat to 1e-4 up to 0.42 of the rate.
_SINC_REACH, _KAISER = 16, 8.0
_GAUSSIAN_REACH = 6.0
# In samples: the span of the impulse response that is taken from an S21.
_SHORTEST_RECORD, _LONGEST_RECORD = 64, 2048
# The share of a kernel's area that may be cut from each end.
_NEGLIGIBLE = 1e-7
_SAMPLES_PER_BLOCK = 16


class Response(NamedTuple):
    """A measured line: a step response at rising times in ns, or S21 at rising frequencies in GHz."""

    is_step: bool
    points: tuple[float, ...]
    values: tuple[complex, ...]


class Kernel(NamedTuple):
    """The signal from one unit sample, by the time in ns since the middle of that sample."""

    rate: float
    held: complex = 1.0
    """The part that is a bare hold. A table would blur its edges."""
    lags: np.ndarray = np.zeros(1)
    table: np.ndarray = np.zeros(1)
    """The rest, at those lags."""
    gain: complex = 1.0
    """What the line does to a steady tone at `lo`. The kernel has been divided by it."""

    @property
    def reach(self) -> tuple[float, float]:
        return min(self.lags[0], -0.5 / self.rate), max(self.lags[-1], 0.5 / self.rate)

    def __call__(self, lags: np.ndarray) -> np.ndarray:
        hold = np.heaviside(np.round(0.5 - abs(lags) * self.rate, 9), 0.5) if self.held else np.zeros(lags.shape)
        return self.held * hold + (np.interp(lags, self.lags, self.table, 0, 0) if len(self.lags) > 1 else 0)


@lru_cache(maxsize=16)
def kernel_of(
    rate: float, lo: float, digital: float, interpolates: bool, bandwidth: float | None, response: Response | None
) -> Kernel:
    """In the frame of the analog oscillator, lo − digital, and with a gain of 1 at `lo`. Frequencies are in GHz."""
    step = 1 / (rate * _POINTS)
    direct, first, weights = 1.0 + 0j, 0, np.zeros(1, complex)
    if response is not None and response.is_step:
        direct, first, weights = _from_step(response, step, digital)
    elif response is not None:
        direct, (first, weights) = 0j, _from_s21(response, step, lo - digital)
    held = 0j if interpolates or bandwidth else direct
    if direct != held:
        weights[-first] += direct
    for factor in (_interpolator() if interpolates else _hold(), *([_gaussian(bandwidth, step)] if bandwidth else [])):
        first, size = first - len(factor) // 2, len(weights) + len(factor) - 1
        length = 1 << size.bit_length()
        weights = np.fft.ifft(np.fft.fft(weights, length) * np.fft.fft(factor, length))[:size]
    lags = step * (first + np.arange(len(weights)))
    gain = held * np.sinc(digital / rate) + weights @ np.exp(-1j * tau * digital * lags) / _POINTS
    area = np.cumsum(abs(weights))
    start, stop = np.searchsorted(area, [_NEGLIGIBLE * area[-1], (1 - _NEGLIGIBLE) * area[-1]])
    kept, scale = slice(start, stop + 1), gain or 1
    return Kernel(rate, held / scale, lags[kept], weights[kept] / scale, gain)


def _hold() -> np.ndarray:
    return np.concatenate([[0.5], np.ones(_POINTS - 1), [0.5]])


def _interpolator() -> np.ndarray:
    lags = np.linspace(-_SINC_REACH, _SINC_REACH, 2 * _SINC_REACH * _POINTS + 1)
    return np.sinc(lags) * np.kaiser(len(lags), _KAISER)


def _gaussian(bandwidth: float, step: float) -> np.ndarray:
    width = math.sqrt(math.log(2)) / (tau * bandwidth * step)
    reach = math.ceil(_GAUSSIAN_REACH * width)
    weights = np.exp(-((np.arange(-reach, reach + 1) / width) ** 2) / 2)
    return weights / weights.sum()


def _from_step(response: Response, step: float, digital: float) -> tuple[complex, int, np.ndarray]:
    """The jump at time 0, and the rest as impulses at the multiples of `step` from a first one on."""
    times, values = np.array(response.points), np.array(response.values) / response.values[-1]
    jump = values[0] if times[0] == 0 else 0j
    if times[0]:  # the record begins at rest
        times, values = np.append(2 * times[0] - times[1], times), np.append(0, values)
    numbers = np.arange(min(math.floor(times[0] / step), 0), max(math.ceil(times[-1] / step), 0) + 1)
    impulses = np.diff(np.interp(step * (np.append(numbers, numbers[-1] + 1) - 0.5), times, values))
    return jump, int(numbers[0]), impulses * np.exp(1j * tau * digital * step * numbers)


def _from_s21(response: Response, step: float, centre: float) -> tuple[int, np.ndarray]:
    """Impulses as from `_from_step`. Beyond the measured band, the line keeps its delay and fades smoothly."""
    measured, values = np.array(response.points), np.array(response.values)
    rate, phases = 1 / (step * _POINTS), np.unwrap(np.angle(values))
    slope = np.polyfit(measured, phases, 1, w=abs(values))[0]
    span = np.clip(rate / np.median(np.diff(measured)), _SHORTEST_RECORD, _LONGEST_RECORD)
    count = _POINTS << math.ceil(math.log2(span))
    frequencies = centre + np.fft.fftfreq(count, step)
    ripple = values * np.exp(-1j * slope * measured) / abs(values).max()
    if not centre:  # a real signal has both signs of each frequency
        positive = measured > 0
        measured = np.append(-measured[positive][::-1], measured)
        ripple = np.append(ripple[positive][::-1].conj(), ripple)
    beyond = (frequencies - np.clip(frequencies, measured[0], measured[-1])) / rate
    spectrum = np.interp(frequencies, measured, ripple) * np.exp(1j * slope * frequencies - beyond**2)
    first = round(-slope / tau / step) - count // 2
    return first, np.roll(np.fft.ifft(spectrum), -first)


class Convolution:
    """From `count` samples to Σ x_n kernel(t − t_n) on a grid, and its adjoint. t_n is the middle of sample n.

    The matrix is a band, kept as dense blocks. On a grid that is in step with the samples, most blocks are the same.
    """

    def __init__(self, kernel: Kernel, count: int, grid: Grid) -> None:
        times, (earliest, latest) = times_of(grid), kernel.reach
        self._shape, self._count = times.shape, count
        self._blocks: list[tuple[slice, slice, np.ndarray]] = []
        known: dict[tuple[float, int, int], np.ndarray] = {}
        height = max(round(_SAMPLES_PER_BLOCK / (kernel.rate * grid[0])), 1) * times.shape[1]
        tops, flat = range(0, times.size, height), times.ravel()
        firsts = (np.minimum.reduceat(flat, tops) - latest) * kernel.rate - 0.6
        lasts = (np.maximum.reduceat(flat, tops) - earliest) * kernel.rate + 1.1
        for top, first, last in zip(tops, *np.floor([firsts, lasts]).clip(0, count).astype(int).tolist(), strict=True):
            own = flat[top : top + height]
            if (key := (round(float(own[0]) * kernel.rate - first, 9), len(own), last - first)) not in known:
                known[key] = kernel(own[:, None] - (np.arange(first, last) + 0.5) / kernel.rate).astype(complex)
            self._blocks.append((slice(top, top + height), slice(first, last), known[key]))
        self._conjugates: Callable[[np.dtype], dict[int, np.ndarray]] = lru_cache(
            lambda kind: {id(matrix): matrix.conj().astype(kind) for matrix in known.values()}
        )

    def forward(self, samples: np.ndarray) -> np.ndarray:
        """[sample] to [length, offset]."""
        return np.concatenate([matrix @ samples[own] for _, own, matrix in self._blocks]).reshape(self._shape)

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        """[..., length, offset] to [..., sample]."""
        by_time, kind = gradient.reshape(*gradient.shape[:-2], -1), complex_like(gradient)
        by_sample, conjugates = np.zeros((*by_time.shape[:-1], self._count), kind), self._conjugates(kind)
        for times, own, matrix in self._blocks:
            by_sample[..., own] += by_time[..., times] @ conjugates[id(matrix)]
        return by_sample
