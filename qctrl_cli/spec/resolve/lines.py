"""Combines each drive's own keys with the shared ones, and checks instruments, flux and crosstalk."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from qctrl_cli.spec import limits
from qctrl_cli.spec.formats.toml_text import KeyPath
from qctrl_cli.spec.resolve.device import Device
from qctrl_cli.spec.resolve.scatter import WHOLE
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.schema.table import Table, keys_of
from qctrl_cli.spec.schema.units import Flux, Frequency
from qctrl_cli.spec.tables.device import Qudit
from qctrl_cli.spec.tables.drive import Drive
from qctrl_cli.spec.tables.instrument import Instrument
from qctrl_cli.spec.tables.instrument_models import MODELS
from qctrl_cli.spec.tables.task import Controls, Gate

_LIMITS = ("max_amplitude", "max_coefficient", "max_slew")
_OF_A_MIXER = ("lo", "intermediate_frequency")
_OF_A_REAL_CONTROL = ("high_pass",)
FEWEST_SAMPLES = 3
# An S21 that starts below this share of the rate is near enough to the DC that a real control needs.
_NEAR_DC = 0.1


class Wiring(NamedTuple):
    """Holds the tables from which a drive takes its settings."""

    qudits: Sequence[Qudit]
    drives: Sequence[Drive]
    controls: Controls
    instrument: Instrument | None

    def qudit_of(self, drive: Drive) -> Qudit:
        return next(qudit for qudit in self.qudits if qudit.name == drive.qudit)

    def drives_on(self, name: str) -> list[Drive]:
        return [drive for drive in self.drives if drive.qudit == name]

    def in_flux_quanta(self, drive: Drive) -> bool:
        """Whether the drive is measured in flux quanta, because it tunes a qudit that has a flux curve."""
        return drive.kind.tunes_qudit and bool(self.qudit_of(drive).max_frequency)

    def value(self, drive: Drive, key: str) -> Any:
        """Return the drive's own value of a key, or else the shared one, if that is meant for such a drive."""
        if (own := getattr(drive, key)) is not None:
            return own
        shared = getattr(self.controls if key in _LIMITS else self.instrument, key, None)
        if shared is None or key in (_OF_A_MIXER if drive.kind.is_real else _OF_A_REAL_CONTROL):
            return None
        if key in (*_LIMITS, "full_scale"):
            # A shared limit is meant for the drives that have its unit. A bare number is in GHz, unless no drive is.
            is_flux = isinstance(shared, Flux) or all(map(self.in_flux_quanta, self.drives))
            return shared if is_flux == self.in_flux_quanta(drive) else None
        return shared

    def instrument_of(self, drive: Drive) -> Instrument | None:
        if not (self.value(drive, "rate") or self.value(drive, "model")):
            return None
        given = {key: value for key in keys_of(Instrument) if (value := self.value(drive, key)) is not None}
        lo = 0.0 if drive.kind.is_real else self.qudit_of(drive).rotating_frequency
        defaults: dict[str, Any] = {"lo": lo, "intermediate_frequency": 0.0, "reconstruction": "hold", "granularity": 1}
        if model := MODELS.get(given.get("model", "")):
            rate = given.get("rate", model.rates[0])
            defaults |= {"rate": rate, "bits": model.bits, "granularity": model.granularity(rate)}
            defaults["reconstruction"] = "interpolate" if rate < model.dac_rate else "hold"
        return Instrument.model_construct(**defaults | given)


