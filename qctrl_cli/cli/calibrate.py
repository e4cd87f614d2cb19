"""The command `qctrl calibrate`."""

import os
import shlex
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from qctrl_cli.cli import console
from qctrl_cli.cli.exit_codes import ExitCode
from qctrl_cli.cli.options import Json, PulsePath, Threads
from qctrl_cli.errors import InputError, SystemFault

_STDERR = 2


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

    measure = None if run is None else _laboratory(run)
    found = calibrate_pulse(pulse, measure, output, goal=goal, shots=shots, rounds=rounds, threads=threads)
    summary = found.summary()
    if as_json:
        console.out_json(summary)
    if "round" in summary:
        console.say(
            f"Wrote {summary['experiments']} experiments to {Path(summary['round'], 'experiments.json')}. "
            "Run them, save counts.csv beside that file, and give the same command again."
        )
        raise typer.Exit(ExitCode.WAITING_FOR_COUNTS)
    if not as_json:
        console.out(_in_words(output, summary))
    for note in summary["notes"]:
        console.say(note)
    if summary["reason"] is not None:
        raise typer.Exit(ExitCode.SHORT_OF_GOAL)


def _laboratory(command: str) -> Callable[[Path], None]:
    """Return a function that runs the user's command. No shell reads it, so a folder's name cannot become code."""
    import subprocess

    try:
        # On Windows a backslash belongs to a path, and escapes nothing.
        words = shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
    except ValueError as error:
        raise InputError(f"--run: cannot be split into words ({error}). Close its quotation marks.") from None
    if shutil.which(command):  # this is one program, even if its path has spaces
        words = [command]
    if not words or not shutil.which(words[0]):
        raise InputError(
            f"--run: there is no program {words[0] if words else ''!r} that can be run. Give one, with its "
            'interpreter if it needs that, as in "python lab.py". No shell reads the command.'
        )

    def measure(folder: Path) -> None:
        # What it prints goes to stderr, which keeps stdout for the result.
        code = subprocess.run([*words, str(folder.absolute())], stdout=_STDERR, check=False).returncode
        if code:
            raise SystemFault(
                f"{folder}: {words[0]} has failed with exit code {code}. Nothing is lost: once it works, give the same "
                "command again."
            )

    return measure


def _in_words(folder: Path, summary: dict[str, Any]) -> str:
    def estimate(value: float, error: float) -> str:
        return f"{value:.2e} ± {error:.1e}"

    rows = [("measurements", f"{summary['shots']:,} shots in {summary['rounds']} round(s)")]
    if summary["measured_infidelity"] is not None:
        measured = estimate(summary["measured_infidelity"], summary["uncertainty"])
        rows += [
            ("coherent error", f"{measured}  (goal {summary['goal']:g}; the pulse of round {summary['saved_round']})"),
            ("decay", estimate(**summary["decay_infidelity"])),
            ("unexplained leakage", estimate(**summary["unexplained_leakage"])),
        ]
    text = f"{folder / summary['pulse']['file']}: {summary['status'].replace('-', ' ')}\n{console.table(rows, '  ')}"
    if not summary["fitted"]:
        return text
    fitted = [(name, f"{each['value']: .7g}", f"± {each['error']:.1e}") for name, each in summary["fitted"].items()]
    heading = f"{folder / summary['spec']}: the fitted spec, in GHz, rad and flux quanta"
    return "\n".join([text, heading, console.table(fitted, "  ")])
