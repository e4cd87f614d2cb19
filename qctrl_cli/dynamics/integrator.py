"""The interface of an integrator: control samples in; final states, leakage and the gradient out."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from qctrl_cli.dynamics.blocks import fill, states_in
from qctrl_cli.dynamics.system import System
from qctrl_cli.waiting import counted

# Called between stretches of steps. It may raise, to abandon a long propagation.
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
    is_reversible: ClassVar[bool] = True
    """Whether `backward` recovers the states from the final ones. If not, it takes the initial ones."""
    rows: int
    """Rows of a block: the system's size, with any padding."""
    places: np.ndarray
    """The row of each state."""

    def __init__(self, system: System, duration: float, steps: int) -> None:
        self.system, self.steps, self.step = system, steps, duration / steps

    @property
    @abstractmethod
    def grid(self) -> TimeGrid:
        """The times at which the scheme needs the controls. It depends only on the duration and the steps."""

    @staticmethod
    @abstractmethod
    def step_work(system: System) -> float:
        """Vector operations in one forward step of one block: a deterministic stand-in for time."""

    @staticmethod
    @abstractmethod
    def least_steps(system: System, scales: Scales) -> int:
        """The coarsest grid worth trying: stable, and with no false resonance, for controls within `scales`."""

    @classmethod
    @abstractmethod
    def expected_steps(cls, system: System, scales: Scales, error: float) -> float:
        """A rough count for this error of the final state, good enough to choose between schemes."""

    @abstractmethod
    def _empty_block(self, columns: int) -> np.ndarray:
        """Zeros for this many columns, seen as [row, 2, lane], and laid out in memory as the kernels need them."""

    @abstractmethod
    def _advance(self, first: int, last: int, samples: np.ndarray, state: np.ndarray) -> float:
        """Take the steps first … last − 1 on the block `state`, in place; return their sum of guard populations.

        `samples` is from `channels`. The result must not depend on how the steps are cut into calls.
        """

    @abstractmethod
    def _retreat(
        self, first: int, last: int, samples: np.ndarray, state: np.ndarray,
        adjoint: np.ndarray, guard_scale: float, gradient: np.ndarray,
    ) -> None:  # fmt: skip
        """Undo the steps last − 1 … first on the block `state`, in place, carrying `adjoint` back with it.

        Adds to `gradient`, which is shaped like `samples`, the exact derivative of the discrete steps. Each step's
        guard population enters the objective with the weight `guard_scale`.
        """

    def channels(self, controls: np.ndarray) -> np.ndarray:
        """Complex samples [length, offset, drive] in rad/ns as the real array that the kernels take."""
        grid = self.grid
        expected = (grid.length, len(grid.offsets), len(self.system.operators))
        if controls.shape != expected:
            raise ValueError(f"controls: expected the shape {expected}, got {controls.shape}")
        samples = np.ones((*expected[:2], expected[2] + 1), complex)
        samples[..., :-1] = controls
        return samples.view(float)

    def forward(self, samples: np.ndarray, initial: np.ndarray, poll: Poll) -> tuple[np.ndarray, float]:
        """The final states [N, columns] and J2 = (1/T) ∫ Σ ⟨ψ, Wψ⟩ dt."""
        state, population = self._block(initial), 0.0
        for first, last in counted(self._stretches()):
            poll()
            population += self._advance(first, last, samples, state)
        return states_in(state, initial.shape[1])[self.places], population / self.steps

    def backward(
        self, samples: np.ndarray, final: np.ndarray, cotangent: np.ndarray, leakage_weight: float, poll: Poll
    ) -> np.ndarray:
        """∂/∂(Re d) + i ∂/∂(Im d) of Re⟨cotangent, final⟩ + leakage_weight · J2, shaped like the controls."""
        state, adjoint = self._block(final), self._block(cotangent)
        gradient = np.zeros_like(samples)
        for first, last in reversed(self._stretches()):
            poll()
            self._retreat(first, last, samples, state, adjoint, leakage_weight / self.steps, gradient)
        return gradient.view(complex)[..., :-1]

    def _block(self, states: np.ndarray) -> np.ndarray:
        block = self._empty_block(states.shape[1])
        fill(block, states, self.places)
        return block

    def _stretches(self) -> list[tuple[int, int]]:
        length = max(1, int(_WORK_BETWEEN_POLLS / (self.step_work(self.system) + 100 * self.rows)))
        return [(first, min(first + length, self.steps)) for first in range(0, self.steps, length)]
