"""A waveform whose envelopes are quadratic B-splines."""

import math
from dataclasses import replace
from functools import cached_property, lru_cache
from math import tau
from typing import Self

import numpy as np

from qctrl_cli.controls.splines import GridSampler, active_splines, spline_matrix
from qctrl_cli.controls.waveform import Waveform

# `zero_at_ends` holds this many splines at each end at zero.
END_SPLINES = 2
# A grid follows |d(t)| with this many steps in the fastest beat between carriers, and this many more between knots.
_STEPS_PER_BEAT, _STEPS_PER_SEGMENT = 24, 12
# The peak is found by zooming in on each maximum of that grid, with these points in each round.
_ZOOM, _ZOOM_ROUNDS = np.linspace(-1, 1, 17), 4
_CLIPPING_ROUNDS = 2
# Clipping lowers a spline for a time at which the spline has more than this value. Its largest value is 0.75.
_SIGNIFICANT_VALUE = 0.3
# The checks of a pulse use one grid again and again, and a small grid's tables take longer to build than to use.
_STEPS_OF_A_SMALL_GRID = 5000
_remembered_sampler = lru_cache(16)(GridSampler)


class Splines(Waveform):
    """Quadratic B-splines on carrier waves, with `coefficients` as [carrier, spline]."""

    @property
    def splines(self) -> int:
        return self.basis_size

    @property
    def segments(self) -> int:
        return self.splines - 2

    @property
    def centres(self) -> np.ndarray:
        return (np.arange(self.splines) - 0.5) * self.resolution

    @property
    def modulus_steps(self) -> int:
        beat = 2 * abs(self.carriers).max() if self.is_real else np.ptp(self.carriers)
        beats = beat * self.duration / tau
        return math.ceil(_STEPS_PER_BEAT * beats) + _STEPS_PER_SEGMENT * self.segments

    @cached_property
    def peak(self) -> float:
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

    def envelopes(self, times: np.ndarray) -> np.ndarray:
        numbers, values = active_splines(times, self.duration, self.splines)
        return (self.coefficients[:, numbers] * values).sum(axis=-1)

    def sampler(self, step: float, count: int, offsets: tuple[float, ...] = (0.0,)) -> GridSampler:
        make = _remembered_sampler if count <= _STEPS_OF_A_SMALL_GRID else GridSampler
        return make(tuple(self.carriers), self.splines, self.duration, step, count, tuple(offsets), self.is_real)

    def free_coefficients(self, zero_at_ends: bool) -> np.ndarray:
        mask = np.full(self.coefficients.shape, 1 + 1j)
        if zero_at_ends:
            mask[:, :END_SPLINES] = mask[:, -END_SPLINES:] = 0
        if self.is_real:
            mask.imag[self.carriers == 0] = 0
        return mask

    def imitating(self, other: Waveform) -> Self:
        """Put each envelope of `other` on the nearest carrier, stretched to this duration with its area kept.

        The coefficients of `other` are taken to be those of splines. For samples, use `fitting`.
        """
        envelopes = other.coefficients * (other.duration / self.duration)
        if other.basis_size != self.splines:
            times = np.linspace(0, 1, 4 * max(other.basis_size, self.splines))
            shapes = spline_matrix(times, 1, other.basis_size) @ envelopes.T
            envelopes = np.linalg.lstsq(spline_matrix(times, 1, self.splines), shapes, rcond=None)[0].T
        coefficients = np.zeros_like(self.coefficients)
        np.add.at(coefficients, self._nearest_carriers(other), envelopes)
        return replace(self, coefficients=coefficients)

    def _nearest_carriers(self, other: Waveform) -> np.ndarray:
        """Return the number of this waveform's nearest carrier, for each carrier of `other`."""
        # The rotating frame may have moved with the qudit, or without it, so both are tried.
        shifts = 0, other.rotating_frequency - self.rotating_frequency
        tables = (abs(other.carriers[:, None] + shift - self.carriers) for shift in shifts)
        distances = min(tables, key=lambda table: table.min(axis=1).sum())
        # Carriers that coincide keep their order, so that their envelopes do not pile up on the first of them.
        if len(other.carriers) == len(self.carriers) and (distances.diagonal() == distances.min(axis=1)).all():
            return np.arange(len(distances))
        return distances.argmin(axis=1)

    def stretched(self, duration: float) -> Self:
        return replace(self, duration=duration)

    def clipped(self, limit: float | None) -> Self:
        if limit is None or self.peak <= limit:
            return self.within(limit)
        clipped, steps = self, self.modulus_steps
        numbers, values = active_splines(np.linspace(0, self.duration, steps + 1), self.duration, self.splines)
        for _ in range(_CLIPPING_ROUNDS):
            moduli = abs(clipped.on_grid(self.duration / steps, steps + 1))
            excess = np.zeros(self.splines)
            np.maximum.at(excess, numbers, np.where(values > _SIGNIFICANT_VALUE, moduli / limit - 1, 0))
            clipped = replace(clipped, coefficients=clipped.coefficients / (1 + excess))
        return clipped.within(limit)

    def _basis(self, times: np.ndarray) -> np.ndarray:
        return spline_matrix(times, self.duration, self.splines)
