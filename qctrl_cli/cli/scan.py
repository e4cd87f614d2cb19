"""The command `qctrl scan`, which simulates pulses while one parameter of the device is varied."""

from pathlib import Path
from typing import Annotated

import typer

from qctrl_cli.cli import console
from qctrl_cli.cli.options import Json, Overrides, Threads
from qctrl_cli.errors import InputError


def scan(
    pulses: Annotated[list[Path], typer.Argument(metavar="PULSE...", help="One or more pulse files.")],
    parameter: Annotated[
        str | None,
        typer.Option(
            help="frequency, anharmonicity, self_kerr, exchange, cross_kerr, level_shift or amplitude. Default: the "
            "first noise source among the pulses, or else frequency."
        ),
    ] = None,
    qudit: Annotated[str | None, typer.Option(help="The qudit whose parameter is varied.")] = None,
    qudits: Annotated[str | None, typer.Option(metavar="A,B", help="The two qudits whose coupling is varied.")] = None,
    pattern: Annotated[
        str | None,
        typer.Option(metavar="0,0.1,1", help="For level_shift: the fraction of the shift that each level gets."),
    ] = None,
    span: Annotated[
        str | None,
        typer.Option(
            "--range",
            metavar="[LOW:]HIGH",
            help="Shifts from the nominal value: 30MHz is -30MHz:30MHz. Default: 1MHz, 5% for amplitude, or three "
            "widths of the noise.",
        ),
    ] = None,
    points: Annotated[int, typer.Option(min=2, help="How many shifts.")] = 41,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="Also write a .csv, .png, .pdf or .svg file.")
    ] = None,
    overrides: Overrides = None,
    threads: Threads = None,
    as_json: Json = False,
) -> None:
    """Show infidelity and leakage as one parameter of the device moves."""
    from qctrl_cli.api import scanning
    from qctrl_cli.results.files import csv_text, write_whole
    from qctrl_cli.results.pulse_reader import read_any_spec
    from qctrl_cli.results.replacing import check_picture

    if output is not None:
        inputs = [name for path in pulses for name in read_any_spec(path, overrides or ()).files]
        check_picture(output, ".csv", inputs=inputs)
    found = scanning.scan(
        pulses,
        parameter,
        qudit=qudit,
        qudits=[name.strip() for name in qudits.split(",")] if qudits else None,
        pattern=_numbers(pattern) if pattern else None,
        range=span,
        points=points,
        overrides=overrides or (),
        threads=threads,
    )
    if output is not None and output.suffix.lower() == ".csv":
        write_whole(output, csv_text(found.numbers()))
    elif output is not None:
        found.plot(output)
    if as_json:
        console.out_json(found.summary())
    else:
        console.out(f"{found.label}\n{console.table(found.texts())}")


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.strip("[] ").split(",")]
    except ValueError:
        raise InputError(
            f"--pattern: expected numbers with commas between them, such as 0,0.1,1, but got {text!r}."
        ) from None
