"""The table that describes the instrument and the line. Each of its keys may also stand in a [[drive]]."""

from typing import Annotated, Literal, get_args

from qctrl_cli.spec.formats.response import MeasuredResponse, ResponseKind
from qctrl_cli.spec.limits import MAX_EXPONENTIALS, MAX_EXPORT_SAMPLES
from qctrl_cli.spec.schema.kinds import Choice, Integer, ListOf
from qctrl_cli.spec.schema.table import Key, Table
from qctrl_cli.spec.schema.units import AMPLITUDE, FREQUENCY, TIME, Quantity
from qctrl_cli.spec.tables.distortions import Exponential, ExponentialKind, Filter, FilterKind
from qctrl_cli.spec.tables.instrument_models import MODELS

Reconstruction = Literal["hold", "interpolate"]

_RATE = Quantity(FREQUENCY, 2, (0, 200), "positive", "for ideal drives, leave the key out")
_BANDWIDTH = Quantity(FREQUENCY, 0.4, (0, 50), "positive", "for no filter, leave the key out")
_HIGH_PASS = Quantity(TIME, 2e4, (100, 1e12), "positive", "for no bias tee, leave the key out")


class Instrument(Table):
    """The generator and the line of every drive. Without a rate, drives are ideal.

    >>> Instrument(rate="1 GS/s", bandwidth="300 MHz").bandwidth
    0.3
    """

    model: Annotated[str | None, Key(Choice(tuple(MODELS)), "A named instrument, which sets the defaults.")] = None
    rate: Annotated[float | None, Key(_RATE, "The sample rate (GS/s). Without one, a drive is ideal.")] = None
    lo: Annotated[
        float | None,
        Key(
            Quantity(FREQUENCY, 5, (0, 100)),
            "The whole frequency by which the samples are mixed up (GHz). Default: the rotating frequency.",
        ),
    ] = None
    intermediate_frequency: Annotated[
        float | None, Key(Quantity(FREQUENCY, 0.1, (0, 10)), "The part of lo that is mixed in before the DAC (GHz).")
    ] = None
    reconstruction: Annotated[
        Reconstruction | None,
        Key(Choice(get_args(Reconstruction)), "What the DAC does between samples: hold (default) or interpolate."),
    ] = None
    bandwidth: Annotated[
        float | None, Key(_BANDWIDTH, "The frequency at which a Gaussian low-pass passes 1/√2 (GHz).")
    ] = None
    response: Annotated[
        MeasuredResponse | None, Key(ResponseKind(), "The line's step response or S21, as a CSV or Touchstone file.")
    ] = None
    cable_delay: Annotated[
        float | None, Key(Quantity(TIME, 10, (1e-4, 1e5)), "The delay that is taken out of the response (ns).")
    ] = None
    exponentials: Annotated[
        tuple[Exponential, ...] | None,
        Key(ListOf(ExponentialKind(), 0, MAX_EXPONENTIALS), "The step response is 1 + Σ amplitude · exp(−t/time)."),
    ] = None
    high_pass: Annotated[
        float | None, Key(_HIGH_PASS, "A bias tee: the step response of a real control decays with this time (ns).")
    ] = None
    filter: Annotated[
        Filter | None, Key(FilterKind(), "The feedforward and feedback taps of the instrument's real-time filter.")
    ] = None
    full_scale: Annotated[float | None, Key(AMPLITUDE, "The |d| at the largest output (GHz, or Phi0).")] = None
    bits: Annotated[int | None, Key(Integer(2, 32), "The DAC's resolution. It needs full_scale.")] = None
    granularity: Annotated[
        int | None, Key(Integer(1, MAX_EXPORT_SAMPLES), "An export is padded to a multiple of this many samples.")
    ] = None

    @property
    def least_duration(self) -> float:
        """The shortest pulse (ns) that the named instrument can play, or 0 if none is named."""
        return float(MODELS[self.model].least_ns) if self.model else 0.0
