"""The commands that help a user to start: `qctrl init`, `qctrl manual` and `qctrl schema`."""

import json
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qctrl_cli.cli import console
from qctrl_cli.cli.options import Json
from qctrl_cli.errors import InputError

if TYPE_CHECKING:
    from qctrl_cli.cli.starting.examples import Example

_DEFAULT_TEMPLATE = "qubit"


def _templates() -> list[str]:
    from qctrl_cli.cli.starting.examples import EXAMPLES

    return list(EXAMPLES)


def _pages() -> list[str]:
    from qctrl_cli.cli.starting.pages import page_files

    return list(page_files())


def init(
    path: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Where to write it. Default: the standard output.")
    ] = None,
    template: Annotated[
        str | None,
        typer.Option(
            "-t",
            "--template",
            metavar="NAME",
            autocompletion=_templates,
            help="Which example: qubit (the default), qutrit, two-qubit, robust, sweep, or any other of --list.",
        ),
    ] = None,
    as_list: Annotated[bool, typer.Option("--list", help="List the examples, and write nothing.")] = False,
    as_json: Json = False,
) -> None:
    """Write a commented example to start from, with the files that it needs."""
    from qctrl_cli.cli.starting.examples import EXAMPLES
    from qctrl_cli.cli.starting.shipped import named

    if as_list and (path or template):
        raise InputError("--list writes nothing, so it takes no file and no template. Leave out one or the other.")
    if as_json and not as_list:
        raise InputError("--json applies only to the list of examples. Add --list.")
    if as_list:
        _list_examples(as_json)
        return
    example = named(_DEFAULT_TEMPLATE if template is None else template, EXAMPLES, "--template: there is no example")
    if path is None:
        console.out(example.path.read_text("utf-8").rstrip("\n"))
    else:
        _write_example(example, path)
    if example.needs and not (path and path.is_file()):
        needed = " and ".join(each.name for each in example.needs)
        console.say(f"This example comes with {needed}. To get all its files, give a FILE to write it to.")
    if template is None:
        console.say(f"This is the example {_DEFAULT_TEMPLATE}. For the others, run: qctrl init --list")


def _list_examples(as_json: bool) -> None:
    from qctrl_cli.cli.starting.examples import EXAMPLES, KINDS

    if as_json:
        console.out_json({"examples": [example.summary() for example in EXAMPLES.values()]})
        return
    width = max(map(len, EXAMPLES))
    for kind, examples in KINDS.items():
        rows = [(example.name.ljust(width), example.description) for example in examples]
        console.out(f"{kind}\n{console.table(rows, indent='  ')}")
    console.say("To write one, run: qctrl init my.toml --template NAME")


def _write_example(example: "Example", path: Path) -> None:
    from qctrl_cli.cli.starting.shipped import write_new
    from qctrl_cli.results.files import check_writable, write_whole

    check_writable(path)
    if path.is_file():
        raise InputError(f"{path}: exists already. Choose another name.")
    if path.exists():  # a device or a pipe has no folder for the other files
        write_whole(path, example.path.read_bytes())
        return
    if example.path.suffix == ".ipynb" and path.suffix != ".ipynb":
        raise InputError(f"{path}: Jupyter would not open this as a notebook. Choose a name that ends in .ipynb.")
    beside = {path.with_name(needed.name): needed.read_bytes() for needed in example.needs}
    if path in beside:
        raise InputError(f"{path}: is the name of another file that this example needs. Choose another name.")
    # The example comes last, so that it is never there without the files that it needs.
    written = reversed(write_new({**beside, path: example.path.read_bytes()}))
    command = example.command.format(shlex.quote(str(path)))
    console.say(f"Wrote {', '.join(map(str, written))}. Put in your device's numbers, then run: {command}")


def manual(
    page: Annotated[
        str | None, typer.Argument(metavar="[PAGE]", autocompletion=_pages, help="Default: list the pages.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="DIR", help="Write all pages here, with their pictures and examples."),
    ] = None,
) -> None:
    """Print a page of the manual, or write it all to a folder."""
    from qctrl_cli.cli.starting import pages
    from qctrl_cli.cli.starting.shipped import named

    if page is not None and output is not None:
        raise InputError("-o writes the whole manual, so it takes no page. Leave out one or the other.")
    if output is not None:
        pages.write_manual(output)
        console.say(f"Wrote the manual. Begin with {output / 'README.md'}, and run its commands in that folder.")
    elif page is not None:
        # Links in the pages look like docs/spec.md#gate, and users will paste those.
        name = Path(page.partition("#")[0]).stem.lower()
        console.out(pages.text_of(named(name, pages.page_files(), "the manual has no page")).rstrip("\n"))
    else:
        console.out(console.table([(name, pages.title_of(path)) for name, path in pages.page_files().items()]))
        console.say("To read one, run: qctrl manual PAGE\nFor all, with the pictures, run: qctrl manual -o DIR")


def schema() -> None:
    """Print the JSON Schema of a spec, for completion and checks in an editor."""
    from qctrl_cli.spec import json_schema

    console.out(json.dumps(json_schema(), indent=2))
