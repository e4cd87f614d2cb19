"""The tail of a line: the part of a pulse that reaches the qudits before or after the gate.

The search needs a quick estimate of the infidelity that a tail causes, with its derivatives.
"""

from collections.abc import Callable

import numpy as np

from qctrl_cli.controls.views import Sensitivity, SumOfSquares, TailAngles
from qctrl_cli.model.drives.wiring import DriveLine
from qctrl_cli.model.problem import Problem

_MOST_TRANSITIONS = 6
# A gate works where the flux curve is steep. This quantile of the slopes within the drive's limits stands for that.
_STEEP = 0.8


def is_tail_counted(problem: Problem) -> bool:
    """Tell whether the target has been corrected for the tail, from a simulation or from a measurement."""
    return any(correction.is_tail for correction in problem.corrections)


def tail_infidelity(problem: Problem) -> SumOfSquares | None:
    """Return an estimate of the infidelity that the lines' tails add to the gate, or None if they add none."""
    return _squared_angles(problem, _of_idle_qudits)


def disturbance(problem: Problem) -> SumOfSquares | None:
    """Return an estimate of the infidelity that the tails of fluxes add to each gate of a sequence, or None."""
    return _squared_angles(problem, _of_the_next_gate)


def _squared_angles(
    problem: Problem, sensitivities: Callable[[Problem, DriveLine], list[Sensitivity]]
) -> SumOfSquares | None:
    if is_tail_counted(problem):
        return None
    terms = [
        (number, TailAngles(problem.shape.waveforms[number], output, found), 1.0)
        for number, (drive, output) in enumerate(zip(problem.drives, problem.line.outputs, strict=False))
        if output is not None and output.is_filtered and (found := sensitivities(problem, drive))
    ]
    return SumOfSquares(problem.shape, terms) if terms else None


def _of_idle_qudits(problem: Problem, drive: DriveLine) -> list[Sensitivity]:
    found = problem.transitions(drive)
    if problem.is_flux(drive):
        # The tail of a flux turns an idle qudit about Z, which a virtual Z takes up.
        slope = abs(float(drive.curve.slope(np.zeros(())))) if drive.curve else 1.0
        return [] if problem.target.free_phases else [Sensitivity(0.0, slope * float(found.strengths.max()))]
    strongest = np.argsort(-found.strengths, kind="stable")[:_MOST_TRANSITIONS]
    # The operator of a real control is half of the one that the control multiplies.
    strengths = found.strengths[strongest] * (2.0 if drive.is_real else 1.0)
    return list(map(Sensitivity, found.frequencies[strongest].tolist(), strengths.tolist()))


def _of_the_next_gate(problem: Problem, drive: DriveLine) -> list[Sensitivity]:
    if not problem.is_flux(drive):
        return []
    low, high = np.clip(drive.span, -np.pi, np.pi)
    slope = np.quantile(abs(drive.curve.slope(np.linspace(low, high, 101))), _STEEP) if drive.curve else 1.0
    # Two gates in a row share the angle by which the first disturbs the second.
    return [Sensitivity(0.0, float(slope * problem.transitions(drive).strengths.max()) / 2, problem.duration)]
