"""Export sweeps and pulses as one library of named gates."""

import contextlib
import logging
import statistics
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from qctrl_cli.batch.folder import as_ranges
from qctrl_cli.batch.validation import by_task
from qctrl_cli.errors import InputError
from qctrl_cli.export import formats
from qctrl_cli.export.as_played import phase_keys, played, with_figures
from qctrl_cli.export.instruments import Request
from qctrl_cli.export.options import Options
from qctrl_cli.export.oscillators import with_shared_oscillators
from qctrl_cli.export.phase_tracking import Played
from qctrl_cli.export.sources import Member, gather
from qctrl_cli.export.vendors.openpulse import followed_by_all, tracked_qudits
from qctrl_cli.results.files import write_whole
from qctrl_cli.results.replacing import PRODUCT, check_replaceable
from qctrl_cli.waiting import counted

_log = logging.getLogger(__name__)
# A frame that is off by this many GHz turns by a milliradian in the time of a two-qubit gate.
_SAME_FREQUENCY = 1e-6


def export_library(sources: Sequence[Path], output: Path, options: Options) -> dict[str, Any]:
    """Write the gates of these sweeps' folders and pulse files to one file, and return the JSON keys."""
    began = time.monotonic()
    members, unfinished = gather(sources)
    inputs = [file for member in members.values() for file in member.result.spec.files]
    check_replaceable(output, PRODUCT, inputs)
    own_options = _options_by_gate(options, members)
    models = {model for name, own in own_options.items() for model in own.models_of(members[name].result).values()}
    if (chosen := options.chosen_format(output, models)) == "juqbox":
        raise InputError(f"{sources[0]}: a file for Juqbox holds one pulse. Export one pulse file at a time.")

    gates, summaries = {}, {}
    for name, request in counted(_requests(members, own_options, chosen).items(), "playing the gates"):
        with _naming(name, members[name]):
            gates[name], summaries[name] = _played_gate(members[name], request, own_options[name])
    frequencies = _frequencies(gates.values())
    shared = {name: statistics.fmean(values) for name, values in frequencies.items()}
    gates = {name: _at_frequencies(gate, shared) for name, gate in gates.items()}
    if chosen == "openpulse":
        followed = followed_by_all(gates)
        gates = {name: _with_silent_frames(gate, followed) for name, gate in gates.items()}
    for name, gate in gates.items():
        summaries[name] |= phase_keys(chosen, gate)
    beside = formats.rotations_file(chosen, output, {name: gate.rotations for name, gate in gates.items()})
    for path in beside:
        check_replaceable(path, PRODUCT, inputs)
    files = {output: formats.library(chosen, gates)} | beside
    for path, text in files.items():
        write_whole(path, text)
    lines = _oscillators(gates.values())
    warnings = [
        *_retuning_warnings(lines),
        *_source_warnings(members, summaries, unfinished),
        *_spread(frequencies, gates.values()),
        *formats.file_warnings(chosen, gates),
    ]
    for warning in warnings:
        _log.warning("%s", warning)
    prefixes = _prefixes(members)
    return {
        "status": "exported",
        "gates": summaries,
        "frame_frequency_ghz": shared,
        "lines": {drive: settings[0] for drive, settings in lines.items() if len(settings) == 1},
        "left_out": "; ".join(prefixes[source] + as_ranges(tasks) for source, tasks in unfinished.items()),
        "warnings": warnings,
        "files": list(map(str, files)),
        "seconds": time.monotonic() - began,
    }


@contextlib.contextmanager
def _naming(name: str, member: Member) -> Iterator[None]:
    """Say in an error which gate it is about."""
    try:
        yield
    except InputError as error:
        origin = member.source if member.task is None else f"task {member.task}"
        raise InputError(f"{name} ({origin}): {error}") from None


def _options_by_gate(options: Options, members: Mapping[str, Member]) -> dict[str, Options]:
    """Give each gate the options for its own drives and qudits. A name that no gate has stays in, to be refused."""
    specs = {gate: member.result.spec for gate, member in members.items()}
    drives = {gate: {drive.name for drive in spec.drives} for gate, spec in specs.items()}
    names = {gate: drives[gate] | {qudit.name for qudit in spec.qudits} for gate, spec in specs.items()}
    all_drives, all_names = set().union(*drives.values()), set().union(*names.values())
    return {gate: options.without(all_drives - drives[gate], all_names - names[gate]) for gate in members}


def _requests(members: Mapping[str, Member], options: Mapping[str, Options], format_name: str) -> dict[str, Request]:
    requests = []
    for name, member in members.items():
        with _naming(name, member):
            requests.append(options[name].request(member.result, format_name))
    results = [member.result for member in members.values()]
    return dict(zip(members, with_shared_oscillators(results, requests), strict=True))


