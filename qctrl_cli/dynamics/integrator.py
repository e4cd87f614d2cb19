"""The interface of an integrator: control samples in; final states, leakage and the gradient out."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from qctrl_cli.dynamics.blocks import from_block, to_block
from qctrl_cli.dynamics.system import System

# Called between stretches of steps. It may raise, to abandon a long sweep.
Poll = Callable[[], None]

_WORK_BETWEEN_POLLS = 5e7


class TimeGrid(NamedTuple):
    """The times (n + offset) · step in ns, for n < length and each offset in [0, 1]."""

    step: float
    length: int
    offsets: tuple[float, ...]


class Scales(NamedTuple):
    """What a grid must know of the controls to follow them."""

    duration: float
    segments: int
    """The controls are smooth within each of this many equal parts."""
    frequency: float
    """The fastest carrier, in rad/ns."""
    amplitudes: np.ndarray
    """The largest |d| of each drive, in rad/ns."""


class Integrator(ABC):
    """One scheme on one system and time grid. It advances up to `LANES` columns at a time.

    Its calls share no mutable state, so threads may run different columns together.
    """

    name: ClassVar[str]
    order: ClassVar[int]
    samples_per_step: ClassVar[int]
    rows: int
    """Rows of a block: the system's size, with any padding."""
    places: np.ndarray
    """The row of each state."""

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
    def least_steps(system: System, scales: Scales) -> int:
        """The coarsest grid worth trying."""

    @classmethod
    @abstractmethod
    def expected_steps(cls, system: System, scales: Scales, error: float) -> float:
        """A rough count for this error of the final state, good enough to choose between schemes."""

    @abstractmethod
    def _advance(self, first: int, last: int, samples: np.ndarray, state: np.ndarray) -> float:
        """Step the block in place; return the sum over the steps of its guard population."""

    @abstractmethod
    def _retreat(
        self, first: int, last: int, samples: np.ndarray, state: np.ndarray,
        adjoint: np.ndarray, guard_scale: float, gradient: np.ndarray,
    ) -> None: ...  # fmt: skip

    def channels(self, controls: np.ndarray) -> np.ndarray:
        """Complex samples [length, offset, drive] in rad/ns as the real array that the sweeps take."""
        grid = self.grid
        expected = (grid.length, len(grid.offsets), len(self.system.operators))
        if controls.shape != expected:
            raise ValueError(f"controls: expected the shape {expected}, got {controls.shape}")
        samples = np.ones((*expected[:2], expected[2] + 1), complex)
        samples[..., :-1] = controls
        return samples.view(float)

    def forward(self, samples: np.ndarray, initial: np.ndarray, poll: Poll) -> tuple[np.ndarray, float]:
        """The final states [N, columns] and J2 = (1/T) ∫ Σ ⟨ψ, Wψ⟩ dt."""
        state, population = to_block(initial, self.rows, self.places), 0.0
        for first, last in self._stretches():
            poll()
            population += self._advance(first, last, samples, state)
        return from_block(state, self.places, initial.shape[1]), population / self.steps

    def backward(
        self, samples: np.ndarray, final: np.ndarray, cotangent: np.ndarray, leakage_weight: float, poll: Poll
    ) -> np.ndarray:
        """∂/∂(Re d) + i ∂/∂(Im d) of Re⟨cotangent, final⟩ + leakage_weight · J2, shaped like the controls."""
        state, adjoint = to_block(final, self.rows, self.places), to_block(cotangent, self.rows, self.places)
        gradient = np.zeros_like(samples)
        for first, last in reversed(self._stretches()):
            poll()
            self._retreat(first, last, samples, state, adjoint, leakage_weight / self.steps, gradient)
        return gradient.view(complex)[..., :-1]

    def _stretches(self) -> list[tuple[int, int]]:
        length = max(1, int(_WORK_BETWEEN_POLLS / (self.step_work(self.system) + 100 * self.rows)))
        return [(first, min(first + length, self.steps)) for first in range(0, self.steps, length)]