def check_lines(wiring: Wiring, device: Device, gate: Gate, report: Report) -> None:
    """Check every drive's line. These checks build on many keys, so they wait until those have no problems."""
    if any(path[:1] in (("qudit",), ("drive",), ("controls",), ("instrument",)) for path, _ in report.problems):
        return
    drives = wiring.drives
    has_flux = [wiring.in_flux_quanta(drive) for drive in drives]
    if not any(has_flux) or all(has_flux):
        for name, table in (("controls", wiring.controls), ("instrument", wiring.instrument)):
            _check_units(table, (name,), any(has_flux), report)
    for index, drive in enumerate(drives):
        path = ("drive", index)
        _check_units(drive, path, has_flux[index], report)
        is_tuned_already = any(other.kind.tunes_qudit and other.qudit == drive.qudit for other in drives[:index])
        if has_flux[index] and is_tuned_already:
            report.refuse((*path, "qudit"), f"{drive.qudit} has a flux drive already, and one flux tunes it; keep one")
        carriers = drive.carriers or wiring.controls.carriers
        if drive.range and 0 in drive.range and carriers != "auto" and 0 not in carriers:
            report.refuse((*path, "range"), "is one-sided, but an oscillation takes both signs; add 0 to the carriers")
        with report.checking(*path, "crosstalk"):
            _check_crosstalk(drive, wiring, device)
        _check_instrument(drive, path, wiring, gate, report)
        _note_fit(drive, path, report)
    if wiring.instrument is not None and not any(map(wiring.instrument_of, drives)):
        _refuse_without_rate(wiring.instrument, ("instrument",), report)
    elif wiring.instrument and wiring.instrument.high_pass and not any(drive.kind.is_real for drive in drives):
        report.note(("instrument", "high_pass"), "has no effect, since a bias tee passes microwaves unchanged")
    if (
        wiring.instrument
        and wiring.instrument.cable_delay
        and not any(wiring.value(each, "response") for each in drives)
    ):
        report.refuse(
            ("instrument", "cable_delay"), "is taken out of a measured response, and there is none; remove it"
        )
    _note_fit(wiring.instrument, ("instrument",), report)
    if wiring.controls.shape == "samples" and wiring.controls.splines:
        report.note(("controls", "splines"), 'with shape = "samples", splines and carriers shape only the first guess')


def _note_fit(table: Instrument | None, path: KeyPath, report: Report) -> None:
    """Say that a file's record is not used as it is. The spec in a pulse file has said so before."""
    response = table.response if table else None
    if response is None or response.fit is None or response.reading is None:
        return
    message = f"{Path(response.reading.file).name} {response.treatment}"
    if keys := " and ".join(response.fit.keys):
        lead = "Apart from the edge, the line is" if response.has_edge else "In place of response, you can write"
        message += f". {lead} {keys}"
    report.note((*path, "response"), message)


def delay_offer(own: Instrument) -> str | None:
    """Offer the key that takes a response's delay out, if half a sample or more of it is left."""
    assert own.rate
    if own.response is None or abs(own.response.delay - (own.cable_delay or 0)) * own.rate < 0.5:
        return None
    return f'take the delay of the cable out with cable_delay = "{own.response.delay:.2f} ns"'


def _check_units(table: Table | None, path: KeyPath, is_flux: bool, report: Report) -> None:
    """Refuse a limit in flux quanta on a drive that is measured in GHz, and the other way round."""
    if is_flux:
        wrong_unit: type[float] = Frequency
        message = 'the flux drive of a qudit with max_frequency is in flux quanta; write it as in "0.2 Phi0"'
    else:
        wrong_unit = Flux
        message = "Phi0 is only for the flux drive of a qudit with max_frequency; add that, or give a frequency"
    for key in (*_LIMITS, "range", "full_scale"):
        given = getattr(table, key, None)
        values = given if isinstance(given, tuple) else (given,)
        if any(value and isinstance(value, wrong_unit) for value in values):
            report.refuse((*path, key), message)


def _check_crosstalk(drive: Drive, wiring: Wiring, device: Device) -> None:
    shares: Mapping[str, complex] = drive.crosstalk or {}
    for name, share in shares.items():
        victim = device.find(name)
        if name == drive.qudit:
            raise ValueError(f"{name} is this drive's own qudit; list only the others")
        if drive.kind.is_real and share.imag:
            raise ValueError(f"the share for {name} is complex, but this is a real control; give a real one")
        if drive.kind.needs_operator and not any(other.kind is drive.kind for other in wiring.drives_on(name)):
            raise ValueError(
                f'{name} has no drive of type "{drive.type}", whose operator the share would act through; add one'
            )
        if drive.kind.tunes_qudit and bool(victim.max_frequency) != wiring.in_flux_quanta(drive):
            raise ValueError(f"only one of {drive.qudit} and {name} has a flux curve; give both a max_frequency")


