"""A fourth-order splitting method, which treats the diagonal of the drift exactly.

A step alternates the phases of that diagonal with *kicks*, in which the couplings and the drives act.
This file builds the tables that `kernels/splitting.py` reads.
"""

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from qctrl_cli.dynamics.blocks import aligned_zeros, states_in
from qctrl_cli.dynamics.integrator import Integrator, Poll, Scales, TimeGrid
from qctrl_cli.dynamics.native import kernel
from qctrl_cli.dynamics.system import System

# These are the coefficients of the six-stage method S6 of Blanes and Moan (2002), as fractions of a step.
_A = (0.0792036964311957, 0.353172906049774, -0.0420650803577195)
_B = (0.209515106613362, -0.143851773179818)
_DRIFTS = np.array([*_A, 1 - 2 * sum(_A), *_A[::-1]])
KICKS = np.array([*_B, 0.5 - sum(_B), 0.5 - sum(_B), *_B[::-1]])
# This is a typical error of the final state on the grid of `least_steps`.
_COARSEST_ERROR = 3e-3
# Single precision leaves about the first error in any final state, and each step adds the second.
_FIRST_ROUNDING, _ROUNDING_PER_STEP = 3e-5, 2e-7
# Some processors are very slow on numbers that underflow, so in single precision no state starts wholly empty.
_LEAST_AMPLITUDE = 1e-14


