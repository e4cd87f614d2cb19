"""The instrument that plays each drive, from the spec and the flags, and the ways in which those two disagree."""

import math
import shlex
from collections.abc import Iterator, Mapping, Sequence
from math import tau
from typing import Any, NamedTuple

from qctrl_cli.controls import Output, Pulse, Waveform
from qctrl_cli.errors import InputError
from qctrl_cli.spec import Drive, Spec
from qctrl_cli.spec.tables.instrument_models import MODELS, UNNAMED, InstrumentModel

# A rate such as 1/33 GS/s is typed to a few digits, so it is taken for the spec's if it is within this share of it.
_SAME_RATE = 1e-5
# Frequencies that differ by less than this many GHz are the same but for rounding.
SAME_FREQUENCY = 1e-12


class Request(NamedTuple):
    """The flags of an export. Frequencies are in GHz, and the mappings are by the name of the drive."""

    format_name: str
    models: Mapping[str, str]
    """The names from --model, and the spec's own for the other drives."""
    rate: float | None
    oscillators: Mapping[str, float]
    intermediate_frequencies: Mapping[str, float]
    reconstruction: str | None
    full_scales: Mapping[str, float]
    bits: int | None
    granularity: int
    flip_q: bool
    compensate: bool
    may_retune: bool = False
    """In a library, the oscillators are those of the line, and may differ from those that a gate was optimized with."""

    @property
    def is_dimensionless(self) -> bool:
        """Whether the format holds fractions of the full scale, whose modulus must fit for the digital mixer."""
        return self.format_name != "csv"


class Player(NamedTuple):
    """The instrument that plays one drive."""

    drive: Drive
    model: InstrumentModel
    new_model: str | None
    """The instrument's name in messages, if the export says what it is and the spec names another one or none."""
    output: Output
    """How the samples are really played. The reported infidelity is that of this output."""
    planned: Output | None
    """The output that the drive was optimized for, or None if it was optimized as an ideal drive."""

    @property
    def is_retuned(self) -> bool:
        """Whether the drive is played with other oscillators than it was optimized with."""
        if self.planned is None:
            return False
        moves = (
            self.output.lo - self.planned.lo,
            self.output.intermediate_frequency - self.planned.intermediate_frequency,
        )
        return max(map(abs, moves)) > SAME_FREQUENCY


def choose_players(spec: Spec, pulse: Pulse, planned: Sequence[Output | None], request: Request) -> list[Player]:
    """Combine the spec's instruments with the flags, and refuse what cannot be played."""
    others_rate = max((output.rate for output in planned if output), default=None)
    players = []
    for drive, waveform, own in zip(spec.drives, pulse.waveforms, planned, strict=True):
        model, new_model = _model(waveform, request), _new_model(spec, drive, request)
        if own is None:
            output = _new_output(waveform, model, request, others_rate)
        else:
            output = own._replace(interpolates=_interpolates(own.rate, model)) if new_model else own
            if request.may_retune:
                output = output._replace(**_settings(drive.name, request._replace(rate=None)))
            is_rate_checked = _asks_other_rate(request, own) and None not in planned  # else it is for the ideal drives
            own_request = request if is_rate_checked else request._replace(rate=None)
            _refuse_other_settings(drive.name, output, own_request, own)
        _refuse_other_rate(output.rate, model, is_planned=own is not None)
        output = output._replace(
            full_scale=request.full_scales.get(drive.name, output.full_scale),
            bits=_bits(output, model, request, is_new_model=new_model is not None),
            granularity=math.lcm(request.granularity, output.granularity, model.granularity(output.rate)),
        )
        if request.reconstruction:
            output = output._replace(interpolates=request.reconstruction == "interpolate")
        players.append(Player(drive, model, new_model, output, own))
    return players


def _model(waveform: Waveform, request: Request) -> InstrumentModel:
    if (name := request.models.get(waveform.name)) is None:
        return UNNAMED.get(request.format_name, InstrumentModel())
    model = MODELS[name]
    if request.format_name in UNNAMED and model.export_format != request.format_name:
        raise InputError(
            f"--format: {name}, which plays drive {waveform.name}, does not read {request.format_name}. "
            f"Use --format {model.export_format}, or csv."
        )
    if model.is_microwave and waveform.is_real:
        raise InputError(
            f"--model: {name} plays only microwaves. Name another for this drive, as in --model "
            f"{waveform.name}={'qblox-qcm' if model.export_format == 'qblox' else 'opx1000-lf'}."
        )
    return model


def _new_model(spec: Spec, drive: Drive, request: Request) -> str | None:
    name = request.models.get(drive.name)
    if name is None and request.format_name == "qblox":
        return "qblox-qcm"  # all modules that read this format play their samples alike
    return None if name == spec.wiring.value(drive, "model") else name


def _interpolates(rate: float, model: InstrumentModel) -> bool:
    return rate < model.dac_rate


def _asks_other_rate(request: Request, planned: Output) -> bool:
    return request.rate is not None and not math.isclose(request.rate, planned.rate, rel_tol=_SAME_RATE)


def _settings(name: str, request: Request) -> dict[str, Any]:
    """Collect the flags that decide what the samples of a drive are, under their names in `Output`."""
    settings = {
        "rate": request.rate,
        "lo": request.oscillators.get(name),
        "intermediate_frequency": request.intermediate_frequencies.get(name),
    }
    return {key: value for key, value in settings.items() if value is not None}


