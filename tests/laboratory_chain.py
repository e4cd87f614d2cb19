"""An instrument and its line, built from docs/instrument.md and none of qctrl's stages."""

from math import tau

import numpy as np
from scipy import signal, special


def held(samples, rate, times, digital=0.0, bandwidth=None):
    """The envelope at `lo`, of samples that are mixed with `digital` GHz, held, and passed through the Gaussian."""
    edges = np.arange(len(samples) + 1) / rate

    def output(values, edges, times):
        lags = times[:, None] - edges
        steps = special.ndtr(lags * tau * bandwidth / np.log(2) ** 0.5) if bandwidth else 1.0 * (lags >= 0)
        mixed = values * np.exp(1j * tau * digital * edges[:-1])
        return -np.diff(steps, axis=1) @ mixed * np.exp(-1j * tau * digital * times)

    # Calibrate as a laboratory does: with a long constant pulse.
    gain = output(np.ones(60), np.arange(61) / rate, (30 + (np.arange(2000) + 0.5) / 2000) / rate).mean()
    return output(samples, edges, times) / gain


def interpolated(samples, rate, times):
    return np.sinc(times[:, None] * rate - 0.5 - np.arange(len(samples))) @ samples


def windowed(samples, rate, times, digital=0.0):
    """The envelope at `lo`, of samples that are mixed with `digital` GHz and joined by a sinc in a Kaiser window."""

    def kernel(lags):
        window = special.i0(8 * np.sqrt(np.maximum(1 - (lags / 16) ** 2, 0)))
        return np.where(abs(lags) < 16, np.sinc(lags) * window, 0) * np.exp(-1j * tau * digital * lags / rate)

    gain = kernel(np.arange(-16, 16, 0.01)).sum() * 0.01
    return kernel(times[:, None] * rate - 0.5 - np.arange(len(samples))) @ samples / gain


def filtered(values, times, numerator, denominator):
    """Through the system numerator(s)/denominator(s), with s in rad/ns, from rest."""
    parts = (signal.lsim((numerator, denominator), part, times - times[0])[1] for part in (values.real, values.imag))
    return next(parts) + 1j * next(parts)


def line_of(exponentials, high_pass=None):
    """The numerator and the denominator for pairs of amplitude and time, behind a bias tee."""
    numerator, denominator = [1.0], [1.0]
    for amplitude, time in exponentials:
        numerator = np.polyadd(np.polymul(numerator, [1, 1 / time]), np.polymul(denominator, [amplitude, 0]))
        denominator = np.polymul(denominator, [1, 1 / time])
    if high_pass:
        return np.polymul(numerator, [1, 0]), np.polymul(denominator, [1, 1 / high_pass])
    return numerator, denominator
