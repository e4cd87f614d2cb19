"""Choose the format of an export, and write its text. OpenPulse, QUA and Qblox are in vendors/."""

import itertools
import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qctrl_cli.errors import InputError
from qctrl_cli.export.phase_tracking import Played
from qctrl_cli.export.playback import Playback
from qctrl_cli.export.vendors import openpulse, qblox, qua
from qctrl_cli.export.vendors.output_filters import filter_warnings
from qctrl_cli.export.vendors.sequencers import line_conflicts, lines_of
from qctrl_cli.model import Pulse
from qctrl_cli.model.rotations.reported import LocalRotations
from qctrl_cli.results.files import csv_text
from qctrl_cli.spec.tables.instrument_models import MODELS
from qctrl_cli.waiting import counted

FORMATS = ("csv", "openpulse", "qua", "qblox", "juqbox")
_ONLY_NUMBERS = ("csv", "juqbox")
_LIMITS = {"qblox": qblox.warnings, "qua": qua.warnings}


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
            return {drive: _json(sequence) for drive, sequence in qblox.sequences(gate).items()}
        case "qua":
            return {"": _json(qua.content({"": gate}))}
    return {"": samples_csv(gate.playback)}


def library(format_name: str, gates: Mapping[str, Played]) -> str:
    """Give the text of one file with all of these gates. Their names must be OpenQASM identifiers."""
    match format_name:
        case "openpulse":
            return openpulse.program(gates)
        case "qblox":
            return _json(qblox.library(gates))
        case "qua":
            return _json(qua.content(gates))
    # Adding 0.0 turns -0.0 into 0.0.
    rows = (
        (name, channel.name, number / channel.output.rate, value.real + 0.0, value.imag + 0.0)
        for name, gate in gates.items()
        for channel in gate.playback.channels
        for number, value in enumerate(channel.values.tolist())
    )
    return csv_text(itertools.chain([("gate", "drive", "time_ns", "i", "q")], rows))


def rotations_file(format_name: str, output: Path, gates: Mapping[str, LocalRotations | None]) -> dict[Path, str]:
    """Give a file for the gates' local rotations, by its path, if there are any and the format has no room for them."""
    by_gate = {name: rotations.summary() for name, rotations in gates.items() if rotations}
    if not by_gate or format_name not in _ONLY_NUMBERS:
        return {}
    return {output.with_name(f"{output.stem}.rotations.json"): _json({"local_rotations": by_gate.get("", by_gate)})}


def file_warnings(format_name: str, gates: Mapping[str, Played]) -> list[str]:
    """Warn of what the vendor's instrument cannot hold or set as the gates need it."""
    if format_name not in _LIMITS:
        return []
    return [*line_conflicts(gates), *filter_warnings(lines_of(gates)), *_LIMITS[format_name](gates)]


def shifted_qudits(format_name: str, gate: Played) -> list[str]:
    """List the qudits whose frame shift, with its virtual Z, the file itself applies."""
    match format_name:
        case "openpulse":
            return list(dict.fromkeys([*openpulse.tracked_qudits(gate).values(), *gate.silent_frames.values()]))
        case "qblox":
            return list(dict.fromkeys(gate.tracking.references.values()))
    return []


def _json(content: Any) -> str:
    return json.dumps(content) + "\n"


def samples_csv(playback: Playback) -> str:
    """Write a row for each time at which a sample starts. A slower drive's cells are empty between its samples."""
    header = ["time_ns", *(f"{channel.name}_{part}" for channel in playback.channels for part in "iq")]
    starts = np.concatenate([np.arange(len(channel.values)) / channel.output.rate for channel in playback.channels])
    _, firsts, rows = np.unique(starts.round(9), return_index=True, return_inverse=True)
    table = np.full((len(firsts), len(playback.channels)), complex(np.nan, np.nan))
    columns = np.repeat(np.arange(table.shape[1]), [len(channel.values) for channel in playback.channels])
    table[rows, columns] = np.concatenate([channel.values for channel in playback.channels])
    numbers = np.column_stack([starts[firsts], table.view(float) + 0.0])
    return csv_text(itertools.chain([header], (row.tolist() for row in counted(numbers, "writing the samples"))))
