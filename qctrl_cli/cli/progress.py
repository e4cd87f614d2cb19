"""Progress on stderr: a live bar on a terminal, and a plain line now and then elsewhere."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from qctrl_cli.cli import console

_SECONDS_BETWEEN_FRAMES = 0.1
_FIRST_LINE_AFTER, _MOST_SECONDS_BETWEEN_LINES = 2.0, 60.0


@contextlib.contextmanager
def progress() -> Iterator[Callable[[float, str], None]]:
    """Gives `update(share done, text)`."""
    is_live = sys.stderr is not None and sys.stderr.isatty()
    began = last = time.monotonic()
    with _bar() if is_live else contextlib.nullcontext(lambda _share, text: console.say(text)) as show:

        def update(share: float, text: str) -> None:
            nonlocal last
            pause = min(max(last - began, _FIRST_LINE_AFTER), _MOST_SECONDS_BETWEEN_LINES)
            if (now := time.monotonic()) - last >= (_SECONDS_BETWEEN_FRAMES if is_live else pause):
                last = now
                show(share, text)

        yield update


@contextlib.contextmanager
def _bar() -> Iterator[Callable[[float, str], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(bar_width=16), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    # No refreshing thread: a sweep forks.
    bar = Progress(*columns, console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False)
    task = bar.add_task("starting", total=1.0)

    def show(share: float, text: str) -> None:
        with contextlib.suppress(OSError):  # the terminal may have been closed
            bar.update(task, completed=share, description=text, refresh=True)

    bar.start()
    try:
        yield show
    finally:
        with contextlib.suppress(OSError):
            bar.stop()
