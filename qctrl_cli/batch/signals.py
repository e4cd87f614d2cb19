"""The signals on which a run saves its work and stops."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator

_STOPPING = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]


@contextlib.contextmanager
def on_stop_signal(handler: Callable[[int], None]) -> Iterator[None]:
    """Within this block, pass the number of each such signal to `handler`, instead of ending the process.

    Only the main thread can catch signals, so on any other this does nothing.
    """
    is_main = threading.current_thread() is threading.main_thread()
    previous = {number: signal.getsignal(number) for number in _STOPPING if is_main}
    for number, old in previous.items():
        if not (number.name == "SIGHUP" and old == signal.SIG_IGN):  # nohup asks to outlive the terminal
            signal.signal(number, lambda caught, _frame: handler(caught))
    try:
        yield
    finally:
        for number, old in previous.items():
            signal.signal(number, signal.SIG_DFL if old is None else old)
