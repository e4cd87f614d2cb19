"""The stages between a shape and the qudits."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls.chain import Grid, Outline, Stage, Transfer, complex_like, delayed, span_of, times_of
from qctrl_cli.controls.filters import Convolution, Kernel


class Mixer(Stage):
    """Multiplies each drive by exp(iΩt), with its own Ω in rad/ns."""

    def __init__(self, frequencies: np.ndarray) -> None:
        self.frequencies = frequencies

    def on(self, grid: Grid) -> Transfer:
        waves = np.exp(1j * times_of(grid)[..., None] * self.frequencies)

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


class Rounding(Stage):
    """To whole multiples of a DAC's `code`, in rad/ns. It has no slope, so the optimizer works without it."""

    def __init__(self, code: float) -> None:
        self.code = code

    def on(self, grid: Grid) -> Transfer:
        return Transfer(lambda samples: self.code * np.round(samples / self.code), lambda _, gradient: 0 * gradient)

    def outline(self, before: Outline) -> Outline:
        return before


class Reconstruction(Stage):
    """From `count` samples of one drive to a signal: the DAC with the filters behind it, as their `kernel`."""

    def __init__(self, kernel: Kernel, count: int) -> None:
        self.kernel, self.count = kernel, count

    def input_grid(self, grid: Grid) -> Grid:
        heard = self._heard(grid)
        return 1 / self.kernel.rate, len(heard), (heard.start + 0.5,)

    def _heard(self, grid: Grid) -> range:
        """The samples that reach these times, and a step to each side, so that a whole pulse's grid has them all."""
        (begin, end), (earliest, latest), rate = span_of(grid), self.kernel.reach, self.kernel.rate
        first = min(max(math.floor((begin - grid[0] - latest) * rate) - 1, 0), self.count - 1)
        return range(first, min(max(math.ceil((end + grid[0] - earliest) * rate), first) + 1, self.count))

    def on(self, grid: Grid) -> Transfer:
        heard = self._heard(grid)
        convolution = Convolution(self.kernel, len(heard), delayed(grid, -heard.start / (self.kernel.rate * grid[0])))
        return Transfer(
            lambda samples: convolution.forward(samples[:, 0, 0])[..., None],
            lambda _samples, gradient: convolution.pull_back(gradient[..., 0])[..., None, None],
        )

    def outline(self, before: Outline) -> Outline:
        return Outline(self.count / self.kernel.rate, self.count, 0.0, before.amplitudes)


class CrosstalkPath(NamedTuple):
    """A share of one drive that reaches another channel, whose frame turns `frequency` rad/ns slower."""

    drive: int
    channel: int
    share: complex
    frequency: float = 0.0


class Crosstalk(Stage):
    """From the drives to `channels` channels, of which the first are the drives' own."""

    def __init__(self, leaks: Sequence[CrosstalkPath], channels: int) -> None:
        self.leaks, self.channels = leaks, channels

    def on(self, grid: Grid) -> Transfer:
        times = times_of(grid)
        factors = [(leak, leak.share * np.exp(1j * leak.frequency * times)) for leak in self.leaks]

        def forward(signals: np.ndarray) -> np.ndarray:
            mixed = np.zeros((*times.shape, self.channels), complex)
            mixed[..., : signals.shape[-1]] = signals
            for leak, factor in factors:
                mixed[..., leak.channel] += factor * signals[..., leak.drive]
            return mixed

        def pull_back(signals: np.ndarray, gradient: np.ndarray) -> np.ndarray:
            pulled = gradient[..., : signals.shape[-1]].astype(kind := complex_like(gradient))
            for leak, factor in factors:
                pulled[..., leak.drive] += factor.conj().astype(kind) * gradient[..., leak.channel]
            return pulled

        return Transfer(forward, pull_back)

    def outline(self, before: Outline) -> Outline:
        amplitudes = np.pad(before.amplitudes.astype(float), (0, self.channels - len(before.amplitudes)))
        for leak in self.leaks:
            amplitudes[leak.channel] += abs(leak.share) * before.amplitudes[leak.drive]
        beat = max(abs(leak.frequency) for leak in self.leaks)
        return before._replace(frequency=before.frequency + beat, amplitudes=amplitudes)


