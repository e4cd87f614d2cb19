"""The threads that run the independent propagations of one evaluation."""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from qctrl_cli.dynamics.blocks import LANES
from qctrl_cli.dynamics.native import kernel
from qctrl_cli.solver.parallel.cancellation import Cancellation
from qctrl_cli.solver.parallel.shared_setting import SharedSetting

Outcome = TypeVar("Outcome")

# Below this many vector operations in a task, handing it to a thread costs more than it saves.
_WORK_WORTH_A_THREAD = 1e6
_SCHEDULER_LIMITS = ("SLURM_CPUS_PER_TASK", "NCPUS", "LSB_DJOB_NUMPROC", "NSLOTS", "OMP_NUM_THREADS")


def available_cores() -> int:
    """Count the cores that both the affinity mask and the scheduler allow this process to use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = (os.environ.get(name, "") for name in _SCHEDULER_LIMITS)
    return min([cores, *(int(count) for count in granted if count.isdecimal() and int(count) > 0)])


def load_kernels() -> None:
    """Load LLVM, and one kernel that most runs need."""
    kernel("splitting_forward", LANES, "float32")


@SharedSetting
def _one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    if all(os.environ.get(name) == "1" for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")):
        return contextlib.nullcontext()  # The commands set both, which saves searching for the libraries.
    from threadpoolctl import threadpool_limits

    return threadpool_limits(limits=1)


class Workers(Cancellation):
    """Workers run tasks on threads. Outcomes come in the order of the tasks, so sums do not depend on the threads."""

    def __init__(self, threads: int | None = None, *, only_where_they_pay: bool = False) -> None:
        super().__init__()
        self.threads = threads or available_cores()
        self._is_forced = threads is not None and not only_where_they_pay
        self._pool: Any = None

    def map(self, function: Callable[..., Outcome], tasks: Sequence[tuple], work: float) -> Iterable[Outcome]:
        """Call function(*task, poll) for each task. `work` is the number of vector operations in one task.

        The tasks may go to other processes, so they must be picklable and return all their results.
        """
        return self.map_here(function, tasks, work)

    def map_here(self, function: Callable[..., Outcome], tasks: Sequence[tuple], work: float) -> Iterable[Outcome]:
        """Do the same within this process, where tasks may write to parts of one array."""
        if min(self.threads, len(tasks)) == 1 or (work < _WORK_WORTH_A_THREAD and not self._is_forced):
            return (function(*task, self.poll) for task in tasks)
        return self._shared(function, tasks)

    def _shared(self, function: Callable[..., Outcome], tasks: Sequence[tuple]) -> Iterator[Outcome]:
        """The caller takes any task that no other thread has begun, since waking one can take as long as a task."""
        if self._pool is None:
            from concurrent.futures import ThreadPoolExecutor

            self._pool = ThreadPoolExecutor(self.threads - 1)
        offered = {number: self._pool.submit(function, *task, self.poll) for number, task in enumerate(tasks) if number}
        own = {0: function(*tasks[0], self.poll)}
        for wanted in range(len(tasks)):
            for number in range(wanted, len(tasks)):
                if wanted in own or offered[wanted].done():
                    break
                if number not in own and offered[number].cancel():
                    own[number] = function(*tasks[number], self.poll)
            yield own.pop(wanted) if wanted in own else offered.pop(wanted).result()

    @contextlib.contextmanager
    def working(self) -> Iterator["Workers"]:
        """Hold BLAS to one thread in this block. More would compete with ours for cores, and change the rounding."""
        try:
            with _one_blas_thread:
                yield self
        finally:
            if self._pool is not None:
                self._pool.shutdown(cancel_futures=True)
                self._pool = None
