"""What the waveform of one drive offers, whether it is made of splines or of samples. Units are rad/ns and ns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from math import tau
from typing import Protocol, Self

import numpy as np

from qctrl_cli.display.cards import Card, Shown
from qctrl_cli.released import keeps_released_names
from qctrl_cli.released.controls import WAVEFORM, constructs_splines

# A fit leaves out the directions whose singular values are below this share of the largest.
_FIT_CUTOFF = 1e-2
# A flat tone leaves this many coefficients at each end at zero, so that it suits `zero_at_ends` in any basis.
_TONE_MARGIN = 2


class Sampler(Protocol):
    """The linear map from a waveform's coefficients to its values on one grid of times."""

    def sample(self, coefficients: np.ndarray) -> np.ndarray:
        """Return d as [count, offset], for coefficients given as [carrier, basis function]."""

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        """Apply the adjoint of `sample` to a gradient [..., count, offset], keeping leading axes and precision."""


@constructs_splines
@keeps_released_names(WAVEFORM)
@dataclass(frozen=True, eq=False, repr=False)
class Waveform(Shown, ABC):
    """The signal of one drive in the rotating frame: d(t) = Σ_f exp(iΩ_f t) Σ_b α_fb B_b(t).

    The basis functions B_b are those of a subclass, `Splines` or `Samples`. A real control is the real part of d.
    Call a waveform with times in ns to get d in rad/ns. The rotating frequency and the carriers Ω are in rad/ns.

    >>> import qctrl_cli
    >>> waveform = qctrl_cli.read_pulse("x_gate.h5").pulse.waveforms[0]
    >>> amplitudes_ghz = abs(waveform(np.array([6.0, 12.0]))) / (2 * np.pi)
    """

    name: str
    duration: float
    rotating_frequency: float
    carriers: np.ndarray
    coefficients: np.ndarray
    """The complex α, as [carrier, basis function]."""
    is_real: bool = False
    in_flux_quanta: bool = False
    """True for the flux drive of a split transmon, whose values are 2πΦ/Φ0 in place of rad/ns."""

    @property
    @abstractmethod
    def segments(self) -> int:
        """The waveform is smooth within each of this many equal parts of its duration."""

    @property
    @abstractmethod
    def centres(self) -> np.ndarray:
        """The time in ns around which each basis function lies."""

    @property
    @abstractmethod
    def modulus_steps(self) -> int:
        """The number of steps that a grid needs in order to follow |d(t)| to 1%."""

    @property
    @abstractmethod
    def peak(self) -> float:
        """The largest |d(t)| at any instant, to about 1e-9 of itself."""

    @abstractmethod
    def envelopes(self, times: np.ndarray) -> np.ndarray:
        """Return Σ_b α_fb B_b(t) for each carrier f, as [carrier, ...times]."""

    @abstractmethod
    def sampler(self, step: float, count: int, offsets: tuple[float, ...] = (0.0,)) -> Sampler:
        """Prepare to evaluate any coefficients of this shape at the times (n + offset) · step, for n < count."""

    @abstractmethod
    def free_coefficients(self, zero_at_ends: bool) -> np.ndarray:
        """Return a mask like the coefficients, with 1 in each real and imaginary part that may differ from zero."""

    @abstractmethod
    def imitating(self, other: "Waveform") -> Self:
        """Return this shape with the envelopes of `other`, stretched to this duration with their area kept."""

    @abstractmethod
    def stretched(self, duration: float) -> Self:
        """Return the waveform with its envelopes stretched to another duration."""

    @abstractmethod
    def clipped(self, limit: float | None) -> Self:
        """Return the waveform within the limit at every instant, lowered only around the times where it was above."""

    @abstractmethod
    def _basis(self, times: np.ndarray) -> np.ndarray:
        """Return B_b(t) as [time, basis function]."""

    @property
    def basis_size(self) -> int:
        """The number of coefficients on each carrier."""
        return self.coefficients.shape[1]

    @property
    def tones(self) -> np.ndarray:
        """The frequencies of the carriers in the laboratory, in rad/ns."""
        return self.carriers + self.rotating_frequency

    @property
    def resolution(self) -> float:
        """The shortest time over which an envelope can change, in ns."""
        return self.duration / self.segments

    @property
    def unit(self) -> tuple[str, float]:
        """The unit in which people are shown this waveform, and the factor that converts d to it."""
        return ("Phi0", 1 / tau) if self.in_flux_quanta else ("MHz", 1e3 / tau)

    @property
    def layout(self) -> str:
        """The basis and the carriers in words, as in "12 splines at +0, -220 MHz"."""
        offsets = ", ".join(f"{1e3 * carrier / tau:+.5g}" for carrier in self.carriers)
        return f"{self.basis_size} {type(self).__name__.lower()} at {offsets} MHz"

    def in_words(self, value: float, form: str = ".4g") -> str:
        """Write a value of d with its unit, as in "12.5 MHz"."""
        unit, factor = self.unit
        return f"{factor * value:{form}} {unit}"

    def __call__(self, times: np.ndarray) -> np.ndarray:
        waves = np.exp(1j * np.multiply.outer(self.carriers, times))
        return self._projected((self.envelopes(times) * waves).sum(axis=0))

    def on_grid(self, step: float, count: int, offsets: tuple[float, ...] = (0.0,)) -> np.ndarray:
        """Return d at the times (n + offset) · step, as [count, offset]. This is much faster than a call."""
        return self.sampler(step, count, offsets).sample(self.coefficients)

    def jacobian(self, times: np.ndarray) -> np.ndarray:
        """Return ∂d/∂α as [time, place in this drive's part of α]."""
        waves = np.exp(1j * np.outer(times, self.carriers))[:, :, None] * [1, 1j]
        return (self._projected(waves)[..., None] * self._basis(times)[:, None, None]).reshape(len(times), -1)

    def zeroed(self, carriers: np.ndarray | None = None, splines: int | None = None) -> Self:
        """Return the waveform with all coefficients zero, optionally on other carriers or another number of splines."""
        carriers = self.carriers if carriers is None else carriers
        zeros = np.zeros((len(carriers), splines or self.basis_size), complex)
        return replace(self, carriers=carriers, coefficients=zeros)

    def with_tone(self, carrier: int, amplitude: complex, share: float = 1.0) -> Self:
        """Add a flat envelope on one carrier, over the middle `share` of the time between the zero ends."""
        free = self.basis_size - 2 * _TONE_MARGIN
        from_middle = abs(np.arange(self.basis_size) - (self.basis_size - 1) / 2)
        coefficients = self.coefficients.copy()
        coefficients[carrier] += amplitude * np.clip(share * free / 2 + 0.5 - from_middle, 0, 1)
        return replace(self, coefficients=coefficients)

    @property
    def flat_time(self) -> float:
        """The area in ns of a tone of unit amplitude that fills the time between the zero ends."""
        return max(self.basis_size - 2 * _TONE_MARGIN, 1) * self.resolution

    def fitting(self, other: "Waveform", zero_at_ends: bool) -> Self:
        """Fit this shape by least squares to the samples of `other`, once they are stretched with their area kept."""
        stretch = other.duration / self.duration
        times = np.linspace(0, self.duration, 2 * max(other.segments, self.modulus_steps) + 1)[1::2]
        turn = np.exp(1j * (other.carriers[0] + other.rotating_frequency - self.rotating_frequency) * times)
        wanted = stretch * other.envelopes(stretch * times)[0] * turn

        free = self.free_coefficients(zero_at_ends)
        is_free = np.stack([free.real, free.imag], axis=1).ravel() != 0
        rows = self.jacobian(times)[:, is_free]
        parts = np.zeros(is_free.size)
        # Without the cutoff, carriers that overlap would fit a little better with huge coefficients that cancel.
        matrix, values = np.vstack([rows.real, rows.imag]), np.concatenate([wanted.real, wanted.imag])
        parts[is_free] = np.linalg.lstsq(matrix, values, _FIT_CUTOFF)[0]
        real, imaginary = parts.reshape(-1, 2, self.basis_size).swapaxes(0, 1)
        return replace(self, coefficients=real + 1j * imaginary)

    def within(self, limit: float | None) -> Self:
        """Scale the whole waveform down, if need be, until |d(t)| ≤ limit at every instant."""
        # The margin is there because converting to GHz and back may round the peak up.
        if limit is None or self.peak <= limit * (1 - 1e-12):
            return self
        return replace(self, coefficients=self.coefficients * (limit / self.peak * (1 - 1e-8)))

    def _card(self) -> Card:
        rows = [("peak", self.in_words(self.peak)), ("shape", self.layout)]
        return Card(f"Waveform of drive {self.name}: call it with times from 0 to {self.duration:g} ns", rows)

    def _offered(self) -> list[str]:
        return [*(field.name for field in fields(self)), "envelopes", "on_grid", "peak"]

    def _projected(self, values: np.ndarray) -> np.ndarray:
        """Keep only the real part if this is a real control."""
        return values.real + 0j if self.is_real else values
