"""Fitting a step response with a few exponentials and a bias tee.

A rise, ringing or an echo is no sum of exponentials. Where a record begins with such an edge, the edge is kept as it
was measured, and only what follows it is fitted.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qctrl_cli.spec.formats.fits.fit import LEAST_NOISE, RecordFit, white_noise

_MOST_EXPONENTIALS, _FEWEST_POINTS, _LONGEST_EDGE = 4, 12, 2000
# A clean record is fitted to this share of its height, and the keys have the digits for that.
_CLEAN_ERROR, _DIGITS = 1e-5, 5
# Larger amplitudes than this cancel each other, and say nothing about the line.
_LARGEST_AMPLITUDE = 1.4
# A bias tee claims that the step will decay to nothing, so it must lower χ² by this much more than a parameter does.
_DOUBT_OF_A_BIAS_TEE = 15.0
# The points are averaged in at most this many groups, which grow with the time.
_GROUPS = 400
_ROUNDS_OF_UNMIXING = 4


class FittedStep(NamedTuple):
    """The line is the step response `edge` at its `times`, in series with the exponentials of the `fit`."""

    times: np.ndarray
    edge: np.ndarray
    fit: RecordFit


class _Noise(NamedTuple):
    size: float
    length: float
    """This many points in a row are as good as one, since an oscilloscope's own bandwidth correlates them."""

    def explains(self, residual: np.ndarray) -> bool:
        """Tell whether neither a point of the residual nor a mean over many stands out."""
        limit = self.size * (math.sqrt(2 * math.log(len(residual))) + 1.5)
        sums = np.append(0, residual.cumsum())
        for width in (4**power for power in range(int(math.log(len(residual), 4)) + 1)):
            if abs(sums[width:] - sums[:-width]).max() > limit * math.sqrt(width * min(width, self.length)):
                return False
        return True


class _Curve(NamedTuple):
    """The sum of amplitudes · exp(−rates · t). The first rate is that of the bias tee, or 0 if there is none."""

    rates: np.ndarray
    amplitudes: np.ndarray

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(-np.multiply.outer(times, self.rates)) @ self.amplitudes)

    @property
    def height(self) -> float:
        """The height of the step without its distortions."""
        return float(self.amplitudes[0] + self.amplitudes[1:] @ (self.rates[0] / self.rates[1:]))

    @property
    def shares(self) -> np.ndarray:
        """The amplitudes that the exponentials have before the bias tee, as shares of the height."""
        return np.asarray(self.amplitudes[1:] * (1 - self.rates[0] / self.rates[1:]) / self.height)


