"""The tuple that `Problem.goals` gave, before each kind of goal had a type of its own in `model/goals.py`."""

from typing import Any, NamedTuple


class Goals(NamedTuple):
    infidelity: float
    leakage: float | None
    seeks_minimum: bool = False

    def shortfall(self, infidelity: float, leakage: float) -> float:
        ratio = infidelity / self.infidelity
        if self.seeks_minimum:
            ratio += 1
        return ratio if self.leakage is None else max(ratio, leakage / self.leakage)


def goals_of(problem: Any) -> Goals:
    goal = problem.goal
    return Goals(goal.infidelity, goal.leakage, seeks_minimum=goal.threshold is None)
