"""Show the open phases of the work: as a bar in a terminal or a notebook, or as a plain line now and then.

A thread of its own does the showing, so that it goes on during a long call into a library.
"""

import contextlib
import contextvars
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

from qctrl_cli.display.cards import as_literal_html
from qctrl_cli.waiting import describe, watching

_FIRST_FRAME_AFTER, _SECONDS_BETWEEN_FRAMES = 0.7, 0.2
_FIRST_LINE_AFTER, _MOST_SECONDS_BETWEEN_LINES = 2.0, 60.0


class Display(ABC):
    def __init__(self) -> None:
        self.lock = threading.RLock()
        """Nothing is drawn while another thread holds this."""

    @abstractmethod
    def show(self, text: str, share: float | None, seconds: float) -> None:
        """Show what is being done, the fraction of it that is done if that is known, and the time so far."""

    @abstractmethod
    def erase(self) -> None:
        """Take away what was shown, if that can be done. A later `show` brings it back."""

    def next_time(self, seconds: float) -> float:
        """Say when to show more, if the last time was at `seconds`. Work that is quick shows nothing."""
        return max(seconds, _FIRST_FRAME_AFTER)

    @contextlib.contextmanager
    def hidden(self) -> Iterator[None]:
        """Leave the screen to this block."""
        with self.lock:
            self.erase()
            yield


class LogLines(Display):
    def __init__(self, write: Callable[[str], object] = lambda line: print(line, file=sys.stderr, flush=True)) -> None:
        super().__init__()
        self._write = write

    def show(self, text: str, share: float | None, seconds: float) -> None:
        self._write(f"{seconds:.0f} s: {text}")

    def erase(self) -> None:
        """A log keeps its lines."""

    def next_time(self, seconds: float) -> float:
        """Each pause is as long as the run so far, up to a limit."""
        return max(seconds + min(seconds, _MOST_SECONDS_BETWEEN_LINES), _FIRST_LINE_AFTER)


class TerminalBar(Display):
    """A bar on stderr. If it `redirects`, whatever Python prints to the terminal meanwhile appears above it."""

    def __init__(self, *, redirects: bool = False) -> None:
        super().__init__()
        self._redirects = redirects
        self._live: Any = None

    def show(self, text: str, share: float | None, seconds: float) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        self._live = self._live or Live(
            console=Console(stderr=True),
            transient=True,
            auto_refresh=False,
            redirect_stdout=self._redirects and is_terminal(sys.stdout),
            redirect_stderr=self._redirects,
        )
        row = Table.grid(padding=(0, 1))
        bar = ProgressBar(None if share is None else 1.0, share or 0.0, width=16)
        row.add_row(bar, f"{seconds:.0f} s", Text(text, no_wrap=True, overflow="ellipsis"))
        with contextlib.suppress(OSError):  # the terminal may have been closed
            self._live.start()
            self._live.update(row, refresh=True)

    def erase(self) -> None:
        if self._live is not None:
            with contextlib.suppress(OSError):
                self._live.stop()


class NotebookBar(Display):
    """One output of the cell, which is updated in place. It is plain HTML, so it needs no widgets."""

    def __init__(self) -> None:
        super().__init__()
        self._output: Any = None

    def show(self, text: str, share: float | None, seconds: float) -> None:
        from html import escape

        from IPython.display import display

        words = f"{seconds:.0f} s: {text}"
        bar = "<progress></progress>" if share is None else f'<progress value="{share:.3f}"></progress>'
        content = {"text/plain": words, "text/html": as_literal_html(f"{bar} {escape(words)}")}
        if self._output is None:
            self._output = display(content, raw=True, display_id=True)
        else:
            self._output.update(content, raw=True)

    def erase(self) -> None:
        if self._output is not None:
            self._output.update({"text/plain": "", "text/html": ""}, raw=True)


def is_terminal(stream: Any) -> bool:
    return hasattr(stream, "isatty") and stream.isatty()


def is_notebook() -> bool:
    """Whether this process is a Jupyter kernel. If it is, IPython has been imported already."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextlib.contextmanager
def shown_on(display: Display) -> Iterator[None]:
    """Show the phases that open within this block."""
    began, ended = time.monotonic(), threading.Event()

    def keep_showing() -> None:
        next_at = display.next_time(0.0)
        while not ended.wait(max(began + next_at - time.monotonic(), _SECONDS_BETWEEN_FRAMES)):
            with display.lock:
                text, share = describe(phases)
                if text:
                    seconds = time.monotonic() - began
                    display.show(text, share, seconds)
                    next_at = display.next_time(seconds)

    with watching() as phases:
        # The context tells a Jupyter kernel which cell the output belongs to.
        thread = threading.Thread(target=contextvars.copy_context().run, args=(keep_showing,), daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()
            with display.lock:
                display.erase()
