"""Results go to stdout and messages to stderr. The work goes on even if their reader has gone away."""

import contextlib
import io
import json
import logging
import math
import os
import sys
import threading
from collections.abc import Callable, Iterable
from typing import Any, TextIO

from qctrl_cli.display.text import figure as figure
from qctrl_cli.display.text import phases as phases
from qctrl_cli.display.text import table as table
from qctrl_cli.errors import SystemFault


class _Screen:
    """Every writer holds the screen's lock, so that no message runs into a progress bar."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.erase: Callable[[], None] | None = None
        """While a bar is shown, this is the function that removes it."""

    def clear(self) -> None:
        with self.lock, contextlib.suppress(OSError):  # the terminal may have been closed
            erase, self.erase = self.erase, None
            if erase is not None:
                erase()


screen = _Screen()
if hasattr(os, "register_at_fork"):  # a sweep's process must inherit neither the bar nor a stream in mid-write
    os.register_at_fork(
        before=lambda: screen.lock.acquire(),
        after_in_parent=lambda: screen.lock.release(),
        after_in_child=lambda: _Screen.__init__(screen),
    )


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def set_up() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    logger = logging.getLogger("qctrl_cli")
    logger.handlers, logger.propagate = [_Messages()], False
    logger.setLevel(logging.INFO)
    # A read-only home folder is no cause for alarm: matplotlib then caches its fonts elsewhere.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)


def out(text: str) -> None:
    error = _write(sys.stdout, text)
    if error is not None and not isinstance(error, BrokenPipeError):
        raise SystemFault(f"the standard output could not be written: {error.strerror}")


def say(text: str) -> None:
    _write(sys.stderr, text)


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"warning: {note}")


def out_json(content: dict[str, Any]) -> None:
    out(json.dumps(_finite(content), allow_nan=False))


def _finite(value: Any) -> Any:
    """Replace each NaN and infinity by None, since JSON has neither. A figure that was not measured is null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _write(stream: TextIO | None, text: str) -> OSError | None:
    if stream is None:
        return None
    try:
        with screen.lock:
            screen.clear()
            stream.write(text + "\n")
            stream.flush()
    except OSError as error:
        # Python would meet the same error again as it exits, and change the exit code.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return error
    return None
