"""Smoothing S21 to its noise.

Noise spreads evenly over all delays, while a line has its ripple at the few delays of its echoes. So the record is
transformed to delays, and only those that stand out from the noise are kept.
"""

from math import tau

import numpy as np

from qctrl_cli.spec.formats.fits.fit import LEAST_NOISE

# With fewer points, noise cannot be told from ripple.
_FEWEST_POINTS = 32
# A delay is kept if the mean power of this many around it is this multiple of the noise's. Noise alone does that
# once in 60,000.
_NEIGHBOURS, _STANDS_OUT = 5, 4.0
# This Kaiser window lets less than 1e-5 of an echo show at distant delays.
_WINDOW = 12.0


def group_delay(frequencies: np.ndarray, values: np.ndarray) -> float:
    """Return the mean delay in ns of the frequencies that pass."""
    turns = values[1:] * values[:-1].conj()
    span = abs(turns) @ np.diff(frequencies)
    return float(-(abs(turns) @ np.angle(turns)) / (tau * span)) if span else 0.0


def smoothed(frequencies: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    """Return S21 without its noise, or None if it has none."""
    scale = abs(values).max()
    delay = np.exp(-1j * tau * group_delay(frequencies, values / scale) * frequencies)
    ripple = values / (scale * delay)
    # Through a steep window, a clean record has nothing at most delays. A quarter of them tell the power of the noise.
    window = np.kaiser(len(ripple), _WINDOW)
    seen = abs(np.fft.fft(window * ripple)) ** 2 / (window @ window)
    if len(values) < _FEWEST_POINTS or np.quantile(seen, 0.25) / np.log(4 / 3) < LEAST_NOISE**2:
        return None

    from scipy import fft

    # The cosine transform would spread a slope at either end of the band over many delays.
    places = np.linspace(-1, 1, len(ripple))
    trend = np.polyval(np.polyfit(places, ripple, 3), places)
    by_delay = fft.dct(ripple - trend, norm="ortho")
    power = abs(by_delay) ** 2
    floor = np.median(power) / np.log(2)
    around = np.convolve(power, np.ones(_NEIGHBOURS) / _NEIGHBOURS, "same")
    return np.asarray(scale * delay * (trend + fft.idct(by_delay * (around > _STANDS_OUT * floor), norm="ortho")))
