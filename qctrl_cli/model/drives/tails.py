"""The tail of a line: the part of a pulse that reaches the qudits before or after the gate.

The search estimates the infidelity that a tail causes, and a line that is too slow for the gate is refused.
"""

from collections.abc import Callable, Iterator

import numpy as np

from qctrl_cli.controls import Output
from qctrl_cli.controls.views import Sensitivity, SumOfSquares, TailAngles
from qctrl_cli.model.checks.consistency import Fault
from qctrl_cli.model.checks.playable import key_of_line, unplayable
from qctrl_cli.model.drives.wiring import DriveLine
from qctrl_cli.model.problem import Problem
from qctrl_cli.spec.resolve.lines import delay_offer

_MOST_TRANSITIONS = 6
# A gate works where the flux curve is steep. This quantile of the slopes within the drive's limits stands for that.
_STEEP = 0.8
# A step has arrived once it stays within this share of its final value.
_ARRIVED = 0.1
# A line that passes less than this share of its best gain at the oscillator's frequency cannot be calibrated there.
_LEAST_GAIN = 1e-3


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


def refuse_unusable_lines(problem: Problem) -> None:
    """Raise one InputError that lists all that keeps the instruments and their lines from delivering this gate."""
    if faults := [*unplayable(problem.spec), *_unusable_filters(problem)]:
        # Drives that share an instrument share its faults.
        raise problem.spec.error(dict.fromkeys(faults))


def _unusable_filters(problem: Problem) -> Iterator[Fault]:
    for drive, output in zip(problem.spec.drives, problem.line.outputs, strict=False):
        if output is None or not output.is_filtered:
            continue
        key = key_of_line(drive, "response" if output.response else "bandwidth")
        if abs(output.kernel.gain) < _LEAST_GAIN:
            yield (
                key,
                f"the line of drive {drive.name} passes almost nothing at lo, where its gain is calibrated; move lo "
                "into the band that it passes",
            )
        elif (needed := _settling_time(output)) >= problem.duration:
            own = problem.spec.instrument_of(drive)
            fix = (own and delay_offer(own)) or "raise the duration"
            yield (
                key,
                f"the line does not settle within the gate: a step takes {needed:g} ns to come within {_ARRIVED:.0%} "
                f"of its final value, and gate.duration is {problem.duration:g} ns; {fix}",
            )


def _settling_time(output: Output) -> float:
    """Return the ns that a step takes to arrive, from when it is sent or first shows, whichever is earlier."""
    first, last = (round(lag * output.rate) for lag in output.kernel.reach)
    times = np.arange(first - 1, last + 2) / output.rate
    step = np.cumsum(output.kernel(times) * np.exp(-2j * np.pi * output.intermediate_frequency * times))
    begins = times[abs(step) > _ARRIVED].min(initial=0)
    ends = times[abs(step / step[-1] - 1) > _ARRIVED].max(initial=0)
    return float(ends - begins)
