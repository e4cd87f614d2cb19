"""How to evaluate quadratic B-splines on carrier waves: d(t) = Σ_f exp(iΩ_f t) Σ_b α_fb S_b(t).

Spline b is centred on (b − ½) Δτ with Δτ = T / (splines − 2), so the k-th interval holds b = k, k+1, k+2.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

# Within an interval, its three splines are these polynomials in x ∈ [0, 1], as [spline, power].
_PIECES = np.array([[0.5, -1.0, 0.5], [0.5, 1.0, -1.0], [0.0, 0.0, 0.5]])
_POWERS = np.arange(3)


def active_splines(times: np.ndarray, duration: float, splines: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers [..., 3] and values [..., 3] of the splines that are not zero at each time."""
    position = times * ((splines - 2) / duration)
    interval = np.clip(np.floor(position), 0, splines - 3).astype(int)
    x = (position - interval)[..., None]
    return interval[..., None] + _POWERS, _PIECES[:, 0] + x * (_PIECES[:, 1] + x * _PIECES[:, 2])


def spline_matrix(times: np.ndarray, duration: float, splines: int) -> np.ndarray:
    """Return S_b(t) as [time, spline]."""
    matrix = np.zeros((len(times), splines))
    np.put_along_axis(matrix, *active_splines(times, duration, splines), axis=1)
    return matrix


class GridSampler:
    """The linear map from α [carrier, spline] to d at the times (n + offset) · step, and its adjoint.

    Within one interval and one offset, the times are t₀ + j · step and d is a sum of the functions
    j^p exp(iΩ j step). These are the same for every interval, so the map is one small matrix product
    and no table grows like the samples times the carriers.
    """

    def __init__(
        self, carriers: Sequence[float], splines: int, duration: float, step: float, count: int,
        offsets: tuple[float, ...], is_real: bool = False,
    ) -> None:  # fmt: skip
        self._is_real = is_real
        self._splines = splines
        shifts = np.array(offsets)
        ratio = step * (splines - 2) / duration
        # A run is the times of one offset within one interval. Intervals that the grid does not meet are left out.
        begin, end = np.floor(ratio * np.array([shifts.min() - 1, shifts.max() + count])).clip(0, splines - 3)
        intervals = np.arange(int(begin), int(end) + 1)[:, None]
        first = np.maximum(np.ceil(intervals / ratio - shifts), 0).astype(int)
        lengths = np.diff(np.minimum(first, count), axis=0, append=count)
        along = np.arange(lengths.max())
        waves = np.exp(1j * step * np.outer(carriers, along))
        self._functions = (waves[:, None] * (ratio * along) ** _POWERS[:, None]).reshape(-1, len(along))

        # Expand the polynomials about the first time of each run, as [interval, offset, spline, power].
        x = ((first + shifts) * ratio - intervals)[..., None]
        constant, linear, square = _PIECES.T
        expanded = constant + x * (linear + x * square), linear + 2 * x * square, square + 0 * x
        self._pieces = np.stack(expanded, axis=-1).astype(complex)
        self._phases = np.exp(1j * step * (first + shifts)[..., None, None] * np.array(carriers)[:, None])
        self._windows = intervals + _POWERS

        # The runs are padded to one length. `_slots` says where each time of the grid stands among them.
        slots = np.arange(first.size * len(along)).reshape(*first.shape, -1)
        runs = [slots[:, offset][along < lengths[:, offset, None]] for offset in range(len(shifts))]
        self._slots = np.stack(runs, axis=1)

    def sample(self, coefficients: np.ndarray) -> np.ndarray:
        """Return d as [count, offset]."""
        local = coefficients[:, self._windows].transpose(1, 0, 2)[:, None]
        amplitudes = (local @ self._pieces) * self._phases
        samples = (amplitudes.reshape(-1, len(self._functions)) @ self._functions).take(self._slots)
        return samples.real + 0j if self._is_real else samples

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        """Turn the gradient ∂/∂(Re d) + i ∂/∂(Im d), as [..., count, offset], into that by the coefficients."""
        batch, (intervals, offsets, carriers, _) = gradient.shape[:-2], self._phases.shape
        count, kind = math.prod(batch), np.promote_types(gradient.dtype, np.complex64)
        by_time = np.moveaxis(gradient.real if self._is_real else gradient, (-2, -1), (0, 1)).reshape(-1, count)
        runs = by_time.take(self._sources, axis=0)
        runs[self._padding] = 0
        amplitudes = self._functions.conj().astype(kind) @ runs.reshape(self._functions.shape[1], -1)
        amplitudes = amplitudes.reshape(carriers, 3, intervals, offsets, count).transpose(2, 0, 3, 1, 4)
        local = self._gathering.astype(kind) @ amplitudes.reshape(intervals, carriers, -1, count)
        coefficients = np.zeros((self._splines, carriers, count), kind)
        for place, first in enumerate(self._windows[0]):
            coefficients[first : first + intervals] += local[:, :, place]
        return coefficients.T.reshape(*batch, carriers, -1)

    @cached_property
    def _sources(self) -> np.ndarray:
        """The number of the time at each place in the runs, as [along, run] flattened. Padding has −1."""
        sources = np.full(math.prod(self._phases.shape[:2]) * self._functions.shape[1], -1)
        sources[self._slots.ravel()] = np.arange(self._slots.size)
        return sources.reshape(-1, self._functions.shape[1]).T.ravel()

    @cached_property
    def _padding(self) -> np.ndarray:
        return np.flatnonzero(self._sources < 0)

    @cached_property
    def _gathering(self) -> np.ndarray:
        """The adjoint of the pieces with their phases, as [interval, carrier, spline, offset and power]."""
        factors = self._phases.conj()[..., None] * self._pieces[:, :, None]
        return factors.transpose(0, 2, 3, 1, 4).reshape(len(factors), factors.shape[2], 3, -1)
