"""A spec's drives as the solver sees them, and the line from their waveforms to the Hamiltonian's channels."""

import itertools
import math
from dataclasses import dataclass, replace
from math import tau

import numpy as np

from qctrl_cli.controls import (
    Crosstalk,
    CrosstalkPath,
    FluxCurve,
    FluxTuning,
    Gain,
    Line,
    Mixer,
    Output,
    Response,
    Stage,
    Waveform,
    limits,
)
from qctrl_cli.controls.distortions import NO_FILTER, Recursion, in_series, step_of
from qctrl_cli.controls.flux import Products, TransmonCurve
from qctrl_cli.errors import InputError
from qctrl_cli.matrix import Matrix
from qctrl_cli.model.device import hamiltonian
from qctrl_cli.model.device.space import Space
from qctrl_cli.model.drives.flux_terms import FluxTerms, flux_terms
from qctrl_cli.released import keeps_released_names
from qctrl_cli.released.model import DRIVE_LINE
from qctrl_cli.spec import Drive, Spec
from qctrl_cli.spec.resolve.frames import is_hermitian

# An export's own 16 bits can play this share of the full scale, with room for rounding.
_USABLE = 1 - 2**-14
# Noise scales a channel's operator, but a wrong gain scales the flux before its curve. So such a flux gets a channel at
# each of these gains, and any other gain is the parabola through them, which is true to the cube of its error.
_FLUX_GAINS = (1.0, 0.99, 1.01)


@keeps_released_names(DRIVE_LINE)
@dataclass(frozen=True)
class DriveLine:
    """One driven term of the Hamiltonian. Its limits are in rad/ns, or in 2πΦ/Φ0 with a flux curve."""

    name: str
    qudit: str
    operator: Matrix
    """This is A in d A + d̄ A†."""
    is_real: bool
    max_amplitude: float | None
    max_coefficient: float | None
    has_automatic_carriers: bool = False
    keeps_counter_rotating: bool = False
    """It is a microwave drive with a Hermitian A, so that 2 Re(d) A makes no rotating-wave approximation."""
    rotating_frequency: float = 0.0
    range: tuple[float, float] | None = None
    """Where a range is given, `max_amplitude` is its farther end."""
    max_slew: float | None = None
    curve: FluxCurve | TransmonCurve | None = None
    """It turns the flux into the number that multiplies the operator."""
    flux_gain: float | None = None
    """Where the amplitude of a flux may vary, this channel has the flux at this gain."""
    net_zero: bool = False

    def operator_at(self, gain: float) -> Matrix:
        """Return the operator for an amplitude that is `gain` times the nominal one."""
        own = self.flux_gain
        if own is not None:
            gain = math.prod((gain - other) / (own - other) for other in _FLUX_GAINS if other != own)
        return self.operator.scaled(gain)

    @property
    def reach(self) -> float:
        """The limits allow about this much |d|. It is 0 if there is no limit."""
        return min(filter(None, (self.max_amplitude, self.max_coefficient)), default=0.0)

    @property
    def span(self) -> tuple[float, float]:
        """A real control stays between these two values."""
        low, high = self.range or (-math.inf, math.inf)
        return max(low, -self.reach), min(high, self.reach)

    def limited(self, waveform: Waveform, output: Output | None, zero_at_ends: bool) -> Waveform:
        """Change a waveform as little as is needed for all of this drive's limits to hold."""
        waveform = waveform.clipped(self.max_amplitude)
        if self.range:
            waveform = limits.within_range(waveform, *self.range, zero_at_ends).within(self.max_amplitude)
        if self.net_zero:
            span = self.range or (-math.inf, math.inf)
            waveform = limits.net_zero(waveform, output, span, self.max_coefficient, zero_at_ends)
            waveform = waveform.within(self.max_amplitude)
        if self.max_slew:
            waveform = limits.within_slew(waveform, output, self.max_slew)
        return waveform


def outputs_of(spec: Spec) -> tuple[Output | None, ...]:
    """Return each drive's instrument, with None for an ideal drive. The tuple is empty if all are ideal."""
    outputs = tuple(_output(spec, drive) for drive in spec.drives)
    return outputs if any(outputs) else ()


