"""All terms of the objective whose Hessians are known exactly: the limits' penalty, and sums of squares."""

import numpy as np

from qctrl_cli.controls.views import SumOfSquares
from qctrl_cli.model import Problem
from qctrl_cli.model.drives.tails import allowed_tail, tail_penalty
from qctrl_cli.solver.objective.amplitude import AmplitudePenalty, Excess


class Excesses(list[Excess]):
    """With the α that they were found at. It is true if the penalty has any term there."""

    vector: np.ndarray
    has_squares: bool

    def __bool__(self) -> bool:
        return self.has_squares or len(self) > 0


class Penalty:
    def __init__(self, problem: Problem) -> None:
        self.limits, tail = AmplitudePenalty(problem), tail_penalty(problem)
        self.squares: dict[str, tuple[float, SumOfSquares]] = {"tail": (1.0, tail)} if tail else {}
        """With their weights, by name."""
        self._allowed_tail = allowed_tail(problem)

    @property
    def weight(self) -> float:
        """Of the limits."""
        return self.limits.weight

    @property
    def is_stiff(self) -> bool:
        return self.limits.is_stiff

    def excesses(self, vector: np.ndarray) -> Excesses:
        found = Excesses(self.limits.excesses(vector))
        found.vector, found.has_squares = vector, bool(self.squares)
        return found

    def tail(self, vector: np.ndarray) -> float:
        """As `relative_tail`."""
        return self.squares["tail"][1].largest(vector) / self._allowed_tail if "tail" in self.squares else 0.0

    def cost_of_clipping(self, found: Excesses) -> float:
        return self.limits.cost_of_clipping(found)

    def value(self, found: Excesses) -> float:
        return sum((weight * it.value(found.vector) for weight, it in self.squares.values()), self.limits.value(found))

    def gradient(self, found: Excesses) -> np.ndarray:
        parts = (weight * term.gradient(found.vector) for weight, term in self.squares.values())
        return sum(parts, self.limits.gradient(found))

    def hessian(self, found: Excesses) -> np.ndarray:
        return sum((weight * term.hessian for weight, term in self.squares.values()), self.limits.hessian(found))
