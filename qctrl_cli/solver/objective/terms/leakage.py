"""The rule for the weight of the leakage J2.

J2 is no `Term`, because its value and gradient come out of the same simulation as the infidelity's.
"""

from typing import NamedTuple

from qctrl_cli.model import Problem
from qctrl_cli.model.goals import Goal

NAME = "leakage"
# The weight moves by this factor. With a bound on the leakage it moves by the root, so as not to leap over the balance.
_STEP = 5.0
# Beyond these weights, one term is lost in the other's rounding.
_LEAST_WEIGHT, _MOST_WEIGHT = 1e-6, 1e6


class LeakageWeight(NamedTuple):
    weight: float = 1.0
    may_fall: bool = True
    """This is False if the spec fixes the balance between the infidelity and the leakage."""

    @classmethod
    def first(cls, problem: Problem) -> "LeakageWeight":
        """With a bound on each, J1 and J2 weigh the same when both are at their bounds."""
        goal = problem.goal
        if goal.leakage is None:
            return cls(1.0, problem.spec.guard.adaptive)
        return cls(goal.infidelity / goal.leakage, may_fall=True)

    def heavier(self) -> float | None:
        """Return the next weight for a leakage that misses its bound, or None if there is no further one."""
        weight = self.weight * _STEP**0.5
        return weight if weight <= _MOST_WEIGHT else None

    def lighter(self, goal: Goal) -> float | None:
        """Return the next weight for a leakage that holds the infidelity up, or None if there is no further one."""
        weight = self.weight / (_STEP if goal.leakage is None else _STEP**0.5)
        return weight if self.may_fall and weight >= _LEAST_WEIGHT else None