class FluxCurve(NamedTuple):
    """A split transmon, with ω + ξ = top · (cos²πΦ + asymmetry² sin²πΦ)^¼ in rad/ns.

    Flux is given as the angle 2πΦ, so that dividing by 2π gives flux quanta, as it gives GHz for other drives.
    """

    top: float
    asymmetry: float
    idle: float

    @classmethod
    def idling_at(cls, level: float, top: float, asymmetry: float) -> "FluxCurve":
        """With the flux ≥ 0 at which ω + ξ is `level`."""
        return cls(top, asymmetry, 2 * math.asin(min((1 - (level / top) ** 4) / (1 - asymmetry**2), 1) ** 0.5))

    def shift(self, offset: np.ndarray) -> np.ndarray:
        """Of ω in rad/ns, at these offsets from the idle flux."""
        return self.top * (self._radicand(offset) ** 0.25 - self._radicand(np.zeros(())) ** 0.25)

    def slope(self, offset: np.ndarray) -> np.ndarray:
        return -self.top * (1 - self.asymmetry**2) * np.sin(self.idle + offset) / (8 * self._radicand(offset) ** 0.75)

    def _radicand(self, offset: np.ndarray) -> np.ndarray:
        half = (self.idle + offset) / 2
        return np.cos(half) ** 2 + (self.asymmetry * np.sin(half)) ** 2


class FluxTuning(Stage):
    """Turns the flux on some channels into the shift of a frequency, each by its own curve."""

    def __init__(self, curves: Mapping[int, FluxCurve]) -> None:
        self.curves = curves

    def on(self, grid: Grid) -> Transfer:
        def forward(signals: np.ndarray) -> np.ndarray:
            tuned = signals.copy()
            for channel, curve in self.curves.items():
                tuned[..., channel] = curve.shift(signals[..., channel].real)
            return tuned

        def pull_back(signals: np.ndarray, gradient: np.ndarray) -> np.ndarray:
            pulled = gradient.astype(complex_like(gradient))
            for channel, curve in self.curves.items():
                slopes = curve.slope(signals[..., channel].real).astype(pulled.real.dtype)
                pulled[..., channel] = slopes * gradient[..., channel].real
            return pulled

        return Transfer(forward, pull_back)

    def outline(self, before: Outline) -> Outline:
        amplitudes = before.amplitudes.astype(float)
        for channel, curve in self.curves.items():
            amplitudes[channel] = abs(curve.shift(min(amplitudes[channel], math.pi) * np.linspace(-1, 1, 65))).max()
        return before._replace(amplitudes=amplitudes)


class CounterRotation(Stage):
    """Adds what the rotating-wave approximation drops.

    Seen from a frame that turns at ω, the laboratory drive 2 Re(d exp(iωt)) is exactly d + d̄ exp(−2iωt).
    `frequencies` has each drive's ω in rad/ns, and `applies` is false for a real control, which has no such term.
    """

    def __init__(self, frequencies: np.ndarray, applies: np.ndarray) -> None:
        self.frequencies, self.applies = frequencies, applies

    def on(self, grid: Grid) -> Transfer:
        waves = self.applies * np.exp(-2j * times_of(grid)[..., None] * self.frequencies)

        def with_mirror_image(values: np.ndarray) -> np.ndarray:
            return values + values.conj() * waves.astype(complex_like(values))

        return Transfer(with_mirror_image, lambda _samples, gradient: with_mirror_image(gradient))

    def outline(self, before: Outline) -> Outline:
        frequency = before.frequency + 2 * float(abs(self.applies * self.frequencies).max())
        return before._replace(frequency=frequency, amplitudes=before.amplitudes * (1 + self.applies))
