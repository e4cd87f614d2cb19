"""The interface of an integrator: control samples in; final states, leakage and the gradient out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from qctrl_cli.dynamics.blocks import from_block, to_block
from qctrl_cli.dynamics.system import System

# Called between stretches of steps. It may raise, to abandon a long sweep.
Poll = Callable[[], None]

_WORK_BETWEEN_POLLS = 5e7


class TimeGrid(NamedTuple):
    """The times (n + offset) · step in ns, for n < count and each offset in [0, 1]."""

    step: float
    count: int
    offsets: tuple[float, ...]

    def times(self) -> np.ndarray:
        return (np.arange(self.count)[:, None] + self.offsets) * self.step


class Integrator(ABC):
    """One scheme on one system and time grid. It advances up to `LANES` columns at a time.

    Its calls share no mutable state, so threads may run different columns together.
    """

    name: ClassVar[str]
    order: ClassVar[int]
    rows: int
    """Rows of a block: the system's size, with any padding."""

    def __init__(self, system: System, duration: float, steps: int) -> None:
        self.system, self.steps, self.step = system, steps, duration / steps

    @property
    @abstractmethod
    def grid(self) -> TimeGrid:
        """Where the controls are sampled."""

    @staticmethod
    @abstractmethod
    def step_work(system: System) -> float:
        """Vector operations in one forward step of one block: a deterministic stand-in for time."""

    @staticmethod
    @abstractmethod
    def least_steps(system: System, duration: float, amplitudes: np.ndarray, frequency: float) -> int:
        """The coarsest grid worth trying, for drives within `amplitudes` and carriers within ±`frequency`."""

    @abstractmethod
    def _advance(self, first: int, last: int, samples: np.ndarray, state: np.ndarray) -> float:
        """Step the block in place; return the sum over the steps of its guard population."""

    @abstractmethod
    def _retreat(
        self, first: int, last: int, samples: np.ndarray, state: np.ndarray,
        adjoint: np.ndarray, guard_scale: float, gradient: np.ndarray,
    ) -> None: ...  # fmt: skip

    def channels(self, controls: np.ndarray) -> np.ndarray:
        """Complex samples [count, offset, drive] in rad/ns as the real array that the sweeps take."""
        grid = self.grid
        expected = (grid.count, len(grid.offsets), len(self.system.operators))
        if controls.shape != expected:
            raise ValueError(f"controls: expected the shape {expected}, got {controls.shape}")
        samples = np.ones((*expected[:2], expected[2] + 1), complex)
        samples[..., :-1] = controls
        return samples.view(float)

    def forward(
        self, samples: np.ndarray, initial: np.ndarray, poll: Poll, steps: range | None = None
    ) -> tuple[np.ndarray, float]:
        """The final states [N, columns] and J2 = (1/T) ∫ Σ ⟨ψ, Wψ⟩ dt, over all steps or only `steps`."""
        state, population = to_block(initial, self.rows), 0.0
        for first, last in self._stretches(range(self.steps) if steps is None else steps):
            poll()
            population += self._advance(first, last, samples, state)
        return from_block(state, *initial.shape), population / self.steps

    def backward(
        self, samples: np.ndarray, final: np.ndarray, cotangent: np.ndarray, leakage_weight: float, poll: Poll
    ) -> np.ndarray:
        """∂/∂(Re d) + i ∂/∂(Im d) of Re⟨cotangent, final⟩ + leakage_weight · J2, shaped like the controls."""
        state, adjoint = to_block(final, self.rows), to_block(cotangent, self.rows)
        gradient = np.zeros_like(samples)
        for first, last in reversed(list(self._stretches(range(self.steps)))):
            poll()
            self._retreat(first, last, samples, state, adjoint, leakage_weight / self.steps, gradient)
        return gradient.view(complex)[..., :-1]

    def _stretches(self, steps: range) -> Iterator[tuple[int, int]]:
        length = max(1, int(_WORK_BETWEEN_POLLS / self.step_work(self.system)))
        return ((first, min(first + length, steps.stop)) for first in steps[::length])
