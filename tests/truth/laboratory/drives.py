"""The way from a pulse's files, through an instrument and its line, to a laboratory signal (docs/instrument.md)."""

import csv
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, tau
from pathlib import Path

import h5py
import laboratory_chain
import numpy as np
from scipy import fft, signal
from scipy.interpolate import CubicSpline
from truth.laboratory.tables import quantities, quantity

# The filters work on a grid that reaches this far beyond the pulse, in ns, and they need this long to settle.
_POINTS_PER_NS, _MARGIN, _SETTLING = 100, 20, 60


def saved_waveforms(path):
    """Reads a pulse file's splines on carriers. Each drive gets a function of time, before any instrument."""
    with h5py.File(path) as file:
        duration = file["time"][-1]
        return {
            name: Waveform(
                duration, drive.attrs["rotating_frequency"], drive["carriers"][()], drive["coefficients"][()]
            )
            for name, drive in file["drives"].items()
        }


def exported_samples(path):
    """Reads the complex samples of each drive from an exported CSV file."""
    with Path(path).open(newline="") as file:
        rows = list(csv.DictReader(file))
    names = [column.removesuffix("_i") for column in rows[0] if column.endswith("_i")]
    return {
        name: np.array([complex(float(row[f"{name}_i"]), float(row[f"{name}_q"])) for row in rows if row[f"{name}_i"]])
        for name in names
    }


@dataclass(frozen=True)
class Waveform:
    """The splines on carriers of docs/conventions.md. Calling it gives d(t) exp(iω_r t)."""

    duration: float
    rotating_frequency: float
    carriers: np.ndarray
    coefficients: np.ndarray

    def __call__(self, times):
        count = self.coefficients.shape[1]
        x = abs(times[:, None] * (count - 2) / self.duration - (np.arange(count) - 0.5))
        splines = np.where(x < 0.5, 0.75 - x**2, np.maximum(1.5 - x, 0) ** 2 / 2)
        tones = np.exp(1j * tau * np.outer(times, self.rotating_frequency + self.carriers))
        return (splines @ self.coefficients.T * tones).sum(axis=1)


