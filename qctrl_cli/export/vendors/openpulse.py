"""The OpenPulse export: a frame for each drive, which tracks its qudit between calls, and a `defcal` for each gate."""

import json
import re
from collections.abc import Iterator, Mapping

from qctrl_cli.errors import InputError
from qctrl_cli.export.phase_tracking import Played
from qctrl_cli.export.playback import hertz

# A shift below this angle in rad is only rounding, and is left out.
_NO_SHIFT = 1e-9


def identifier(text: str) -> str:
    """Replace the characters that an OpenQASM identifier cannot hold, since a user's name may be any text."""
    return re.sub("[^A-Za-z0-9_]", "_", text)


def tracked_qudits(gate: Played) -> dict[str, str]:
    """Give the qudit that each frame follows between gates.

    A frame goes by the name of its drive, or by that of its qudit if --frame gave one to a qudit with no drive.
    """
    drives, references = {drive.name: drive.qudit for drive in gate.spec.drives}, gate.tracking.references
    tracked = {name: name for name in gate.frames if name not in drives}
    framed = {*tracked, *(drives[name] for name in references)}
    for name, reference in references.items():
        # A drive can borrow its reference's phase from another frame. If there is none, it must follow that qudit.
        tracked[name] = drives[name] if reference in framed else reference
    return tracked


def program(gates: Mapping[str, Played]) -> str:
    """Write the program. The gates share frames, so must agree on frequencies. A single gate may have the name ""."""
    given = {name: frame for gate in gates.values() for name, frame in gate.frames.items()}
    if bad := [name for name in given.values() if not re.fullmatch("[A-Za-z_][A-Za-z0-9_]*", name)]:
        raise InputError(f"--frame: {bad[0]!r} is no OpenQASM name. Use only letters, digits and underscores.")
    if len(set(given.values())) < len(given):
        raise InputError("--frame: one frame is named twice. Give each drive its own.")
    drives = dict.fromkeys(channel.name for gate in gates.values() for channel in gate.playback.channels)
    stems = {name: f"d{number}_{identifier(name)}" for number, name in enumerate(drives)}
    frames = {name: f"{stem}_frame" for name, stem in stems.items()} | given
    frequencies = {name: own for gate in gates.values() for name, own in gate.tracking.frequencies.items()}
    tracked, numbers = followed_by_all(gates), _physical_qubits(list(frequencies), by_name="" not in gates)
    rate = max(gate.playback.fastest.output.rate for gate in gates.values())

    comments = [f"Samples last {1 / rate!r} ns each: play them on ports with that dt."]
    comments += [f"${number} is qudit {json.dumps(name)}." for name, number in numbers.items()]
    comments += [f"{stem} is drive {json.dumps(name)}." for name, stem in stems.items()]
    comments += [
        f"{frames[name]} tracks qudit {json.dumps(qudit)}, at {hertz(frequencies[qudit])} Hz."
        for name, qudit in tracked.items()
    ]
    declarations, definitions = [], []
    for name, stem in stems.items():
        if name not in given:  # the back end declares its own frames: the reference parser refuses `extern frame`
            frequency = hertz(frequencies[tracked[name]] if name in tracked else 0.0)
            declarations += [f"port {stem};", f"frame {frames[name]} = newframe({stem}, {frequency}, 0.0);"]
    for name, gate in gates.items():
        comments += [f"{name}: {remark}" if name else remark for remark in _remarks(gate, stems, rate)]
        waveforms = {
            channel.name: f"{name}_{stems[channel.name]}_waveform".lstrip("_") for channel in gate.playback.channels
        }
        for channel in gate.playback.channels:
            samples = ",\n".join(f"        {value.real:.12e} {value.imag:+.12e}im" for value in channel.values)
            declarations.append(f"waveform {waveforms[channel.name]} = {{\n{samples}\n    }};")
        operands = [qudit.name for qudit in gate.spec.qudits]
        if name:  # in a library, the gate's own qudits come first
            operands = list(dict.fromkeys([*gate.spec.gate.qudits, *operands]))
        definitions += [
            f"defcal {name or 'qctrl_gate'} {', '.join(f'${numbers[qudit]}' for qudit in operands)} {{",
            *(f"    {line}" for line in _body(gate, stems, frames, waveforms)),
            "}",
            "",
        ]
    lines = [
        "OPENQASM 3.0;",
        'defcalgrammar "openpulse";',
        "",
        *(f"// {comment}" for comment in comments),
        "cal {",
        *(f"    {line}" for line in declarations),
        "}",
        "",
        *definitions,
    ]
    return "\n".join(lines)


