"""The command line: its commands, and how failures become exit codes."""

import functools
import importlib
import sys
from collections.abc import Callable, Iterable
from typing import Annotated, Any

import typer

from qctrl_cli.cli import calibrate, check, collect, console, evaluate, export, optimize, plot, scan, starting, sweep
from qctrl_cli.cli.exit_codes import report_failure
from qctrl_cli.cli.progress import progress
from qctrl_cli.importing import postponed
from qctrl_cli.stopping import on_side_thread
from qctrl_cli.version import __version__
from qctrl_cli.waiting import phase

_EXAMPLES: dict[Callable[..., None], str] = {
    starting.init: "qctrl init my.toml --template two-qubit",
    check.check: "qctrl check cnot.toml --set gate.duration=200ns",
    optimize.optimize: "qctrl optimize cnot.toml -o cnot.h5 --set optimizer.seed=2",
    evaluate.show: "qctrl show cnot.h5",
    evaluate.simulate: "qctrl simulate cnot.h5 --set qudit.q5.frequency=5.0633",
    scan.scan: "qctrl scan cnot.h5 --qudit q5 --range 200kHz",
    plot.plot: "qctrl plot cnot.h5 -o cnot.pdf",
    export.export: "qctrl export cnot.h5 --format csv --rate 2.4GHz -o cnot.csv",
    calibrate.calibrate: "qctrl calibrate cnot.h5 -o calibration --run ./measure.sh",
    sweep.sweep: "qctrl sweep sweep.toml -o runs --jobs 4",
    collect.collect: "qctrl collect runs --plot runs.png",
    starting.manual: "qctrl manual tutorial",
    starting.schema: "qctrl schema > qctrl.schema.json",
}
_HELP_OPTIONS = ["-h", "--help"]
# These catch signals themselves, since they have work to save.
_SAVING = (optimize.optimize, sweep.sweep)


def _with_progress(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command so that it shows its progress, and so that Ctrl-C can end it at any moment."""

    @functools.wraps(command)
    def run_command(**arguments: Any) -> None:
        work = functools.partial(command, **arguments)
        with progress():
            if command in _SAVING:
                work()
            else:
                on_side_thread(phase(command.__name__)(work))

    return run_command


def _show_version(wanted: bool) -> None:
    if wanted:
        console.out(f"qctrl {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    pass


def _app_of(commands: Iterable[Callable[..., None]]) -> typer.Typer:
    app = typer.Typer(
        help="Design microwave pulses for gates on superconducting qudits.",
        epilog="Example: qctrl init my.toml && qctrl optimize my.toml && qctrl plot my.h5\n\n"
        "New here? Run: qctrl manual tutorial",
        context_settings={"help_option_names": _HELP_OPTIONS},
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # help is plain text: [sweep] is a table, not markup
        callback=_options,
    )
    for command in commands:
        first_sentence = (command.__doc__ or "").partition(".")[0] + "."
        app.command(epilog=f"\b\nExample:\n  {_EXAMPLES[command]}", short_help=first_sentence)(_with_progress(command))
    return app


app = _app_of(_EXAMPLES)


def _import_numpy() -> None:
    """NumPy's linear algebra would build all of NumPy's type aliases, for one that annotates its results."""
    with postponed("numpy._typing", NDArray=list):
        importlib.import_module("numpy")


def run() -> None:
    console.set_up()
    try:
        # Building the options of the other commands would only add to the start-up.
        asked = [command for command in _EXAMPLES if [command.__name__] == sys.argv[1:2]]
        if asked and set(sys.argv).isdisjoint(_HELP_OPTIONS):
            _import_numpy()
        (_app_of(asked) if asked else app)(prog_name="qctrl")
    except Exception as error:
        sys.exit(report_failure(error))
