"""Stopping on time, also in work that cannot look up, such as one long call of LAPACK."""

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
# Work that is asked to stop has this long to do so itself.
_GRACE = 0.6

drafts: set[Path] = set()
"""Files that are being written under a name of their own, and must not outlast the process."""
_running: set[threading.Event] = set()
# When it was paused, if it is, and how far it lags. One value, so that no thread reads half of a change.
_clock = math.inf, 0.0

if hasattr(os, "register_at_fork"):  # a fork has none of its parent's threads
    os.register_at_fork(after_in_child=_running.clear)
    os.register_at_fork(after_in_child=drafts.clear)


def on_side_thread(work: Callable[[], Outcome], poll: Callable[[], None] = lambda: None) -> Outcome:
    """What `work` gives or raises, while this thread stays free for Ctrl-C.

    If `poll` keeps raising for a moment, so does this call, and the work is left behind on its thread.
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
    give_up_at = math.inf
    while not ended.wait(_SECONDS_BETWEEN_LOOKS):
        try:
            poll()
            give_up_at = math.inf
        except Exception:
            if time.monotonic() > (give_up_at := min(give_up_at, time.monotonic() + _GRACE)):
                raise
    thread.join()
    if failures:
        raise failures.pop()
    return outcomes.pop()


def is_work_left_behind() -> bool:
    return bool(_running)


def end_if_work_is_left_behind(exit_code: int) -> None:
    """For a process that is about to exit, since Python would wait for that work."""
    if is_work_left_behind():
        for draft in tuple(drafts):
            with contextlib.suppress(OSError):
                draft.unlink()
        os._exit(exit_code)


def clock() -> float:
    """The seconds that count towards a time limit."""
    paused_at, lag = _clock
    return min(time.monotonic(), paused_at) - lag


@contextlib.contextmanager
def off_the_clock() -> Iterator[None]:
    """For one thread at a time."""
    global _clock
    paused_at, lag = _clock = time.monotonic(), _clock[1]
    try:
        yield
    finally:
        _clock = math.inf, lag + time.monotonic() - paused_at
