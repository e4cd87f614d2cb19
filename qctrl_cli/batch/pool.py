"""Running a sweep's tasks on this machine.

Each process runs one task after another. One that crashes costs only its task, and is replaced.
"""

from __future__ import annotations

import contextlib
import logging
import multiprocessing
import multiprocessing.connection
import sys
import threading
import traceback
from collections.abc import Callable, Collection, Iterator, Sequence
from signal import SIGTERM
from typing import TYPE_CHECKING, Any, NamedTuple

from qctrl_cli.batch.folder import SweepFolder
from qctrl_cli.batch.job import Job
from qctrl_cli.batch.signals import on_stop_signal
from qctrl_cli.errors import InputError, SystemFault, for_the_command_line
from qctrl_cli.results.files import write_whole
from qctrl_cli.results.pulse_reader import read_intact_pulse
from qctrl_cli.solver.parallel.workers import Workers, load_kernels
from qctrl_cli.stopping import end_if_work_is_left_behind, is_work_left_behind, on_side_thread

if TYPE_CHECKING:
    from qctrl_cli.spec import Sweep

_START_METHOD = "fork" if sys.platform == "linux" else "spawn"

Runner = Callable[[int, Job, Workers], object]
"""A runner carries out a task's job in one of the pool's processes, so pickle must be able to send it there."""


class EndedTask(NamedTuple):
    task: int
    has_failed: bool


def task_job(sweep: Sweep, folder: SweepFolder, task: int) -> Job:
    return Job(sweep.spec(task), folder.pulse_path(task), resume=True)


def tasks_left(sweep: Sweep, folder: SweepFolder, only: Collection[int] | None = None) -> list[int]:
    """List the tasks that have not finished, and those that missed their goal under a limit that is now higher."""

    def is_left(task: int, status: str) -> bool:
        if status == "goal-missed":
            return task_job(sweep, folder, task).can_go_on(read_intact_pulse(folder.pulse_path(task)))
        return status != "goal-met"

    tasks = range(sweep.count) if only is None else only
    begun = folder.runs([task for task in folder.begun() if task in tasks])
    done = {run["task"] for run in begun if not is_left(run["task"], run["status"])}
    return [task for task in sorted(tasks) if task not in done]


@contextlib.contextmanager
def recording_failure(folder: SweepFolder, task: int) -> Iterator[None]:
    """Write any exception of this block to the task's error file, where `collect` finds it, and raise it again."""
    folder.error_path(task).unlink(missing_ok=True)
    try:
        yield
    except Exception as error:
        is_expected = isinstance(error, InputError | SystemFault)
        _record(folder, task, for_the_command_line(error) if is_expected else traceback.format_exc())
        raise


def run_quietly(_task: int, job: Job, workers: Workers) -> None:
    logging.disable()
    job.run(workers)


def run_pool(
    sweep: Sweep,
    folder: SweepFolder,
    tasks: Sequence[int],
    jobs: int,
    threads: int,
    on_done: Callable[[EndedTask], bool | None],
    runner: Runner = run_quietly,
) -> int | None:
    """Run the tasks in up to `jobs` processes, and return the signal that stopped them, if one did.

    `on_done` is called as each task ends. If it returns True, the others stop as they would on SIGTERM.
    """
    if tasks:
        on_side_thread(load_kernels)  # once here, and not in every process
    waiting = list(reversed(tasks))
    caught: list[int] = []
    with on_stop_signal(caught.append), _processes_by_task() as running:
        while running or (waiting and not caught):
            while waiting and len(running) < jobs and not caught:
                task = waiting.pop()
                running[task] = _TaskProcess(sweep, folder, threads, runner).begin(task)
            events = [event for child in running.values() for event in child.events]
            multiprocessing.connection.wait(events, timeout=0.2)
            for task, child in list(running.items()):
                code, ending = child.process.exitcode, child.ending()
                if ending is None and code is None:
                    if caught:
                        child.ask_to_stop(caught[0])
                    continue
                if ending is None and not caught:
                    _record(
                        folder, task, f"The task's process ended with status {code}; -9 often means too little memory."
                    )
                if on_done(EndedTask(task, ending is None or ending.has_failed)):
                    caught.append(SIGTERM)
                del running[task]
                if ending and ending.is_reusable and code is None and waiting and not caught:
                    following = waiting.pop()
                    running[following] = child.begin(following)
                else:
                    child.close()
    return caught[0] if caught else None


@contextlib.contextmanager
def _processes_by_task() -> Iterator[dict[int, _TaskProcess]]:
    running: dict[int, _TaskProcess] = {}
    try:
        yield running
    finally:  # After a fault in the pool, the processes would otherwise wait for their next task for ever.
        for child in running.values():
            child.ask_to_stop(SIGTERM)
            child.close()


class _Ending(NamedTuple):
    has_failed: bool
    is_reusable: bool
    """A process takes no further task once it has caught a signal, or while abandoned work still runs in it."""


class _TaskProcess:
    """A process that runs one task after another.

    It is asked to stop through a pipe, because on Windows a signal from another process would end it before it saves.
    """

    def __init__(self, sweep: Sweep, folder: SweepFolder, threads: int, runner: Runner) -> None:
        context: Any = multiprocessing.get_context(_START_METHOD)
        # The far ends stay open here too, so that writing to a process that has just died is no error.
        self._tasks, self._far_tasks = context.Pipe()
        self._far_stops, self._stops = context.Pipe(duplex=False)
        self._was_asked = False
        arguments = sweep, folder, threads, runner, self._far_tasks, self._far_stops
        self.process = context.Process(target=_serve, args=arguments)
        self.process.start()
        self.events = self._tasks, self.process.sentinel

    def begin(self, task: int) -> _TaskProcess:
        self._tasks.send(task)
        return self

    def ending(self) -> _Ending | None:
        return self._tasks.recv() if self._tasks.poll() else None

    def ask_to_stop(self, signal: int) -> None:
        if not self._was_asked:
            self._stops.send(signal)
        self._was_asked = True

    def close(self) -> None:
        self._tasks.send(None)
        self.process.join()
        for resource in (self.process, self._tasks, self._far_tasks, self._stops, self._far_stops):
            resource.close()


def _serve(sweep: Sweep, folder: SweepFolder, threads: int, runner: Runner, tasks: Any, stops: Any) -> None:
    workers = Workers(threads, only_where_they_pay=True)

    def listen() -> None:
        with contextlib.suppress(EOFError, OSError):  # the pool's own process was killed
            workers.stop(stops.recv())

    threading.Thread(target=listen, daemon=True).start()
    pool: Any = multiprocessing.parent_process()
    with on_stop_signal(workers.stop), contextlib.suppress(EOFError, OSError):
        while tasks in multiprocessing.connection.wait([tasks, pool.sentinel]):
            task = tasks.recv()
            if task is None:
                break
            has_failed = True
            with contextlib.suppress(Exception), recording_failure(folder, task):
                runner(task, task_job(sweep, folder, task), workers)
                has_failed = False
            tasks.send(_Ending(has_failed, workers.signal is None and not is_work_left_behind()))
    end_if_work_is_left_behind(0)


def _record(folder: SweepFolder, task: int, message: str) -> None:
    with contextlib.suppress(SystemFault):  # a full disk leaves the task listed as missing
        write_whole(folder.error_path(task), f"{message}\n")
