"""The digital oscillators on which gates are chained. Qblox calls one a sequencer, and QUA calls it an element.

A line has one for each qudit whose frame its gates follow. Each always runs at that qudit's frequency and takes that
qudit's frame shifts, so a gate is right after any other gate and after any pause.
"""

import math
from collections.abc import Iterator, Mapping
from math import tau
from typing import Any, NamedTuple

import numpy as np

from qctrl_cli.export.phase_tracking import Played
from qctrl_cli.export.playback import Channel, hertz
from qctrl_cli.export.vendors.output_filters import filter_keys

# A shift of less than this many turns is only rounding, and is left out.
_NO_SHIFT = 1e-10
# A line has one value of each of these fields of `Output`, whichever gate it plays.
_OF_A_LINE = ("rate", "full_scale", "filter")


class Sequencer(NamedTuple):
    """One digital oscillator of a line, with the gates that it plays."""

    line: Channel
    """The line as the first of these gates has it."""
    qudit: str | None
    """It follows this qudit's frame. A real control follows none."""
    frequency: float
    """The digital frequency in GHz, which adds up with the analog oscillator's to that of the frame."""
    samples: dict[str, np.ndarray]
    """The samples of each gate in this oscillator's frame, as fractions of the full scale."""

    def turns_after(self, gate: Played) -> float:
        """Give the share of a turn, from −½ to ½, that a gate adds to this oscillator's phase."""
        turns = math.remainder(gate.tracking.frame_shifts.get(self.qudit or "", 0.0) / tau, 1)
        return turns if abs(turns) > _NO_SHIFT else 0.0


def sequencers_of(gates: Mapping[str, Played]) -> dict[str, Sequencer]:
    """Sort the gates' samples by sequencer. One that follows a frame is named DRIVE@QUDIT, and another DRIVE."""
    sequencers: dict[str, Sequencer] = {}
    for name, gate in gates.items():
        for channel in gate.playback.channels:
            output, qudit = channel.output, gate.tracking.references.get(channel.name)
            detuning = 0.0 if qudit is None else gate.tracking.frequencies[qudit] - output.lo
            # Digital frequencies that differ by the rate give the same samples, and only one of them can be set.
            frequency = math.remainder(output.intermediate_frequency + detuning, output.rate)
            # An oscillator multiplies each sample by its phase at the start of that sample.
            starts = np.arange(len(channel.values)) / output.rate
            key = channel.name if qudit is None else f"{channel.name}@{qudit}"
            sequencer = sequencers.setdefault(key, Sequencer(channel, qudit, frequency, {}))
            sequencer.samples[name] = channel.values * np.exp(-1j * tau * detuning * starts)
    return sequencers


def lines_of(gates: Mapping[str, Played]) -> dict[str, Channel]:
    """Give each drive's line as the first gate that uses it has it."""
    lines: dict[str, Channel] = {}
    for gate in gates.values():
        for channel in gate.playback.channels:
            lines.setdefault(channel.name, channel)
    return lines


def line_conflicts(gates: Mapping[str, Played]) -> Iterator[str]:
    """Warn of gates that assume different things of one line, which the file can state only once."""
    lines = lines_of(gates)
    for name, gate in gates.items():
        for channel in gate.playback.channels:
            for key in _OF_A_LINE:
                if getattr(channel.output, key) != getattr(lines[channel.name].output, key):
                    yield (
                        f"{name} has another {key} on drive {channel.name} than the gates before it, and the file "
                        f"states theirs. Export it on its own, or optimize all gates with one {key}."
                    )


def line_entry(line: Channel) -> dict[str, Any]:
    """State what a line's analog oscillator, gain and real-time filter must be."""
    output = line.output
    entry: dict[str, Any] = {"full_scale_phi0" if line.played.in_flux_quanta else "full_scale_ghz": output.full_scale}
    if not line.played.is_real:
        entry["calibrated_at"] = hertz(output.lo)
        entry["lo_frequency"] = hertz(output.lo - output.intermediate_frequency)
    return entry | filter_keys(line)


def gate_entry(gate: Played) -> dict[str, Any]:
    """State what both vendors' files say of a gate."""
    entry = {"qudits": list(gate.spec.gate.qudits), "duration_ns": round(gate.playback.duration)}
    return entry | ({"caution": gate.tracking.caution} if gate.tracking.caution else {}) | rotations_entry(gate)


def rotations_entry(gate: Played) -> dict[str, Any]:
    return {"local_rotations": gate.rotations.summary()} if gate.rotations else {}
