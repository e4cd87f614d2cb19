"""The one way from coefficients to channels: a chain of stages, each with its adjoint.

Between stages, a signal is a complex array [length, offset, drive] of d in rad/ns on a grid of times.
A gradient by a complex array z is ∂/∂(Re z) + i ∂/∂(Im z).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# A grid (step, length, offsets) stands for the times (n + offset) · step in ns, for n < length and each offset.
# The offsets are in [0, 1] for a whole pulse, and lie outside for a window that begins at another time.
Grid = tuple[float, int, tuple[float, ...]]


def times_of(grid: Grid) -> np.ndarray:
    """Return the times of a grid in ns, as [length, offset]."""
    step, length, offsets = grid
    return (np.arange(length)[:, None] + offsets) * step


def span_of(grid: Grid) -> tuple[float, float]:
    """Return the first and the last time of a grid, in ns."""
    step, length, offsets = grid
    return step * min(offsets), step * (length - 1 + max(offsets))


def delayed(grid: Grid, steps: float) -> Grid:
    step, length, offsets = grid
    return step, length, tuple(offset + steps for offset in offsets)


def complex_like(gradient: np.ndarray) -> np.dtype:
    """Return the complex type of a gradient's precision. Gauss-Newton uses single precision for its many rows."""
    return np.promote_types(gradient.dtype, np.complex64)


class Outline(NamedTuple):
    """What a time grid must know of a signal to follow it."""

    duration: float
    segments: int
    """The signal is smooth within each of this many equal parts."""
    frequency: float
    """The fastest oscillation within a segment, in rad/ns."""
    amplitudes: np.ndarray
    """The largest |d| of each drive, in rad/ns."""


class Transfer(NamedTuple):
    """A stage made ready for one grid."""

    forward: Callable[[np.ndarray], np.ndarray]
    """Gives the stage's output for an input."""
    pull_back: Callable[[np.ndarray, np.ndarray], np.ndarray]
    """Takes the input and a gradient by the output, and gives that by the input, keeping leading axes and precision."""


class Stage(ABC):
    """One step on the way from coefficients to the qudits."""

    @abstractmethod
    def on(self, grid: Grid) -> Transfer:
        """Build the maps that give this stage's output on `grid`, from its input on `input_grid(grid)`.

        Tables that depend only on the grid are built here, once. Neither map may change its arguments, and
        `pull_back` must be the exact adjoint of the derivative of `forward`.
        """

    @abstractmethod
    def outline(self, before: Outline) -> Outline:
        """Return the segments, fastest oscillation and amplitudes of the output, given those of the input."""

    def input_grid(self, grid: Grid) -> Grid:
        """Return the grid on which the input is needed, in order to give the output on `grid`."""
        return grid


class Chain:
    """Stages in the order in which the signal passes them, made ready for one grid."""

    def __init__(self, stages: tuple[Stage, ...], grid: Grid) -> None:
        self._transfers: list[Transfer] = []
        for stage in reversed(stages):
            self._transfers.insert(0, stage.on(grid))
            grid = stage.input_grid(grid)

    def forward(self, coefficients: np.ndarray) -> list[np.ndarray]:
        """Return the input of each stage, followed by the output of the last one: the channels."""
        trace = [coefficients]
        for transfer in self._transfers:
            trace.append(transfer.forward(trace[-1]))
        return trace

    def pull_back(self, trace: list[np.ndarray], gradient: np.ndarray) -> np.ndarray:
        """Turn a gradient by the channels into that by the coefficients. `trace` is what `forward` returned."""
        for transfer, values in zip(self._transfers[::-1], trace[-2::-1], strict=True):
            gradient = transfer.pull_back(values, gradient)
        return gradient

    def adjoint(self, gradient: np.ndarray) -> np.ndarray:
        """Pull a gradient back through a chain of linear stages, which need no trace of their inputs."""
        return self.pull_back([np.empty(0)] * (len(self._transfers) + 1), gradient)


class Signal(NamedTuple):
    """Fixed coefficients with the stages that they pass, so that the channels can be evaluated on any grid."""

    coefficients: np.ndarray
    stages: tuple[Stage, ...]
    outline: Outline

    def through(self, *stages: Stage) -> "Signal":
        outline = self.outline
        for stage in stages:
            outline = stage.outline(outline)
        return Signal(self.coefficients, (*self.stages, *stages), outline)

    def on_grid(self, grid: Grid) -> np.ndarray:
        """Return d as [length, offset, drive]."""
        return Chain(self.stages, grid).forward(self.coefficients)[-1]

    def extended(self, before: float, after: float) -> tuple["Signal", float, float]:
        """Return the signal with at least these margins of time in ns around it, and the margins that it has got.

        They are whole segments, so that the signal's jumps stay on the borders between steps.
        """
        duration, segments = self.outline[:2]
        first, last = (math.ceil(time * segments / duration) + 1 if time else 0 for time in (before, after))
        before, after = first * duration / segments, last * duration / segments
        outline = self.outline._replace(duration=before + duration + after, segments=first + segments + last)
        return Signal(self.coefficients, (_Echoes(self.stages, [(before, 1.0)]),), outline), before, after

    def twice(self, factors: np.ndarray) -> "Signal":
        """Return two plays in a row, whose tails add up. In the second, each drive is multiplied by its factor."""
        duration, segments = self.outline[:2]
        outline = self.outline._replace(duration=2 * duration, segments=2 * segments)
        return Signal(self.coefficients, (_Echoes(self.stages, [(0.0, 1.0), (duration, factors)]),), outline)


class _Echoes(Stage):
    """The sum of copies of a whole chain's output, each with its delay in ns and its factor."""

    def __init__(self, stages: tuple[Stage, ...], copies: list[tuple[float, float | np.ndarray]]) -> None:
        self._stages, self._copies = stages, copies

    def on(self, grid: Grid) -> Transfer:
        chains = [(Chain(self._stages, delayed(grid, -delay / grid[0])), factor) for delay, factor in self._copies]

        def forward(vector: np.ndarray) -> np.ndarray:
            return np.asarray(sum(factor * chain.forward(vector)[-1] for chain, factor in chains))

        def pull_back(vector: np.ndarray, gradient: np.ndarray) -> np.ndarray:
            parts = (chain.pull_back(chain.forward(vector), np.conj(factor) * gradient) for chain, factor in chains)
            return np.asarray(sum(parts))

        return Transfer(forward, pull_back)

    def outline(self, before: Outline) -> Outline:
        return before
