"""The stages that a signal passes between its waveform and the qudits. Those of flux are in flux.py."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls.chain import Grid, Outline, Stage, Transfer, complex_like, delayed, span_of, times_of
from qctrl_cli.controls.distortions import Branch
from qctrl_cli.controls.filters import Convolution, convolved
from qctrl_cli.released import keeps_released_names
from qctrl_cli.released.controls import CROSSTALK


def _waves(grid: Grid, frequencies: np.ndarray) -> np.ndarray:
    """Return exp(iΩt) as [length, offset, drive]. The product of two short tables saves most of the exponentials."""
    step, length, offsets = grid
    by_step, by_offset = (np.exp(1j * step * np.outer(times, frequencies)) for times in (np.arange(length), offsets))
    return by_step[:, None] * by_offset


class Mixer(Stage):
    """Multiplies each drive by exp(iΩt), with its own Ω in rad/ns."""

    def __init__(self, frequencies: np.ndarray) -> None:
        self.frequencies = frequencies

    def on(self, grid: Grid) -> Transfer:
        waves = _waves(grid, self.frequencies)

        def pull_back(_samples: np.ndarray, gradient: np.ndarray) -> np.ndarray:
            return gradient * waves.conj().astype(complex_like(gradient))

        return Transfer(lambda samples: samples * waves, pull_back)

    def outline(self, before: Outline) -> Outline:
        return before._replace(frequency=before.frequency + float(abs(self.frequencies).max()))


class Gain(Stage):
    """Multiplies each drive by its own complex factor."""

    def __init__(self, factors: np.ndarray) -> None:
        self.factors = factors

    def on(self, grid: Grid) -> Transfer:
        def pull_back(_samples: np.ndarray, gradient: np.ndarray) -> np.ndarray:
            return gradient * self.factors.conj().astype(complex_like(gradient))

        return Transfer(lambda samples: samples * self.factors, pull_back)

    def outline(self, before: Outline) -> Outline:
        return before._replace(amplitudes=before.amplitudes * abs(self.factors))


def rounded(samples: np.ndarray, code: float, *, keeps_sum: bool = False) -> np.ndarray:
    """Round samples to multiples of a DAC's `code`. None moves by more than one code.

    To keep the sum of a real control, the samples that were nearest to a tie are rounded the other way.
    """
    exact = samples.ravel() / code
    codes = np.round(exact)
    if keeps_sum and (missing := round((exact - codes).real.sum())):
        direction = np.sign(missing)
        codes[np.argsort(direction * (codes - exact).real, kind="stable")[: abs(missing)]] += direction
    return code * codes.reshape(samples.shape)


class Rounding(Stage):
    """Rounds all samples of one drive to a DAC's `code`, in rad/ns. With no derivative, the optimizer leaves it out."""

    def __init__(self, code: float, keeps_sum: bool = False) -> None:
        self.code, self.keeps_sum = code, keeps_sum

    def on(self, grid: Grid) -> Transfer:
        return Transfer(
            lambda samples: rounded(samples, self.code, keeps_sum=self.keeps_sum), lambda _, gradient: 0 * gradient
        )

    def outline(self, before: Outline) -> Outline:
        return before


class Reconstruction(Stage):
    """Turns `count` samples of one drive into a continuous signal. The `branches` stand for the DAC and the line."""

    def __init__(self, branches: Sequence[Branch], count: int) -> None:
        self.branches, self.count, self.rate = branches, count, branches[0].kernel.rate

    def input_grid(self, grid: Grid) -> Grid:
        return 1 / self.rate, self.count, (0.5,)

    def on(self, grid: Grid) -> Transfer:
        parts = [_BranchOnGrid(branch, self.count, grid) for branch in self.branches]

        def forward(samples: np.ndarray) -> np.ndarray:
            return reduce(np.add, (part.forward(samples[:, 0, 0]) for part in parts))[..., None]

        def pull_back(_samples: np.ndarray, gradient: np.ndarray) -> np.ndarray:
            return reduce(np.add, (part.pull_back(gradient[..., 0]) for part in parts))[..., None, None]

        return Transfer(forward, pull_back)

    def outline(self, before: Outline) -> Outline:
        return Outline(self.count / self.rate, self.count, 0.0, before.amplitudes)


