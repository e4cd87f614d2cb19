"""What one sample becomes on its way to the qudit, and the sum of that over all samples."""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from math import tau
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls.chain import Grid, complex_like, times_of

# A kernel is a table with this many points in a sample's time. Linear interpolation errs by a few millionths.
POINTS_PER_SAMPLE = 256
# The interpolator is a sinc in a Kaiser window that reaches this many samples. It is flat to 1e-4 up to 0.42 · rate.
_SINC_REACH, _KAISER = 16, 8.0
# A Gaussian filter is cut off at this many standard deviations.
_GAUSSIAN_REACH = 6.0
# The impulse response that is computed from an S21 spans a number of samples between these two.
_SHORTEST_RECORD, _LONGEST_RECORD = 64, 2048
# This share of a kernel's area may be cut from each end.
_NEGLIGIBLE = 1e-7
# Values that differ by less than this share, and times this near to 0 in ns, differ only by rounding.
_ROUNDING = 1e-9
_SAMPLES_PER_BLOCK = 16
# A kernel's transmission is summed over this many points in each sample.
_POINTS_OF_A_TRANSMISSION = 64


class Response(NamedTuple):
    """A measured line: a step response at rising times in ns, or S21 at rising frequencies in GHz."""

    is_step: bool
    points: tuple[float, ...]
    values: tuple[complex, ...]

    @property
    def is_flat(self) -> bool:
        """Whether the line only scales the signal, which calibration undoes. A step that starts late is a delay."""
        if self.is_step and self.points[0] > _ROUNDING:
            return False
        last = self.values[-1]
        return all(abs(value - last) <= _ROUNDING * abs(last) for value in self.values)


class Kernel(NamedTuple):
    """The signal that one sample of height 1 gives, as a function of the lag: the time in ns since its middle."""

    rate: float
    held: complex = 1.0
    """The height of the part that is a bare hold. It is kept apart because a table would blur its edges."""
    lags: np.ndarray = np.zeros(1)
    table: np.ndarray = np.zeros(1)
    """The rest of the signal, at each of the `lags`."""
    gain: complex = 1.0
    """What the line does to a steady tone at `lo`. The kernel has been divided by it."""

    @property
    def reach(self) -> tuple[float, float]:
        """The earliest and the latest lag at which the sample has any effect."""
        return min(self.lags[0], -0.5 / self.rate), max(self.lags[-1], 0.5 / self.rate)

    def __call__(self, lags: np.ndarray) -> np.ndarray:
        hold = np.heaviside(np.round(0.5 - abs(lags) * self.rate, 9), 0.5) if self.held else np.zeros(lags.shape)
        if len(self.lags) == 1:
            return self.held * hold
        return self.held * hold + np.interp(lags, self.lags, self.table, left=0, right=0)

    def transmission(self, frequencies: Iterable[float]) -> np.ndarray:
        """Return what the line passes of a tone that leaves the DAC at each frequency in GHz. It is 1 at `lo`."""
        step, (earliest, latest) = 1 / (_POINTS_OF_A_TRANSMISSION * self.rate), self.reach
        lags = step * (np.arange(math.floor(earliest / step), math.ceil(latest / step)) + 0.5)
        weights = self(lags) / _POINTS_OF_A_TRANSMISSION
        return np.array([weights @ np.exp(-1j * tau * frequency * lags) for frequency in frequencies])


@lru_cache(maxsize=16)
def kernel_of(
    rate: float,
    lo: float,
    digital: float,
    interpolates: bool,
    bandwidth: float | None,
    response: Response | None,
    advance: float,
) -> Kernel:
    """Build the kernel of an output, whose frequencies are in GHz.

    It is in the frame of the analog oscillator, at lo − digital, and has a gain of 1 at `lo`. It comes
    `advance` ns earlier than the response says.
    """
    step = 1 / (rate * POINTS_PER_SAMPLE)
    # The line passes the share `direct` at once. The rest is impulses, `weights`, from the lag `first` · step onwards.
    if response is None or response.is_flat:
        direct, first, weights = 1 + 0j, 0, np.zeros(1, complex)
    elif response.is_step:
        direct, first, weights = _from_step(response, step, digital)
    else:
        direct = 0j
        first, weights = _from_s21(response, step, lo - digital)

    held = direct
    # The table holds everything, unless there is a sharp edge that falls between two samples.
    if direct and (interpolates or bandwidth or advance):
        held = 0j
        weights[-first] += direct
    factors = [_interpolator() if interpolates else _hold()]
    if bandwidth:
        factors.append(_gaussian(bandwidth, step))
    for factor in factors:
        first -= len(factor) // 2
        weights = convolved(weights, factor)

    lags = step * (first + np.arange(len(weights))) - advance
    gain = held * np.sinc(digital / rate) + weights @ np.exp(-1j * tau * digital * lags) / POINTS_PER_SAMPLE
    area = np.cumsum(abs(weights))
    start, stop = np.searchsorted(area, [_NEGLIGIBLE * area[-1], (1 - _NEGLIGIBLE) * area[-1]])
    kept = slice(start, stop + 1)
    scale = gain or 1  # The model refuses a line with no gain, and needs its kernel to say so.
    return Kernel(rate, held / scale, lags[kept], weights[kept] / scale, gain)