class Splitting(Integrator):
    name = "splitting"
    order = 4
    samples_per_step = len(KICKS)
    precision: ClassVar[type] = float

    def __init__(self, system: System, duration: float, steps: int) -> None:
        super().__init__(system, duration, steps)
        self.rows, self.places = system.size, np.arange(system.size)
        self._tables = self._build_tables()

    @property
    def grid(self) -> TimeGrid:
        return TimeGrid(self.step, self.steps, tuple(np.cumsum(_DRIFTS)[:-1]))

    @staticmethod
    def step_work(system: System) -> float:
        return len(KICKS) * (7.0 * len(system.terms.rows) + 20.0)

    @staticmethod
    def least_steps(system: System, scales: Scales) -> int:
        # The phases are exact, so only beats between coupled levels and carriers count. One whose
        # period is a whole number of steps would turn into a false resonance.
        terms = system.terms
        gap = abs(system.energies[terms.rows] - system.energies[terms.columns]).max(initial=0)
        coupling = system.norm_bound(scales.amplitudes, with_energies=False)
        return max(math.ceil(scales.duration * max((gap + scales.frequency) / 6, coupling / 2)), scales.segments)

    @classmethod
    def expected_steps(cls, system: System, scales: Scales, error: float) -> float:
        return cls.least_steps(system, scales) * max(1, _COARSEST_ERROR / error) ** (1 / cls.order)

    def trajectory(self, samples: np.ndarray, initial: np.ndarray, stride: int, poll: Poll) -> Iterator[np.ndarray]:
        """Yield the states after every `stride` steps, in one array [time, N, columns] for each stretch of steps."""
        state = self._block(initial)
        for first, last in self._stretches():
            poll()
            record = aligned_zeros(last // stride - first // stride, *state.shape, precision=self.precision)
            self._advance(first, last, samples, state, stride, record)
            yield states_in(record, initial.shape[1])

    def _empty_block(self, columns: int) -> np.ndarray:
        return aligned_zeros(self.rows, 2, self._lanes(columns), precision=self.precision)

    def _lanes(self, columns: int) -> int:
        """Round up to a power of two. Idle lanes take time, and crowd the rows out of the cache."""
        return 1 << (columns - 1).bit_length()

    def _advance(
        self, first: int, last: int, samples: np.ndarray, state: np.ndarray,
        stride: int = 0, record: np.ndarray | None = None,
    ) -> float:  # fmt: skip
        arguments = *self._arguments(samples, state), stride, state[:0] if record is None else record
        return kernel("splitting_forward", state.shape[-1], self.precision)(first, last, *arguments)

    def _retreat(
        self, first: int, last: int, samples: np.ndarray, state: np.ndarray,
        adjoint: np.ndarray, guard_scale: float, gradient: np.ndarray,
    ) -> None:  # fmt: skip
        sums = aligned_zeros(samples.shape[-1], *state.shape[1:], precision=self.precision)
        arguments = *self._arguments(samples, state), adjoint, sums, guard_scale, gradient
        kernel("splitting_backward", state.shape[-1], self.precision)(first, last, *arguments)

    def _arguments(self, samples: np.ndarray, state: np.ndarray) -> tuple:
        rotations = np.empty(6 * self._tables[3])
        return self.step, samples, samples.shape[-1], state, rotations, self.rows, len(KICKS), *self._tables

    def _build_tables(self) -> tuple:
        rows, columns, weights = self.system.guard
        guard = len(rows), np.column_stack([rows, columns]).astype(np.int32), weights.astype(complex).view(float)
        return *stage_tables(self.system.energies, self.step), *families_of(self.system), *guard


class SingleSplitting(Splitting):
    """The same steps in single precision. They are quicker, and will do wherever a small error does no harm."""

    precision = np.float32

    @staticmethod
    def rounding(steps: int) -> float:
        """Estimate the error of the final states. Each step rounds its phases alike, so their errors add up."""
        return _FIRST_ROUNDING + steps * _ROUNDING_PER_STEP

    def forward(self, samples: np.ndarray, initial: np.ndarray, poll: Poll) -> tuple[np.ndarray, float]:
        """Rounding lets the norms drift. A fidelity would feel that at first order, so they are restored."""
        final, leakage = super().forward(samples, initial, poll)
        return final * (np.linalg.norm(initial, axis=0) / np.linalg.norm(final, axis=0)), leakage

    def _block(self, states: np.ndarray) -> np.ndarray:
        block = super()._block(states)
        block += _LEAST_AMPLITUDE
        return block


def stage_tables(energies: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the fraction of a step that each half of each kick lasts, and the drift's phases between the kicks."""
    # Each half of a kick lasts as long as its share of the drift beside it. The step is then a composition of
    # one first-order method and its adjoint, which keeps order four although the halves are inexact.
    outward = np.cumsum(_DRIFTS)[:-1] - np.append(0, np.cumsum(KICKS)[:-1])
    return np.column_stack([outward, KICKS - outward]), np.exp(1j * step * np.outer(_DRIFTS, energies)).view(float)


def families_of(system: System) -> tuple:
    """Group the entries of H's upper triangle into families, each of which needs only one rotation to be computed.

    The entries of a family are equal, and no two of them share a level. The families of the drift come last.
    """
    terms = system.terms
    is_driven = terms.drives < len(system.operators)
    kept = (terms.rows < terms.columns) | ((terms.rows == terms.columns) & is_driven)
    rows, columns, drives, p_factors, q_factors = (part[kept] for part in terms)
    factors = np.column_stack([p_factors.real, p_factors.imag, q_factors.real, q_factors.imag])
    # Pairs at one distance overlap only if their rows are that distance apart, which the parity separates.
    labels = np.arange(system.size) if system.labels is None else system.labels
    distance = labels[columns] - labels[rows]
    parity = np.where(distance > 0, labels[rows] // np.maximum(distance, 1) % 2, 0)
    keys = np.column_stack([drives, distance, parity, factors])
    order = np.lexsort(keys.T[::-1])
    keys, pairs = keys[order], np.column_stack([rows, columns])[order]
    firsts = np.flatnonzero(np.diff(keys, axis=0, prepend=-1).any(axis=1))
    unique, starts = keys[firsts], np.append(firsts, len(keys))
    channels = 2 * unique[:, 0]
    return (
        int((unique[:, 0] < len(system.operators)).sum()),
        len(unique),
        starts.astype(np.int32),
        channels.astype(np.int32),
        np.ascontiguousarray(unique[:, 3:]),
        np.ascontiguousarray(pairs, np.int32),
    )
