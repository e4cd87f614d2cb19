"""The command `qctrl plot`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from qctrl_cli.cli import console
from qctrl_cli.errors import InputError


class Panel(StrEnum):
    CONTROLS = "controls"
    ENVELOPES = "envelopes"
    SPECTRUM = "spectrum"
    POPULATIONS = "populations"
    GUARD = "guard"
    CONVERGENCE = "convergence"
    LINE = "line"


def plot(
    pulse: Annotated[Path, typer.Argument(metavar="PULSE|DIR", help="A pulse file, or the folder of a calibration.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", help="A .png, .pdf or .svg file. Default: <pulse stem>.png, in the current folder."
        ),
    ] = None,
    panels: Annotated[list[Panel] | None, typer.Option("--panel", help="Draw only this panel. Repeatable.")] = None,
) -> None:
    """Draw a pulse, its spectrum, the populations that it drives, and its convergence.

    For a calibration, draw the error by round, and the counts against the fit.
    """
    if pulse.is_dir():
        from qctrl_cli.calibration.picture import plot_calibration

        if panels:
            raise InputError(f"{pulse}: is a folder, and only a pulse has panels. Name a pulse file in it.")
        output = output or Path(f"{pulse.resolve().name}.png")
        plot_calibration(pulse, output)
    else:
        from qctrl_cli.api.result import Result
        from qctrl_cli.results.pulse_reader import read_pulse

        output = output or Path(f"{pulse.stem}.png")
        Result.of(read_pulse(pulse)).plot(output, panels or (), title=pulse.name)
    console.say(f"Wrote {output}.")
