"""What a run adds to the result of its search: the checks of a finished pulse, or the figures of a stopped one."""

from dataclasses import replace

from qctrl_cli.model import Problem, build_problem
from qctrl_cli.model.result import Result, Status
from qctrl_cli.solver.parallel.cancellation import Interrupted
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.checks.spoilers import with_spoilers
from qctrl_cli.solver.simulation.checks.start_time import (
    may_depend_on_start_time,
    start_time_caution,
    start_time_dependence,
)
from qctrl_cli.solver.simulation.simulate import simulate


def verified(result: Result, workers: Workers) -> Result:
    """Give the pulse of a stopped search its true figures, unless it has them, or the run is stopped meanwhile."""
    if result.status is not Status.UNVERIFIED:
        return result
    try:
        with workers.working():
            found = simulate(build_problem(result.spec, result.pulse.zeroed()), result.pulse, workers).result
    except Interrupted:
        return result
    return replace(found, status=Status.UNFINISHED, history=result.history, state=result.state, trials=result.trials)


def checked(result: Result, workers: Workers) -> Result:
    """Add what would spoil a finished pulse. If the run is stopped meanwhile, the pulse is kept without it."""
    try:
        with workers.working():
            # The search may have changed the levels or the duration.
            solved = build_problem(result.spec, result.pulse.zeroed())
            result = _with_start_time(solved, result, workers)
            result = with_spoilers(solved, result, workers)
    except Interrupted:
        note = "The run was stopped before all checks of the finished pulse were made. Its infidelity is verified."
        return replace(result, notes=(*result.notes, note))
    return result


def _with_start_time(problem: Problem, result: Result, workers: Workers) -> Result:
    if not may_depend_on_start_time(problem):
        return result
    dependence = start_time_dependence(problem, problem.line.arriving(result.pulse), result, problem.goal, workers)
    if dependence is None:
        return result
    caution = f"Caution: {start_time_caution(problem, dependence)}"
    return replace(result, start_time=dependence, notes=(*result.notes, caution))
