"""A pulse: one waveform for each drive. It is the first stage of every chain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qctrl_cli.controls.chain import Grid, Outline, Signal, Stage, Transfer, span_of, times_of
from qctrl_cli.controls.spline_waveform import Splines
from qctrl_cli.controls.waveform import Waveform
from qctrl_cli.display.cards import Card, Shown
from qctrl_cli.released import keeps_released_names
from qctrl_cli.released.controls import PULSE


@keeps_released_names(PULSE)
@dataclass(frozen=True, eq=False, repr=False)
class Pulse(Shown, Stage):
    """The waveforms of all drives, in rad/ns and ns. As a stage, it takes any vector α of its own shape.

    >>> import qctrl_cli
    >>> pulse = qctrl_cli.read_pulse("x_gate.h5").pulse
    >>> pulse.waveforms[0](np.linspace(0, pulse.duration, 501)).shape  # d(t) of the first drive
    (501,)
    """

    waveforms: tuple[Waveform, ...]

    @property
    def duration(self) -> float:
        return self.waveforms[0].duration

    @property
    def highest_carrier(self) -> float:
        return max(float(abs(waveform.carriers).max()) for waveform in self.waveforms)

    @property
    def segments(self) -> int:
        """The pulse is smooth within each of this many equal parts."""
        return math.lcm(*(waveform.segments for waveform in self.waveforms))

    @property
    def settings(self) -> dict[str, int]:
        """The keys of [controls] that give this shape, apart from the carriers. Free samples need none."""
        first = self.waveforms[0]
        return {"splines": first.splines} if isinstance(first, Splines) else {}

    @property
    def vector(self) -> np.ndarray:
        """The real vector α, in Juqbox's order: by drive, then carrier, then real before imaginary, then spline."""
        return flatten([waveform.coefficients for waveform in self.waveforms])

    @cached_property
    def places(self) -> list[slice]:
        """The slice of α that belongs to each drive."""
        ends = np.cumsum([2 * waveform.coefficients.size for waveform in self.waveforms]).tolist()
        return [slice(first, last) for first, last in zip([0, *ends], ends, strict=False)]

    @property
    def size(self) -> int:
        """The length of α."""
        return self.places[-1].stop

    @property
    def times(self) -> np.ndarray:
        """The time in ns around which each entry of α acts."""
        return np.concatenate([np.tile(waveform.centres, 2 * len(waveform.carriers)) for waveform in self.waveforms])

    @property
    def signal(self) -> Signal:
        peaks = np.array([waveform.peak for waveform in self.waveforms])
        return Signal(self.vector, (self,), self.outline_at(peaks))

    def outline_at(self, amplitudes: np.ndarray) -> Outline:
        """Return the outline of any pulse of this shape whose drives reach these values of |d|."""
        return Outline(self.duration, self.segments, self.highest_carrier, amplitudes)

    def outline(self, before: Outline) -> Outline:
        return self.outline_at(before.amplitudes)

    def on(self, grid: Grid) -> Transfer:
        begin, end = span_of(grid)
        if begin < 0 or end > self.duration + 1.01 * grid[0]:
            return self._beyond_its_ends(times_of(grid))
        samplers = [waveform.sampler(*grid) for waveform in self.waveforms]

        def forward(vector: np.ndarray) -> np.ndarray:
            parts = zip(samplers, self.split(vector), strict=True)
            return np.stack([sampler.sample(values) for sampler, values in parts], axis=-1)

        def pull_back(_vector: np.ndarray, gradient: np.ndarray) -> np.ndarray:
            return flatten([sampler.pull_back(gradient[..., drive]) for drive, sampler in enumerate(samplers)])

        return Transfer(forward, pull_back)

    def _beyond_its_ends(self, times: np.ndarray) -> Transfer:
        """Evaluate the pulse at any times. It is zero before its start and after its end."""
        is_within = (times >= 0) & (times < self.duration)

        def forward(vector: np.ndarray) -> np.ndarray:
            values = np.zeros((*times.shape, len(self.waveforms)), complex)
            values[is_within] = np.transpose([each(times[is_within]) for each in self.with_vector(vector).waveforms])
            return values

        def pull_back(_vector: np.ndarray, gradient: np.ndarray) -> np.ndarray:
            parts = (
                gradient[..., is_within, drive].conj() @ waveform.jacobian(times[is_within])
                for drive, waveform in enumerate(self.waveforms)
            )
            return np.concatenate([part.real for part in parts], axis=-1)

        return Transfer(forward, pull_back)

    def on_grid(self, step: float, count: int, offsets: tuple[float, ...] = (0.0,)) -> np.ndarray:
        """Return d at the times (n + offset) · step, as [count, offset, drive]."""
        return self.on((step, count, offsets)).forward(self.vector)

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        """Cut a vector α into the complex coefficients of each drive. This is the inverse of `flatten`."""
        pairs = zip(self.waveforms, self.places, strict=True)
        parts = (vector[place].reshape(-1, 2, waveform.basis_size) for waveform, place in pairs)
        return [part[:, 0] + 1j * part[:, 1] for part in parts]

    def with_vector(self, vector: np.ndarray) -> "Pulse":
        pairs = zip(self.waveforms, self.split(vector), strict=True)
        return Pulse(tuple(replace(waveform, coefficients=values) for waveform, values in pairs))

    def is_shaped_like(self, other: "Pulse") -> bool:
        return all(
            ours.coefficients.shape == theirs.coefficients.shape and np.array_equal(ours.carriers, theirs.carriers)
            for ours, theirs in zip(self.waveforms, other.waveforms, strict=True)
        )

    def with_tone(self, drive: int, carrier: int, amplitude: complex, share: float = 1.0) -> "Pulse":
        """Add a flat envelope on one carrier of one drive, over the middle `share` of the pulse."""
        waveforms = list(self.waveforms)
        waveforms[drive] = waveforms[drive].with_tone(carrier, amplitude, share)
        return Pulse(tuple(waveforms))

    def zeroed(self) -> "Pulse":
        return Pulse(tuple(waveform.zeroed() for waveform in self.waveforms))

    def refined(self) -> "Pulse":
        """Return the zero pulse with splines half as wide. They can hold any pulse of the old shape exactly."""
        return Pulse(tuple(waveform.zeroed(splines=2 * waveform.basis_size - 2) for waveform in self.waveforms))

    def stretched(self, duration: float) -> "Pulse":
        return Pulse(tuple(waveform.stretched(duration) for waveform in self.waveforms))

    def free_coefficients(self, zero_at_ends: bool) -> np.ndarray:
        """Return a mask of the entries of α that may differ from zero."""
        return flatten([waveform.free_coefficients(zero_at_ends) for waveform in self.waveforms]) != 0

    def peaks_ghz(self) -> dict[str, float]:
        return {waveform.name: waveform.peak / math.tau for waveform in self.waveforms}

    def _card(self) -> Card:
        rows = [(waveform.name, waveform.in_words(waveform.peak), waveform.layout) for waveform in self.waveforms]
        return Card(f"Pulse of {self.duration:g} ns", rows, header=("drive", "peak", "shape"))

    def _offered(self) -> list[str]:
        return ["duration", "on_grid", "peaks_ghz", "vector", "waveforms", "with_vector"]


def flatten(coefficients: Sequence[np.ndarray]) -> np.ndarray:
    """Join each drive's complex coefficients [..., carrier, basis function] into the real α, as [..., entry]."""
    parts = (np.stack([values.real, values.imag], axis=-2) for values in coefficients)
    return np.concatenate([part.reshape(*part.shape[:-3], -1) for part in parts], axis=-1)
