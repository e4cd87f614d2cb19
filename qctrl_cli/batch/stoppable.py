"""A search that ends within a moment of being asked to, whatever it is in the middle of."""

import signal
import threading
from collections.abc import Callable

from qctrl_cli.model.result import Iteration, Result
from qctrl_cli.solver.parallel.cancellation import Cancellation, Interrupted
from qctrl_cli.solver.search.record import Observer
from qctrl_cli.stopping import on_side_thread


def stoppable(
    search: Callable[[Observer], Result], cancellation: Cancellation, observer: Observer
) -> tuple[Result | None, KeyboardInterrupt | None]:
    """Run a search. Return its result, and any Ctrl-C, which the caller must raise once it has saved the result.

    If the search has to be left behind, the result is its best pulse so far, or None if it has had no iterate yet.
    """
    lock, is_wanted = threading.Lock(), True
    latest: Callable[[], Result] | None = None
    results: list[Result] = []
    ctrl_c = None

    def observe(row: Iteration, snapshot: Callable[[], Result]) -> None:
        nonlocal latest
        with lock:
            if not is_wanted:
                raise Interrupted(cancellation.signal)
            latest = snapshot
            observer(row, snapshot)

    def poll() -> None:
        if cancellation.may_leave_work_behind:
            cancellation.poll()

    try:
        on_side_thread(lambda: results.append(search(observe)), poll, lambda: cancellation.stop(signal.SIGINT))
    except Interrupted:
        pass
    except KeyboardInterrupt as interrupt:
        ctrl_c = interrupt
    finally:
        with lock:  # This waits for a checkpoint that is being written, and no other follows it.
            is_wanted = False
    if results:
        return results[0], ctrl_c
    return (latest() if latest else None), ctrl_c
