"""The Lindblad equation where decay is slow beside the steps: the closed system's propagators, with decay between them.

The splitting evolves the N columns of the identity, which costs far less than turning N² entries from both sides.
After every few steps, the propagator V of that *leap* takes ρ to V ρ V†, and the exact map of the decay follows.
The first and the last map last half as long, so the decay's error is that of the trapezoid rule.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from functools import cache
from typing import ClassVar, NamedTuple

import numpy as np

from qctrl_cli.dynamics.blocks import aligned_zeros, column_blocks, fill, states_in
from qctrl_cli.dynamics.integrator import Poll, Scales
from qctrl_cli.dynamics.native import kernel
from qctrl_cli.dynamics.open_system import OpenSystem, multiplier
from qctrl_cli.dynamics.splitting import Splitting
from qctrl_cli.dynamics.system import System
from qctrl_cli.waiting import counted

# The rate of the fastest decay times the time of a leap stays below this.
_MOST_DECAY_PER_LEAP = 4.0
# The propagators and the density matrices of a window of leaps are held at once. They have about this many entries.
_ENTRIES_IN_A_WINDOW = 3e5
# A leap's calls of NumPy and of the kernels take as long as this many vector operations.
_WORK_OF_CALLS = 1.5e4


class _Window(NamedTuple):
    """Some leaps in a row. It begins and ends with the decay of half a leap, so windows simply follow each other."""

    borders: np.ndarray
    stepped: np.ndarray
    """These are the propagators from the first border to each one, which lead into the closed system's basis."""
    leaps: np.ndarray
    """This is V for each leap."""
    before: np.ndarray
    after: np.ndarray
    """The density matrices before and after each V have the axes [leap, row, column]."""
    final: np.ndarray


