"""The term that keeps a filtered pulse within its gate.

A filter delays part of the pulse until after the gate. No figure includes that tail, so it must be negligible.
"""

from collections.abc import Iterator
from typing import Self

import numpy as np

from qctrl_cli.controls import Pulse
from qctrl_cli.controls.views import SumOfSquares
from qctrl_cli.model import Problem
from qctrl_cli.model.drives.tails import allowed_tail, describe_tails, tail_penalty
from qctrl_cli.solver.objective.terms.term import QuadraticTerm

_GROWTH, _MOST_WEIGHT = 10.0, 1e4
# At its first weight, a term that reaches this share of the infidelity is a likely reason for a missed goal.
_NOTABLE_SHARE = 0.3


class Tail(QuadraticTerm):
    name = "tail"

    def __init__(self, problem: Problem, squares: SumOfSquares) -> None:
        super().__init__(squares, weight=1.0)
        self._problem = problem

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        squares = tail_penalty(problem)
        return None if squares is None else cls(problem, squares)

    def heavier_weight(self) -> float | None:
        return _GROWTH * self.weight if self.weight < _MOST_WEIGHT else None

    def error_over_tolerance(self, vector: np.ndarray, infidelity: float) -> float:
        return self._squares.largest(vector) / allowed_tail(self._problem, infidelity)

    def causes_of_a_miss(self, pulse: Pulse, infidelity: float) -> Iterator[str]:
        if self.error_over_tolerance(pulse.vector, infidelity) > 1:
            yield from describe_tails(self._problem, pulse, infidelity)
        elif self._squares.value(pulse.vector) > _NOTABLE_SHARE * infidelity:
            yield (
                "the line does not settle within the gate, and cancelling its tail keeps the infidelity up. "
                "Raise gate.duration."
            )
