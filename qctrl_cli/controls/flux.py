"""What flux does to a split transmon: the curves of its properties, and the stages that apply them."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from qctrl_cli.controls.chain import Grid, Outline, Stage, Transfer, complex_like

if TYPE_CHECKING:
    from numpy.polynomial import Chebyshev

# A polynomial of this degree in √E_J follows a transmon's low levels to better than a kHz.
_DEGREE = 16


class Curve(Protocol):
    """How a term of the Hamiltonian depends on flux. Offsets from the idle flux are given as the angle 2πΦ/Φ0."""

    def shift(self, offset: np.ndarray) -> np.ndarray:
        """Return how far the term's coefficient moves at these offsets, in rad/ns."""

    def slope(self, offset: np.ndarray) -> np.ndarray:
        """Return the derivative of `shift` by the offset."""


class FluxCurve(NamedTuple):
    """A split transmon, with ω + ξ = top · (cos²πΦ + asymmetry² sin²πΦ)^¼ in rad/ns.

    Flux is given as the angle 2πΦ, so that dividing by 2π gives flux quanta, as it gives GHz for other drives.
    """

    top: float
    asymmetry: float
    idle: float

    @classmethod
    def idling_at(cls, level: float, top: float, asymmetry: float) -> "FluxCurve":
        """Make the curve that idles at the flux ≥ 0 where ω + ξ is `level`."""
        return cls(top, asymmetry, 2 * math.asin(min((1 - (level / top) ** 4) / (1 - asymmetry**2), 1) ** 0.5))

    def shift(self, offset: np.ndarray) -> np.ndarray:
        """Return how far ω moves, in rad/ns, at these offsets from the idle flux."""
        return self.top * (self._radicand(offset) ** 0.25 - self._radicand(np.zeros(())) ** 0.25)

    def slope(self, offset: np.ndarray) -> np.ndarray:
        """Return the derivative of `shift` by the offset."""
        return -self.top * (1 - self.asymmetry**2) * np.sin(self.idle + offset) / (8 * self._radicand(offset) ** 0.75)

    def _radicand(self, offset: np.ndarray) -> np.ndarray:
        half = (self.idle + offset) / 2
        return np.cos(half) ** 2 + (self.asymmetry * np.sin(half)) ** 2


class TransmonCurve(NamedTuple):
    """The change of one property of a true transmon with flux, which is given as the angle 2πΦ from the idle point."""

    junctions: FluxCurve
    """Its shift is that of x = √(E_J/E_J,max), in which a transmon's properties are nearly linear."""
    series: "Chebyshev"
    """The property as a function of that shift. It is held constant below the domain of the series."""

    @classmethod
    def through(
        cls, value_at: Callable[[float], float], idle: float, least: float, asymmetry: float
    ) -> "TransmonCurve":
        """Interpolate `value_at(x)` from x = `least` up to 1, for a qudit that idles at x = `idle`."""
        from numpy.polynomial import Chebyshev

        def values(shifts: np.ndarray) -> np.ndarray:
            return np.array([value_at(idle + shift) for shift in shifts.tolist()])

        series = Chebyshev.interpolate(values, _DEGREE, [least - idle, 1 - idle])
        return cls(FluxCurve.idling_at(idle, 1.0, asymmetry), series - series(0.0))

    @property
    def idle(self) -> float:
        return self.junctions.idle

    def shift(self, offset: np.ndarray) -> np.ndarray:
        return np.asarray(self.series(np.maximum(self.junctions.shift(offset), self.series.domain[0])))

    def slope(self, offset: np.ndarray) -> np.ndarray:
        moved = self.junctions.shift(offset)
        return np.where(moved > self.series.domain[0], self.series.deriv()(moved) * self.junctions.slope(offset), 0)


class FluxTuning(Stage):
    """Turns the flux on some channels into the shift of a frequency, each by its own curve."""

    def __init__(self, curves: Mapping[int, Curve]) -> None:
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


class Products(Stage):
    """Appends channels that are each the product of two others.

    A drive or a coupling acts through the charge, so where flux changes the charge, the two signals multiply.
    """

    def __init__(self, pairs: Sequence[tuple[int, int]]) -> None:
        self.pairs = pairs

    def on(self, grid: Grid) -> Transfer:
        first, second = np.array(self.pairs).T

        def forward(signals: np.ndarray) -> np.ndarray:
            return np.concatenate([signals, signals[..., first] * signals[..., second]], axis=-1)

        def pull_back(signals: np.ndarray, gradient: np.ndarray) -> np.ndarray:
            count, kind = signals.shape[-1], complex_like(gradient)
            pulled = gradient[..., :count].astype(kind)
            for product, (one, other) in enumerate(self.pairs, count):
                pulled[..., one] += signals[..., other].conj().astype(kind) * gradient[..., product]
                pulled[..., other] += signals[..., one].conj().astype(kind) * gradient[..., product]
            return pulled

        return Transfer(forward, pull_back)

    def outline(self, before: Outline) -> Outline:
        products = [before.amplitudes[one] * before.amplitudes[other] for one, other in self.pairs]
        return before._replace(amplitudes=np.append(before.amplitudes, products))
