"""The interface of an integrator: control samples in; final states, leakage and the gradient out."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from qctrl_cli.dynamics.blocks import fill, states_in
from qctrl_cli.dynamics.system import System
from qctrl_cli.waiting import counted

# An integrator calls this between stretches of steps. It may raise, to abandon a long propagation.
Poll = Callable[[], None]

_WORK_BETWEEN_POLLS = 5e7


class TimeGrid(NamedTuple):
    """A grid has the times (n + offset) · step in ns, for each n < length and each of its offsets in [0, 1]."""

    step: float
    length: int
    offsets: tuple[float, ...]


class Scales(NamedTuple):
    """The time scales and sizes of the controls, which decide how fine a grid must be to resolve them."""

    duration: float
    segments: int
    """The controls are smooth within each of this many equal parts."""
    frequency: float
    """This is the frequency of the fastest carrier, in rad/ns."""
    amplitudes: np.ndarray
    """These are the largest |d| of each drive, in rad/ns."""


class Integrator(ABC):
    """One scheme on one system and time grid. It advances up to `LANES` columns at a time.

    Its calls share no mutable state, so threads may run different columns together.
    """

    name: ClassVar[str]
    order: ClassVar[int]
    samples_per_step: ClassVar[int]
    is_reversible: ClassVar[bool] = True
    """A reversible scheme's `backward` recovers the states from the final ones. Any other takes the initial ones."""
    rows: int
    """A block has this many rows: the system's size, plus any padding."""
    places: np.ndarray
    """Basis state k is held in the row places[k] of a block."""

    def __init__(self, system: System, duration: float, steps: int) -> None:
        self.system, self.steps, self.step = system, steps, duration / steps

    @property
    @abstractmethod
    def grid(self) -> TimeGrid:
        """Give the times at which the scheme needs the controls. They depend only on the duration and the steps."""

    @staticmethod
    @abstractmethod
    def step_work(system: System) -> float:
        """Count the vector operations in one forward step of one block. Unlike a timing, this is reproducible."""

    @staticmethod
    @abstractmethod
    def least_steps(system: System, scales: Scales) -> int:
        """Give the fewest steps that are stable and cause no false resonance, for controls within `scales`."""

    @classmethod
    @abstractmethod
    def expected_steps(cls, system: System, scales: Scales, error: float) -> float:
        """Estimate the steps that give this error in the final state, well enough to choose between schemes."""

    @abstractmethod
    def _empty_block(self, columns: int) -> np.ndarray:
        """Make a block of zeros for this many columns, seen as [row, 2, lane] and laid out as the kernels need it."""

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
        """Turn complex samples [length, offset, drive] in rad/ns into the real array that the kernels take.

        The drift is added as a last drive, whose sample is always 1.
        """
        grid = self.grid
        expected = (grid.length, len(grid.offsets), len(self.system.operators))
        if controls.shape != expected:
            raise ValueError(f"controls: expected the shape {expected}, got {controls.shape}")
        samples = np.ones((*expected[:2], expected[2] + 1), complex)
        samples[..., :-1] = controls
        return samples.view(float)

    def forward(self, samples: np.ndarray, initial: np.ndarray, poll: Poll) -> tuple[np.ndarray, float]:
        """Propagate the states, and return the final ones [N, columns] and the leakage J2 = (1/T) ∫ Σ ⟨ψ, Wψ⟩ dt."""
        state, population = self._block(initial), 0.0
        for first, last in counted(self._stretches()):
            poll()
            population += self._advance(first, last, samples, state)
        return states_in(state, initial.shape[1])[self.places], population / self.steps

    def backward(
        self, samples: np.ndarray, final: np.ndarray, cotangent: np.ndarray, leakage_weight: float, poll: Poll
    ) -> np.ndarray:
        """Return the gradient of Re⟨cotangent, final⟩ + leakage_weight · J2 with respect to the controls d.

        It is ∂/∂(Re d) + i ∂/∂(Im d), and has the shape of the controls.
        """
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
        """Cut the steps into stretches that are short enough for a prompt stop between them."""
        length = max(1, int(_WORK_BETWEEN_POLLS / (self.step_work(self.system) + 100 * self.rows)))
        return [(first, min(first + length, self.steps)) for first in range(0, self.steps, length)]
