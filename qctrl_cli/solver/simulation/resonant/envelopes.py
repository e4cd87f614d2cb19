"""The channels of the resonant model: slow envelopes, and the Stark shifts that they cause."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls import Grid, Outline, Pulse, Stage
from qctrl_cli.controls.chain import Transfer, times_of
from qctrl_cli.controls.pulse import flatten
from qctrl_cli.solver.simulation.resonant.frames import Band


class Feed(NamedTuple):
    """A channel that has one band's envelope, which is counted from the band's centre, times exp(i · beat · t)."""

    band: int
    beat: float


class Envelopes(Stage):
    """It takes α to one channel for each feed, followed by one for each row of `shifts` [channel, band]."""

    def __init__(
        self, shape: Pulse, offsets: np.ndarray, bands: Sequence[Band], feeds: Sequence[Feed], shifts: np.ndarray
    ) -> None:
        """`offsets` has the frequency that the line adds to each drive's carriers."""
        self._shape, self._bands, self._shifts = shape, bands, shifts
        self._sources = np.array([feed.band for feed in feeds], int)
        self._beats = np.array([feed.beat for feed in feeds])
        self._waveforms = [
            shape.waveforms[drive].zeroed(shape.waveforms[drive].carriers[carriers] + offsets[drive] - centre)
            for drive, carriers, centre, *_ in bands
        ]

    def on(self, grid: Grid) -> Transfer:
        samplers = [waveform.sampler(*grid) for waveform in self._waveforms]
        waves, count = np.exp(1j * times_of(grid)[..., None] * self._beats), len(self._beats)

        def envelopes_of(vector: np.ndarray) -> np.ndarray:
            parts, pairs = self._shape.split(vector), zip(samplers, self._bands, strict=True)
            return np.stack([sampler.sample(parts[band.drive][band.carriers]) for sampler, band in pairs], axis=-1)

        def forward(vector: np.ndarray) -> np.ndarray:
            envelopes = envelopes_of(vector)
            return np.concatenate([envelopes[..., self._sources] * waves, abs(envelopes) ** 2 @ self._shifts.T], -1)

        def pull_back(vector: np.ndarray, gradient: np.ndarray) -> np.ndarray:
            by_envelope = (gradient[..., :count] * waves.conj()) @ np.eye(len(samplers))[self._sources]
            by_envelope += 2 * envelopes_of(vector) * (gradient[..., count:].real @ self._shifts)
            parts = self._shape.split(np.zeros_like(vector))
            for number, (sampler, band) in enumerate(zip(samplers, self._bands, strict=True)):
                parts[band.drive][band.carriers] = sampler.pull_back(by_envelope[..., number])
            return flatten(parts)

        return Transfer(forward, pull_back)

    def outline(self, before: Outline) -> Outline:
        amplitudes = before.amplitudes[[band.drive for band in self._bands]]
        spreads = np.array([abs(waveform.carriers).max() for waveform in self._waveforms])
        return before._replace(
            frequency=float((spreads[self._sources] + abs(self._beats)).max(initial=0)),
            amplitudes=np.append(amplitudes[self._sources], abs(self._shifts) @ amplitudes**2),
        )
