"""Finding the faults of a sweep's tasks before any of them runs."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

from qctrl_cli.batch.folder import as_ranges
from qctrl_cli.batch.packing import spread
from qctrl_cli.errors import InputError
from qctrl_cli.model import build_problem
from qctrl_cli.results.pulse_reader import read_start
from qctrl_cli.solver.search.plan import plan_optimization
from qctrl_cli.waiting import counted

if TYPE_CHECKING:
    from qctrl_cli.spec import Sweep

_log = logging.getLogger(__name__)
_MOST_TASKS_VALIDATED = 10_000
# Sizes and initial pulses need the model built, which takes far longer than validating a spec.
_MOST_TASKS_PLANNED = 300
_MOST_WARNINGS = 5


def validate(sweep: Sweep) -> list[str]:
    """Raise InputError if a task cannot run. Otherwise return the tasks' warnings, each with its task numbers."""
    checked = range(sweep.count) if sweep.count <= _MOST_TASKS_VALIDATED else sweep.sample(_MOST_TASKS_VALIDATED)
    sweep.validate(checked)
    if len(checked) < sweep.count:
        _log.info(
            "%s of the %s tasks were validated, with each value of each key among them. The others are validated "
            "when they run.",
            f"{len(checked):,}",
            f"{sweep.count:,}",
        )
    warned: dict[str, list[int]] = {}
    for task in counted(spread(checked, _MOST_TASKS_PLANNED), "checking the models"):
        try:
            plan = plan_optimization(build_problem(sweep.spec(task)))
            read_start(plan.problem)
        except InputError as error:
            raise InputError(f"task {task} {sweep.values(task)}: {error}") from None
        for warning in plan.warnings():
            warned.setdefault(warning, []).append(task)
    return by_task(warned)


def by_task(warned: dict[str, list[int]]) -> list[str]:
    """Word the first few warnings, each with the numbers of the tasks that have it, which must be ascending."""
    warnings = [f"task {as_ranges(tasks)}: {warning}" for warning, tasks in warned.items()]
    if (more := len(warnings) - _MOST_WARNINGS) > 1:
        warnings[_MOST_WARNINGS:] = [f"{more} more warnings like these, for other tasks."]
    return warnings
