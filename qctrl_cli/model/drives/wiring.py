"""A spec's drives as the solver sees them, and the line from their waveforms to the Hamiltonian's channels."""

import math
from dataclasses import dataclass, replace
from math import tau

import numpy as np

from qctrl_cli.controls import Crosstalk, CrosstalkPath, FluxCurve, FluxTuning, Line, Mixer, Output, Response, Stage
from qctrl_cli.errors import InputError
from qctrl_cli.matrix import Matrix
from qctrl_cli.model.device import hamiltonian
from qctrl_cli.model.device.space import Space
from qctrl_cli.released import keeps_released_names
from qctrl_cli.released.model import DRIVE_LINE
from qctrl_cli.spec import Drive, Spec
from qctrl_cli.spec.resolve.frames import is_hermitian

# Of the full scale: what an export's own 16 bits can play, with room for rounding.
_USABLE = 1 - 2**-14
# Noise scales a channel's operator, but a wrong gain scales the flux before its curve. So such a flux gets a channel at
# each of these gains, and any other gain is the parabola through them, which is true to the cube of its error.
_FLUX_GAINS = (1.0, 0.99, 1.01)


@keeps_released_names(DRIVE_LINE)
@dataclass(frozen=True)
class DriveLine:
    """A drive as the solver sees it. The limits are in rad/ns, or in 2πΦ/Φ0 with a flux curve."""

    name: str
    qudit: str
    operator: Matrix
    """A in d A + d̄ A†."""
    is_real: bool
    max_amplitude: float | None
    max_coefficient: float | None
    has_automatic_carriers: bool = False
    keeps_counter_rotating: bool = False
    """A microwave drive with a Hermitian A: 2 Re(d) A has no rotating-wave approximation."""
    rotating_frequency: float = 0.0
    range: tuple[float, float] | None = None
    """With one, `max_amplitude` is its farther end."""
    max_slew: float | None = None
    curve: FluxCurve | None = None
    flux_gain: float | None = None
    """For a flux curve whose amplitude may vary: the gain at which this channel has it."""

    def operator_at(self, gain: float) -> Matrix:
        """When the amplitude is `gain` times the nominal one."""
        if (own := self.flux_gain) is not None:
            gain = math.prod((gain - other) / (own - other) for other in _FLUX_GAINS if other != own)
        return self.operator.scaled(gain)

    @property
    def reach(self) -> float:
        """About the largest |d| that the limits allow; 0 with no limit."""
        return min(filter(None, (self.max_amplitude, self.max_coefficient)), default=0.0)

    @property
    def span(self) -> tuple[float, float]:
        """The least and the greatest value of a real control."""
        low, high = self.range or (-math.inf, math.inf)
        return max(low, -self.reach), min(high, self.reach)


def outputs_of(spec: Spec) -> tuple[Output | None, ...]:
    """As `Line.outputs`."""
    outputs = tuple(_output(spec, drive) for drive in spec.drives)
    return outputs if any(outputs) else ()


def wire(spec: Spec, space: Space, *, gains_vary: bool) -> tuple[tuple[DriveLine, ...], Line]:
    """The channels, and the line to them. The drives come first, then those that only leaks feed."""
    tables, line = list(spec.drives), Line(outputs_of(spec))
    channels = [_channel(spec, space, drive, line.output(number)) for number, drive in enumerate(tables)]
    leaks = []
    for number, drive in enumerate(spec.drives):
        for name, share in ((name, share) for name, share in (drive.crosstalk or {}).items() if share):
            if (name, drive.type) not in (places := [(it.qudit, it.type) for it in tables]):
                tables.append(Drive(qudit=name, name=name, type=drive.type))
                channels.append(_channel(spec, space, tables[-1], None))
            place = [*places, (name, drive.type)].index((name, drive.type))
            beat = channels[number].rotating_frequency - channels[place].rotating_frequency
            leaks.append(CrosstalkPath(number, place, share, beat))
    for place in [place for place, channel in enumerate(channels) if channel.curve and gains_vary]:
        feeds = [leak for leak in leaks if leak.channel == place] + [CrosstalkPath(place, place, 1)] * (
            place < len(spec.drives)
        )
        channels[place] = replace(channels[place], flux_gain=1.0)
        for gain in _FLUX_GAINS[1:]:
            leaks += [leak._replace(channel=len(channels), share=gain * leak.share) for leak in feeds]
            channels.append(replace(channels[place], flux_gain=gain))
    # Fluxes add up before they tune a qudit.
    shared: list[Stage] = [Crosstalk(leaks, len(channels))] if leaks else []
    if curves := {place: channel.curve for place, channel in enumerate(channels) if channel.curve}:
        shared.append(FluxTuning(curves))
    if not spec.has_rotating_wave and (frames := np.array([it.rotating_frequency for it in channels])).any():
        shared.append(Mixer(frames))
    return tuple(channels), line._replace(shared=tuple(shared))


def _output(spec: Spec, drive: Drive) -> Output | None:
    if (own := spec.instrument_of(drive)) is None:
        return None
    return Output(
        float(own.rate or 0),
        own.lo or 0.0,
        own.intermediate_frequency or 0.0,
        own.reconstruction == "interpolate",
        own.bandwidth,
        Response(own.response.is_step, own.response.points, own.response.values) if own.response else None,
        own.full_scale and float(own.full_scale),
        own.bits,
        own.granularity or 1,
    )


def _channel(spec: Spec, space: Space, drive: Drive, output: Output | None) -> DriveLine:
    qudit, is_real = next(it for it in spec.qudits if it.name == drive.qudit), drive.kind.is_real
    (amplitude, coefficient), slew, span = spec.limits_of(drive), spec.wiring.value(drive, "max_slew"), drive.range
    if output is not None and output.full_scale:
        # Rounding moves a sample by less than a code, so limits that are tighter by that hold for what is sent.
        amplitude = min(amplitude or math.inf, _USABLE * output.full_scale - output.code) - output.code
        slew = slew and slew - 1.5 * output.code * output.rate
        span = span and (min(span[0] + output.code, 0), max(span[1] - output.code, 0))
        if amplitude <= 0 or (slew is not None and slew <= 0):
            raise InputError(
                f"{spec.origin}: drive.{drive.name}: one code of the DAC is as large as the drive's limits allow. "
                "Give more bits, or a smaller full_scale."
            )
    curve = None
    if spec.wiring.in_flux_quanta(drive):
        level, top = (tau * (float(it or 0) + qudit.self_kerr) for it in (qudit.frequency, qudit.max_frequency))
        curve = FluxCurve.idling_at(level, top, qudit.asymmetry)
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
        curve,
    )
