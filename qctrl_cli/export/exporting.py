"""Export one pulse to an instrument's files."""

import logging
import time
from pathlib import Path
from typing import Any

from qctrl_cli.export import formats as export_formats
from qctrl_cli.export.as_played import phase_keys, played, rotation_warnings, start_time_keys, with_figures
from qctrl_cli.export.options import Options
from qctrl_cli.model import build_problem
from qctrl_cli.model.result import Result
from qctrl_cli.results.files import check_writable, write_whole
from qctrl_cli.results.replacing import PRODUCT, check_replaceable

_log = logging.getLogger(__name__)


def export_pulse(result: Result, output: Path, options: Options, origin: str) -> dict[str, Any]:
    """Write the files and return the JSON keys. `origin` is the pulse's name in warnings."""
    began = time.monotonic()
    check_writable(output)
    if not result.status.is_met:
        _log.warning("%s has the status %s.", origin, result.status)
    result = with_figures(result)
    chosen = options.chosen_format(output, options.models_of(result).values())
    if chosen == "juqbox":
        texts = {"": export_formats.coefficient_text(result.pulse)}
        summary, warnings = _of_coefficients(result)
    else:
        gate, summary, warnings = played(result, options.request(result, chosen), options.frames_of(result))
        texts, summary = export_formats.written(chosen, gate), summary | phase_keys(chosen, gate)
        warnings += export_formats.file_warnings(chosen, {"": gate})
    files = _paths(output, texts) | export_formats.rotations_file(chosen, output, {"": result.local_rotations})
    # New coefficients may take the place of the first guess, which is how a script refines a pulse in rounds.
    inputs = () if chosen == "juqbox" else result.spec.files
    for path in files:
        check_replaceable(path, PRODUCT, inputs)
    for path, text in files.items():
        write_whole(path, text)
    for warning in warnings:
        _log.warning("%s", warning)
    summary |= result.rotation_keys()
    summary |= {"warnings": warnings, "files": list(map(str, files)), "seconds": time.monotonic() - began}
    return {"status": "exported", **summary}


def _of_coefficients(result: Result) -> tuple[dict[str, Any], list[str]]:
    """Return the JSON keys and the warnings for an export that holds the pulse itself, and no samples."""
    problem = build_problem(result.spec, result.pulse.zeroed())
    start_time, caution = start_time_keys(problem, problem.line.arriving(result.pulse), result)
    warnings = [*rotation_warnings(result), *([caution] if caution else [])]
    return {"infidelity": result.infidelity, "leakage": result.leakage, **start_time}, warnings


def _paths(output: Path, texts: dict[str, str]) -> dict[Path, str]:
    """Name the files. If each drive has its own, the drive's name goes before the extension."""
    if len(texts) == 1:
        (text,) = texts.values()
        return {output: text}
    return {output.with_name(f"{output.stem}.{drive}{output.suffix}"): text for drive, text in texts.items()}
