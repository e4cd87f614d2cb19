"""Progress on stderr: a live bar on a terminal, and a plain line now and then elsewhere.

A thread of its own shows the open phases, so it goes on during a long call into a library.
"""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

from qctrl_cli.cli import console
from qctrl_cli.waiting import describe, watching

_FIRST_FRAME_AFTER, _SECONDS_BETWEEN_FRAMES = 0.7, 0.2
_FIRST_LINE_AFTER, _MOST_SECONDS_BETWEEN_LINES = 2.0, 60.0

Show = Callable[[str, float | None, float], None]
"""A display takes the text, the fraction that is done if that is known, and the seconds so far."""


@contextlib.contextmanager
def progress() -> Iterator[None]:
    is_live = sys.stderr is not None and sys.stderr.isatty()
    began, ended = time.monotonic(), threading.Event()

    def keep_showing() -> None:
        show: Show | None = None
        next_at = _FIRST_FRAME_AFTER if is_live else _FIRST_LINE_AFTER
        while not ended.wait(max(began + next_at - time.monotonic(), _SECONDS_BETWEEN_FRAMES)):
            text, share = describe(phases)
            if text:
                with console.screen.lock:
                    if show is None:
                        show = _bar() if is_live else _line
                    seconds = time.monotonic() - began
                    show(text, share, seconds)
                # In a log, each pause is as long as the run so far, up to a limit.
                next_at = seconds if is_live else seconds + min(seconds, _MOST_SECONDS_BETWEEN_LINES)

    with watching() as phases:
        display = threading.Thread(target=keep_showing, daemon=True)
        display.start()
        try:
            yield
        finally:
            ended.set()
            display.join()
            console.screen.clear()


def _line(text: str, _share: float | None, seconds: float) -> None:
    console.say(f"{seconds:.0f} s: {text}")


def _bar() -> Show:
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    # `console` takes the bar away before it writes, so no stream is redirected.
    options = {"transient": True, "auto_refresh": False, "redirect_stdout": False, "redirect_stderr": False}
    live = Live(console=Console(stderr=True), **options)  # type: ignore[arg-type]

    def show(text: str, share: float | None, seconds: float) -> None:
        row = Table.grid(padding=(0, 1))
        bar = ProgressBar(None if share is None else 1.0, share or 0.0, width=16)
        row.add_row(bar, f"{seconds:.0f} s", Text(text, no_wrap=True, overflow="ellipsis"))
        with contextlib.suppress(OSError):  # the terminal may have been closed
            live.start()
            console.screen.erase = live.stop
            live.update(row, refresh=True)

    return show
