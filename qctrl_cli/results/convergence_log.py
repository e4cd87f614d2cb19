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
def open_log(path: Path, history: Sequence[Iteration]) -> Iterator[Callable[[Iteration], None]]:
    """Starts a new file with `history`. If another run does the same, each keeps to its own file."""
    write_log(path, history)
    with faults_named(path):
        stream = path.open("ab", buffering=0)

    def append(row: Iteration) -> None:
        with faults_named(path):
            stream.write(csv_text([row]).encode())

    with stream:
        yield append