def _new_output(waveform: Waveform, model: InstrumentModel, request: Request, others_rate: float | None) -> Output:
    """Make the output of a drive that was optimized as an ideal one. Its rate defaults to that of the other drives."""
    settings = _settings(waveform.name, request)
    rate = settings.get("rate", model.rates[0] if model.rates else others_rate)
    if rate is None or rate <= 0:
        raise InputError("--rate: give the instrument's sample rate, above zero, as in --rate 2.4GHz.")
    default = Output(rate, waveform.rotating_frequency / tau, interpolates=_interpolates(rate, model))
    return default._replace(**settings)


def _refuse_other_settings(name: str, output: Output, request: Request, planned: Output) -> None:
    """Refuse a flag that contradicts the spec. --reconstruction may side with either the spec or a named model."""
    changed = [key for key, value in _settings(name, request).items() if not math.isclose(value, getattr(output, key))]
    if request.reconstruction not in (None, reconstruction_of(output), reconstruction_of(planned)):
        changed.append("reconstruction")
    if changed:
        raise InputError(
            f"--{changed[0].replace('_', '-')}: drive {name} was optimized for another value, and its samples are "
            "exported as they are. Leave the flag out, or change [instrument] and optimize again."
        )


def _refuse_other_rate(rate: float, model: InstrumentModel, *, is_planned: bool) -> None:
    if model.rates and rate not in model.rates:
        allowed = " or ".join(f"{choice:g}" for choice in model.rates)
        fix = "Optimize with that instrument.rate" if is_planned else "Leave --rate out"
        raise InputError(f"--rate: this instrument can play {allowed} GHz, not {rate:g}. {fix}.")


def _bits(output: Output, model: InstrumentModel, request: Request, *, is_new_model: bool) -> int | None:
    """Samples may be coarser than the instrument's DAC, but neither a flag nor the spec can make that DAC finer."""
    bits = request.bits or output.bits or model.bits
    if bits and model.bits and (request.bits or is_new_model):
        return min(bits, model.bits)
    return bits


def reconstruction_of(output: Output) -> str:
    return "interpolate" if output.interpolates else "hold"


def disagreements(spec: Spec, players: Sequence[Player], request: Request) -> list[str]:
    """Word a warning for each way in which the flags contradict the spec or the named instrument."""
    warnings = [warning for player in players for warning in _of_one_drive(spec, player, request)]
    if changed := [player for player in players if is_reconstructed_otherwise(player)]:
        warnings.append(
            f"{' '.join(_reconstruction_faults(changed))} The infidelity as played is that of the instrument named. "
            f"For a pulse that suits it, optimize again with {' '.join(_overrides(spec, changed))}"
        )
    return list(dict.fromkeys(warnings))


def is_reconstructed_otherwise(player: Player) -> bool:
    """Whether the drive was optimized for a DAC that holds and is played by one that interpolates, or the reverse."""
    return player.planned is not None and player.planned.interpolates != player.output.interpolates


def _reconstruction_faults(players: Sequence[Player]) -> Iterator[str]:
    drives: dict[tuple[str | None, bool], list[str]] = {}
    for player in players:
        drives.setdefault((player.new_model, player.output.interpolates), []).append(player.drive.name)
    for (model, interpolates), names in drives.items():
        real, assumed = ("interpolates", "holds") if interpolates else ("holds", "interpolates")
        yield f"{model} {real} the samples of {', '.join(names)}, but the spec's instrument {assumed} them."


def _of_one_drive(spec: Spec, player: Player, request: Request) -> Iterator[str]:
    drive, model, new_model, output, planned = player
    if new_model and output.interpolates != _interpolates(output.rate, model):
        usual = "holds" if output.interpolates else "interpolates"
        yield (
            f"{new_model} normally {usual} its samples at {output.rate:g} GS/s. The infidelity as played is true only "
            f"if yours is set to {reconstruction_of(output)} them; otherwise leave --reconstruction out."
        )
    if request.bits and output.bits != request.bits:
        yield f"this instrument has only {output.bits} bits, so the samples are rounded to those. Leave --bits out."
    if planned is None:
        return
    if _asks_other_rate(request, planned):
        yield f"drive {drive.name} keeps the {planned.rate:g} GS/s that it was optimized for."
    if not planned.full_scale:
        return
    old_model = spec.wiring.value(drive, "model")
    if not math.isclose(output.full_scale or 0, planned.full_scale):
        yield (
            f"the full scale of drive {drive.name} is {output.full_scale:g} here and {planned.full_scale:g} in the "
            "spec. The samples are rescaled, and the infidelity as played is true only for the new value."
        )
    elif new_model and old_model and drive.name not in request.full_scales:
        yield (
            f"the spec's full_scale of drive {drive.name} was given for {old_model}, and the largest output of "
            f"{new_model} may differ. Confirm or correct it with --full-scale."
        )


def _overrides(spec: Spec, players: Sequence[Player]) -> Iterator[str]:
    """Give the --set flags that put these instruments into the spec."""
    for player in players:
        settings = {"model": player.new_model}
        if spec.wiring.value(player.drive, "reconstruction"):
            settings["reconstruction"] = reconstruction_of(player.output)
        yield from (shlex.quote(f"--set=drive.{player.drive.name}.{key}={value}") for key, value in settings.items())
