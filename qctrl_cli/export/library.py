"""The export of a sweep, as one library of named gates."""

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
from qctrl_cli.export.openpulse import identifier
from qctrl_cli.export.options import Options
from qctrl_cli.export.phase_tracking import Played
from qctrl_cli.model.result import Result
from qctrl_cli.results.files import write_whole
from qctrl_cli.results.pulse_reader import read_intact_pulse
from qctrl_cli.results.replacing import PRODUCT, check_replaceable
from qctrl_cli.waiting import counted

_log = logging.getLogger(__name__)
# In GHz. A frame that is off by this turns by a milliradian in the time of a two-qubit gate.
_SAME_FREQUENCY = 1e-6


def export_library(folder: SweepFolder, output: Path, options: Options) -> dict[str, Any]:
    """Returns the JSON keys. Of the runs that differ only in [optimizer], such as in their seeds, it takes the best."""
    began, runs = time.monotonic(), best_of_each(folder.runs(), _gate_of)
    check_replaceable(output, PRODUCT)
    results = {run["task"]: read_intact_pulse(Path(run["output"])) for run in runs if run["finished"]}
    if not results:
        raise InputError(
            f"{folder.path}: none of its tasks has finished, so there is no gate to export. Run the sweep."
        )
    own = _options_by_task(options, results)
    models = {model for task, result in results.items() for model in own[task].models_of(result).values()}
    if (chosen := options.chosen_format(output, models)) == "juqbox":
        raise InputError(f"{folder.path}: a file for Juqbox holds one pulse. Export a task's pulse file instead.")

    gates, summaries = {}, {}
    warned = {"not finished, so the gate is left out.": [run["task"] for run in runs if not run["finished"]]}
    for (task, result), name in zip(counted(results.items(), "playing the gates"), _names(results), strict=True):
        try:
            gates[name], summary, warnings = played(
                result, own[task].request(result, chosen), own[task].frames_of(result)
            )
        except InputError as error:
            raise InputError(f"{name} (task {task}): {error}") from None
        about = {"task": task, "qudits": list(result.spec.gate.qudits), "pulse_status": str(result.status)}
        summaries[name] = about | summary | ({"virtual_z_rad": result.virtual_z} if result.virtual_z else {})
        if not result.status.is_met:
            warnings.insert(0, "the pulse missed its goal, and is exported all the same.")
        for warning in warnings:
            warned.setdefault(warning, []).append(task)
    frequencies = _frequencies(gates.values())
    shared = {name: statistics.fmean(values) for name, values in frequencies.items()}
    for name, gate in gates.items():
        tracking = gate.tracking._replace(frequencies={qudit: shared[qudit] for qudit in gate.tracking.frequencies})
        gates[name] = gate._replace(tracking=tracking)
        summaries[name] |= phase_keys(chosen, gates[name])
    write_whole(output, library(chosen, gates))
    for warning in (*by_task({text: sorted(tasks) for text, tasks in warned.items() if tasks}), *_spread(frequencies)):
        _log.warning("%s", warning)
    return {
        "status": "exported",
        "gates": summaries,
        "frame_frequency_ghz": shared,
        "left_out": as_ranges(sorted(run["task"] for run in runs if not run["finished"])),
        "files": [str(output)],
        "seconds": time.monotonic() - began,
    }


def _gate_of(run: Run) -> str:
    return json.dumps([value for key, value in run["values"].items() if key.partition(".")[0] != "optimizer"])


def _names(results: Mapping[int, Result]) -> list[str]:
    """Such as cnot_q0_q1, with the task's number where that would not tell them apart."""
    gates = (result.spec.gate for result in results.values())
    names = [identifier("_".join([gate.name or "gate", *gate.qudits])) for gate in gates]
    if len(set(names)) == len(names):
        return names
    return [f"{name}_task{task}" for name, task in zip(names, results, strict=True)]


def _options_by_task(options: Options, results: Mapping[int, Result]) -> dict[int, Options]:
    """A name that no gate has stays in, to be refused."""
    drives = {task: {drive.name for drive in result.spec.drives} for task, result in results.items()}
    names = {task: drives[task] | {qudit.name for qudit in result.spec.qudits} for task, result in results.items()}
    all_drives, all_names = set().union(*drives.values()), set().union(*names.values())
    return {task: options.without(all_drives - drives[task], all_names - names[task]) for task in results}


def _frequencies(gates: Iterable[Played]) -> dict[str, list[float]]:
    """Of each qudit, in the model of each gate that simulates it."""
    frequencies: dict[str, list[float]] = {}
    for gate in gates:
        for name, frequency in gate.tracking.frequencies.items():
            frequencies.setdefault(name, []).append(frequency)
    return frequencies


def _spread(frequencies: Mapping[str, list[float]]) -> Iterator[str]:
    spread, name = max((max(values) - min(values), name) for name, values in frequencies.items())
    if spread > _SAME_FREQUENCY:
        yield (
            f"the gates' models differ on the frequency of {name} by {1e6 * spread:.3g} kHz, and its frame runs at "
            'their mean. If the chip lists measured frequencies, say so with model.frequencies = "measured".'
        )