def _refuse_without_rate(table: Instrument, path: KeyPath, report: Report) -> None:
    for key in filter(table.has, keys_of(Instrument)):
        report.refuse((*path, key), 'has no effect on an ideal drive; add a rate, as in rate = "1 GS/s", or a model')


def _check_instrument(drive: Drive, path: KeyPath, wiring: Wiring, gate: Gate, report: Report) -> None:
    def refuse(place: KeyPath, message: str) -> None:
        # Drives that share a key share its fault, which is said only once.
        if (place, message) not in report.problems:
            report.refuse(place, message)

    def at(key: str) -> KeyPath:
        return (*path, key) if drive.has(key) else ("instrument", key)

    if (own := wiring.instrument_of(drive)) is None:
        _refuse_without_rate(drive, path, report)
        if wiring.controls.shape == "samples":
            refuse(("controls", "shape"), 'samples need a rate for every drive, as in [instrument] rate = "1 GS/s"')
        return
    assert own.rate and own.lo is not None and own.intermediate_frequency is not None
    rate, is_real = own.rate, drive.kind.is_real
    for key in _OF_A_MIXER:
        if is_real and drive.has(key):
            refuse(at(key), "a real control passes no mixer; remove it")
    if own.high_pass and not is_real:
        refuse(at("high_pass"), "is for a real control, since a bias tee passes microwaves unchanged; remove it")
    if (model := MODELS.get(own.model or "")) and rate not in model.rates:
        rates = " or ".join(f"{allowed:g}" for allowed in model.rates)
        refuse(at("rate"), f"{own.model} plays {rates} GHz; leave the rate out")
    if model and model.is_microwave and is_real:
        refuse(at("model"), f"{own.model} plays only microwaves; give drive {drive.name} another model")
    if wiring.value(drive, "bits") and not own.full_scale:
        refuse(at("bits"), f"the size of a code is unknown; add the full_scale of drive {drive.name}")
    if abs(own.intermediate_frequency) >= rate / 2:
        refuse(at("intermediate_frequency"), f"must be below half the rate, which is {500 * rate:g} MHz")
    if own.bandwidth and own.bandwidth * limits.MAX_RESPONSE_SAMPLES < rate:
        refuse(at("bandwidth"), f"{own.bandwidth:g} GHz is next to nothing at this rate; check its unit")
    if own.response is not None and (fault := _response_fault(own, is_real)):
        refuse(at("response"), fault)
    if drive.has("cable_delay") and own.response is None:
        refuse(at("cable_delay"), "is taken out of a measured response, and this drive has none; remove it")
    if report.trusts(("gate",), "duration") and (fault := _duration_fault(gate.duration, rate)):
        refuse(("gate", "duration"), fault)


def _response_fault(own: Instrument, is_real: bool) -> str | None:
    assert own.response is not None and own.rate and own.lo is not None
    first, last = own.response.points[0], own.response.points[-1]
    if not own.response.is_step:
        lowest_needed = _NEAR_DC * own.rate if is_real else own.lo
        if first <= lowest_needed and own.lo < last:
            return None
        needed = "DC, as a real control needs" if is_real else f"the oscillator's {own.lo:g} GHz"
        return f"covers {first:g} to {last:g} GHz, and so not {needed}; measure a band around that"
    if max(-first, last) * own.rate > limits.MAX_RESPONSE_SAMPLES:
        return f"spans more than the limit of {limits.MAX_RESPONSE_SAMPLES:,} samples; cut it where it has settled"
    if is_real and any(value.imag for value in own.response.values):
        return "is complex, but a real control has a real step response; give one column of values"
    return None


def _duration_fault(duration: float, rate: float) -> str | None:
    if (count := duration * rate) > limits.MAX_SAMPLES:
        return f"is {count:,.0f} samples, above the limit of {limits.MAX_SAMPLES:,}; check its unit and the rate's"
    if abs(count - round(count)) <= WHOLE * count and round(count) >= FEWEST_SAMPLES:
        return None
    below = max(math.floor(count), FEWEST_SAMPLES)
    return (
        f"{duration:g} ns is {count:.10g} samples at {rate:g} GS/s, and must be a whole number of them, from "
        f"{FEWEST_SAMPLES} up; use {below / rate:.12g} ns or {(below + 1) / rate:.12g} ns"
    )
