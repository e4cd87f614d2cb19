"""Stopping on time, even during work that cannot check whether it should stop, such as one long call of LAPACK."""

import contextlib
import contextvars
import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

Outcome = TypeVar("Outcome")

_SECONDS_BETWEEN_LOOKS = 0.05
# Work that is asked to stop has this many seconds to do so by itself.
_GRACE = 0.6

drafts: set[Path] = set()
"""These files are being written under a temporary name, and must not outlast the process."""
_running: set[threading.Event] = set()
# This holds when the clock was paused (infinity while it runs) and how far it lags behind real time.
# They are one value, so that no thread reads half of a change.
_clock = math.inf, 0.0

if hasattr(os, "register_at_fork"):  # a fork has none of its parent's threads
    os.register_at_fork(after_in_child=_running.clear)
    os.register_at_fork(after_in_child=drafts.clear)


def on_side_thread(
    work: Callable[[], Outcome],
    poll: Callable[[], None] = lambda: None,
    ask_to_stop: Callable[[], None] | None = None,
) -> Outcome:
    """Run `work` on another thread, so that this one stays free for Ctrl-C, and return or raise as it does.

    If `poll` keeps raising for a moment, so does this call, and the work is left behind on its thread.
    On Ctrl-C, `ask_to_stop` is called if there is one, and the work gets that same moment to end.
    """
    outcomes: list[Outcome] = []
    failures: list[BaseException] = []
    ended = threading.Event()

    def run() -> None:
        try:
            outcomes.append(work())
        except BaseException as failure:
            failures.append(failure)
        finally:
            _running.discard(ended)
            ended.set()

    _running.add(ended)
    thread = threading.Thread(target=contextvars.copy_context().run, args=(run,), name="qctrl")
    thread.start()
    try:
        _wait(ended, poll)
    except KeyboardInterrupt:
        if ask_to_stop is not None:
            ask_to_stop()
            thread.join(_GRACE)
        raise
    thread.join()
    if failures:
        raise failures.pop()
    return outcomes.pop()


def _wait(ended: threading.Event, poll: Callable[[], None]) -> None:
    give_up_at = math.inf
    while not ended.wait(_SECONDS_BETWEEN_LOOKS):
        try:
            poll()
            give_up_at = math.inf
        except Exception:
            give_up_at = min(give_up_at, time.monotonic() + _GRACE)
            if time.monotonic() > give_up_at:
                raise


def is_work_left_behind() -> bool:
    return bool(_running)


def end_if_work_is_left_behind(exit_code: int) -> None:
    """End the process at once if a side thread is still working, since a normal exit would wait for it."""
    if is_work_left_behind():
        for draft in tuple(drafts):
            with contextlib.suppress(OSError):
                draft.unlink()
        os._exit(exit_code)


def clock() -> float:
    """Read the clock of time limits, in seconds. It stands still while the kernels are compiled."""
    paused_at, lag = _clock
    return min(time.monotonic(), paused_at) - lag


@contextlib.contextmanager
def off_the_clock() -> Iterator[None]:
    """Pause the clock of time limits during this block. Only one thread at a time may do so."""
    global _clock
    paused_at, lag = _clock = time.monotonic(), _clock[1]
    try:
        yield
    finally:
        _clock = math.inf, lag + time.monotonic() - paused_at
