"""Choose the format of an export, and write its text. OpenPulse has a module of its own."""

import itertools
import json
from collections.abc import Collection, Mapping
from math import tau
from pathlib import Path
from typing import Any

import numpy as np

from qctrl_cli.errors import InputError
from qctrl_cli.export import openpulse
from qctrl_cli.export.phase_tracking import Played
from qctrl_cli.export.playback import Playback
from qctrl_cli.model import Pulse
from qctrl_cli.results.files import csv_text
from qctrl_cli.spec.tables.instrument_models import MODELS
from qctrl_cli.waiting import counted

FORMATS = ("csv", "openpulse", "qua", "qblox", "juqbox")

# I and Q share a sequencer's memory of 16,384 samples.
_QBLOX_SAMPLES = 8192
_QBLOX_STEPS_PER_TURN = 10**9


def chosen_format(name: str | None, output: Path, models: Collection[str]) -> str:
    """Give the format that is named, or else the one that the file's extension and the instruments imply."""
    if name is not None:
        if name.lower() not in FORMATS:
            raise InputError(f"--format: there is no format {name!r}. Choose one of {', '.join(FORMATS)}.")
        return name.lower()
    if output.suffix.lower() != ".json":
        return "openpulse" if output.suffix.lower() == ".qasm" else "csv"
    if len(implied := {MODELS[model].export_format for model in models}) != 1:
        raise InputError(f"{output}: two formats are JSON. Add --format qua or --format qblox.")
    return str(implied.pop())


def coefficient_text(pulse: Pulse) -> str:
    """Write the coefficients as Juqbox reads them: one real number on each line, in rad/ns."""
    return "".join(f"{value!r}\n" for value in pulse.vector.tolist())


def written(format_name: str, gate: Played) -> dict[str, str]:
    """Give the text of each file. The key is the drive's name if each drive has its own file, and "" otherwise."""
    match format_name:
        case "openpulse":
            return {"": openpulse.program({"": gate})}
        case "qblox":
            return {drive: _json(sequence) for drive, sequence in _qblox(gate).items()}
        case "qua":
            return {"": _qua({"": gate})}
    return {"": _csv(gate.playback)}


def library(format_name: str, gates: Mapping[str, Played]) -> str:
    """Give the text of one file with all of these gates. Their names must be OpenQASM identifiers."""
    match format_name:
        case "openpulse":
            return openpulse.program(gates)
        case "qblox":
            return _json({"qblox_sequences": {name: _qblox(gate) for name, gate in gates.items()}})
        case "qua":
            return _qua(gates)
    # Adding 0.0 turns -0.0 into 0.0.
    rows = (
        (name, channel.name, number / channel.output.rate, value.real + 0.0, value.imag + 0.0)
        for name, gate in gates.items()
        for channel in gate.playback.channels
        for number, value in enumerate(channel.values.tolist())
    )
    return csv_text(itertools.chain([("gate", "drive", "time_ns", "i", "q")], rows))


def shifted_qudits(format_name: str, gate: Played) -> list[str]:
    """List the qudits whose frame shift, with its virtual Z, the file itself applies."""
    match format_name:
        case "openpulse":
            return list(dict.fromkeys([*openpulse.tracked_qudits(gate).values(), *gate.neighbour_frames.values()]))
        case "qblox":
            return list(dict.fromkeys(gate.tracking.references.values()))
    return []


def _json(content: Any) -> str:
    return json.dumps(content) + "\n"


def _csv(playback: Playback) -> str:
    """Write a row for each time at which a sample starts. A slower drive's cells are empty between its samples."""
    header = ["time_ns", *(f"{channel.name}_{part}" for channel in playback.channels for part in "iq")]
    starts = np.concatenate([np.arange(len(channel.values)) / channel.output.rate for channel in playback.channels])
    _, firsts, rows = np.unique(starts.round(9), return_index=True, return_inverse=True)
    table = np.full((len(firsts), len(playback.channels)), complex(np.nan, np.nan))
    columns = np.repeat(np.arange(table.shape[1]), [len(channel.values) for channel in playback.channels])
    table[rows, columns] = np.concatenate([channel.values for channel in playback.channels])
    numbers = np.column_stack([starts[firsts], table.view(float) + 0.0])
    return csv_text(itertools.chain([header], (row.tolist() for row in counted(numbers, "writing the samples"))))


def _qua(gates: Mapping[str, Played]) -> str:
    """Write the "pulses" and "waveforms" sections of a QUA configuration."""
    pulses, waveforms = {}, {}
    channels = [(name, channel) for name, gate in gates.items() for channel in gate.playback.channels]
    for name, channel in channels:
        stem = f"{name}.{channel.name}" if name else channel.name
        scaled = channel.model.top * channel.values
        parts = {"single": scaled.real} if channel.played.is_real else {"I": scaled.real, "Q": scaled.imag}
        names = {port: f"{stem}_{port.lower()}" for port in parts}
        pulses[f"{stem}_pulse"] = {
            "operation": "control",
            "length": round(channel.played.duration),
            "waveforms": names,
        }
        for port, values in parts.items():
            waveforms[names[port]] = {
                "type": "arbitrary",
                "samples": values.tolist(),
                "sampling_rate": 1e9 * channel.output.rate,
            }
    return _json({"pulses": pulses, "waveforms": waveforms})


def _qblox(gate: Played) -> dict[str, dict[str, Any]]:
    """Make a sequence for each drive, since a sequencer plays one I/Q pair."""
    playback, tracking = gate.playback, gate.tracking
    if (length := len(playback.fastest.values)) > _QBLOX_SAMPLES:
        raise InputError(
            f"--format qblox: a sequencer holds {_QBLOX_SAMPLES:,} samples each of I and Q, and this pulse has "
            f"{length:,}. Optimize a shorter gate."
        )
    sequences = {}
    for channel in playback.channels:
        program = ["wait_sync 4"]
        if channel.model.switches and not channel.played.is_real:
            program.append(f"set_mrk {channel.model.switches}")
        # A setting takes effect at the next timed instruction, so the switch closes early and the phase resets on time.
        program += ["upd_param 4", "reset_ph", f"play 0,1,{length}"]
        if channel.name in tracking.references:
            turns = tracking.shift(tracking.references[channel.name], channel.output.lo) / tau
            if steps := round(turns * _QBLOX_STEPS_PER_TURN) % _QBLOX_STEPS_PER_TURN:
                program += [f"set_ph_delta {steps}", "upd_param 4"]
        # The driver puts these names into its commands unquoted, so they cannot be the user's.
        parts = {"i": channel.values.real, "q": channel.values.imag}
        waveforms = {
            name: {"data": values.tolist(), "index": index} for index, (name, values) in enumerate(parts.items())
        }
        sequence = {"waveforms": waveforms, "weights": {}, "acquisitions": {}}
        sequences[channel.name] = sequence | {"program": "\n".join([*program, "stop", ""])}
    return sequences
