"""A search that ends within a moment of being asked to, whatever it is in the middle of."""

import signal
import threading
from collections.abc import Callable

from qctrl_cli.model.result import Iteration, Result
from qctrl_cli.solver.parallel.cancellation import Cancellation, Interrupted
from qctrl_cli.solver.search.record import Observer
from qctrl_cli.stopping import on_side_thread


def stoppable(search: Callable[[Observer], Result], cancellation: Cancellation, observer: Observer) -> Result | None:
    """The search's result. If it does not stop by itself: its best pulse so far, or None before its first iterate."""
    lock, is_wanted = threading.Lock(), True
    latest: Callable[[], Result] | None = None

    def observe(row: Iteration, snapshot: Callable[[], Result]) -> None:
        nonlocal latest
        with lock:
            if not is_wanted:
                raise Interrupted(cancellation.signal)
            latest = snapshot
            observer(row, snapshot)

    try:
        return on_side_thread(lambda: search(observe), cancellation.poll)
    except Interrupted:
        pass
    except KeyboardInterrupt:
        cancellation.stop(signal.SIGINT)
        raise
    finally:
        with lock:  # a checkpoint that is being written is finished, and none follows
            is_wanted = False
    return latest() if latest else None
