"""The convergence log, a CSV file beside the pulse file that gains a row at each iteration."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from qctrl_cli.model.result import Iteration
from qctrl_cli.results.files import FileHeld, csv_text, faults_named, write_whole

_log = logging.getLogger(__name__)


def log_path(pulse_path: Path) -> Path:
    return pulse_path.with_name(f"{pulse_path.stem}.convergence.csv")


def write_log(path: Path, history: Sequence[Iteration]) -> None:
    """Write the whole log. If a spreadsheet holds it open, only warn, since the pulse file has the same rows."""
    try:
        write_whole(path, _text(history))
    except FileHeld as refusal:
        _log.warning("%s It is out of date; the pulse file has the whole log.", refusal)


@contextlib.contextmanager
def appending_log(path: Path, history: Sequence[Iteration]) -> Iterator[Callable[[Iteration], None]]:
    """Give a function that appends a row to the log.

    The first row starts a new file that begins with `history`, so two runs with one name never mix their rows.
    If another program holds the old file open, nothing is appended, and `write_log` writes all rows at the end.
    """
    stream, is_held = None, False

    def append(row: Iteration) -> None:
        nonlocal stream, is_held
        if is_held:
            return
        try:
            with faults_named(path):
                if stream is None:
                    write_whole(path, _text(history), wait=False)
                    stream = closing.enter_context(path.open("ab", buffering=0))
                stream.write(csv_text([row]).encode())
        except FileHeld:
            is_held = True

    with contextlib.ExitStack() as closing:
        yield append


def _text(history: Sequence[Iteration]) -> str:
    return csv_text([Iteration._fields, *history])
