"""The commands `qctrl init` and `qctrl schema`, which help with writing a spec."""

import json
import shlex
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from qctrl_cli.cli import console
from qctrl_cli.errors import InputError


class Template(StrEnum):
    QUBIT = "qubit"
    QUTRIT = "qutrit"
    TWO_QUBIT = "two-qubit"
    ROBUST = "robust"
    SWEEP = "sweep"


def init(
    path: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Where to write it. Default: the standard output.")
    ] = None,
    template: Annotated[Template, typer.Option("-t", "--template", help="Which starter.")] = Template.QUBIT,
) -> None:
    """Write a commented starter spec."""
    from qctrl_cli.results.files import check_writable, write_whole

    text = (Path(__file__).parent / "starters" / f"{template}.toml").read_text("utf-8")
    if path is None:
        console.out(text.rstrip("\n"))
        return
    check_writable(path)
    try:
        write_whole(path, text, only_if_new=True)
    except FileExistsError:
        raise InputError(f"{path}: exists already. Choose another name.") from None
    name = shlex.quote(str(path))
    command = f"sweep {name} -o runs" if template is Template.SWEEP else f"optimize {name}"
    console.say(f"Wrote {path}. Put in your device's numbers, then run: qctrl {command}")


def schema() -> None:
    """Print the JSON Schema of a spec, for completion and checks in an editor."""
    from qctrl_cli.spec import json_schema

    console.out(json.dumps(json_schema(), indent=2))
