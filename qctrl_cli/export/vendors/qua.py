"""The export for QUA: pulses and waveforms for a configuration, and the elements and frame shifts that chain them."""

from collections.abc import Iterator, Mapping
from math import tau
from typing import Any

import numpy as np

from qctrl_cli.export.phase_tracking import Played
from qctrl_cli.export.playback import Channel, hertz
from qctrl_cli.export.vendors.sequencers import gate_entry, line_entry, lines_of, sequencers_of

# A single pulse has the name "" elsewhere, but an operation needs a real one.
_SINGLE_GATE = "qctrl_gate"


def content(gates: Mapping[str, Played]) -> dict[str, Any]:
    """Give the content of the file: each pulse in the frame of its `lo`, and then the library for building circuits."""
    sections: dict[str, Any] = {"pulses": {}, "waveforms": {}}
    for name, gate in gates.items():
        for channel in gate.playback.channels:
            _add_pulse(sections, f"{name}.{channel.name}" if name else channel.name, channel, channel.values)
    return sections | {"library": _library({name or _SINGLE_GATE: gate for name, gate in gates.items()})}


def warnings(gates: Mapping[str, Played]) -> Iterator[str]:
    """Warn of an element whose waveforms are more than the instrument can hold."""
    for element, sequencer in sequencers_of(gates).items():
        memory, size = sequencer.line.model.memory, sum(map(len, sequencer.samples.values()))
        if size > memory:
            fix = "Play only some of its gates in one program" if len(sequencer.samples) > 1 else "Shorten the gate"
            yield (
                f"element {element} has {size:,} samples, and an OPX+ has waveform memory for about {memory:,}. "
                f"{fix}, or let QUA compress the waveforms with max_allowed_error, which is not simulated here."
            )


def _library(gates: Mapping[str, Played]) -> dict[str, Any]:
    sections: dict[str, Any] = {"pulses": {}, "waveforms": {}}
    sequencers, elements, entries = sequencers_of(gates), {}, {}
    for element, sequencer in sequencers.items():
        operations = {
            name: _add_pulse(sections, f"{name}.{element}", sequencer.line, values)
            for name, values in sequencer.samples.items()
        }
        settings: dict[str, Any] = {"operations": operations}
        if sequencer.qudit is not None:
            settings["intermediate_frequency"] = hertz(sequencer.frequency)
        elements[element] = {"line": sequencer.line.name, "frame": sequencer.qudit, "settings": settings}
    for name, gate in gates.items():
        rotations = {element: sequencer.turns_after(gate) for element, sequencer in sequencers.items()}
        entries[name] = gate_entry(gate) | {
            "frame_shift_turns": {qudit: shift / tau for qudit, shift in gate.tracking.frame_shifts.items()},
            "play": [element for element, sequencer in sequencers.items() if name in sequencer.samples],
            "frame_rotation_2pi": {element: turns for element, turns in rotations.items() if turns},
        }
    lines = {
        drive: line_entry(line) | {"sampling_rate": hertz(line.output.rate)} for drive, line in lines_of(gates).items()
    }
    return {"lines": lines, "elements": elements, "gates": entries, **sections}


def _add_pulse(sections: dict[str, Any], stem: str, line: Channel, values: np.ndarray) -> str:
    """Add a pulse and its waveforms to the sections of a configuration, and return the pulse's name."""
    scaled, rate = line.model.top * values, line.output.rate
    parts = {"single": scaled.real} if line.played.is_real else {"I": scaled.real, "Q": scaled.imag}
    names = {port: f"{stem}_{port.lower()}" for port in parts}
    pulse = f"{stem}_pulse"
    sections["pulses"][pulse] = {"operation": "control", "length": round(len(values) / rate), "waveforms": names}
    for port, part in parts.items():
        sections["waveforms"][names[port]] = {
            "type": "arbitrary",
            "samples": part.tolist(),
            "sampling_rate": 1e9 * rate,
        }
    return pulse
