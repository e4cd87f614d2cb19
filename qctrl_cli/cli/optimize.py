"""The command `qctrl optimize`."""

from __future__ import annotations

import contextlib
import logging
import signal
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qctrl_cli.cli import console
from qctrl_cli.cli.exit_codes import ExitCode, report_failure
from qctrl_cli.cli.options import Json, Overrides, SpecPath, Threads, Verbose
from qctrl_cli.cli.summary import report
from qctrl_cli.errors import InputError, SystemFault
from qctrl_cli.stopping import on_side_thread

if TYPE_CHECKING:
    from qctrl_cli.batch.job import Job
    from qctrl_cli.model.result import Result
    from qctrl_cli.solver.parallel.cancellation import Interrupted
    from qctrl_cli.solver.parallel.workers import Workers


def optimize(
    spec: SpecPath,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="Default: <spec stem>.h5, in the current folder.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace an existing result, once there is a new pulse.")
    ] = False,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from an unfinished result, if there is one.")] = False,
    shortest: Annotated[
        bool, typer.Option("--shortest", help="Search for the least duration that meets the goal.")
    ] = False,
    best_duration: Annotated[
        bool, typer.Option("--best-duration", help="Search for the duration with the least error under decay.")
    ] = False,
    grid: Annotated[
        str | None, typer.Option(metavar="TIME", help="Try only durations that are multiples of this, such as 4ns.")
    ] = None,
    mpi: Annotated[bool, typer.Option("--mpi", help="Share the work among the ranks of mpiexec.")] = False,
    overrides: Overrides = None,
    threads: Threads = None,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Find a pulse for a spec's gate, verify it, and write a pulse file."""
    from qctrl_cli.batch.signals import on_stop_signal
    from qctrl_cli.solver.parallel.cancellation import Interrupted
    from qctrl_cli.solver.parallel.workers import Workers

    def lead(workers: Workers) -> int:
        try:
            job = on_side_thread(read_job, workers.poll)
        except Interrupted as stop:
            return stopped_early(stop, "reading the spec")
        return run_job(job, workers, as_json, verbose=verbose)

    def read_job() -> Job:
        from qctrl_cli.batch.job import Job
        from qctrl_cli.spec import load_spec, parse_duration

        loaded = load_spec(spec, overrides or ())
        step = None if grid is None else parse_duration(grid, "--grid")
        return Job(loaded, output or Path(f"{spec.stem}.h5"), force, resume, shortest, step, best_duration)

    if verbose:
        logging.getLogger("qctrl_cli").setLevel(logging.DEBUG)
    if mpi:
        raise typer.Exit(_under_mpi(lead, threads))
    workers = Workers(threads)
    with on_stop_signal(workers.stop):
        raise typer.Exit(lead(workers))


def stopped_early(stop: Interrupted, activity: str) -> int:
    console.say(f"Stopped while {activity}. Nothing was written.")
    return ExitCode.SIGNAL + (stop.signal or 0)


def run_job(job: Job, workers: Workers, as_json: bool, *, verbose: bool = False) -> int:
    """Run a job, print its summary, and return its exit code."""
    console.warn(job.spec.notes)
    began = time.monotonic()
    result = job.run(workers)
    summary = result.summary() | {"seconds": time.monotonic() - began, "output": str(job.output)}
    if result.status.is_finished:
        code: int = ExitCode.DONE if result.status.is_met else ExitCode.SHORT_OF_GOAL
    else:
        code = ExitCode.OUT_OF_TIME if workers.signal is None else ExitCode.SIGNAL + workers.signal
        summary["stopped_by"] = "time_limit" if workers.signal is None else signal.Signals(workers.signal).name
        console.say(f"Stopped by {summary['stopped_by']}. {_how_to_go_on(job, result, workers.signal is None)}")
    if as_json or result.has_begun:
        report(str(job.output), result, summary, as_json, verbose=verbose)
    return code


def _how_to_go_on(job: Job, result: Result, is_out_of_time: bool) -> str:
    if job.resume or (job.force and not result.has_progress):  # the file may still be the old one
        command = "the same command again"
    elif job.force:
        command = "the same command with --resume in place of --force"
    else:
        command = "the same command with --resume"
    if is_out_of_time and not result.has_progress:
        return f"That was too soon for any progress. Raise optimizer.time_limit, and run {command}."
    return f"To go on, run {command}."


def _under_mpi(lead: Callable[[Workers], int], threads: int | None) -> int:
    """Run `lead` on rank 0, while the other ranks simulate for it. All ranks return the same exit code."""
    from qctrl_cli.batch.signals import on_stop_signal
    from qctrl_cli.solver.parallel.mpi import MpiWorkers

    workers = MpiWorkers(threads)
    try:
        with on_stop_signal(workers.stop):
            if workers.rank > 0:
                return workers.serve()
            try:
                code = lead(workers)
            except (InputError, SystemFault) as error:
                code = report_failure(error)
            workers.finish(code)
            return code
    except BaseException as error:
        with contextlib.suppress(Exception):
            console.say(f"MPI rank {workers.rank} failed, which ends them all.")
            report_failure(error)
        workers.abort()
        raise