def convolved(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Convolve along the last axis of `first`, which may have leading ones."""
    size = first.shape[-1] + len(second) - 1
    padded = 1 << size.bit_length()
    return np.fft.ifft(np.fft.fft(first, padded) * np.fft.fft(second, padded))[..., :size]


def _hold() -> np.ndarray:
    return np.concatenate([[0.5], np.ones(POINTS_PER_SAMPLE - 1), [0.5]])


def _interpolator() -> np.ndarray:
    lags = np.linspace(-_SINC_REACH, _SINC_REACH, 2 * _SINC_REACH * POINTS_PER_SAMPLE + 1)
    return np.sinc(lags) * np.kaiser(len(lags), _KAISER)


def _gaussian(bandwidth: float, step: float) -> np.ndarray:
    width = math.sqrt(math.log(2)) / (tau * bandwidth * step)
    reach = math.ceil(_GAUSSIAN_REACH * width)
    weights = np.exp(-((np.arange(-reach, reach + 1) / width) ** 2) / 2)
    return weights / weights.sum()


def _from_step(response: Response, step: float, digital: float) -> tuple[complex, int, np.ndarray]:
    """Split a step response into its jump at time 0 and impulses at the multiples of `step`.

    Returns the jump, the multiple at which the impulses start, and the impulses.
    """
    times, values = np.array(response.points), np.array(response.values) / response.values[-1]
    if abs(times[0]) <= _ROUNDING:
        jump = values[0]
    else:
        # The line was at rest one interval before the record begins. A late record cannot have risen before time 0.
        jump, at_rest = 0j, 2 * times[0] - times[1]
        if times[0] > 0:
            at_rest = max(at_rest, 0.0)
        times, values = np.append(at_rest, times), np.append(0, values)
    numbers = np.arange(min(math.floor(times[0] / step), 0), max(math.ceil(times[-1] / step), 0) + 1)
    impulses = np.diff(np.interp(step * (np.append(numbers, numbers[-1] + 1) - 0.5), times, values))
    return jump, int(numbers[0]), impulses * np.exp(1j * tau * digital * step * numbers)


def _from_s21(response: Response, step: float, centre: float) -> tuple[int, np.ndarray]:
    """Turn S21 around the frequency `centre` into impulses, and return the multiple of `step` at which they start too.

    Beyond the measured band, the line keeps its delay and fades smoothly.
    """
    measured, values = np.array(response.points), np.array(response.values)
    rate, phases = 1 / (step * POINTS_PER_SAMPLE), np.unwrap(np.angle(values))
    # The delay is taken out before interpolating, since it may turn the phase far between two points.
    slope = np.polyfit(measured, phases, 1, w=abs(values))[0]
    span = np.clip(rate / np.median(np.diff(measured)), _SHORTEST_RECORD, _LONGEST_RECORD)
    count = POINTS_PER_SAMPLE << math.ceil(math.log2(span))
    frequencies = centre + np.fft.fftfreq(count, step)
    ripple = values * np.exp(-1j * slope * measured) / abs(values).max()
    if not centre:  # A real signal has both signs of each frequency.
        positive = measured > 0
        measured = np.append(-measured[positive][::-1], measured)
        ripple = np.append(ripple[positive][::-1].conj(), ripple)
    beyond = (frequencies - np.clip(frequencies, measured[0], measured[-1])) / rate
    spectrum = np.interp(frequencies, measured, ripple) * np.exp(1j * slope * frequencies - beyond**2)
    first = round(-slope / tau / step) - count // 2
    return first, np.roll(np.fft.ifft(spectrum), -first)


class Convolution:
    """The map from `count` samples x_n to Σ x_n kernel(t − t_n) on a grid, where t_n is the middle of sample n.

    The matrix is a band, kept as dense blocks. On a grid that is in step with the samples, most blocks are the same.
    """

    def __init__(self, kernel: Kernel, count: int, grid: Grid) -> None:
        times, (earliest, latest) = times_of(grid), kernel.reach
        self._shape, self._count = times.shape, count
        self._blocks: list[tuple[slice, slice, np.ndarray]] = []
        known: dict[tuple[float, int, int], np.ndarray] = {}
        height = max(round(_SAMPLES_PER_BLOCK / (kernel.rate * grid[0])), 1) * times.shape[1]
        tops, flat = range(0, times.size, height), times.ravel()
        # Each block of times is reached by the samples from `first` up to `last`, with a margin for rounding.
        firsts = (np.minimum.reduceat(flat, tops) - latest) * kernel.rate - 0.6
        lasts = (np.maximum.reduceat(flat, tops) - earliest) * kernel.rate + 1.1
        for top, first, last in zip(tops, *np.floor([firsts, lasts]).clip(0, count).astype(int).tolist(), strict=True):
            own = flat[top : top + height]
            key = round(float(own[0]) * kernel.rate - first, 9), len(own), last - first
            if key not in known:
                known[key] = kernel(own[:, None] - (np.arange(first, last) + 0.5) / kernel.rate).astype(complex)
            self._blocks.append((slice(top, top + height), slice(first, last), known[key]))
        self._conjugates: Callable[[np.dtype], dict[int, np.ndarray]] = lru_cache(
            lambda kind: {id(matrix): matrix.conj().astype(kind) for matrix in known.values()}
        )

    def forward(self, samples: np.ndarray) -> np.ndarray:
        """Return the signal that these samples give, as [length, offset]."""
        return np.concatenate([matrix @ samples[own] for _, own, matrix in self._blocks]).reshape(self._shape)

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        """Apply the adjoint of `forward`, which takes [..., length, offset] to [..., sample]."""
        by_time, kind = gradient.reshape(*gradient.shape[:-2], -1), complex_like(gradient)
        by_sample, conjugates = np.zeros((*by_time.shape[:-1], self._count), kind), self._conjugates(kind)
        for times, own, matrix in self._blocks:
            by_sample[..., own] += by_time[..., times] @ conjugates[id(matrix)]
        return by_sample
