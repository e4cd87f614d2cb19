"""The waveform of one drive: splines on carriers, in rad/ns and ns."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import tau

import numpy as np

from qctrl_cli.controls.splines import GridSampler, active_splines, spline_matrix

_SAMPLES_PER_BEAT = 24
_SAMPLES_PER_INTERVAL = 12
_ZOOM = np.linspace(-1, 1, 17)
_ZOOM_ROUNDS = 4
_CLIPPING_ROUNDS = 2
_FIT_CUTOFF = 1e-2
# Zero ends hold this many at each end at zero.
END_SPLINES = 2


@dataclass(frozen=True, eq=False)
class Waveform:
    """d(t) = Σ_f exp(iΩ_f t) Σ_b α_fb S_b(t) in the rotating frame, or its real part for a real control.

    Call it with times in ns, for d in rad/ns. The rotating frequency and the carriers Ω are in rad/ns.

    >>> waveform = qctrl_cli.read_pulse("x.h5").pulse.waveforms[0]
    >>> abs(waveform(np.array([6.0, 12.0]))) / (2 * np.pi)  # in GHz
    """

    name: str
    duration: float
    rotating_frequency: float
    carriers: np.ndarray
    coefficients: np.ndarray
    """α as complex [carrier, spline]."""
    is_real: bool = False
    in_flux_quanta: bool = False
    """The flux drive of a split transmon. Its values are 2πΦ/Φ0 in place of rad/ns."""

    @property
    def unit(self) -> tuple[str, float]:
        """The one that people are shown, and the factor to it."""
        return ("Phi0", 1 / tau) if self.in_flux_quanta else ("MHz", 1e3 / tau)

    def in_words(self, value: float, form: str = ".4g") -> str:
        return f"{self.unit[1] * value:{form}} {self.unit[0]}"

    @property
    def splines(self) -> int:
        return self.coefficients.shape[1]

    @property
    def intervals(self) -> int:
        """Between the knots; quadratic splines number two more."""
        return self.splines - 2

    @property
    def segments(self) -> int:
        """The waveform is smooth within each of this many equal parts."""
        return self.intervals

    @property
    def resolution(self) -> float:
        """The shortest time over which an envelope can change, in ns."""
        return self.duration / self.intervals

    @property
    def centres(self) -> np.ndarray:
        """Of the splines, in ns."""
        return (np.arange(self.splines) - 0.5) * self.resolution

    def envelopes(self, times: np.ndarray) -> np.ndarray:
        """[carrier, ...times]."""
        numbers, values = active_splines(times, self.duration, self.splines)
        return (self.coefficients[:, numbers] * values).sum(axis=-1)

    def __call__(self, times: np.ndarray) -> np.ndarray:
        waves = np.exp(1j * np.multiply.outer(self.carriers, times))
        return self._projected((self.envelopes(times) * waves).sum(axis=0))

    def sampler(self, step: float, count: int, offsets: tuple[float, ...] = (0.0,)) -> GridSampler:
        return GridSampler(self.carriers, self.splines, self.duration, step, count, offsets, self.is_real)

    def on_grid(self, step: float, count: int, offsets: tuple[float, ...] = (0.0,)) -> np.ndarray:
        """d at the times (n + offset) · step, as [count, offset]; much faster than a call."""
        return self.sampler(step, count, offsets).sample(self.coefficients)

    def jacobian(self, times: np.ndarray) -> np.ndarray:
        """∂d/∂α as [time, place in this drive's part of α]."""
        waves = np.exp(1j * np.outer(times, self.carriers))[:, :, None] * [1, 1j]
        values = spline_matrix(times, self.duration, self.splines)
        return (self._projected(waves)[..., None] * values[:, None, None]).reshape(len(times), -1)

    def derivatives(self, times: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The blocks of `jacobian` that are not zero, interval by interval: which times, which places, the block."""
        first, jacobian = active_splines(times, self.duration, self.splines)[0][:, 0], self.jacobian(times)
        for interval in np.unique(first):
            inside = np.flatnonzero(first == interval)
            places = np.arange(jacobian.shape[1]).reshape(-1, self.splines)[:, interval : interval + 3].ravel()
            yield inside, places, jacobian[np.ix_(inside, places)]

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

    def free_coefficients(self, zero_at_ends: bool) -> np.ndarray:
        """Shaped like the coefficients, with 1 in each real and imaginary part that may differ from zero."""
        mask = np.full(self.coefficients.shape, 1 + 1j)
        if zero_at_ends:
            mask[:, :END_SPLINES] = mask[:, -END_SPLINES:] = 0
        if self.is_real:
            mask.imag[self.carriers == 0] = 0
        return mask

    def with_tone(self, carrier: int, amplitude: complex, share: float = 1.0) -> "Waveform":
        """With a flat envelope added on one carrier, over the middle `share` of the time between the zero ends."""
        free = self.splines - 2 * END_SPLINES
        from_middle = abs(np.arange(self.splines) - (self.splines - 1) / 2)
        coefficients = self.coefficients.copy()
        coefficients[carrier] += amplitude * np.clip(share * free / 2 + 0.5 - from_middle, 0, 1)
        return replace(self, coefficients=coefficients)

    @property
    def flat_time(self) -> float:
        """The area of a tone of unit amplitude over the whole time between the zero ends, in ns."""
        return max(self.splines - 2 * END_SPLINES, 1) * self.resolution

    def imitating(self, other: "Waveform") -> "Waveform":
        """This shape, with each envelope of `other` on the nearest carrier, and stretched with its area kept."""
        envelopes = other.coefficients * (other.duration / self.duration)
        if other.splines != self.splines:
            times = np.linspace(0, 1, 4 * max(other.splines, self.splines))
            shapes = spline_matrix(times, 1, other.splines) @ envelopes.T
            envelopes = np.linalg.lstsq(spline_matrix(times, 1, self.splines), shapes, rcond=None)[0].T
        # The rotating frame may have moved with the qudit, or without it.
        shifts = 0, other.rotating_frequency - self.rotating_frequency
        tables = (abs(other.carriers[:, None] + shift - self.carriers) for shift in shifts)
        distances = min(tables, key=lambda table: table.min(axis=1).sum())
        is_alike = distances.shape[0] == distances.shape[1] and (distances.diagonal() == distances.min(1)).all()
        coefficients = np.zeros_like(self.coefficients)
        np.add.at(coefficients, np.arange(len(distances)) if is_alike else distances.argmin(axis=1), envelopes)
        return replace(self, coefficients=coefficients)

    def fitting(self, other: "Waveform", zero_at_ends: bool) -> "Waveform":
        """This shape, as near to the samples of `other` as it gets, once they are stretched with their area kept."""
        stretch, is_free = other.duration / self.duration, self.free_coefficients(zero_at_ends)
        times = np.linspace(0, self.duration, 2 * max(other.segments, self.modulus_steps) + 1)[1::2]
        turn = np.exp(1j * (other.carriers[0] + other.rotating_frequency - self.rotating_frequency) * times)
        wanted = stretch * other.envelopes(stretch * times)[0] * turn
        mask = np.stack([is_free.real, is_free.imag], axis=1).ravel() != 0
        rows, parts = self.jacobian(times)[:, mask], np.zeros(mask.size)
        # Carriers that overlap could fit a little better with huge coefficients that cancel.
        parts[mask] = np.linalg.lstsq(np.vstack([rows.real, rows.imag]), [*wanted.real, *wanted.imag], _FIT_CUTOFF)[0]
        real, imaginary = parts.reshape(-1, 2, self.splines).swapaxes(0, 1)
        return replace(self, coefficients=real + 1j * imaginary)

    def stretched(self, duration: float) -> "Waveform":
        return replace(self, duration=duration)

    def clipped(self, limit: float | None) -> "Waveform":
        """Within the limit at every instant, and lowered only around the times at which it was above."""
        if limit is None or self.peak <= limit:
            return self.within(limit)
        clipped, steps = self, self.modulus_steps
        for _ in range(_CLIPPING_ROUNDS):
            moduli = abs(clipped.on_grid(self.duration / steps, steps + 1)[:, 0])
            numbers, values = active_splines(np.linspace(0, self.duration, steps + 1), self.duration, self.splines)
            excess = np.zeros(self.splines)
            np.maximum.at(excess, numbers, (values > 0.3) * (moduli[:, None] / limit - 1))
            clipped = replace(clipped, coefficients=clipped.coefficients / (1 + excess))
        return clipped.within(limit)

    def within(self, limit: float | None) -> "Waveform":
        """Scaled down, if need be, until |d(t)| ≤ limit at every instant."""
        if limit is None or self.peak <= limit * (1 - 1e-12):  # the way to GHz and back may round it up
            return self
        return replace(self, coefficients=self.coefficients * (limit / self.peak * (1 - 1e-8)))

    def _projected(self, samples: np.ndarray) -> np.ndarray:
        return samples.real + 0j if self.is_real else samples
