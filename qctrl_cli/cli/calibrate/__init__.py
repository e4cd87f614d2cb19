"""The command `qctrl calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from qctrl_cli.cli import console
from qctrl_cli.cli.calibrate.laboratory import laboratory
from qctrl_cli.cli.calibrate.summary import in_words
from qctrl_cli.cli.exit_codes import ExitCode
from qctrl_cli.cli.options import Json, PulsePath, Threads


def calibrate(
    pulse: PulsePath,
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="DIR", help="The folder for the experiments and the results.")
    ],
    goal: Annotated[float, typer.Option(help="The coherent error that the measured pulse must be within.")] = 3e-4,
    shots: Annotated[int, typer.Option(help="How often each experiment is run.")] = 1000,
    rounds: Annotated[int, typer.Option(help="The most rounds of experiments.")] = 6,
    run: Annotated[
        str | None, typer.Option(metavar="COMMAND", help="Call COMMAND FOLDER to measure each round.")
    ] = None,
    threads: Threads = None,
    as_json: Json = False,
) -> None:
    """Correct a pulse from measured counts.

    It writes a round of experiments into DIR, and exits 5. Once your laboratory has written counts.csv beside them,
    repeat the command. At the end, DIR/calibrated.h5 is the corrected pulse.
    """
    from qctrl_cli.api.calibration import calibrate as calibrate_pulse

    measure = None if run is None else laboratory(run)
    found = calibrate_pulse(pulse, measure, output, goal=goal, shots=shots, rounds=rounds, threads=threads)
    summary = found.summary()
    if as_json:
        console.out_json(summary)
    if "round" in summary:
        console.say(
            f"{Path(summary['round'], 'experiments.json')}: {summary['experiments']} experiments are waiting. "
            "Run them, save counts.csv beside that file, and give the same command again."
        )
        raise typer.Exit(ExitCode.WAITING_FOR_COUNTS)
    if not as_json:
        console.out(in_words(output, summary))
    for note in summary["notes"]:
        console.say(note)
    if summary["reason"] is not None:
        raise typer.Exit(ExitCode.SHORT_OF_GOAL)
