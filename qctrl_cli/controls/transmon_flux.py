"""What flux does to a true transmon, whose levels and charge all follow its E_J."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qctrl_cli.controls.chain import Grid, Outline, Stage, Transfer, complex_like
from qctrl_cli.controls.stages import FluxCurve

if TYPE_CHECKING:
    from numpy.polynomial import Chebyshev

# A polynomial of this degree in √E_J follows a transmon's low levels to better than a kHz.
_DEGREE = 16


class TransmonCurve(NamedTuple):
    """The change of one property of a split transmon with flux, which is given as the angle 2πΦ from the idle point."""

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
