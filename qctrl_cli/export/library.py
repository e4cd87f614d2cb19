"""Export a sweep as one library of named gates."""

import json
import logging
import statistics
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from qctrl_cli.batch.folder import SweepFolder, as_ranges
from qctrl_cli.batch.ranking import Run, best_of_each
from qctrl_cli.batch.validation import by_task
from qctrl_cli.errors import InputError
from qctrl_cli.export.as_played import phase_keys, played
from qctrl_cli.export.formats import library
from qctrl_cli.export.openpulse import followed_by_all, identifier
from qctrl_cli.export.options import Options
from qctrl_cli.export.phase_tracking import Played
from qctrl_cli.model.result import Result
from qctrl_cli.results.files import write_whole
from qctrl_cli.results.pulse_reader import read_intact_pulse
from qctrl_cli.results.replacing import PRODUCT, check_replaceable
from qctrl_cli.waiting import counted

_log = logging.getLogger(__name__)
# A frame that is off by this many GHz turns by a milliradian in the time of a two-qubit gate.
_SAME_FREQUENCY = 1e-6


def export_library(folder: SweepFolder, output: Path, options: Options) -> dict[str, Any]:
    """Write the file and return the JSON keys. Of runs that differ only in [optimizer], only the best is exported."""
    began = time.monotonic()
    runs = best_of_each(folder.runs(), _gate_of)
    check_replaceable(output, PRODUCT)
    results = {run["task"]: read_intact_pulse(Path(run["output"])) for run in runs if run["finished"]}
    unfinished = sorted(run["task"] for run in runs if not run["finished"])
    if not results:
        raise InputError(
            f"{folder.path}: none of its tasks has finished, so there is no gate to export. Run the sweep."
        )
    task_options = _options_by_task(options, results)
    models = {model for task, result in results.items() for model in task_options[task].models_of(result).values()}
    if (chosen := options.chosen_format(output, models)) == "juqbox":
        raise InputError(f"{folder.path}: a file for Juqbox holds one pulse. Export a task's pulse file instead.")

    gates, summaries = {}, {}
    for (task, result), name in zip(counted(results.items(), "playing the gates"), _names(results), strict=True):
        try:
            gates[name], summaries[name] = _played_gate(task, result, task_options[task], chosen)
        except InputError as error:
            raise InputError(f"{name} (task {task}): {error}") from None
    frequencies = _frequencies(gates.values())
    shared = {name: statistics.fmean(values) for name, values in frequencies.items()}
    gates = {name: _at_frequencies(gate, shared) for name, gate in gates.items()}
    if chosen == "openpulse":
        followed = followed_by_all(gates)
        gates = {name: _with_neighbour_frames(gate, followed) for name, gate in gates.items()}
    for name, gate in gates.items():
        summaries[name] |= phase_keys(chosen, gate)
    write_whole(output, library(chosen, gates))
    warnings = [*_task_warnings(summaries.values(), unfinished), *_spread(frequencies)]
    for warning in warnings:
        _log.warning("%s", warning)
    return {
        "status": "exported",
        "gates": summaries,
        "frame_frequency_ghz": shared,
        "left_out": as_ranges(unfinished),
        "warnings": warnings,
        "files": [str(output)],
        "seconds": time.monotonic() - began,
    }


def _played_gate(task: int, result: Result, options: Options, format_name: str) -> tuple[Played, dict[str, Any]]:
    """Return the samples of one gate, and its JSON keys."""
    gate, figures, warnings = played(result, options.request(result, format_name), options.frames_of(result))
    if not result.status.is_met:
        warnings.insert(0, "the pulse missed its goal, and is exported all the same.")
    summary = {"task": task, "qudits": list(result.spec.gate.qudits), "pulse_status": str(result.status), **figures}
    if result.virtual_z:
        summary["virtual_z_rad"] = result.virtual_z
    return gate, summary | {"warnings": warnings}


def _task_warnings(summaries: Iterable[dict[str, Any]], unfinished: list[int]) -> Iterable[str]:
    """Give each warning once, with the tasks that it applies to."""
    tasks = {"not finished, so the gate is left out.": unfinished} if unfinished else {}
    for summary in sorted(summaries, key=lambda summary: summary["task"]):
        for warning in summary["warnings"]:
            tasks.setdefault(warning, []).append(summary["task"])
    return by_task(tasks)


def _at_frequencies(gate: Played, shared: Mapping[str, float]) -> Played:
    frequencies = {qudit: shared[qudit] for qudit in gate.tracking.frequencies}
    return gate._replace(tracking=gate.tracking._replace(frequencies=frequencies))


def _with_neighbour_frames(gate: Played, followed: Mapping[str, str]) -> Played:
    """Let a gate shift the frames with which the library's other gates follow its idle neighbours."""
    frames = {frame: qudit for frame, qudit in followed.items() if qudit in gate.tracking.neighbour_shifts}
    return gate._replace(neighbour_frames=frames)


def _gate_of(run: Run) -> str:
    """Give a key that is the same for all runs that differ only in [optimizer]."""
    return json.dumps([value for key, value in run["values"].items() if key.partition(".")[0] != "optimizer"])


def _names(results: Mapping[int, Result]) -> list[str]:
    """Name the gates as in cnot_q0_q1. If that does not tell them apart, each also gets its task's number."""
    gates = (result.spec.gate for result in results.values())
    names = [identifier("_".join([gate.name or "gate", *gate.qudits])) for gate in gates]
    if len(set(names)) == len(names):
        return names
    return [f"{name}_task{task}" for name, task in zip(names, results, strict=True)]


def _options_by_task(options: Options, results: Mapping[int, Result]) -> dict[int, Options]:
    """Give each task the options for its own drives and qudits. A name that no task has stays in, to be refused."""
    drives = {task: {drive.name for drive in result.spec.drives} for task, result in results.items()}
    names = {task: drives[task] | {qudit.name for qudit in result.spec.qudits} for task, result in results.items()}
    all_drives, all_names = set().union(*drives.values()), set().union(*names.values())
    return {task: options.without(all_drives - drives[task], all_names - names[task]) for task in results}


def _frequencies(gates: Iterable[Played]) -> dict[str, list[float]]:
    """List each qudit's frequency in the model of every gate that simulates it."""
    frequencies: dict[str, list[float]] = {}
    for gate in gates:
        for name, frequency in gate.tracking.frequencies.items():
            frequencies.setdefault(name, []).append(frequency)
    return frequencies


def _spread(frequencies: Mapping[str, list[float]]) -> Iterator[str]:
    """Warn if the gates disagree on a qudit's frequency, since the qudit has only one frame."""
    spread, name = max((max(values) - min(values), name) for name, values in frequencies.items())
    if spread > _SAME_FREQUENCY:
        yield (
            f"the gates' models differ on the frequency of {name} by {1e6 * spread:.3g} kHz, and its frame runs at "
            'their mean. If the chip lists measured frequencies, say so with model.frequencies = "measured".'
        )
