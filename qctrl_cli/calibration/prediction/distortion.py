"""What a line does to a signal beyond its spec, as a short filter with unknown taps.

No key of a spec holds these taps. They are fitted so that a reflection or a delay does not pass for another gain or
coupling, and so that what is learnt from one pulse carries over to the next.
"""

from math import tau

import numpy as np

from qctrl_cli.controls import Grid, Line, Outline, Pulse, Stage
from qctrl_cli.controls.chain import Transfer, complex_like

# Each line has a tap at each of these lags in ns, whose real and imaginary parts have this standard deviation.
_LAGS, _TAP = (1, 2, 4, 7, 12), 0.006
# It may also be early or late, with this standard deviation in ns.
_DELAY = 0.12


class Distortion:
    """As for the `DeviceParameters`, a vector of deviations is in units of the priors' standard deviations."""

    def __init__(self, line: Line, shape: Pulse) -> None:
        self._line = line
        # Each parameter belongs to one drive, and adds copies of its samples, as {lag in samples: weight}.
        self._filters: list[tuple[int, dict[int, complex]]] = []
        for number, (waveform, output) in enumerate(zip(shape.waveforms, line.outputs, strict=True)):
            assert output is not None
            slope = _DELAY * output.rate / 2
            self._filters.append((number, {1: slope, -1: -slope}))
            lags = {max(round(lag * output.rate), 1) for lag in _LAGS if lag < shape.duration}
            weights = (_TAP,) if waveform.is_real else (_TAP, 1j * _TAP)
            # The weights of a filter sum to zero, which keeps the gain at the oscillator's frequency.
            self._filters += [(number, {lag: weight, 0: -weight}) for lag in sorted(lags) for weight in weights]

    def __len__(self) -> int:
        return len(self._filters)

    def sent(self, pulse: Pulse) -> Pulse:
        """Return the samples that the instruments are given for a pulse."""
        waveforms = []
        for waveform, output in zip(pulse.waveforms, self._line.outputs, strict=True):
            assert output is not None
            waveforms.append(output.as_samples(waveform))
        return Pulse(tuple(waveforms))

    def slopes(self, sent: Pulse) -> np.ndarray:
        """Return what a unit of each parameter adds to the vector α of these samples, as [parameter, entry]."""
        slopes = np.zeros((len(self), sent.size))
        for row, (number, copies) in zip(slopes, self._filters, strict=True):
            samples = sent.waveforms[number].coefficients[0]
            added = sum(weight * _delayed(samples, lag) for lag, weight in copies.items())
            row[sent.places[number]] = np.concatenate([np.real(added), np.imag(added)])
        return slopes

    def applied(self, sent: Pulse, deviations: np.ndarray) -> Pulse:
        return sent.with_vector(sent.vector + deviations @ self.slopes(sent))

    def as_stage(self, shape: Pulse, deviations: np.ndarray) -> Stage:
        """Return the same filters as a stage that acts on what arrives, so that a search can see through them."""
        weights = {0.0: np.ones(len(shape.waveforms), complex)}
        for (number, copies), deviation in zip(self._filters, deviations, strict=True):
            output = self._line.output(number)
            assert output is not None
            # The stage works in the drive's rotating frame, and the filter in the oscillator's.
            beat = tau * output.lo - shape.waveforms[number].rotating_frequency
            for lag, weight in copies.items():
                delay = lag / output.rate
                own = weights.setdefault(delay, np.zeros(len(shape.waveforms), complex))
                own[number] += deviation * weight * np.exp(1j * beat * delay)
        return _Taps(list(weights), np.array(list(weights.values())))


class _Taps(Stage):
    """Sums copies of each drive that are delayed by `delays` in ns, with `weights` [delay, drive]."""

    def __init__(self, delays: list[float], weights: np.ndarray) -> None:
        self._delays, self._weights = delays, weights[:, None]

    def input_grid(self, grid: Grid) -> Grid:
        step, length, offsets = grid
        return step, length, tuple(offset - delay / step for delay in self._delays for offset in offsets)

    def on(self, grid: Grid) -> Transfer:
        def forward(copies: np.ndarray) -> np.ndarray:
            by_delay = copies.reshape(len(copies), len(self._delays), -1, copies.shape[-1])
            return np.asarray((by_delay * self._weights).sum(axis=1))

        def pull_back(_copies: np.ndarray, gradient: np.ndarray) -> np.ndarray:
            by_delay = gradient[..., None, :, :] * self._weights.conj().astype(complex_like(gradient))
            return np.asarray(by_delay.reshape(*gradient.shape[:-2], -1, gradient.shape[-1]))

        return Transfer(forward, pull_back)

    def outline(self, before: Outline) -> Outline:
        return before


def _delayed(samples: np.ndarray, lag: int) -> np.ndarray:
    margin = np.zeros(abs(lag))
    return np.concatenate([margin, samples, margin])[len(margin) - lag :][: len(samples)]