def _played_gate(member: Member, request: Request, options: Options) -> tuple[Played, dict[str, Any]]:
    """Return the samples of one gate, and its JSON keys."""
    result, status = with_figures(member.result), member.result.status
    gate, figures, warnings = played(result, request, options.frames_of(result))
    if not status.is_met:
        verdict = "missed its goal" if status.is_finished else "is not finished"
        warnings.insert(0, f"the pulse {verdict}, and is exported all the same.")
    origin = {"task": member.task, "source": str(member.source)}
    summary = origin | {"qudits": list(result.spec.gate.qudits), "pulse_status": str(status), **figures}
    return gate, summary | result.rotation_keys() | {"warnings": warnings}


def _prefixes(members: Mapping[str, Member]) -> dict[Path, str]:
    """Give the words that tell each source from the others in a message. A library from one source needs none."""
    sources = dict.fromkeys(member.source for member in members.values())
    return {source: f"{source}: " if len(sources) > 1 else "" for source in sources}


def _source_warnings(
    members: Mapping[str, Member], summaries: Mapping[str, dict[str, Any]], unfinished: Mapping[Path, list[int]]
) -> Iterator[str]:
    """Give each warning once for each source, with the tasks that it applies to."""
    for source, prefix in _prefixes(members).items():
        tasks = {"not finished, so the gate is left out.": unfinished[source]} if source in unfinished else {}
        for name, member in members.items():
            for warning in summaries[name]["warnings"] if member.source == source else ():
                if member.task is None:
                    yield prefix + warning
                else:
                    tasks.setdefault(warning, []).append(member.task)
        yield from (prefix + text for text in by_task({text: sorted(numbers) for text, numbers in tasks.items()}))


def _at_frequencies(gate: Played, shared: Mapping[str, float]) -> Played:
    frequencies = {qudit: shared[qudit] for qudit in gate.tracking.frequencies}
    return gate._replace(tracking=gate.tracking._replace(frequencies=frequencies))


def _with_silent_frames(gate: Played, followed: Mapping[str, str]) -> Played:
    """Let a gate shift the frames on which only other gates play, such as those of its idle neighbours."""
    own, shifts = tracked_qudits(gate), gate.tracking.frame_shifts
    frames = {frame: qudit for frame, qudit in followed.items() if frame not in own and qudit in shifts}
    return gate._replace(silent_frames=frames)


def _oscillators(gates: Iterable[Played]) -> dict[str, list[dict[str, float]]]:
    """List the different oscillators with which each microwave drive is played, under their JSON keys."""
    lines: dict[str, list[dict[str, float]]] = {}
    for gate in gates:
        for channel in gate.playback.channels:
            lo, digital = channel.output.lo, channel.output.intermediate_frequency
            setting = {"analog_lo_ghz": round(lo - digital, 12), "lo_ghz": lo, "intermediate_frequency_ghz": digital}
            if not channel.played.is_real and setting not in lines.setdefault(channel.name, []):
                lines[channel.name].append(setting)
    return lines


def _retuning_warnings(lines: Mapping[str, list[dict[str, float]]]) -> Iterator[str]:
    if apart := [drive for drive, settings in lines.items() if len(settings) > 1]:
        yield (
            f"the gates on drive {', '.join(apart)} lie too far apart for one oscillator at this rate, so each keeps "
            "its own lo_ghz, and they cannot be played in one circuit. Use a higher rate, or export them separately."
        )


def _frequencies(gates: Iterable[Played]) -> dict[str, list[float]]:
    """List each qudit's frequency in the model of every gate that simulates it."""
    frequencies: dict[str, list[float]] = {}
    for gate in gates:
        for name, frequency in gate.tracking.frequencies.items():
            frequencies.setdefault(name, []).append(frequency)
    return frequencies


def _spread(frequencies: Mapping[str, list[float]], gates: Iterable[Played]) -> Iterator[str]:
    """Warn if the gates disagree on a qudit's frequency, since the qudit has only one frame."""
    spread, name = max((max(values) - min(values), name) for name, values in frequencies.items())
    if spread <= _SAME_FREQUENCY:
        return
    if any(gate.spec.model.frequencies == "bare" and name in gate.tracking.frequencies for gate in gates):
        advice = 'If the chip lists measured frequencies, say so with model.frequencies = "measured".'
    else:
        advice = (
            "Separate calibrations differ by their uncertainty, which is larger for a short gate, and by the qudit's "
            "drift. If the difference is more than that, calibrate the gates again."
        )
    yield (
        f"the gates' models differ on the frequency of {name} by {1e6 * spread:.3g} kHz, and its frame runs at their "
        f"mean. {advice}"
    )
