"""The command `qctrl plot`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from qctrl_cli.cli import console
from qctrl_cli.cli.options import PulsePath


class Panel(StrEnum):
    CONTROLS = "controls"
    ENVELOPES = "envelopes"
    SPECTRUM = "spectrum"
    POPULATIONS = "populations"
    GUARD = "guard"
    CONVERGENCE = "convergence"
    LINE = "line"


def plot(
    pulse: PulsePath,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", help="A .png, .pdf or .svg file. Default: <pulse stem>.png, in the current folder."
        ),
    ] = None,
    panels: Annotated[list[Panel] | None, typer.Option("--panel", help="Draw only this panel. Repeatable.")] = None,
) -> None:
    """Draw a pulse, its spectrum, the populations that it drives, and its convergence."""
    from qctrl_cli.api.result import Result
    from qctrl_cli.results.pulse_reader import read_pulse

    output = output or Path(f"{pulse.stem}.png")
    Result.of(read_pulse(pulse)).plot(output, panels or (), title=pulse.name)
    console.say(f"Wrote {output}.")
