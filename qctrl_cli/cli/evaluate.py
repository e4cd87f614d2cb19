"""The commands `qctrl show` and `qctrl simulate`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from qctrl_cli.cli import console
from qctrl_cli.cli.options import Json, Overrides, PulsePath, Threads, Verbose
from qctrl_cli.cli.summary import report


def show(pulse: PulsePath, as_json: Json = False, verbose: Verbose = False) -> None:
    """Summarize a pulse file."""
    from qctrl_cli.results.pulse_reader import read_intact_pulse

    result = read_intact_pulse(pulse)
    report(str(pulse), result, result.summary(), as_json, verbose=verbose)


def simulate(
    source: Annotated[Path, typer.Argument(metavar="PULSE|SPEC", help="A pulse file, or a spec to go with --pulse.")],
    pulse: Annotated[
        Path | None, typer.Option(help="A pulse file, a CSV of samples, or Juqbox's coefficients.")
    ] = None,
    gradient: Annotated[bool, typer.Option("--gradient", help="Add the discrete objective and its gradient.")] = False,
    lab_frame: Annotated[
        bool, typer.Option("--lab-frame", help="Check without the rotating-wave approximation.")
    ] = False,
    extra_level: Annotated[
        bool, typer.Option("--extra-level", help="Check with one more guard level on each qudit.")
    ] = False,
    lindblad: Annotated[
        bool, typer.Option("--lindblad", help="Add the average gate fidelity under t1, t2 and [[jump]].")
    ] = False,
    budget: Annotated[bool, typer.Option("--budget", help="Show what each effect adds to the infidelity.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the budget as a bar chart.")] = None,
    overrides: Overrides = None,
    threads: Threads = None,
    as_json: Json = False,
) -> None:
    """Evaluate a pulse, on its own device or on a changed one."""
    from qctrl_cli.api import functions as api
    from qctrl_cli.results.replacing import check_picture

    if plot is not None:
        check_picture(plot)
    began = time.monotonic()
    simulation = api.simulate(
        source,
        pulse,
        overrides=overrides or (),
        threads=threads,
        gradient=gradient,
        lab_frame=lab_frame,
        extra_level=extra_level,
        lindblad=lindblad,
        budget=budget or plot is not None,
    )
    if plot is not None and simulation.budget is not None:
        from qctrl_cli.results.plots.budget import draw_budget

        draw_budget(plot, f"Error budget of {(pulse or source).name}", simulation.budget)
    console.warn(simulation.result.spec.notes)
    summary = simulation.summary() | {"seconds": time.monotonic() - began}
    report(str(pulse or source), simulation.result, summary, as_json, verbose=True)
