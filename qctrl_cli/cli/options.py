"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

SpecPath = Annotated[Path, typer.Argument(metavar="SPEC", help="A TOML spec.", show_default=False)]
PulsePath = Annotated[Path, typer.Argument(metavar="PULSE", help="A pulse file.", show_default=False)]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a key of the spec, as in gate.duration=200ns. Repeatable."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Verbose = Annotated[
    bool, typer.Option("-v", "--verbose", help="Add the details, and the changes that the search made by itself.")
]


def _checked_threads(value: int | None) -> int | None:
    if value is None:
        return None
    from qctrl_cli.api import arguments

    return arguments.threads(value)


Threads = Annotated[
    int | None,
    typer.Option(
        callback=_checked_threads,
        help="How many threads. Default: the cores that this job may use, or one for a small problem.",
    ),
]
