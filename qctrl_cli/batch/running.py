"""Running a whole sweep: validate it, find the tasks that are left, and share this machine's cores among them."""

import logging
from collections.abc import Callable

from qctrl_cli.batch.folder import SweepFolder
from qctrl_cli.batch.pool import EndedTask, Runner, run_pool, run_quietly, tasks_left
from qctrl_cli.batch.validation import validate
from qctrl_cli.solver.parallel.workers import available_cores
from qctrl_cli.spec import Sweep
from qctrl_cli.stopping import on_side_thread
from qctrl_cli.waiting import phase

_log = logging.getLogger(__name__)


def prepare_sweep(sweep: Sweep, folder: SweepFolder, only: set[int] | None = None) -> list[int]:
    """Validate the sweep, prepare its folder, and list the tasks that still have to run.

    Tasks that are chosen with `only` each get a log, which holds their warnings.
    """
    warnings = validate(sweep) if only is None or not folder.is_prepared else []
    folder.prepare(sweep)
    if only is None:
        for warning in (*sweep.spec(0).notes, *warnings):
            _log.warning("%s", warning)
    left = tasks_left(sweep, folder, only)
    if only is not None:
        folder.make_logs()
    return left


def run_sweep(
    sweep: Sweep,
    folder: SweepFolder,
    only: set[int] | None,
    jobs: int | None,
    threads: int | None,
    on_done: Callable[[EndedTask], bool | None],
    runner: Runner = run_quietly,
) -> int | None:
    """Run what is left of all tasks, or of `only` some. `run_pool` explains `on_done` and what is returned."""
    left, cores = on_side_thread(lambda: prepare_sweep(sweep, folder, only)), available_cores()
    jobs = min(jobs or max(1, cores // (threads or 1)), max(1, len(left)))
    count = sweep.count if only is None else len(only)
    done = count - len(left)
    with phase(f"{done} of {count} tasks done") as shown:

        def count_done(ended: EndedTask) -> bool | None:
            nonlocal done
            done += 1
            shown.text, shown.share = f"{done} of {count} tasks done", done / count
            return on_done(ended)

        return run_pool(sweep, folder, left, jobs, threads or max(1, cores // jobs), count_done, runner)
