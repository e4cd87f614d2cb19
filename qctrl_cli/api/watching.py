"""The argument `progress`: whether a call shows how it is getting on, and where."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from qctrl_cli.api import arguments
from qctrl_cli.display.progress import Display, LogLines, NotebookBar, TerminalBar, is_notebook, is_terminal, shown_on
from qctrl_cli.waiting import is_watched


@contextlib.contextmanager
def progress_shown(progress: Any) -> Iterator[Callable[[], contextlib.AbstractContextManager[None]]]:
    """Show the phases of this block if that is wanted. It yields a context manager that hides them for a while."""
    display = _display(None if progress is None else arguments.switch(progress, "progress"))
    if display is None:
        yield contextlib.nullcontext
    else:
        with shown_on(display):
            yield display.hidden


def _display(is_wanted: bool | None) -> Display | None:
    if is_wanted is None:
        # A command shows the progress of its own calls, and calls in several threads would fight for the screen.
        is_alone = not is_watched() and threading.current_thread() is threading.main_thread()
        is_wanted = is_alone and (is_notebook() or is_terminal(sys.stderr))
    if not is_wanted:
        return None
    if is_notebook():
        return NotebookBar()
    return TerminalBar(redirects=True) if is_terminal(sys.stderr) else LogLines()
