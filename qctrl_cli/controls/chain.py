"""The one way from coefficients to channels: a chain of stages, each with its adjoint.

Between stages, a signal is a complex array [length, offset, drive] of d in rad/ns on a grid of times.
A gradient by a complex array z is ∂/∂(Re z) + i ∂/∂(Im z).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# (step, length, offsets): the times (n + offset) · step in ns, for n < length and each offset. The offsets are
# in [0, 1] for a whole pulse, and larger for a window that begins later.
Grid = tuple[float, int, tuple[float, ...]]


def times_of(grid: Grid) -> np.ndarray:
    """[length, offset], in ns."""
    step, length, offsets = grid
    return (np.arange(length)[:, None] + offsets) * step


def span_of(grid: Grid) -> tuple[float, float]:
    """The first and the last time, in ns."""
    step, length, offsets = grid
    return step * min(offsets), step * (length - 1 + max(offsets))


def delayed(grid: Grid, steps: float) -> Grid:
    step, length, offsets = grid
    return step, length, tuple(offset + steps for offset in offsets)


def complex_like(gradient: np.ndarray) -> np.dtype:
    """The complex type of the same precision. Gauss-Newton pulls hundreds of rows back at once, in single."""
    return np.promote_types(gradient.dtype, np.complex64)


class Outline(NamedTuple):
    """What a time grid must know of a signal to follow it."""

    duration: float
    segments: int
    """The breakpoints: the signal is smooth within each of this many equal parts."""
    frequency: float
    """The fastest oscillation within a segment, in rad/ns."""
    amplitudes: np.ndarray
    """The largest |d| of each drive, in rad/ns."""


class Transfer(NamedTuple):
    """A stage made ready for one grid."""

    forward: Callable[[np.ndarray], np.ndarray]
    """The input to the output."""
    pull_back: Callable[[np.ndarray, np.ndarray], np.ndarray]
    """(input, gradient by the output) to the gradient by the input. It keeps leading axes, and precision."""


class Stage(ABC):
    """One step on the way from coefficients to the qudits."""

    @abstractmethod
    def on(self, grid: Grid) -> Transfer:
        """The maps that give this stage's output on `grid`, from its input on `input_grid(grid)`.

        Tables that depend only on the grid are built here, once. Neither map may change its arguments, and
        `pull_back` must be the exact adjoint of the derivative of `forward`.
        """

    @abstractmethod
    def outline(self, before: Outline) -> Outline:
        """The breakpoints, fastest oscillation and amplitudes of the output, given those of the input."""

    def input_grid(self, grid: Grid) -> Grid:
        """Where the input is needed, to give the output on `grid`."""
        return grid


class Chain:
    """Stages in the order in which the signal passes them, made ready for one grid."""

    def __init__(self, stages: tuple[Stage, ...], grid: Grid) -> None:
        self._transfers: list[Transfer] = []
        for stage in reversed(stages):
            self._transfers.insert(0, stage.on(grid))
            grid = stage.input_grid(grid)

    def forward(self, coefficients: np.ndarray) -> list[np.ndarray]:
        """The input of each stage, and last the channels."""
        trace = [coefficients]
        for transfer in self._transfers:
            trace.append(transfer.forward(trace[-1]))
        return trace

    def pull_back(self, trace: list[np.ndarray], gradient: np.ndarray) -> np.ndarray:
        """From a gradient by the channels to that by the coefficients; `trace` is from `forward`."""
        for transfer, values in zip(self._transfers[::-1], trace[-2::-1], strict=True):
            gradient = transfer.pull_back(values, gradient)
        return gradient

    def adjoint(self, gradient: np.ndarray) -> np.ndarray:
        """`pull_back` for a chain of linear stages, which do not look at their inputs."""
        return self.pull_back([np.empty(0)] * (len(self._transfers) + 1), gradient)


class Signal(NamedTuple):
    """Given coefficients with their stages: channels that can be had on any grid."""

    coefficients: np.ndarray
    stages: tuple[Stage, ...]
    outline: Outline

    def through(self, *stages: Stage) -> "Signal":
        outline = self.outline
        for stage in stages:
            outline = stage.outline(outline)
        return Signal(self.coefficients, (*self.stages, *stages), outline)

    def on_grid(self, grid: Grid) -> np.ndarray:
        """d as [length, offset, drive]."""
        return Chain(self.stages, grid).forward(self.coefficients)[-1]
