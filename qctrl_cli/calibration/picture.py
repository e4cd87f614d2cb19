"""Draw a calibration from the fits that its folder holds."""

import contextlib
import itertools
import json
from pathlib import Path

from qctrl_cli.calibration.folder import SUMMARY, Folder
from qctrl_cli.errors import InputError
from qctrl_cli.results.plots.calibration import PlottedRound, draw_calibration
from qctrl_cli.results.replacing import check_picture


def plot_calibration(path: Path, output: Path) -> None:
    folder, rounds = Folder(path), []
    if not folder.has(1):
        raise InputError(f"{path}: is a folder, but not that of a calibration. Name a pulse file in it.")
    for number in itertools.takewhile(folder.has, itertools.count(1)):
        if (found := folder.read_findings(number)) and found.is_fitted:
            rounds.append(PlottedRound(number, *found.coherent, found.misfit, found.observed, found.predicted))
    if not rounds:
        raise InputError(f"{path}: no round has been fitted yet. Save the first round's counts, and calibrate again.")
    goal = None
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):  # only a finished calibration has a summary
        goal = float(json.loads((path / SUMMARY).read_text("utf-8"))["goal"])
    check_picture(output)
    draw_calibration(output, f"Calibration in {path.resolve().name}", rounds, goal)
