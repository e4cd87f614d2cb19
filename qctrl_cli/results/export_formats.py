"""The export formats, each with its instrument's limits."""

import json
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qctrl_cli.errors import InputError
from qctrl_cli.model import Pulse
from qctrl_cli.model.result import Result
from qctrl_cli.results.files import csv_text
from qctrl_cli.results.playback import Instrument, Playback

_QUA_VOLTS = 0.5
# I and Q share a sequencer's memory of 16,384 samples.
_QBLOX_SAMPLES = 8192


@dataclass(frozen=True)
class Format:
    write: Callable[[Playback, Result], dict[str, str]]
    """The text of each file, by drive name where each drive has its own, and else under ""."""
    rates: tuple[float, ...] = ()
    """GHz; the first is the default. Empty if any will do."""
    bits: int | None = None
    granularity_ns: int = 0
    least_ns: int = 0
    is_dimensionless: bool = True
    """Samples are fractions of the full scale, which a digital oscillator then mixes."""

    def rate(self, given: float | None) -> float:
        if given is None and self.rates:
            return self.rates[0]
        if given is None or given <= 0:
            raise InputError("--rate: give the instrument's sample rate, above zero, as in --rate 2.4GHz.")
        if self.rates and given not in self.rates:
            allowed = " or ".join(f"{rate:g}" for rate in self.rates)
            raise InputError(f"--rate: this format's instruments play {allowed} GHz, not {given:g}. Leave --rate out.")
        return given

    def fitted(self, wanted: Instrument, drives: Sequence[str]) -> Instrument:
        """What the user asked for, within this format's own limits."""
        unscaled = [name for name in drives if name not in wanted.full_scales]
        if unscaled and (self.is_dimensionless or wanted.bits or wanted.full_scales):
            raise InputError(
                f"--full-scale: is missing for {', '.join(unscaled)}. These samples are fractions of the largest "
                "output, so give the |d|/2π at that output (half its Rabi frequency), as in --full-scale 50MHz."
            )
        return replace(
            wanted,
            bits=wanted.bits or self.bits,
            granularity=math.lcm(wanted.granularity, max(1, round(self.granularity_ns * wanted.rate))),
            least_samples=round(self.least_ns * wanted.rate),
            limits_modulus=self.is_dimensionless,
        )


def named(name: str) -> Format:
    if name.lower() not in FORMATS:
        raise InputError(f"--format: there is no format {name!r}. Choose {', '.join(FORMATS)} or juqbox.")
    return FORMATS[name.lower()]


def coefficient_text(pulse: Pulse) -> str:
    """Juqbox's form: one real number a line, in rad/ns."""
    return "".join(f"{value!r}\n" for value in pulse.vector.tolist())


def _csv(playback: Playback, _result: Result) -> dict[str, str]:
    header = ["time_ns", *(f"{channel.name}_{part}" for channel in playback.channels for part in "iq")]
    parts = [part + 0.0 for channel in playback.channels for part in (channel.values.real, channel.values.imag)]
    return {"": csv_text([header, *np.column_stack([np.arange(playback.length) / playback.rate, *parts]).tolist()])}


def _openpulse(playback: Playback, result: Result) -> dict[str, str]:
    comments = [f"Samples last {1 / playback.rate!r} ns each: play them on ports with that dt."]
    comments += [f"${number} is qudit {json.dumps(qudit.name)}." for number, qudit in enumerate(result.spec.qudits)]
    if result.virtual_z is not None:
        comments.append(f"Virtual-Z phases in rad, not applied here: {json.dumps(result.virtual_z)}")
    declarations, plays = [], []
    for number, channel in enumerate(playback.channels):
        # A name may be any text, and an identifier may not.
        stem = f"d{number}_{re.sub('[^A-Za-z0-9_]', '_', channel.name)}"
        comments.append(f"{stem} is drive {json.dumps(channel.name)}.")
        samples = ",\n".join(f"        {value.real:.12e} {value.imag:+.12e}im" for value in channel.values)
        declarations += [
            f"port {stem};",
            f"frame {stem}_frame = newframe({stem}, {round(1e9 * channel.oscillator, 3)!r}, 0.0);",
            f"waveform {stem}_waveform = {{\n{samples}\n    }};",
        ]
        plays.append(f"play({stem}_frame, {stem}_waveform);")
    qubits = ", ".join(f"${number}" for number in range(len(result.spec.qudits)))
    lines = [
        "OPENQASM 3.0;",
        'defcalgrammar "openpulse";',
        "",
        *(f"// {comment}" for comment in comments),
        "cal {",
        *(f"    {line}" for line in declarations),
        "}",
        "",
        f"defcal qctrl_gate {qubits} {{",
        *(f"    {line}" for line in plays),
        "}",
        "",
    ]
    return {"": "\n".join(lines)}


def _qua(playback: Playback, _result: Result) -> dict[str, str]:
    """The "pulses" and "waveforms" sections of a QUA configuration."""
    pulses, waveforms = {}, {}
    for channel in playback.channels:
        parts = (
            {"single": channel.values.real} if channel.is_real else {"I": channel.values.real, "Q": channel.values.imag}
        )
        names = {port: f"{channel.name}_{port.lower()}" for port in parts}
        pulses[f"{channel.name}_pulse"] = {
            "operation": "control",
            "length": round(playback.duration),
            "waveforms": names,
        }
        for port, values in parts.items():
            waveforms[names[port]] = {
                "type": "arbitrary",
                "samples": (_QUA_VOLTS * values).tolist(),
                "sampling_rate": 1e9 * playback.rate,
            }
    return {"": json.dumps({"pulses": pulses, "waveforms": waveforms}) + "\n"}


def _qblox(playback: Playback, _result: Result) -> dict[str, str]:
    """A sequence for each drive, since a sequencer plays one I/Q pair."""
    if playback.length > _QBLOX_SAMPLES:
        raise InputError(
            f"--format qblox: a sequencer holds {_QBLOX_SAMPLES:,} samples each of I and Q, and this pulse has "
            f"{playback.length:,}. Optimize a shorter gate."
        )
    program = f"wait_sync 4\nreset_ph\nupd_param 4\nplay 0,1,{playback.length}\nstop\n"
    files = {}
    for channel in playback.channels:
        # The driver puts these names into its commands unquoted, so they cannot be the user's.
        parts = {"i": channel.values.real, "q": channel.values.imag}
        waveforms = {
            name: {"data": values.tolist(), "index": index} for index, (name, values) in enumerate(parts.items())
        }
        files[channel.name] = (
            json.dumps({"waveforms": waveforms, "weights": {}, "acquisitions": {}, "program": program}) + "\n"
        )
    return files


FORMATS = {
    "csv": Format(_csv, is_dimensionless=False),
    "openpulse": Format(_openpulse),
    "qua": Format(_qua, rates=(1.0, 2.0), bits=16, granularity_ns=4, least_ns=16),
    "qblox": Format(_qblox, rates=(1.0,), bits=16, granularity_ns=4, least_ns=4),
}