def _physical_qubits(names: list[str], *, by_name: bool) -> dict[str, int]:
    """Number the qudits. With `by_name`, on a chip whose names are like q0 or Q12, each keeps its own number."""
    own = {name: int(found[1]) for name in names if (found := re.fullmatch("[A-Za-z_]*([0-9]+)", name))}
    if by_name and len(set(own.values())) == len(names):
        return dict(sorted(own.items(), key=lambda item: item[1]))
    return {name: number for number, name in enumerate(names)}


def followed_by_all(gates: Mapping[str, Played]) -> dict[str, str]:
    """Give the one qudit that each frame follows. It must be the same in every gate that has that frame."""
    each = {name: tracked_qudits(gate) for name, gate in gates.items()}
    followed = {frame: qudit for tracked in each.values() for frame, qudit in tracked.items()}
    for name, tracked in each.items():
        for frame, qudit in followed.items():
            if tracked.get(frame, qudit) != qudit:
                raise InputError(
                    f"--frame: the frame of drive {frame} would have to follow qudit {qudit} in some gates, but not in "
                    f"{name}. Name a frame for each qudit with no microwave drive, as in --frame QUDIT=NAME."
                )
    return followed


def _remarks(gate: Played, stems: Mapping[str, str], rate: float) -> Iterator[str]:
    """Word the comments that say what the program leaves to its user."""
    shifted = {*tracked_qudits(gate).values(), *gate.silent_frames.values()}
    without_phase = {qudit.name for qudit in gate.spec.qudits if qudit.essential_levels == 1}
    for channel in gate.playback.channels:
        if channel.output.rate < rate:
            yield f"{stems[channel.name]} is slower. Its samples last {1 / channel.output.rate!r} ns."
    for qudit, shift in gate.tracking.frame_shifts.items():
        if qudit not in shifted | without_phase and abs(shift) > _NO_SHIFT:
            yield f"After each call, shift the frames of qudit {json.dumps(qudit)} by {shift!r} rad."
    for side, rotations in gate.rotations.summary().items() if gate.rotations else ():
        for qudit, keys in rotations.items():
            rotation = f"U({', '.join(map(repr, keys['u_rad']))})" if "u_rad" in keys else json.dumps(keys)
            yield f"{side.capitalize()} each call, apply {rotation} to qudit {json.dumps(qudit)}."
    if gate.tracking.caution:
        yield f"Caution: {' '.join(gate.tracking.caution.splitlines())}"  # a qudit's name must not end the comment


def _body(gate: Played, stems: Mapping[str, str], frames: Mapping[str, str], waveforms: Mapping[str, str]) -> list[str]:
    """Write a `defcal`. Each frame takes its reference's phase and its oscillator's frequency, plays, and returns."""
    tracking, tracked = gate.tracking, tracked_qudits(gate)
    before, after = [], []
    oscillators = {channel.name: channel.output.lo for channel in gate.playback.channels}
    for name, qudit in tracked.items():
        frame, own = frames[name], tracking.frequencies[qudit]
        if (reference := tracking.references.get(name, qudit)) != qudit:
            lead = f"{stems[name]}_lead"
            source = next(frames[other] for other, followed in tracked.items() if followed == reference)
            before += [f"angle {lead} = get_phase({source}) - get_phase({frame});", f"shift_phase({frame}, {lead});"]
            after.append(f"shift_phase({frame}, -{lead});")
        if name not in oscillators:
            after.append(f"delay[{tracking.duration!r}ns] {frame};")
        if hertz(lo := oscillators.get(name, own)) != hertz(own):
            before.append(f"set_frequency({frame}, {hertz(lo)});")
            after.append(f"set_frequency({frame}, {hertz(own)});")
        if abs(shift := tracking.shift(qudit, lo)) > _NO_SHIFT:
            after.append(f"shift_phase({frame}, {shift!r});")
    for name, qudit in gate.silent_frames.items():
        after.append(f"delay[{tracking.duration!r}ns] {frames[name]};")
        after.append(f"shift_phase({frames[name]}, {tracking.frame_shifts[qudit]!r});")
    return [*before, *(f"play({frames[name]}, {waveform});" for name, waveform in waveforms.items()), *after]