def is_noisy(values: np.ndarray) -> bool:
    return white_noise(abs(values[len(values) // 2 :])) > LEAST_NOISE * abs(values).max()


def half_height_time(times: np.ndarray, values: np.ndarray) -> float:
    """Return the time at which a step first reaches half of its height."""
    sizes, half = abs(values), abs(_height(values)) / 2
    after = int(np.argmax(sizes >= half))
    return float(np.interp(half, sizes[after - 1 : after + 1], times[after - 1 : after + 1]) if after else times[0])


def _height(values: np.ndarray) -> complex:
    high = values[abs(values) >= abs(values).max() / 2]
    return complex(np.median(high.real), np.median(high.imag))


def fit_step(times: np.ndarray, values: np.ndarray) -> FittedStep | None:
    """Fit a record to within its noise, with as short an edge as possible. Return None if that cannot be done."""
    height = _height(values)
    if len(times) < _FEWEST_POINTS or not height:
        return None
    step, noise = (values / height).real, _noise_of((values / height).real)
    if not noise.explains((values / height).imag):
        return None
    for first, origin in _beginnings(times, step, noise):
        curve = _best_curve(times[first:] - origin, step[first:], noise)
        if curve is not None and noise.explains(step[first:] - curve(times[first:] - origin)):
            break
    else:
        return None

    fitted = np.where(times >= origin, curve(np.maximum(times - origin, 0)), 0)
    if origin:
        # Before the step rises, the record holds nothing but noise.
        quiet = np.flatnonzero((times < origin) & (abs(step) < 2 * noise.size))
        start = int(quiet[-1]) if len(quiet) else 0
        fitted[:first] = np.where(np.arange(first) > start if len(quiet) else True, step[:first], 0)
        edge_times = times[start : first + 1]
        edge, curve = _unmixed(edge_times, fitted[start : first + 1], curve, origin)
    else:
        edge_times, edge = np.zeros(1), np.ones(1)
    # Like any record, the edge must end with a flat part.
    flat = edge_times[-1] + max(np.ptp(edge_times), 1.0) * np.linspace(0.1, 0.4, 4)
    terms = sorted(
        zip(map(_rounded, curve.shares), map(_rounded, 1 / curve.rates[1:]), strict=True), key=lambda term: term[1]
    )
    high_pass = _rounded(1 / curve.rates[0]) if curve.rates[0] else None
    fit = RecordFit.of(times, values, height * fitted)._replace(exponentials=tuple(terms), high_pass=high_pass)
    return FittedStep(np.append(edge_times, flat), np.append(edge, np.ones(len(flat))), fit)


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def _noise_of(step: np.ndarray) -> _Noise:
    """Measure the noise on the second half of the record, where the step itself is smooth."""
    late = step[len(step) // 2 :]
    if not is_noisy(step):
        return _Noise(max(white_noise(late), _CLEAN_ERROR), 1.0)
    places = np.linspace(-1, 1, len(late))
    rest = late - np.polyval(np.polyfit(places, late, 3), places)
    variance, length = rest @ rest / (len(rest) - 4), 1.0
    for lag in range(1, min(len(rest) // 10, _GROUPS)):
        if (correlation := rest[lag:] @ rest[:-lag] / (rest @ rest)) < 2 / math.sqrt(len(rest)):
            break
        length += 2 * correlation
    return _Noise(max(math.sqrt(variance), _CLEAN_ERROR), length)


def _beginnings(times: np.ndarray, step: np.ndarray, noise: _Noise) -> Iterator[tuple[int, float]]:
    """Yield the first point to fit and the time of the step: for a jump at time 0, then after ever longer edges."""
    first = int(np.searchsorted(times, 0, "right"))
    if first <= len(times) - _FEWEST_POINTS and times[first] <= 1.5 * (times[first + 1] - times[first]):
        before = step[times < 0]
        if not len(before) or noise.explains(before):
            yield first, 0.0
    # The time 0 stands for a jump without an edge, so an edge there is moved by a negligible amount.
    origin = half_height_time(times, step) or 1e-9
    onset, length = int(np.searchsorted(times, origin, "right")), 1
    while length <= min((len(times) - onset) / 2, len(times) - onset - _FEWEST_POINTS, _LONGEST_EDGE):
        yield onset + length, origin
        length = math.ceil(1.6 * length)


def _best_curve(times: np.ndarray, step: np.ndarray, noise: _Noise) -> _Curve | None:
    """Choose the number of exponentials, and whether there is a bias tee, by the Bayesian information criterion."""
    starts = np.unique(np.geomspace(1, len(times), _GROUPS).astype(int)) - 1
    starts = np.arange(len(times)) if len(times) <= _GROUPS else starts
    counts = np.diff(starts, append=len(times))
    points = _Points(
        np.add.reduceat(times, starts) / counts,
        np.add.reduceat(step, starts) / counts,
        np.sqrt(counts / noise.length) / noise.size,
    )
    best, least, price = None, math.inf, math.log(len(times))
    for has_bias_tee in (False, True):
        doubt, previous = _DOUBT_OF_A_BIAS_TEE + price if has_bias_tee else 0.0, math.inf
        for count, (curve, misfit) in enumerate(points.curves(has_bias_tee)):
            score = misfit + 2 * count * price + doubt
            if score < least and curve.height > 0 and (abs(curve.shares) < _LARGEST_AMPLITUDE).all():
                best, least = curve, score
            if score > previous:
                break
            previous = score
    return best


class _Points(NamedTuple):
    times: np.ndarray
    values: np.ndarray
    weights: np.ndarray

    def curves(self, has_bias_tee: bool) -> Iterator[tuple[_Curve, float]]:
        """Yield the best curve with 0, 1, 2, … exponentials, and its χ². The search is in the logs of the rates."""
        from scipy.optimize import least_squares

        def rates_of(logs: np.ndarray) -> np.ndarray:
            return np.exp(logs) if has_bias_tee else np.append(0, np.exp(logs))

        def misfit(logs: np.ndarray) -> np.ndarray:
            return np.asarray(self.weights * (self._with_rates(rates_of(logs))(self.times) - self.values))

        # An exponential must show at the first point and have mostly decayed by the last. A bias tee is slower.
        slowest, fastest = math.log(2 / self.times[-1]), -math.log(max(self.times[0], self.times[1] - self.times[0]))
        ranges = [(slowest - 12, slowest + 1)] if has_bias_tee else []
        ranges += [(slowest, fastest)] * _MOST_EXPONENTIALS if slowest < fastest else []
        logs = np.zeros(0)
        if not has_bias_tee:
            yield self._with_rates(np.zeros(1)), float(misfit(logs) @ misfit(logs))
        for count, (low, high) in enumerate(ranges, 1):
            trials = (np.append(logs, added) for added in np.linspace(low, high, 14)[1:-1])
            start = min(trials, key=lambda trial: float(np.linalg.norm(misfit(trial))))
            found = least_squares(misfit, start, bounds=np.transpose(ranges[:count]), ftol=1e-5, max_nfev=40)
            logs = found.x
            yield self._with_rates(rates_of(logs)), 2 * found.cost

    def _with_rates(self, rates: np.ndarray) -> _Curve:
        columns = self.weights[:, None] * np.exp(-np.outer(self.times, rates))
        return _Curve(rates, np.linalg.lstsq(columns, self.weights * self.values, rcond=None)[0])


def _unmixed(times: np.ndarray, step: np.ndarray, late: _Curve, origin: float) -> tuple[np.ndarray, _Curve]:
    """Split the beginning of a record into an edge and a curve, which in series give the record and then `late`.

    Each rise of the edge sets off the curve anew, so the edge also changes the amplitudes that are seen later.
    """
    middles, curve = np.append(times[0], (times[:-1] + times[1:]) / 2), late
    rises = np.zeros(len(times))
    for _ in range(_ROUNDS_OF_UNMIXING):
        for place, time in enumerate(times):
            effects = curve(time - middles[: place + 1])
            rises[place] = (step[place] - rises[:place] @ effects[:-1]) / effects[-1]
        rises /= rises.sum()
        curve = late._replace(amplitudes=late.amplitudes / (rises @ np.exp(np.outer(middles - origin, late.rates))))
    return rises.cumsum(), curve