def wire(spec: Spec, space: Space, *, gains_vary: bool) -> tuple[tuple[DriveLine, ...], Line]:
    """Return the channels, of which the first are the drives' own, and the line that leads to them.

    The spec must hold bare values. If `gains_vary`, the channels are ready for noise on the amplitudes.
    """
    board = _Board(spec, space)
    board.add_crosstalk()
    board.add_flux_curves()
    if gains_vary:
        board.add_flux_at_other_gains()
    return board.finished()


class _Board:
    """The channels while they are being wired, with the paths by which drives reach channels other than their own."""

    def __init__(self, spec: Spec, space: Space) -> None:
        self._spec, self._space, self._line = spec, space, Line(outputs_of(spec))
        self._tables = list(spec.drives)
        self._channels = [
            _channel(spec, space, drive, self._line.output(number)) for number, drive in enumerate(spec.drives)
        ]
        self._paths: list[CrosstalkPath] = []
        # For each true transmon under flux: the channel with the change of its charge, and the operator's slope.
        self._charges: dict[str, tuple[int, np.ndarray]] = {}

    def add_crosstalk(self) -> None:
        for number, drive in enumerate(self._spec.drives):
            for qudit, share in (drive.crosstalk or {}).items():
                if share:
                    place = self._place_of(Drive(qudit=qudit, name=qudit, type=drive.type))
                    beat = self._channels[number].rotating_frequency - self._channels[place].rotating_frequency
                    self._paths.append(CrosstalkPath(number, place, share, beat))

    def add_flux_curves(self) -> None:
        qudits = {qudit.name: qudit for qudit in self._spec.qudits}
        for place, table in enumerate(self._tables):
            if self._spec.wiring.in_flux_quanta(table):
                self._add_flux_terms(place, flux_terms(self._spec, self._space, qudits[table.qudit]))

    def add_flux_at_other_gains(self) -> None:
        for place, channel in list(enumerate(self._channels)):
            if channel.curve:
                self._channels[place] = replace(channel, flux_gain=1.0)
                for gain in _FLUX_GAINS[1:]:
                    self._branch(place, replace(channel, flux_gain=gain), gain)

    def finished(self) -> tuple[tuple[DriveLine, ...], Line]:
        """Put the stages in the order of the signal: gains, crosstalk, flux curves, and the change of frame."""
        channels, stages = self._channels, list[Stage]()
        gains = np.array([drive.gain for drive in self._spec.drives])
        if (gains != 1).any():
            stages.append(Gain(gains))
        if self._paths:
            stages.append(Crosstalk(self._paths, len(channels)))
        if curves := {place: channel.curve for place, channel in enumerate(channels) if channel.curve}:
            stages.append(FluxTuning(curves))
        if products := self._products():
            stages.append(Products(list(products)))
            channels = [*channels, *products.values()]
        frames = np.array([channel.rotating_frequency for channel in channels])
        if frames.any() and not self._spec.has_rotating_wave:
            stages.append(Mixer(frames))
        return tuple(channels), self._line._replace(shared=tuple(stages))

    def _place_of(self, wanted: Drive) -> int:
        """Find the channel of this kind on this qudit, or else add one that only crosstalk feeds."""
        for place, table in enumerate(self._tables):
            if (table.qudit, table.kind) == (wanted.qudit, wanted.kind):
                return place
        self._tables.append(wanted)
        self._channels.append(_channel(self._spec, self._space, wanted, None))
        return len(self._tables) - 1

    def _add_flux_terms(self, place: int, terms: FluxTerms) -> None:
        self._channels[place] = channel = replace(self._channels[place], curve=terms.frequency)
        for curve, operator in terms.others:
            self._branch(place, replace(channel, curve=curve, operator=operator))
        if terms.charge_slope is not None:
            self._charges[channel.qudit] = len(self._channels) - 1, terms.charge_slope

    def _branch(self, place: int, channel: DriveLine, gain: float = 1.0) -> None:
        """Add a channel that receives `gain` times all that reaches the one at `place`."""
        feeds = [path for path in self._paths if path.channel == place]
        if place < len(self._spec.drives):
            feeds.append(CrosstalkPath(place, place, 1))
        self._paths += [path._replace(channel=len(self._channels), share=gain * path.share) for path in feeds]
        self._channels.append(channel)

    def _products(self) -> dict[tuple[int, int], DriveLine]:
        """Return the terms in which a changing charge meets a microwave drive, or another changing charge."""
        space, products = self._space, {}
        for place, table in enumerate(self._tables):
            if table.qudit in self._charges and not table.kind.is_real and table.operator is None:
                change, slope = self._charges[table.qudit]
                products[place, change] = replace(self._channels[place], operator=space.port(table.qudit, slope))
        for first, second in itertools.combinations(self._charges, 2):
            strength = sum(each.exchange for each in self._spec.couplings if set(each.qudits) == {first, second})
            if strength:
                (one, first_slope), (other, second_slope) = self._charges[first], self._charges[second]
                operator = hamiltonian.exchange(space, space.port(first, first_slope), space.port(second, second_slope))
                products[one, other] = DriveLine(first, first, operator.scaled(tau * strength / 2), True, None, None)
        return products


