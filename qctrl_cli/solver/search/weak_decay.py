"""Where decay is weak, the search first solves the closed system, whose N states cost about 2N times less."""

from qctrl_cli.model import Problem
from qctrl_cli.model.decay import idle_infidelity, is_weak
from qctrl_cli.model.result import Result
from qctrl_cli.model.variants import with_equation, with_settings

# The closed system's error need only be this share of what decay will add.
_SHARE_OF_DECAY, _LEAST_GOAL = 0.1, 1e-6
# An earlier search that stands this far above what decay explains has not solved the closed system yet.
_FAR = 5.0


def has_weak_decay(problem: Problem) -> bool:
    return problem.is_open and is_weak(problem)


def closed_problem(problem: Problem) -> Problem:
    """Return the problem without decay. Its goal is half of what decay leaves of a threshold, if that is more."""
    decay, threshold = idle_infidelity(problem), problem.goal.threshold or 0.0
    goal = max(_SHARE_OF_DECAY * decay, _LEAST_GOAL, (threshold - decay) / 2)
    return with_equation(with_settings(problem, target_infidelity=goal, minimize=None), "schroedinger")


def needs_closed_search(problem: Problem, earlier: Result | None) -> bool:
    if earlier is None or not earlier.history:
        return True
    return earlier.history[-1].infidelity > _FAR * max(idle_infidelity(problem), problem.goal.infidelity)
