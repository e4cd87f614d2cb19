"""What a fit of a measured record holds, and how noise is told from a record's own shape."""

import math
from typing import NamedTuple

import numpy as np

# A record whose noise is below this share of its height counts as clean, and is used as it is.
LEAST_NOISE = 1e-4
# A pulse file keeps at most this many points of the record, for its plot.
_MOST_KEPT = 2001
# The fourth differences of white noise have this standard deviation, and their modulus has this share of it as median.
_FOURTH_DIFFERENCE, _MEDIAN = math.sqrt(70), 0.6745


class RecordFit(NamedTuple):
    """A record beside the curve that takes its place. The points are in ns for a step, and in GHz for S21."""

    points: tuple[float, ...]
    measured: tuple[complex, ...]
    fitted: tuple[complex, ...]
    exponentials: tuple[tuple[float, float], ...] = ()
    """The amplitude and the time in ns of each term of a step."""
    high_pass: float | None = None

    @classmethod
    def of(cls, points: np.ndarray, measured: np.ndarray, fitted: np.ndarray) -> "RecordFit":
        kept = slice(None, None, math.ceil(len(points) / _MOST_KEPT))
        measured, fitted = measured[kept] + 0j, fitted[kept] + 0j
        return cls(tuple(points[kept].tolist()), tuple(measured.tolist()), tuple(fitted.tolist()))

    @property
    def residual(self) -> float:
        """The root mean square of what the fit leaves out, as a share of the fit's largest value."""
        left_out = np.subtract(self.measured, self.fitted) / np.abs(self.fitted).max()
        return float(np.mean(abs(left_out) ** 2) ** 0.5)

    @property
    def keys(self) -> list[str]:
        """The lines of TOML that describe the fitted exponentials and the bias tee."""
        terms = ", ".join(f'{{ amplitude = {amplitude}, time = "{time} ns" }}' for amplitude, time in self.exponentials)
        keys = [f"exponentials = [{terms}]"] if terms else []
        return [*keys, f'high_pass = "{self.high_pass} ns"'] if self.high_pass else keys


def white_noise(values: np.ndarray) -> float:
    """Estimate the standard deviation of noise on real values. A smooth curve or a few edges add next to nothing."""
    if len(values) < 5:
        return 0.0
    return float(np.median(abs(np.diff(values, 4)))) / (_FOURTH_DIFFERENCE * _MEDIAN)
