"""The convergence CSV beside a pulse file: a row for each iteration, flushed as it comes."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from qctrl_cli.model.result import Iteration
from qctrl_cli.results.files import csv_text, faults_named, write_whole


def log_path(pulse_path: Path) -> Path:
    return pulse_path.with_name(f"{pulse_path.stem}.convergence.csv")


def write_log(path: Path, history: Sequence[Iteration]) -> None:
    write_whole(path, csv_text([Iteration._fields, *history]))


@contextlib.contextmanager
def appending_log(path: Path, history: Sequence[Iteration]) -> Iterator[Callable[[Iteration], None]]:
    """The first row starts a new file, after `history`. If another run does the same, each keeps to its own."""
    stream = None

    def append(row: Iteration) -> None:
        nonlocal stream
        with faults_named(path):
            if stream is None:
                write_log(path, history)
                stream = closing.enter_context(path.open("ab", buffering=0))
            stream.write(csv_text([row]).encode())

    with contextlib.ExitStack() as closing:
        yield append