class SlowDecaySplitting(Splitting):
    """Its columns and its leakage are those of `OpenSplitting`. The decay's error falls only as the step squared."""

    is_reversible = False
    steps_in_a_leap: ClassVar[int] = 8
    varies_leaps: ClassVar[bool] = True

    def __init__(self, system: System, duration: float, steps: int) -> None:
        assert isinstance(system, OpenSystem)
        super().__init__(system.closed, duration, steps)
        self._open, self._size, self._guard = system, system.size, system.guard.array.ravel()
        self._duration = duration
        # A beat whose period is a leap looks constant to the decay, and also does so with leaps half as long. A grid is
        # checked against one with twice the steps, so those two must differ in the steps of a leap.
        self._leap = self.steps_in_a_leap - self.varies_leaps * (steps.bit_length() % 2)
        self._latest: tuple[np.ndarray, list[np.ndarray], _Window] | None = None
        """The samples, the start of each window and the last window, from whichever thread's `forward` ended last."""
        self._gives_gradients = False
        """Until a gradient is asked for, nothing is kept. A verification may have hundreds of nodes of noise."""
        # These give the map of the decay over a number of half steps, and its adjoint.
        decay = cache(lambda count: system.decay(count * duration / steps / 2))
        self._decay = cache(lambda count: multiplier(decay(count)))
        self._adjoint_decay = cache(lambda count: multiplier(decay(count).dagger()))

    def __reduce__(self) -> tuple:
        """Another MPI rank builds its own maps, since they hold compiled code."""
        return type(self), (self._open, self._duration, self.steps)

    @classmethod
    def step_work(cls, system: System) -> float:
        assert isinstance(system, OpenSystem)
        propagator = len(column_blocks(system.size)) * Splitting.step_work(system.closed)
        return propagator + (_WORK_OF_CALLS + system.size**3) / cls.steps_in_a_leap

    @classmethod
    def least_steps(cls, system: System, scales: Scales) -> int:
        assert isinstance(system, OpenSystem)
        leaps = math.ceil(scales.duration * system.fastest_rate / _MOST_DECAY_PER_LEAP)
        return max(Splitting.least_steps(system, scales), cls.steps_in_a_leap * leaps)

    def forward(self, samples: np.ndarray, initial: np.ndarray, poll: Poll) -> tuple[np.ndarray, float]:
        guard, starts = np.zeros(initial.shape[1], complex), [initial.copy()]
        for window in self._run(counted(self._windows(initial, self._leap)), samples, initial, poll):
            guard += np.diff(window.borders) @ (self._guard.conj() @ window.before + self._guard.conj() @ window.after)
            starts.append(window.final)
        if self._gives_gradients:
            self._latest = samples, starts[:-1], window
        return window.final, float(np.vdot(self._traces(initial), guard).real) / (2 * self.steps)

    def trajectory(self, samples: np.ndarray, initial: np.ndarray, stride: int, poll: Poll) -> Iterator[np.ndarray]:
        leap = max(length for length in range(1, self.steps_in_a_leap + 1) if stride % length == 0)
        for window in self._run(self._windows(initial, leap), samples, initial, poll):
            if len(wanted := window.after[window.borders[1:] % stride == 0]):
                decayed = self._decay(leap)(np.hstack(wanted))
                yield decayed.reshape(len(initial), len(wanted), -1).swapaxes(0, 1)

    def backward(
        self, samples: np.ndarray, final: np.ndarray, cotangent: np.ndarray, leakage_weight: float, poll: Poll
    ) -> np.ndarray:
        """Return the gradient that `Integrator.backward` describes, but take the initial states in place of `final`.

        Decay is never undone. Each window is simulated again from its start, unless `forward` has just left it behind.
        """
        self._gives_gradients = True
        windows, gradient, latest = self._windows(final, self._leap), np.zeros_like(samples), self._latest
        if latest is not None and latest[0] is samples and np.array_equal(latest[1][0], final):
            starts, last_window = latest[1:]
        else:
            starts, last_window = [final, *(each.final for each in self._run(windows[:-1], samples, final, poll))], None
        probe = np.outer(self._guard, self._traces(final)) * (leakage_weight / (2 * self.steps))
        for borders, start in zip(reversed(windows), reversed(starts), strict=True):
            window, last_window = last_window or next(self._run([borders], samples, start, poll)), None
            lengths, adjoints = np.diff(borders).tolist(), np.empty_like(window.after)
            first, *later = map(self._adjoint_decay, _half_steps(lengths))
            for leap in reversed(range(len(lengths))):
                poll()
                source = lengths[leap] * probe
                adjoints[leap] = later[leap](cotangent) + source
                cotangent = _turned(window.leaps[leap].conj().T, adjoints[leap]) + source
            cotangent = first(cotangent)
            self._pull_back(window, adjoints, samples, gradient, poll)
        return gradient.view(complex)[..., :-1]

    def _windows(self, states: np.ndarray, leap: int) -> list[np.ndarray]:
        """Return for each window the steps at which its leaps begin and end. The very last leap may be shorter."""
        borders = np.append(np.arange(0, self.steps, leap), self.steps)
        count = max(int(_ENTRIES_IN_A_WINDOW / states.size), 1)
        return [borders[first : first + count + 1] for first in range(0, len(borders) - 1, count)]

    def _run(
        self, windows: Iterable[np.ndarray], samples: np.ndarray, state: np.ndarray, poll: Poll
    ) -> Iterator[_Window]:
        for borders in windows:
            stepped = self._propagators(borders, samples, poll)
            so_far = self._open.from_closed(stepped)
            leaps = so_far[1:] @ _dagger(so_far[:-1])
            before, after = np.empty((2, len(leaps), *state.shape), complex)
            *maps, last = map(self._decay, _half_steps(np.diff(borders).tolist()))
            for leap, decay in enumerate(maps):
                poll()
                before[leap] = decay(state)
                after[leap] = state = _turned(leaps[leap], before[leap])
            state = last(state)
            yield _Window(borders, stepped, leaps, before, after, state)

    def _propagators(self, borders: np.ndarray, samples: np.ndarray, poll: Poll) -> np.ndarray:
        """Evolve the basis states from the first border. Return them at each border, in the closed system's basis."""
        first, second, last = borders[[0, 1, -1]].tolist()
        stepped = np.empty((len(borders), self._size, self._size), complex)
        stepped[0] = self._open.to_closed(np.eye(self._size))
        for block in column_blocks(self._size):
            poll()
            state = self._block(stepped[0, :, block])
            record = aligned_zeros(len(borders) - 1, *state.shape)
            self._advance(0, last - first, samples[first:last], state, second - first, record)
            record[-1] = state
            stepped[1:, :, block] = states_in(record, block.stop - block.start)
        return stepped

    def _pull_back(
        self, window: _Window, adjoints: np.ndarray, samples: np.ndarray, gradient: np.ndarray, poll: Poll
    ) -> None:
        """Add each leap's gradient. With ρ and its adjoint λ after the leap, that by V is Σ (λ ρ† + λ† ρ) V."""
        count, size = len(adjoints), self._size
        adjoints, states = (each.reshape(count, size, size, -1) for each in (adjoints, window.after))
        left, right = (each.reshape(count, size, -1) for each in (adjoints, states))
        pulls = left @ _dagger(right)
        left, right = (each.swapaxes(1, 2).reshape(count, size, -1) for each in (adjoints, states))
        pulls += left.conj() @ right.swapaxes(1, 2)
        ends = window.stepped[1:]
        cotangents = self._open.to_closed(pulls @ self._open.from_closed(ends))
        for block in column_blocks(size):
            poll()
            state, adjoint = self._blocks(ends[..., block]), self._blocks(cotangents[..., block])
            sums = aligned_zeros(samples.shape[-1], *state.shape[1:])
            arguments = window.borders.astype(np.int32), *self._arguments(samples, state), adjoint, sums, gradient
            kernel("open_leaps_backward", state.shape[-1])(count, *arguments)

    def _blocks(self, states: np.ndarray) -> np.ndarray:
        """Make a block for each of the states [leap, row, column], one below the other."""
        count, rows, columns = states.shape
        blocks = aligned_zeros(count * rows, *self._empty_block(columns).shape[1:])
        fill(blocks, states.reshape(-1, columns), np.arange(count * rows))
        return blocks

    def _traces(self, states: np.ndarray) -> np.ndarray:
        return states[:: self._size + 1].sum(axis=0)


class ShortLeaps(SlowDecaySplitting):
    """Even the leaps follow every beat. A search that leans on decay would otherwise learn to hide between them."""

    steps_in_a_leap, varies_leaps = 2, False

    @classmethod
    def least_steps(cls, system: System, scales: Scales) -> int:
        for_beats = Splitting.least_steps(system, scales._replace(amplitudes=0 * scales.amplitudes, segments=1))
        return max(super().least_steps(system, scales), cls.steps_in_a_leap * for_beats)


def _half_steps(lengths: list[int]) -> list[int]:
    """Give the time of each map of the decay, from before the first of these leaps to after the last."""
    return [earlier + later for earlier, later in itertools.pairwise([0, *lengths, 0])]


def _turned(unitary: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Return U ρ U† for each column."""
    size = len(unitary)
    for factor in (unitary, unitary.conj()):
        states = (factor @ states.reshape(size, -1)).reshape(size, size, -1).swapaxes(0, 1)
    return states.reshape(size * size, -1)


def _dagger(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(1, 2)
