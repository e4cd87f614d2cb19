"""The fourth-order splitting for the Lindblad equation: its tables, and the checkpoints of its adjoint."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from qctrl_cli.dynamics.blocks import aligned_zeros, fill, states_in
from qctrl_cli.dynamics.integrator import Poll, Scales
from qctrl_cli.dynamics.native import kernel
from qctrl_cli.dynamics.open_system import OpenSystem, compressed_rows
from qctrl_cli.dynamics.splitting import KICKS, Splitting, families_of, stage_tables
from qctrl_cli.dynamics.system import System

# Stepping backwards amplifies rounding by up to exp(rate · time), so rate · time is kept below this.
_MOST_DECAY_UNDONE = 8.0
# Some stages run backwards in time, so rate · time must stay below this in each step.
_MOST_DECAY_PER_STEP = 4.0


class OpenSplitting(Splitting):
    """Each column that this propagates is an operator ρ, written as a vector.

    Its leakage J2 is the time average of Re(conj(tr ρ) · tr(Wρ)). So a column ρ₁ + iρ₂ carries two density matrices
    at once, and one with no trace adds no leakage.
    """

    system: OpenSystem
    is_reversible = False

    def __init__(self, system: System, duration: float, steps: int) -> None:
        super().__init__(system, duration, steps)
        self.rows, self.places = system.size**2, np.arange(system.size**2)

    @staticmethod
    def step_work(system: System) -> float:
        return 2 * system.size * Splitting.step_work(system)

    @staticmethod
    def least_steps(system: System, scales: Scales) -> int:
        assert isinstance(system, OpenSystem)
        for_decay = math.ceil(scales.duration * system.fastest_rate / _MOST_DECAY_PER_STEP)
        return max(Splitting.least_steps(system, scales), for_decay)

    def trajectory(self, samples: np.ndarray, initial: np.ndarray, stride: int, poll: Poll) -> Iterator[np.ndarray]:
        borders = range(0, self.steps + 1, stride)
        for state in itertools.islice(self._states_at(borders, samples, self._block(initial), poll), 1, None):
            yield states_in(state, initial.shape[1])[None]

    def backward(
        self, samples: np.ndarray, final: np.ndarray, cotangent: np.ndarray, leakage_weight: float, poll: Poll
    ) -> np.ndarray:
        """Return the gradient that `Integrator.backward` describes, but take the initial states in place of `final`.

        Decay cannot be undone accurately over a long time, so the states are computed again from checkpoints.
        The checkpoints have two levels, so that no more than twice the square root of the steps are held at once.
        """
        longest = self._stretches()[0][1]
        safe = int(np.clip(_MOST_DECAY_UNDONE / (self.system.fastest_rate * self.step + 1e-300), 1, longest))
        outer = range(0, self.steps, safe * math.ceil(math.sqrt(self.steps / safe)))
        adjoint, gradient = self._block(cotangent), np.zeros_like(samples)
        checkpoints = list(zip(outer, self._states_at(outer, samples, self._block(final), poll), strict=True))
        for first, start in reversed(checkpoints):
            last = min(first + outer.step, self.steps)
            inner = [*range(first, last, safe), last]
            states = list(self._states_at(inner, samples, start, poll))
            for begin, end in reversed(list(itertools.pairwise(inner))):
                poll()
                self._retreat(begin, end, samples, states.pop(), adjoint, leakage_weight / self.steps, gradient)
        return gradient.view(complex)[..., :-1]

    def _states_at(
        self, borders: range | list[int], samples: np.ndarray, state: np.ndarray, poll: Poll
    ) -> Iterator[np.ndarray]:
        """Yield the block of states at each of these steps, starting from `state` at the first of them."""
        yield state
        longest = self._stretches()[0][1]
        for first, last in itertools.pairwise(borders):
            state, before = aligned_zeros(*state.shape), state
            state[...] = before
            for begin in range(first, last, longest):
                poll()
                self._advance(begin, min(begin + longest, last), samples, state)
            yield state

    def _advance(self, first: int, last: int, samples: np.ndarray, state: np.ndarray) -> float:  # type: ignore[override]
        return kernel("open_splitting_forward", state.shape[-1])(first, last, *self._arguments(samples, state))

    def _retreat(
        self, first: int, last: int, samples: np.ndarray, state: np.ndarray,
        adjoint: np.ndarray, guard_scale: float, gradient: np.ndarray,
    ) -> None:  # fmt: skip
        arguments = *self._arguments(samples, state), adjoint, aligned_zeros(samples.shape[-1], *state.shape[1:])
        kernel("open_splitting_backward", state.shape[-1])(first, last, *arguments, guard_scale, gradient)

    def _arguments(self, samples: np.ndarray, state: np.ndarray) -> tuple:
        size, (rows, columns, weights) = self.system.size, self.system.guard
        traces = states_in(state[:: size + 1].sum(axis=0, keepdims=True), state.shape[-1])
        probe = aligned_zeros(len(rows), *state.shape[1:])
        fill(probe, weights[:, None] * traces, np.arange(len(rows)))
        places = (rows * size + columns).astype(np.int32)
        return *super()._arguments(samples, state), aligned_zeros(*state.shape), len(rows), places, probe

    def _build_tables(self) -> tuple:
        system = self.system
        maps = [(system.decay(time), system.decay(-time)) for time in self.step * KICKS[: len(KICKS) // 2]]
        decay = compressed_rows(*(each for ahead, back in maps for each in (ahead, back, ahead.dagger())))
        gaps = np.subtract.outer(system.energies, system.energies).ravel()
        return *stage_tables(gaps, self.step), *_from_both_sides(system.size, *families_of(system)), *decay


def _from_both_sides(
    size: int, driven: int, count: int, starts: np.ndarray, channels: np.ndarray, factors: np.ndarray, pairs: np.ndarray
) -> tuple:
    """Split each family into one for H ρ and one for −ρ H. A kick is then exactly U ρ U†, and keeps the trace."""
    others = np.arange(size)[:, None, None]
    families = np.split(pairs, starts[1:-1]) if count else []
    sides = [side.reshape(-1, 2) for family in families for side in (family * size + others, others * size + family)]
    return (
        2 * driven,
        2 * count,
        np.cumsum([0, *map(len, sides)]).astype(np.int32),
        np.repeat(channels, 2),
        np.stack([factors, factors * [-1, 1, -1, 1]], axis=1),
        np.concatenate([np.empty((0, 2)), *sides]).astype(np.int32),
    )
