"""Who runs the independent sweeps of one evaluation, and how a long evaluation is stopped."""

import contextlib
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from qctrl_cli.dynamics.native import kernel

Result = TypeVar("Result")

# Below this many vector operations in a sweep, handing it to a thread costs more than it saves.
_WORK_WORTH_A_THREAD = 1e6
_SCHEDULER_LIMITS = ("SLURM_CPUS_PER_TASK", "NCPUS", "LSB_DJOB_NUMPROC", "NSLOTS", "OMP_NUM_THREADS")


class Interrupted(Exception):
    """The run must stop: by this signal, or, if it is None, because its time is up."""

    def __init__(self, signal: int | None) -> None:
        super().__init__(signal)
        self.signal = signal


def available_cores() -> int:
    """What the affinity mask and the scheduler allow."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = (os.environ.get(name, "") for name in _SCHEDULER_LIMITS)
    return min([cores, *(int(count) for count in granted if count.isdecimal() and int(count) > 0)])


def load_kernels() -> None:
    kernel("splitting_forward")


class Team:
    """Runs sweeps on threads. Results come in the order of the tasks, so sums do not depend on the threads."""

    def __init__(self, threads: int | None = None, *, only_where_they_pay: bool = False) -> None:
        self.threads = threads or available_cores()
        self.signal: int | None = None
        self.deadline: float | None = None
        """On the clock of `time.monotonic`."""
        self._is_forced = threads is not None and not only_where_they_pay
        self._pool: Any = None

    def stop(self, signal: int) -> None:
        """For a signal handler: the next poll raises."""
        self.signal = self.signal or signal

    def poll(self) -> None:
        if self.signal is not None:
            raise Interrupted(self.signal)
        if self.deadline is not None and time.monotonic() > self.deadline:
            raise Interrupted(None)

    def map(self, function: Callable[..., Result], tasks: Sequence[tuple], work: float) -> Iterable[Result]:
        """function(*task, poll) for each task; `work` is the number of vector operations in one."""
        if min(self.threads, len(tasks)) == 1 or (work < _WORK_WORTH_A_THREAD and not self._is_forced):
            return (function(*task, self.poll) for task in tasks)
        if self._pool is None:
            from concurrent.futures import ThreadPoolExecutor

            self._pool = ThreadPoolExecutor(self.threads)
        return self._pool.map(lambda task: function(*task, self.poll), tasks)

    @contextlib.contextmanager
    def working(self) -> Iterator["Team"]:
        """Hold BLAS to one thread meanwhile: more would fight ours for the cores and change the rounding."""
        from threadpoolctl import threadpool_limits

        try:
            with threadpool_limits(limits=1):
                yield self
        finally:
            if self._pool is not None:
                self._pool.shutdown(cancel_futures=True)
                self._pool = None
