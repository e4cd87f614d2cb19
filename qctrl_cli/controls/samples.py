"""A waveform that is given sample by sample."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from qctrl_cli.controls.chain import Grid, complex_like, times_of
from qctrl_cli.controls.filters import Convolution, Kernel
from qctrl_cli.controls.waveform import Sampler, Waveform


class Samples(Waveform):
    """Held samples on one carrier, the local oscillator: d(t) = exp(iΩt) α_n while sample n lasts.

    The shape of `coefficients` is [1, sample].
    """

    @classmethod
    def like(cls, waveform: Waveform, values: np.ndarray, lo: float, duration: float) -> Self:
        """Make samples for the drive of `waveform`. The `values` and `lo` are in rad/ns, and `duration` is in ns."""
        return cls(
            waveform.name,
            duration,
            waveform.rotating_frequency,
            carriers=np.array([lo - waveform.rotating_frequency]),
            coefficients=values[None].astype(complex),
            is_real=waveform.is_real,
            in_flux_quanta=waveform.in_flux_quanta,
        )

    @property
    def count(self) -> int:
        """The number of samples."""
        return self.basis_size

    @property
    def segments(self) -> int:
        return self.count

    @property
    def centres(self) -> np.ndarray:
        return (np.arange(self.count) + 0.5) * self.resolution

    @property
    def modulus_steps(self) -> int:
        return 2 * self.count

    @cached_property
    def peak(self) -> float:
        return float(abs(self.coefficients).max())

    def envelopes(self, times: np.ndarray) -> np.ndarray:
        numbers = np.clip(np.floor(times / self.resolution), 0, self.count - 1).astype(int)
        return self.coefficients[:, numbers]

    def sampler(self, step: float, count: int, offsets: tuple[float, ...] = (0.0,)) -> Sampler:
        return _HoldSampler(self, (step, count, offsets))

    def free_coefficients(self, zero_at_ends: bool) -> np.ndarray:
        mask = np.full(self.coefficients.shape, 1 + 0j if self.is_real else 1 + 1j)
        if zero_at_ends:
            mask[:, [0, -1]] = 0
        return mask

    def imitating(self, other: Waveform) -> Self:
        stretch = other.duration / self.duration
        carriers = other.carriers + (other.rotating_frequency - self.rotating_frequency) - self.carriers
        values = other.envelopes(stretch * self.centres) * np.exp(1j * np.outer(carriers, self.centres))
        return replace(self, coefficients=self._projected(stretch * values.sum(axis=0, keepdims=True)))

    def stretched(self, duration: float) -> Self:
        """Stretch the envelope with its area kept. The rate stays, so the number of samples changes."""
        blank = np.zeros((1, round(duration / self.resolution)), complex)
        return replace(self, duration=duration, coefficients=blank).imitating(self)

    def clipped(self, limit: float | None) -> Self:
        if limit is None or self.peak <= limit:
            return self
        return replace(self, coefficients=self.coefficients / np.maximum(abs(self.coefficients) / limit + 1e-12, 1))

    def _basis(self, times: np.ndarray) -> np.ndarray:
        return Kernel(1 / self.resolution)(times[:, None] - self.centres)


class _HoldSampler:
    """The `Sampler` of held samples. On the border between two samples, it gives their mean."""

    def __init__(self, waveform: Samples, grid: Grid) -> None:
        self._hold = Convolution(Kernel(1 / waveform.resolution), waveform.count, grid)
        self._waves = np.exp(1j * waveform.carriers[0] * times_of(grid))
        self._is_real = waveform.is_real

    def sample(self, coefficients: np.ndarray) -> np.ndarray:
        values = self._hold.forward(coefficients[0]) * self._waves
        return values.real + 0j if self._is_real else values

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        waves = self._waves.conj().astype(complex_like(gradient))
        if self._is_real:
            gradient = gradient.real
        return self._hold.pull_back(gradient * waves)[..., None, :]
