"""Read the options of an export, and work out what they mean for one pulse."""

import functools
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from qctrl_cli.errors import InputError
from qctrl_cli.export.formats import chosen_format
from qctrl_cli.export.instruments import Request
from qctrl_cli.model.result import Result
from qctrl_cli.spec import parse_frequency, parse_shift
from qctrl_cli.spec.schema.kinds import Choice
from qctrl_cli.spec.schema.units import Flux, Frequency, parse_amplitude
from qctrl_cli.spec.tables.instrument_models import MODELS

T = TypeVar("T")


class Options(NamedTuple):
    """The options as the user wrote them. Each sequence holds texts of the form [NAME=]VALUE."""

    format_name: str | None = None
    models: Sequence[str] = ()
    rate: str | None = None
    oscillators: Sequence[str] = ()
    intermediate_frequencies: Sequence[str] = ()
    reconstruction: str | None = None
    full_scales: Sequence[str] = ()
    bits: int | None = None
    granularity: int = 1
    flip_q: bool = False
    compensate: bool = True
    frames: Sequence[str] = ()

    def chosen_format(self, output: Path, models: Collection[str]) -> str:
        chosen = chosen_format(self.format_name, output, models)
        if self.frames and chosen != "openpulse":
            raise InputError("--frame: only OpenPulse has frames. Leave it out, or use --format openpulse.")
        if chosen == "juqbox" and self != Options(self.format_name):
            raise InputError(
                "--format juqbox: writes spline coefficients, not samples. Leave out the options for sampling."
            )
        return chosen

    def without(self, drives: Collection[str], qudits: Collection[str]) -> "Options":
        """Drop the values that name these drives and qudits, which belong to other gates of a library."""

        def kept(values: Sequence[str], others: Collection[str] = drives) -> list[str]:
            return [value for value in values if value.rpartition("=")[0] not in others]

        return self._replace(
            models=kept(self.models),
            oscillators=kept(self.oscillators),
            intermediate_frequencies=kept(self.intermediate_frequencies),
            full_scales=kept(self.full_scales),
            frames=kept(self.frames, qudits),
        )

    def models_of(self, result: Result) -> dict[str, str]:
        """Give the instrument's name for each drive that has one. --model overrides the spec."""
        instruments = {drive.name: result.spec.instrument_of(drive) for drive in result.spec.drives}
        named = {name: own.model for name, own in instruments.items() if own and own.model}
        return named | _by_name(self.models, list(instruments), "--model", _model)

    def request(self, result: Result, format_name: str) -> Request:
        everyone = [waveform.name for waveform in result.pulse.waveforms]
        microwave = [waveform.name for waveform in result.pulse.waveforms if not waveform.is_real]
        return Request(
            format_name,
            self.models_of(result),
            None if self.rate is None else parse_frequency(self.rate, "--rate"),
            _by_name(self.oscillators, microwave, "--lo", _oscillator),
            _by_name(self.intermediate_frequencies, microwave, "--intermediate-frequency", _shift),
            self.reconstruction,
            _by_name(self.full_scales, everyone, "--full-scale", functools.partial(_full_scale, result)),
            self.bits,
            self.granularity,
            self.flip_q,
            self.compensate,
        )

    def frames_of(self, result: Result) -> dict[str, str]:
        """Read --frame. A value without NAME= is for the drives; a qudit with no microwave drive must be named."""
        spec, is_bare = result.spec, any("=" not in frame for frame in self.frames)
        driven = {drive.qudit for drive in spec.drives if not drive.kind.is_real}
        undriven = [] if is_bare else [qudit.name for qudit in spec.qudits if qudit.name not in driven]
        names = [*(drive.name for drive in spec.drives), *undriven]
        return _by_name(self.frames, names, "--frame", lambda _name, text, _flag: text)


def _by_name(
    values: Sequence[str], names: Sequence[str], flag: str, read: Callable[[str, str, str], T]
) -> dict[str, T]:
    """Read values of the form [NAME=]TEXT with `read(name, text, flag)`. A TEXT alone is for all of `names`."""
    texts: dict[str, str] = {}
    for value in sorted(values, key=lambda text: "=" in text):  # a value for one drive overrides the common one
        name, _, text = value.rpartition("=")
        if name and name not in names:
            raise InputError(f"{flag}: {name!r} is not one of the drives that take it ({', '.join(names)}).")
        texts |= dict.fromkeys([name] if name else names, text)
    return {name: read(name, text, flag) for name, text in texts.items()}


def _model(_drive: str, text: str, flag: str) -> str:
    try:
        return Choice(tuple(MODELS)).read(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def _oscillator(_drive: str, text: str, flag: str) -> float:
    if (frequency := parse_frequency(text, flag)) < 0:
        raise InputError(f"{flag}: must be above zero, got {text!r}.")
    return frequency


def _shift(_drive: str, text: str, flag: str) -> float:
    return parse_shift(text, flag)


def _full_scale(result: Result, drive: str, text: str, flag: str) -> float:
    is_flux = next(waveform.in_flux_quanta for waveform in result.pulse.waveforms if waveform.name == drive)
    scale, wrong_kind = parse_amplitude(text, flag), Frequency if is_flux else Flux
    if isinstance(scale, wrong_kind):
        raise InputError(
            f"--full-scale: {text} is not in the unit of drive {drive}. Give it its own, as in --full-scale "
            f"{drive}={'0.5Phi0' if is_flux else '50MHz'}."
        )
    return float(scale)
