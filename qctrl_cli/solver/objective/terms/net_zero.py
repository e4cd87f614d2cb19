"""The term that keeps the area of a `net_zero` drive at zero while IPOPT works.

It is quadratic and stiff, so each Newton step all but obeys it. What is left is taken out before verification.
"""

from typing import Self

from qctrl_cli.controls.views import Area, SumOfSquares
from qctrl_cli.model import Problem
from qctrl_cli.solver.objective.terms.term import QuadraticTerm

# An area is an angle in rad. Even on a steep flux curve, the infidelity grows by less than 30 times its square.
_WEIGHT = 3e3


class NetZero(QuadraticTerm):
    name = "net zero"

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        areas = [
            (number, Area(waveform, problem.line.output(number)), 1.0)
            for number, (drive, waveform) in enumerate(zip(problem.drives, problem.shape.waveforms, strict=True))
            if drive.net_zero
        ]
        return cls(SumOfSquares(problem.shape, areas), _WEIGHT) if areas else None