class _BranchOnGrid:
    """The map from `count` samples to what one branch delivers at the times of a grid, and its adjoint."""

    def __init__(self, branch: Branch, count: int, grid: Grid) -> None:
        (begin, end), (earliest, latest), rate = span_of(grid), branch.kernel.reach, branch.kernel.rate
        # The kernel is given the values from `first` up to `stop`. With a memory, they go on after the last sample.
        first = max(math.floor((begin - latest) * rate) - 1, 0)
        stop = max(math.ceil((end - earliest) * rate), first) + 1
        if not branch.has_memory:
            first, stop = min(first, count - 1), min(stop, count)
        self._reaching, self._count = slice(first, stop), count
        self._memory = branch.impulse_response(stop) if branch.has_memory else None
        self._convolution = Convolution(branch.kernel, stop - first, delayed(grid, -first / (rate * grid[0])))

    def forward(self, samples: np.ndarray) -> np.ndarray:
        given = samples if self._memory is None else convolved(samples, self._memory)
        return self._convolution.forward(given[self._reaching])

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        by_reaching = self._convolution.pull_back(gradient)
        by_given = np.zeros((*by_reaching.shape[:-1], max(self._reaching.stop, self._count)), by_reaching.dtype)
        by_given[..., self._reaching] = by_reaching
        if self._memory is None:
            return by_given
        correlated = convolved(by_given, self._memory[::-1].conj())
        return correlated[..., len(self._memory) - 1 :][..., : self._count].astype(by_given.dtype)


class CrosstalkPath(NamedTuple):
    """A share of one drive that reaches another channel, whose frame turns `frequency` rad/ns slower."""

    drive: int
    channel: int
    share: complex
    frequency: float = 0.0


@keeps_released_names(CROSSTALK)
@dataclass(eq=False, repr=False)
class Crosstalk(Stage):
    """Adds shares of the drives to other channels. The output has `channels` channels, and the drives' come first."""

    paths: Sequence[CrosstalkPath]
    channels: int

    def on(self, grid: Grid) -> Transfer:
        times = times_of(grid)
        factors = [(path, path.share * np.exp(1j * path.frequency * times)) for path in self.paths]

        def forward(signals: np.ndarray) -> np.ndarray:
            mixed = np.zeros((*times.shape, self.channels), complex)
            mixed[..., : signals.shape[-1]] = signals
            for path, factor in factors:
                mixed[..., path.channel] += factor * signals[..., path.drive]
            return mixed

        def pull_back(signals: np.ndarray, gradient: np.ndarray) -> np.ndarray:
            precision = complex_like(gradient)
            pulled = gradient[..., : signals.shape[-1]].astype(precision)
            for path, factor in factors:
                pulled[..., path.drive] += factor.conj().astype(precision) * gradient[..., path.channel]
            return pulled

        return Transfer(forward, pull_back)

    def outline(self, before: Outline) -> Outline:
        amplitudes = np.pad(before.amplitudes.astype(float), (0, self.channels - len(before.amplitudes)))
        for path in self.paths:
            amplitudes[path.channel] += abs(path.share) * before.amplitudes[path.drive]
        beat = max(abs(path.frequency) for path in self.paths)
        return before._replace(frequency=before.frequency + beat, amplitudes=amplitudes)


class CounterRotation(Stage):
    """Adds what the rotating-wave approximation drops.

    Seen from a frame that turns at ω, the laboratory drive 2 Re(d exp(iωt)) is exactly d + d̄ exp(−2iωt).
    `frequencies` has each drive's ω in rad/ns, and `applies` is false for a real control, which has no such term.
    """

    def __init__(self, frequencies: np.ndarray, applies: np.ndarray) -> None:
        self.frequencies, self.applies = frequencies, applies

    def on(self, grid: Grid) -> Transfer:
        waves = np.where(self.applies, _waves(grid, -2 * self.frequencies), 0)

        def with_mirror_image(values: np.ndarray) -> np.ndarray:
            return values + values.conj() * waves.astype(complex_like(values))

        return Transfer(with_mirror_image, lambda _samples, gradient: with_mirror_image(gradient))

    def outline(self, before: Outline) -> Outline:
        fastest = float(np.where(self.applies, abs(self.frequencies), 0).max())
        amplitudes = np.where(self.applies, 2 * before.amplitudes, before.amplitudes)
        return before._replace(frequency=before.frequency + 2 * fastest, amplitudes=amplitudes)
