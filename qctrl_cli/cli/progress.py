"""A command's progress on stderr: a live bar on a terminal, and a plain line now and then elsewhere."""

import contextlib
import sys
from collections.abc import Iterator

from qctrl_cli.cli import console
from qctrl_cli.display.progress import LogLines, TerminalBar, is_terminal, shown_on


class _SharedBar(TerminalBar):
    """`console` takes this bar away before it writes, so no stream is redirected."""

    def show(self, text: str, share: float | None, seconds: float) -> None:
        super().show(text, share, seconds)
        console.screen.erase = self.erase


@contextlib.contextmanager
def progress() -> Iterator[None]:
    display = _SharedBar() if is_terminal(sys.stderr) else LogLines(console.say)
    display.lock = console.screen.lock
    with shown_on(display):
        yield
