"""The cost that `optimizer.minimize` lowers, among the pulses that meet the goal.

It joins the objective once the goal has been met. Its weight is then steered until the goal is only just met.
"""

import math
from typing import Self

import numpy as np

from qctrl_cli.controls.views import Slopes, SumOfSquares, values_of
from qctrl_cli.errors import InputError
from qctrl_cli.model import Problem
from qctrl_cli.solver.objective.terms.term import QuadraticTerm

# A heavy weight moves the pulse quickly along the valley of good pulses.
FIRST_WEIGHT = 0.05
# If the objective grew beyond this, it would pay to give up the gate.
_MOST_OBJECTIVE = 0.1
# The weight is steered so that the error uses the first share of its tolerance. Anything above the second will do:
# for a π pulse, the energies at the two shares differ by half a percent.
_WANTED_SHARE, _LEAST_SHARE = 0.8, 0.4
# One change multiplies or divides the weight by a factor between these two.
_LEAST_STEP, _MOST_STEP = 1.25, 5.0
_MOST_CHANGES = 15


class Cost(QuadraticTerm):
    """The energy ∫ |d|² dt or the roughness ∫ |∂d/∂t|² dt of what is sent, summed over the drives.

    It is measured in units of the cost of the pulse at which it joined the objective.
    """

    name = "cost"

    def __init__(self, quantity: str, squares: SumOfSquares) -> None:
        super().__init__(squares, weight=0.0)
        self._quantity, self._unit = quantity, 1.0

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        quantity = problem.spec.optimizer.minimize
        if quantity is None:
            return None
        if problem.goal.threshold is None:
            raise InputError(
                f"{problem.spec.origin}: optimizer.minimize: chooses among the pulses that meet a goal, and under "
                "decay there is none by default. Set optimizer.target_infidelity, or remove minimize."
            )
        view_of = values_of if quantity == "energy" else Slopes
        waveforms = problem.shape.waveforms
        views = [view_of(waveform, problem.line.output(drive)) for drive, waveform in enumerate(waveforms)]
        return cls(
            quantity, SumOfSquares(problem.shape, [(drive, view, view.step) for drive, view in enumerate(views)])
        )

    @property
    def _factor(self) -> float:
        return self.weight / self._unit

    def set_weight(self, weight: float, vector: np.ndarray) -> None:
        if not self.weight:
            self._unit = self.unweighted(vector) or 1.0
        self.weight = weight

    def unweighted(self, vector: np.ndarray) -> float:
        return self._squares.value(vector)

    def describe_fall(self, first: float, least: float) -> str:
        """Tell how far the cost fell from that of the `first` pulse that met the goal."""
        if least < first:
            share = least / first
            return f"The {self._quantity} was lowered to {share:.1%} of what it was when the goal was first met."
        return f"This is the first pulse that met the goal: none with less {self._quantity} was found."


def steered_weight(weight: float, changes: int, share: float, objective: float) -> float | None:
    """Return the next weight, or None to leave it as it is after so many `changes`.

    The search has converged to this `objective`, where the error uses this `share` of its tolerance.
    At such a minimum the infidelity grows as the square of the weight.
    """
    step = min(max(math.sqrt(_WANTED_SHARE / max(share, 1e-12)), 1 / _MOST_STEP), _MOST_STEP)
    if share > 1:
        return weight * min(step, 1 / _LEAST_STEP) if changes < _MOST_CHANGES else None
    # A heavier weight gains little, so half of the changes are kept for coming back from one.
    may_grow = changes < _MOST_CHANGES / 2 and step * objective < _MOST_OBJECTIVE
    return weight * step if share < _LEAST_SHARE and may_grow else None