def _output(spec: Spec, drive: Drive) -> Output | None:
    if (own := spec.instrument_of(drive)) is None:
        return None
    step = step_of(((term.amplitude, term.time) for term in own.exponentials or ()), own.high_pass)
    response = None
    if measured := own.response:
        response = Response(measured.is_step, measured.points, measured.values)
        if measured.fit:
            step = in_series(step, step_of(measured.fit.exponentials, measured.fit.high_pass))
    return Output(
        float(own.rate or 0),
        own.lo or 0.0,
        own.intermediate_frequency or 0.0,
        own.reconstruction == "interpolate",
        own.bandwidth,
        response,
        own.full_scale and float(own.full_scale),
        own.bits,
        own.granularity or 1,
        step,
        Recursion(own.filter.feedforward, own.filter.feedback) if own.filter else NO_FILTER,
        drive.net_zero,
        (own.cable_delay or 0.0) if response else 0.0,
    )


def _channel(spec: Spec, space: Space, drive: Drive, output: Output | None) -> DriveLine:
    qudit, is_real = next(each for each in spec.qudits if each.name == drive.qudit), drive.kind.is_real
    (amplitude, coefficient), slew, span = spec.limits_of(drive), spec.wiring.value(drive, "max_slew"), drive.range
    if output is not None and output.full_scale:
        # The instrument's filter may raise the samples by this factor at most, and its output must fit the DAC too.
        boost = float(abs(output.filter.impulse_response(output.count(spec.gate.duration))).sum())
        largest = (_USABLE * output.full_scale - output.code) / max(boost, 1)
        # Rounding moves a sample by less than a code, so limits that are tighter by that hold for what is sent.
        amplitude = min(amplitude or math.inf, largest) - output.code
        slew = slew and slew - (2 if drive.net_zero else 1.5) * output.code * output.rate
        span = span and (min(span[0] + output.code, 0), max(span[1] - output.code, 0))
        if amplitude <= 0 or (slew is not None and slew <= 0):
            raise InputError(
                f"{spec.origin}: drive.{drive.name}: one code of the DAC is as large as the drive's limits allow. "
                "Give more bits, or a smaller full_scale."
            )
    return DriveLine(
        drive.name,
        drive.qudit,
        hamiltonian.drive_operator(drive, space),
        is_real,
        amplitude and tau * amplitude,
        coefficient and tau * coefficient,
        spec.carriers_of(drive) == "auto" and spec.controls.shape == "splines",
        not is_real and (not spec.has_rotating_wave or (drive.operator is not None and is_hermitian(drive.operator))),
        0.0 if is_real else tau * qudit.rotating_frequency,
        span and (tau * span[0], tau * span[1]),
        slew and tau * slew,
        net_zero=drive.net_zero,
    )
