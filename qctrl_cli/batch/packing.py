"""Which tasks of a sweep share a job."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from qctrl_cli.dynamics.blocks import LANES
from qctrl_cli.model import build_problem
from qctrl_cli.solver.search.plan import plan_optimization

if TYPE_CHECKING:
    from qctrl_cli.spec import Sweep

# A job is filled with this much work, so that the second or two that it takes to start do not matter.
_SECONDS_OF_A_JOB = 30.0
# Up to this many tasks each get their own job: that burdens no scheduler, and they finish sooner side by side.
_FEW_JOBS = 10
_TASKS_SAMPLED = 8
# A task's time is estimated from the vector operations in one propagation, plus a fixed time for its files.
# Both numbers are rough fits to the examples in configs/.
_SECONDS_PER_OPERATION, _LEAST_SECONDS = 1e-6, 0.2


def worthwhile_size(sweep: Sweep, tasks: Sequence[int]) -> int:
    """Estimate how many of these tasks make a job that is worth starting, from the slowest task of a sample."""
    if len(tasks) <= _FEW_JOBS:
        return 1
    seconds = max(_expected_seconds(sweep, task) for task in spread(tasks, _TASKS_SAMPLED))
    return max(1, min(int(_SECONDS_OF_A_JOB / seconds), math.ceil(len(tasks) / _FEW_JOBS)))


def packed(tasks: Sequence[int], size: int, most_jobs: int) -> list[Sequence[int]]:
    """Cut the tasks into even groups of at most `size`, or into larger ones if there would be over `most_jobs`."""
    count = len(tasks)
    jobs = min(math.ceil(count / size), most_jobs)
    return [tasks[count * job // jobs : count * (job + 1) // jobs] for job in range(jobs)]


def spread(tasks: Sequence[int], most: int) -> list[int]:
    """Take up to `most` evenly spaced tasks, including the first and the last."""
    count = min(len(tasks), most)
    return [tasks[place * (len(tasks) - 1) // max(count - 1, 1)] for place in range(count)]


def _expected_seconds(sweep: Sweep, task: int) -> float:
    plan = plan_optimization(build_problem(sweep.spec(task)))
    grid = plan.grid
    blocks = math.ceil(grid.equation.initial.shape[1] / LANES) * plan.noise_nodes
    operations = grid.first_steps * grid.scheme.step_work(grid.equation.systems[0]) * blocks
    return _LEAST_SECONDS + _SECONDS_PER_OPERATION * operations
