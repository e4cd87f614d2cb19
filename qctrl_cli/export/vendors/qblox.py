"""The export for Qblox: a whole sequence for each gate and drive, and the pieces from which circuits are built."""

from collections import Counter
from collections.abc import Iterator, Mapping
from math import tau
from typing import Any

import numpy as np

from qctrl_cli.errors import InputError
from qctrl_cli.export.phase_tracking import Played
from qctrl_cli.export.playback import Channel, hertz
from qctrl_cli.export.vendors.sequencers import (
    Sequencer,
    gate_entry,
    line_entry,
    lines_of,
    rotations_entry,
    sequencers_of,
)

# I and Q share a sequencer's memory, which holds 16,384 samples in at most 1,024 waveforms.
_MOST_SAMPLES = 8192
_MOST_GATES = 512
_SEQUENCERS_OF_A_MODULE = 6
_STEPS_PER_TURN = 10**9


def sequences(gate: Played) -> dict[str, dict[str, Any]]:
    """Make a sequence that plays the gate once for each drive, since a sequencer plays one I/Q pair."""
    playback, tracking = gate.playback, gate.tracking
    if (length := len(playback.fastest.values)) > _MOST_SAMPLES:
        raise InputError(
            f"--format qblox: a sequencer holds {_MOST_SAMPLES:,} samples each of I and Q, and this pulse has "
            f"{length:,}. Optimize a shorter gate."
        )
    by_drive = {}
    for channel in playback.channels:
        program = [*_opening(channel), f"play 0,1,{length}"]
        if channel.name in tracking.references:
            shift = tracking.shift(tracking.references[channel.name], channel.output.lo)
            if steps := _steps(shift / tau):
                program += [f"set_ph_delta {steps}", "upd_param 4"]
        by_drive[channel.name] = {
            "waveforms": _waveforms("", channel.values, 0),
            "weights": {},
            "acquisitions": {},
            "program": _text(*program, "stop"),
            "settings": _settings(channel, channel.output.intermediate_frequency),
            "line": line_entry(channel),
            **rotations_entry(gate),
        }
    return by_drive


def library(gates: Mapping[str, Played]) -> dict[str, Any]:
    """Give the content of a library's file. The gates' names must be identifiers."""
    sequencers = {}
    entries: dict[str, dict[str, Any]] = {}
    for name, gate in gates.items():
        shifts = {qudit: _steps(shift / tau) for qudit, shift in gate.tracking.frame_shifts.items()}
        entries[name] = gate_entry(gate) | {"phase_steps": shifts, "programs": {}}
    for key, sequencer in sequencers_of(gates).items():
        waveforms: dict[str, Any] = {}
        for name, gate in gates.items():
            if program := _add_gate(name, gate, sequencer, waveforms):
                entries[name]["programs"][key] = program
        sequencers[key] = {
            "line": sequencer.line.name,
            "frame": sequencer.qudit,
            "settings": _settings(sequencer.line, sequencer.frequency),
            "waveforms": waveforms,
            "start": _text(*_opening(sequencer.line), "upd_param 4"),
        }
    lines = {drive: line_entry(line) for drive, line in lines_of(gates).items()}
    return {
        "qblox_sequences": {name: sequences(gate) for name, gate in gates.items()},
        "library": {"lines": lines, "sequencers": sequencers, "gates": entries},
    }


def warnings(gates: Mapping[str, Played]) -> Iterator[str]:
    """Warn if a library does not fit into its sequencers all at once."""
    sequencers = sequencers_of(gates)
    for key, sequencer in sequencers.items():
        count, size = len(sequencer.samples), sum(map(len, sequencer.samples.values()))
        if size > _MOST_SAMPLES or count > _MOST_GATES:
            yield (
                f"sequencer {key} has {count:,} gates with {size:,} samples each of I and Q, and holds only "
                f"{_MOST_GATES} gates and {_MOST_SAMPLES:,} samples. Upload only the waveforms that a circuit uses."
            )
    for drive, count in Counter(sequencer.line.name for sequencer in sequencers.values()).items():
        if count > _SEQUENCERS_OF_A_MODULE:
            yield (
                f"drive {drive} needs {count} sequencers, and a module has {_SEQUENCERS_OF_A_MODULE}. Set up only "
                "those that play in a circuit."
            )


def _add_gate(name: str, gate: Played, sequencer: Sequencer, waveforms: dict[str, Any]) -> str:
    """Add a gate's waveforms to those of a sequencer, and return its Q1ASM there, or "" if it only has to wait.

    A phase shift takes effect at the next timed instruction, and a second one before that would replace it. So the
    shift comes first, and the samples are turned back by as much. Nothing is then pending, and no time is lost.
    """
    turns, duration = sequencer.turns_after(gate), round(gate.playback.duration)
    program = [f"set_ph_delta {_steps(turns)}"] if _steps(turns) else []
    if name in sequencer.samples:
        index = len(waveforms)
        waveforms |= _waveforms(f"{name}_", sequencer.samples[name] * np.exp(-1j * tau * turns), index)
        program.append(f"play {index},{index + 1},{duration}")
    elif program:
        program.append(f"upd_param {duration}")
    return _text(*program)


def _opening(line: Channel) -> list[str]:
    """A setting takes effect at the next timed instruction, so the switch closes early and the phase resets on time."""
    has_switch = line.model.switches and not line.played.is_real
    switch = [f"set_mrk {line.model.switches}"] if has_switch else []
    return ["wait_sync 4", *switch, "upd_param 4", "reset_ph"]


def _settings(line: Channel, frequency: float) -> dict[str, Any]:
    """Give the sequencer's parameters under the driver's names. Without modulation, phase shifts would do nothing."""
    return {
        "sync_en": True,
        "mod_en_awg": not line.played.is_real,
        "nco_freq": hertz(frequency),
        "gain_awg_path0": 1.0,
        "gain_awg_path1": 1.0,
    }


def _waveforms(prefix: str, values: np.ndarray, index: int) -> dict[str, Any]:
    """The driver puts the waveforms' names into its commands unquoted, so they cannot hold a user's text."""
    return {
        f"{prefix}i": {"data": values.real.tolist(), "index": index},
        f"{prefix}q": {"data": values.imag.tolist(), "index": index + 1},
    }


def _steps(turns: float) -> int:
    return round(turns * _STEPS_PER_TURN) % _STEPS_PER_TURN


def _text(*instructions: str) -> str:
    return "".join(f"{instruction}\n" for instruction in instructions)
