"""Linear functions of one waveform, for limits and costs: its values, its slopes, and its filter's tail."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from math import tau

import numpy as np

from qctrl_cli.controls.chain import Grid, times_of
from qctrl_cli.controls.line import Output
from qctrl_cli.controls.pulse import Pulse, flatten
from qctrl_cli.controls.samples import Samples
from qctrl_cli.controls.waveform import Waveform

# A derivative is taken as a difference over this share of a grid's step.
_NUDGE = 1e-4
# What arrives outside a pulse is summed on this many points a sample, for at most this many samples.
_TAIL_POINTS, _LONGEST_TAIL = 4, 1024
_ROWS_AT_ONCE = 512
_GAUSS_NODES = (0.5 - 12**-0.5, 0.5 + 12**-0.5)


class View:
    """The values of d at the times of a grid. Subclasses give linear combinations of those values."""

    def __init__(self, waveform: Waveform, grid: Grid) -> None:
        self._waveform, self._sampler, self._times = waveform, waveform.sampler(*grid), times_of(grid)
        self.step, self.size = grid[:2]

    def sample(self, coefficients: np.ndarray) -> np.ndarray:
        return self._combined(self._sampler.sample(coefficients).ravel())

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        """Turn a gradient by the view's entries into that by this drive's part of α."""
        return flatten([self._sampler.pull_back(self._spread(gradient).reshape(self._times.shape))])

    def jacobian(self, where: np.ndarray) -> np.ndarray:
        """Return the derivatives of the entries numbered in `where`, as [entry, place in this drive's part of α]."""
        return self._waveform.jacobian(self._times.ravel()[where])

    def _combined(self, values: np.ndarray) -> np.ndarray:
        return values

    def _spread(self, gradient: np.ndarray) -> np.ndarray:
        """Apply the adjoint of `_combined`."""
        return gradient


def values_of(waveform: Waveform, output: Output | None = None, fineness: int = 1) -> View:
    """View a waveform at its samples, or, if it has none, on a grid `fineness` times finer than |d(t)| needs."""
    if output is not None or isinstance(waveform, Samples):
        return View(waveform, _middles(waveform, output))
    steps = fineness * waveform.modulus_steps
    return View(waveform, (waveform.duration / steps, steps + 1, (0.0,)))


def area_weights(waveform: Waveform, output: Output | None) -> np.ndarray:
    """Return the w for which w · α is the area of a real control: that of its held samples, if it has any."""
    if output is not None or isinstance(waveform, Samples):
        grid = _middles(waveform, output)
    else:
        steps = waveform.segments * math.ceil(waveform.modulus_steps / waveform.segments)
        grid = waveform.duration / steps, steps, _GAUSS_NODES
    step, length, offsets = grid
    return View(waveform, grid).pull_back(np.full(length * len(offsets), step / len(offsets), complex))


def _middles(waveform: Waveform, output: Output | None) -> Grid:
    count = output.count(waveform.duration) if output else waveform.basis_size
    return waveform.duration / count, count, (0.5,)


class Slopes(View):
    """The rate of change from each sample to the next, starting and ending at zero. An ideal drive has ∂d/∂t."""

    def __init__(self, waveform: Waveform, output: Output | None, fineness: int = 1) -> None:
        if output is None:
            # A spline is steepest at a knot, so every knot must be on the grid.
            steps = waveform.segments * math.ceil(fineness * waveform.modulus_steps / waveform.segments)
            super().__init__(waveform, (waveform.duration / steps, steps + 1, (0.0, _NUDGE)))
            self._places = np.arange(self._times.size).reshape(-1, 2)
            self._factors = np.ones(self._places.shape) * [-1, 1] / (_NUDGE * self.step)
        else:
            super().__init__(waveform, _middles(waveform, output))
            places = np.arange(self.size + 1)[:, None] + [-1, 0]
            self._places = places.clip(0, self.size - 1)
            waves = np.exp(-1j * (tau * output.lo - waveform.rotating_frequency) * self._times[self._places, 0])
            # The places before the first sample and after the last stand for zeros.
            self._factors = np.where(places == self._places, waves, 0) * [-1, 1] / self.step
        self.size = len(self._places)

    def jacobian(self, where: np.ndarray) -> np.ndarray:
        rows = super().jacobian(self._places[where].ravel()).reshape(len(where), 2, -1)
        return (self._factors[where, :, None] * rows).sum(axis=1)

    def _combined(self, values: np.ndarray) -> np.ndarray:
        return (self._factors * values[self._places]).sum(axis=1)

    def _spread(self, gradient: np.ndarray) -> np.ndarray:
        spread = np.zeros(self._times.size, complex)
        np.add.at(spread, self._places, self._factors.conj() * gradient[:, None])
        return spread


class TailAngles(View):
    """The angles by which what arrives outside the pulse turns some transitions, to first order.

    Each entry is the sum from one time after the end onwards, or up to one time before the start. `transitions` has
    each one's frequency in the rotating frame, in rad/ns, and its matrix element.
    """

    def __init__(self, waveform: Waveform, output: Output, transitions: tuple[tuple[float, float], ...]) -> None:
        super().__init__(waveform, _middles(waveform, output))
        self._near, self._matrix = _tail_matrix(output, self.size, waveform.rotating_frequency, transitions)
        self.size = len(self._matrix)

    @property
    def repeats(self) -> float:
        """Roughly how many entries are as large as the largest one."""
        squares = (abs(self._matrix) ** 2).sum(axis=1)
        if not squares.any():  # A very fast line has no tail that the sum could resolve.
            return 1.0
        return float(squares.sum() / squares.max())

    def jacobian(self, where: np.ndarray) -> np.ndarray:
        return self._matrix[where] @ super().jacobian(self._near)

    def _combined(self, values: np.ndarray) -> np.ndarray:
        return self._matrix @ values[self._near]

    def _spread(self, gradient: np.ndarray) -> np.ndarray:
        spread = np.zeros(self._times.size, complex)
        spread[self._near] = (gradient.conj() @ self._matrix).conj()
        return spread


@lru_cache(maxsize=16)
def _tail_matrix(
    output: Output, count: int, rotating: float, transitions: tuple[tuple[float, float], ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples that reach beyond the pulse, and the matrix that takes their values to the angles."""
    kernel, step = output.kernel, 1 / (output.rate * _TAIL_POINTS)
    before, after = (min(math.ceil(abs(lag) * output.rate), _LONGEST_TAIL) for lag in kernel.reach)
    near = np.flatnonzero((np.arange(count) < before) | (np.arange(count) >= count - after))
    middles, analog = (near + 0.5) / output.rate, tau * (output.lo - output.intermediate_frequency) - rotating
    rows = []
    for samples, end, sign in ((before, 0.0, -1), (after, count / output.rate, 1)):
        # The times run from far outside the pulse towards its end.
        times = end + sign * step * (np.arange(samples * _TAIL_POINTS)[::-1] + 0.5)
        arriving = kernel(times[:, None] - middles) * np.exp(-1j * analog * middles)
        for frequency, element in transitions:
            turns = element * step * np.exp(1j * (analog - frequency) * times)[:, None] * arriving
            rows.append(turns.cumsum(axis=0)[_TAIL_POINTS - 1 :: _TAIL_POINTS])
    return near, np.vstack(rows)


class SumOfSquares:
    """Σ factor · |view|² over some views of a pulse's drives, as a function of α."""

    def __init__(self, shape: Pulse, terms: Sequence[tuple[int, View, float]]) -> None:
        """Each term is (drive, view, factor)."""
        self._shape, self._terms = shape, terms

    def value(self, vector: np.ndarray) -> float:
        parts = self._shape.split(vector)
        return sum(factor * float((abs(view.sample(parts[drive])) ** 2).sum()) for drive, view, factor in self._terms)

    def largest(self, vector: np.ndarray) -> float:
        """Return the largest modulus of any entry of any of the views."""
        parts = self._shape.split(vector)
        return max(float(abs(view.sample(parts[drive])).max()) for drive, view, _ in self._terms)

    def gradient(self, vector: np.ndarray) -> np.ndarray:
        gradient, parts = np.zeros(len(vector)), self._shape.split(vector)
        for drive, view, factor in self._terms:
            gradient[self._shape.places[drive]] += 2 * factor * view.pull_back(view.sample(parts[drive]))
        return gradient

    @cached_property
    def hessian(self) -> np.ndarray:
        hessian = np.zeros((self._shape.size,) * 2)
        for drive, view, factor in self._terms:
            place = self._shape.places[drive]
            for where in np.array_split(np.arange(view.size), math.ceil(view.size / _ROWS_AT_ONCE)):
                rows = view.jacobian(where)
                hessian[place, place] += 2 * factor * (rows.real.T @ rows.real + rows.imag.T @ rows.imag)
        return hessian