@dataclass(frozen=True)
class Instrument:
    """The keys of `[instrument]` for one drive. A real control has its `lo` at 0."""

    rate: float
    lo: float
    intermediate_frequency: float = 0.0
    bandwidth: float | None = None
    full_scale: float | None = None
    bits: int | None = None
    reconstruction: str = "hold"
    response: str | None = None
    exponentials: tuple[dict, ...] = ()
    high_pass: float | None = None
    filter: dict | None = None

    @classmethod
    def from_table(cls, table, rotating_frequency):
        numbers = ("rate", "lo", "intermediate_frequency", "bandwidth", "full_scale", "bits", "high_pass")
        others = {key: table[key] for key in ("reconstruction", "response", "exponentials", "filter") if key in table}
        return cls(**{"lo": rotating_frequency} | quantities(table, *numbers) | others)

    @property
    def margins(self):
        """The tail lasts for no longer than this before and after the gate. The manual counts 1 µs of it at most."""
        slowest = self.high_pass or max((quantity(term["time"]) for term in self.exponentials), default=0)
        is_filtered = self.bandwidth or self.response or self.filter or self.reconstruction != "hold"
        return _MARGIN * bool(is_filtered), min(_MARGIN * bool(is_filtered) + ceil(12 * slowest), 1000)

    def sample(self, waveform, duration):
        """Takes the waveform in the middle of each sample, in the frame of `lo`, and without rounding."""
        middles = (np.arange(round(duration * self.rate)) + 0.5) / self.rate
        return waveform(middles) * np.exp(-1j * tau * self.lo * middles)

    def play(self, samples):
        """Gives the signal at the end of the line, as a function of time."""
        count = round((len(samples) / self.rate + _MARGIN + max(self.margins[1], _MARGIN)) * _POINTS_PER_NS)
        grid = (np.arange(count) + 0.5) / _POINTS_PER_NS - _MARGIN
        envelope = self._distorted(self._envelope(self._filtered(samples), grid), grid)
        return lambda times: np.where(times < grid[-1], envelope(times) * np.exp(1j * tau * self.lo * times), 0)

    def _filtered(self, samples):
        """The real-time filter acts after the digital mixing, and goes on after the last sample."""
        if self.filter is None:
            return samples
        samples = np.append(samples, np.zeros(round(2 * _MARGIN * self.rate)))
        mixing = np.exp(1j * tau * self.intermediate_frequency * np.arange(len(samples)) / self.rate)
        feedback = [1, *(-tap for tap in self.filter.get("feedback", ()))]
        return signal.lfilter(self.filter["feedforward"], feedback, samples * mixing) / mixing

    def _distorted(self, envelope, grid):
        """Applies the exponentials and the bias tee. They pass jumps at once, so only what lags is interpolated."""
        if not (self.exponentials or self.high_pass):
            return envelope

        def high_passed(values, time):
            return signal.lfilter(*signal.bilinear([time, 0], [time, 1], _POINTS_PER_NS), values)

        terms = [(quantity(term["amplitude"]), quantity(term["time"])) for term in self.exponentials]
        before, at_once = envelope(grid), 1 + sum(amplitude for amplitude, _ in terms)
        after = before + sum(amplitude * high_passed(before, time) for amplitude, time in terms)
        after = high_passed(after, self.high_pass) if self.high_pass else after
        lagging = CubicSpline(grid, after - at_once * before)
        return lambda times: at_once * envelope(times) + lagging(times)

    def _envelope(self, samples, grid):
        """Applies the reconstruction, the bandwidth and the measured response."""
        digital, count = self.intermediate_frequency, len(grid)
        if self.reconstruction == "hold" and not (self.bandwidth or self.response):
            return lambda times: laboratory_chain.held(samples, self.rate, times, digital)
        offsets = fft.fftfreq(fft.next_fast_len(count + _SETTLING * _POINTS_PER_NS), 1 / _POINTS_PER_NS)
        transfer = self._response(offsets)
        if self.reconstruction == "hold":
            values = laboratory_chain.held(samples, self.rate, grid, digital, self.bandwidth)
        else:
            values = laboratory_chain.windowed(samples, self.rate, grid, digital)
            transfer = transfer * 2 ** (-(((offsets + digital) / (self.bandwidth or np.inf)) ** 2) / 2)
        # The first offset is 0, which is `lo`. That is where the gain is calibrated.
        return CubicSpline(grid, fft.ifft(fft.fft(values, len(offsets)) * transfer / transfer[0])[:count])

    def _response(self, offsets):
        """Reads `time_ns,step` or `frequency_ghz,re,im`, and gives its transmission at these offsets from `lo`.

        An S21 must have fallen to nothing at the ends of its band.
        """
        if self.response is None:
            return np.ones(len(offsets))
        axis, *columns = np.loadtxt(self.response, delimiter=",", skiprows=1).T
        if len(columns) == 2:
            s21 = columns[0] + 1j * columns[1]
            if not self.lo:  # a real control has both signs of each frequency
                axis, s21 = np.append(-axis[::-1], axis), np.append(s21[::-1].conj(), s21)
            return np.interp(self.lo + offsets, axis, s21)
        # Between two points the step rises at a constant slope, so the impulse response is a row of boxes.
        step, transfer = columns[0], np.full(len(offsets), complex(columns[0][0]))
        for rise, start, width in zip(np.diff(step), axis[:-1], np.diff(axis), strict=True):
            transfer += rise * np.sinc(offsets * width) * np.exp(-1j * tau * offsets * (start + width / 2))
        return transfer


@dataclass(frozen=True)
class Drive:
    """One line. With an instrument it plays the `samples`, and without one the waveform itself."""

    name: str
    is_flux: bool
    shares: dict[str, complex]
    """The share of the signal that reaches each qudit. The drive's own qudit gets 1, and others the crosstalk."""
    waveform: Callable
    gain: complex = 1.0
    instrument: Instrument | None = None
    samples: np.ndarray | None = None

    @classmethod
    def from_table(cls, table, waveforms):
        """The table includes the keys of `[instrument]`. The samples are taken from the waveform, unrounded."""
        is_flux, qudit = table.get("type") == "flux", table["qudit"]
        name = table.get("name", f"{qudit}_flux" if is_flux else qudit)
        shares = {qudit: 1.0} | {other: quantity(share) for other, share in table.get("crosstalk", {}).items()}
        waveform = waveforms[name]
        drive = cls(name, is_flux, shares, waveform, **quantities(table, "gain"))
        if "rate" not in table:
            return drive
        instrument = Instrument.from_table(table, waveform.rotating_frequency)
        if is_flux:
            instrument = replace(instrument, lo=0.0, intermediate_frequency=0.0)
        return replace(drive, instrument=instrument).unrounded()

    def unrounded(self):
        if self.instrument is None:
            return self
        samples = self.instrument.sample(self.waveform, self.waveform.duration)
        return replace(self, samples=samples.real if self.is_flux else samples)

    def with_exported(self, samples):
        """An export holds fractions of the full scale, where there is one."""
        return replace(self, samples=samples * (self.instrument.full_scale or 1))

    @cached_property
    def signal(self):
        """The complex laboratory signal before the gain, as a function of time. A flux is its real part."""
        return self.waveform if self.instrument is None else self.instrument.play(self.samples)
