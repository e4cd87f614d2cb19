"""Linear functions of one waveform, for limits and costs: its values, its slopes, and its filter's tail."""

import math
from collections.abc import Sequence
from functools import cached_property
from math import tau
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls.chain import Grid, times_of
from qctrl_cli.controls.line import Output
from qctrl_cli.controls.pulse import Pulse, flatten
from qctrl_cli.controls.samples import Samples
from qctrl_cli.controls.stages import Reconstruction
from qctrl_cli.controls.waveform import Waveform

# A derivative is taken as a difference over this share of a grid's step.
_NUDGE = 1e-4
# What arrives outside a pulse is summed on this many points a sample, and from this many times onwards.
_TAIL_POINTS, _TAIL_STARTS = 4, 8
_ROWS_AT_ONCE = 200
_GAUSS_NODES = (0.5 - 12**-0.5, 0.5 + 12**-0.5)


class View:
    """The values of d at the times of a grid. Subclasses give linear combinations of those values."""

    is_wide = False
    """Whether each entry depends on the whole pulse. Such a view has few entries."""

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
        if self.is_wide:
            units = (np.arange(self.size) == np.asarray(where)[:, None]).astype(complex)
            return np.array([self.pull_back(unit) - 1j * self.pull_back(-1j * unit) for unit in units])
        return self._waveform.jacobian(self._times.ravel()[where])

    def local_jacobian(self, where: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the places in this drive's part of α on which these entries depend, and `jacobian` at just those."""
        slopes = self.jacobian(where)
        places = np.flatnonzero(slopes.any(axis=0))
        return places, slopes[:, places]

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


def _middles(waveform: Waveform, output: Output | None) -> Grid:
    count = output.count(waveform.duration) if output else waveform.basis_size
    return waveform.duration / count, count, (0.5,)


def _steps_through_knots(waveform: Waveform, fineness: int = 1) -> int:
    """Count the steps of a grid that is `fineness` times finer than |d(t)| needs, and has a point at every knot."""
    return waveform.segments * math.ceil(fineness * waveform.modulus_steps / waveform.segments)


class Slopes(View):
    """The rate of change from each sample to the next, starting and ending at zero. An ideal drive has ∂d/∂t."""

    def __init__(self, waveform: Waveform, output: Output | None, fineness: int = 1) -> None:
        if output is None:
            # A spline is steepest at a knot, so every knot must be on the grid.
            steps = _steps_through_knots(waveform, fineness)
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


class Area(View):
    """The one entry ∫ d dt. For a drive with an instrument, it is the area of the held samples."""

    is_wide = True

    def __init__(self, waveform: Waveform, output: Output | None) -> None:
        if output is not None or isinstance(waveform, Samples):
            super().__init__(waveform, _middles(waveform, output))
        else:
            steps = _steps_through_knots(waveform)
            super().__init__(waveform, (waveform.duration / steps, steps, _GAUSS_NODES))
        self._width, self.size = waveform.duration / self._times.size, 1

    def _combined(self, values: np.ndarray) -> np.ndarray:
        return np.array([self._width * values.sum()])

    def _spread(self, gradient: np.ndarray) -> np.ndarray:
        return np.full(self._times.size, self._width * gradient[0], complex)


class Sensitivity(NamedTuple):
    """A way in which a signal outside its gate turns the states."""

    frequency: float
    """The frequency of the transition in the rotating frame, in rad/ns. It is 0 for a shift of the levels."""
    strength: float
    """The rate of the turn, divided by the signal."""
    lasts: float = math.inf
    """It holds for this many ns before and after the gate."""


class TailAngles(View):
    """The angles by which what arrives outside the pulse turns the states, to first order.

    For each sensitivity and each side of the gate, one entry has the whole angle. A gate that is played meanwhile may
    keep the parts of a tail from cancelling each other, so further entries have what is left from later times on.
    """

    is_wide = True

    def __init__(self, waveform: Waveform, output: Output, sensitivities: Sequence[Sensitivity]) -> None:
        super().__init__(waveform, _middles(waveform, output))
        duration, middles, (before, after) = waveform.duration, self._times[:, 0], output.overhang
        step = 1 / (output.rate * _TAIL_POINTS)
        first, last = -math.ceil((duration + before) / step), math.ceil((duration + after) / step)
        grid = step, last - first, (first + 0.5,)
        of_one_sample = Reconstruction(output.branches, 1).on(grid).forward(np.ones((1, 1, 1))).ravel()
        lags = times_of(grid)[:, 0] - middles[0]
        analog = tau * (output.lo - output.intermediate_frequency) - waveform.rotating_frequency
        weights = np.append(1, np.full(_TAIL_STARTS - 1, _TAIL_STARTS**-0.5))[:, None]
        rows = []
        for frequency, strength, lasts in sensitivities:
            so_far = step * np.cumsum(of_one_sample * np.exp(1j * (analog - frequency) * lags))
            for edge, sign, reach in ((0.0, -1, min(before, lasts)), (duration, 1, min(after, lasts))):
                distances = np.append(np.linspace(0, min(reach, duration), _TAIL_STARTS, endpoint=False), reach)
                sums = np.interp(edge + sign * distances[:, None] - middles, lags + step / 2, so_far)
                rows.append(strength * weights * (sums[-1] - sums[:-1]) * np.exp(-1j * frequency * middles))
        self._matrix = np.vstack(rows)
        self.size = len(self._matrix)

    def _combined(self, values: np.ndarray) -> np.ndarray:
        return self._matrix @ values

    def _spread(self, gradient: np.ndarray) -> np.ndarray:
        return (gradient.conj() @ self._matrix).conj()


class SumOfSquares:
    """Σ factor · |view|² over some views of a pulse's drives, as a function of α."""

    def __init__(self, shape: Pulse, terms: Sequence[tuple[int, View, float]]) -> None:
        """Each term is (drive, view, factor)."""
        self._shape, self._terms = shape, terms

    def value(self, vector: np.ndarray) -> float:
        parts = self._shape.split(vector)
        return sum(factor * float((abs(view.sample(parts[drive])) ** 2).sum()) for drive, view, factor in self._terms)

    def gradient(self, vector: np.ndarray) -> np.ndarray:
        gradient, parts = np.zeros(len(vector)), self._shape.split(vector)
        for drive, view, factor in self._terms:
            gradient[self._shape.places[drive]] += 2 * factor * view.pull_back(view.sample(parts[drive]))
        return gradient

    @cached_property
    def hessian(self) -> tuple[list[tuple[np.ndarray, np.ndarray]], np.ndarray]:
        """It is the sum of some square blocks, each with its places in α, and of RᵀR for the rows R of wide views."""
        blocks, wide = [], [np.empty((0, self._shape.size))]
        for drive, view, factor in self._terms:
            for where in np.array_split(np.arange(view.size), math.ceil(view.size / _ROWS_AT_ONCE)):
                places, slopes = view.local_jacobian(where)
                places, rows = self._shape.places[drive].start + places, np.vstack([slopes.real, slopes.imag])
                if view.is_wide:
                    wide.append(np.zeros((len(rows), self._shape.size)))
                    wide[-1][:, places] = (2 * factor) ** 0.5 * rows
                else:
                    blocks.append((places, 2 * factor * (rows.T @ rows)))
        return blocks, np.vstack(wide)
