"""A pulse: one waveform for each drive, in rad/ns and ns."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import tau

import numpy as np

from qctrl_cli.model.splines import GridSampler, active_splines

_SAMPLES_PER_BEAT = 24
_SAMPLES_PER_INTERVAL = 12
_ZOOM = np.linspace(-1, 1, 17)
_ZOOM_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Waveform:
    """d(t) = Σ_f exp(iΩ_f t) Σ_b α_fb S_b(t) in the rotating frame, or its real part for a real control."""

    name: str
    duration: float
    rotating_frequency: float
    carriers: np.ndarray
    coefficients: np.ndarray
    """α as complex [carrier, spline]."""
    is_real: bool = False

    @property
    def splines(self) -> int:
        return self.coefficients.shape[1]

    @property
    def intervals(self) -> int:
        """Between the knots; quadratic splines number two more."""
        return self.splines - 2

    def envelopes(self, times: np.ndarray) -> np.ndarray:
        """[carrier, ...times]."""
        numbers, values = active_splines(times, self.duration, self.splines)
        return (self.coefficients[:, numbers] * values).sum(axis=-1)

    def __call__(self, times: np.ndarray) -> np.ndarray:
        waves = np.exp(1j * np.multiply.outer(self.carriers, times))
        return self._projected((self.envelopes(times) * waves).sum(axis=0))

    def sampler(self, step: float, count: int, offsets: tuple[float, ...] = (0.0,)) -> GridSampler:
        return GridSampler(self.carriers, self.splines, self.duration, step, count, offsets)

    def on_grid(self, step: float, count: int, offsets: tuple[float, ...] = (0.0,)) -> np.ndarray:
        """d at the times (n + offset) · step, as [count, offset]; much faster than a call."""
        return self._projected(self.sampler(step, count, offsets).sample(self.coefficients))

    def derivatives(self, times: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each spline interval: which of the times lie in it, the places in this drive's part of α
        that act there, and ∂d/∂α as [time, place]."""
        numbers, values = active_splines(times, self.duration, self.splines)
        functions = np.exp(1j * np.outer(times, self.carriers))[:, :, None] * values[:, None]
        slopes = self._projected(np.stack([functions, 1j * functions], axis=2).reshape(len(times), -1))
        places = np.arange(2 * self.coefficients.size).reshape(-1, self.splines)
        for interval in np.flatnonzero(np.bincount(numbers[:, 0])):
            inside = np.flatnonzero(numbers[:, 0] == interval)
            yield inside, places[:, interval : interval + 3].ravel(), slopes[inside]

    @property
    def modulus_steps(self) -> int:
        """Steps of a grid that follows |d(t)| to 1%."""
        beat = 2 * abs(self.carriers).max() if self.is_real else np.ptp(self.carriers)
        beats = beat * self.duration / tau
        return math.ceil(_SAMPLES_PER_BEAT * beats) + _SAMPLES_PER_INTERVAL * self.intervals

    @cached_property
    def peak(self) -> float:
        """max |d(t)| over all t, to about 1e-9 of itself."""
        steps = self.modulus_steps
        width = self.duration / steps
        moduli = abs(self.on_grid(width, steps + 1)[:, 0])
        if not 0 < moduli.max() < np.inf:
            return float(moduli.max())
        around = np.pad(moduli, 1)
        is_top = (moduli >= around[:-2]) & (moduli >= around[2:]) & (moduli >= 0.95 * moduli.max())
        times = width * np.flatnonzero(is_top)
        for _ in range(_ZOOM_ROUNDS):
            trials = np.clip(times[:, None] + width * _ZOOM, 0, self.duration)
            moduli = abs(self(trials))
            times = trials[np.arange(len(times)), moduli.argmax(axis=1)]
            width *= _ZOOM[1] - _ZOOM[0]
        return float(moduli.max())

    def zeroed(self, carriers: np.ndarray | None = None, splines: int | None = None) -> "Waveform":
        """With all coefficients zero, on its own carriers and splines or on these."""
        carriers = self.carriers if carriers is None else carriers
        return replace(
            self, carriers=carriers, coefficients=np.zeros((len(carriers), splines or self.splines), complex)
        )

    def within(self, limit: float | None) -> "Waveform":
        """Scaled down, if need be, until |d(t)| ≤ limit at every instant."""
        if limit is None or self.peak <= limit:
            return self
        return replace(self, coefficients=self.coefficients * (limit / self.peak * (1 - 1e-8)))

    def _projected(self, samples: np.ndarray) -> np.ndarray:
        return samples.real + 0j if self.is_real else samples


@dataclass(frozen=True, eq=False)
class Pulse:
    waveforms: tuple[Waveform, ...]

    @property
    def duration(self) -> float:
        return self.waveforms[0].duration

    @property
    def highest_carrier(self) -> float:
        return max(float(abs(waveform.carriers).max()) for waveform in self.waveforms)

    @property
    def vector(self) -> np.ndarray:
        """α in Juqbox's order: by drive, then carrier, then real before imaginary, then spline."""
        return flatten([waveform.coefficients for waveform in self.waveforms])

    @cached_property
    def places(self) -> list[slice]:
        """Each drive's part of α."""
        ends = np.cumsum([2 * waveform.coefficients.size for waveform in self.waveforms]).tolist()
        return [slice(first, last) for first, last in zip([0, *ends], ends, strict=False)]

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        """The inverse of `flatten`, for this pulse's shapes."""
        pairs = zip(self.waveforms, self.places, strict=True)
        parts = (vector[place].reshape(-1, 2, waveform.splines) for waveform, place in pairs)
        return [part[:, 0] + 1j * part[:, 1] for part in parts]

    def with_vector(self, vector: np.ndarray) -> "Pulse":
        pairs = zip(self.waveforms, self.split(vector), strict=True)
        return Pulse(tuple(replace(waveform, coefficients=values) for waveform, values in pairs))

    def on_grid(self, step: float, count: int, offsets: tuple[float, ...] = (0.0,)) -> np.ndarray:
        """[count, offset, drive]."""
        return np.stack([waveform.on_grid(step, count, offsets) for waveform in self.waveforms], axis=-1)

    def peaks_ghz(self) -> dict[str, float]:
        return {waveform.name: waveform.peak / tau for waveform in self.waveforms}


def flatten(coefficients: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.stack([values.real, values.imag], axis=1).ravel() for values in coefficients])
