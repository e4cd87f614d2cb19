"""The tail of a line's filter: the part of a pulse that reaches the qudits before or after the gate.

No figure includes the tail, so the search keeps it negligible, and a line that is too slow for the gate is refused.
"""

from collections.abc import Iterator

import numpy as np

from qctrl_cli.controls import Output, Pulse
from qctrl_cli.controls.views import SumOfSquares, TailAngles
from qctrl_cli.model.checks.consistency import Fault
from qctrl_cli.model.checks.playable import key_of_line, unplayable
from qctrl_cli.model.drives.wiring import DriveLine
from qctrl_cli.model.problem import Problem
from qctrl_cli.spec.resolve.lines import delay_offer

# A tail may turn the states by this share of √goal. That changes an infidelity at the goal by 6% if the turn lies
# along the gate's own error, and by 0.1% if it does not.
_NEGLIGIBLE = 0.03
_MOST_TRANSITIONS = 6
# A flux curve has no slope at a sweet spot, so the slope is taken this far from it, in 2πΦ/Φ0. That overstates the
# effect of any tail that is small enough to pass.
_SMALL_FLUX = 0.015
# A step has arrived once it stays within this share of its final value.
_ARRIVED = 0.1
# A line that passes less than this share of its best gain at the oscillator's frequency cannot be calibrated there.
_LEAST_GAIN = 1e-3


def allowed_tail(problem: Problem, infidelity: float = 0.0) -> float:
    """Return the angle in radians by which a tail may turn the states.

    Where the goal is a minimum, the tail need only be negligible beside the pulse's own `infidelity`.
    """
    goal = problem.goal
    return _NEGLIGIBLE * max(goal.infidelity, goal.to_verify(infidelity).infidelity) ** 0.5


def tails(problem: Problem, pulse: Pulse) -> dict[str, float]:
    """Return the largest angle by which the tail turns a state, for each drive that has a filter."""
    return {
        problem.drives[number].name: float(abs(view.sample(pulse.waveforms[number].coefficients)).max())
        for number, view in _views(problem, pulse)
    }


def relative_tail(problem: Problem, pulse: Pulse) -> float:
    """Return the largest tail over the one that is allowed, so that a negligible tail gives at most 1."""
    return max(tails(problem, pulse).values(), default=0.0) / allowed_tail(problem)


def describe_tails(problem: Problem, pulse: Pulse, infidelity: float = 0.0) -> Iterator[str]:
    """Yield a message for each drive whose tail is not negligible, for a pulse of this infidelity."""
    allowed = allowed_tail(problem, infidelity)
    for name, angle in tails(problem, pulse).items():
        if angle > allowed:
            yield (
                f"the line of drive {name} does not settle within the gate. What arrives outside the gate turns the "
                f"states by up to {angle:.2g} rad, and no figure includes that; {allowed:.2g} rad would be negligible. "
                "Raise gate.duration, to leave room for zeros at both ends. To cancel a slow tail, allow samples of "
                "both signs."
            )


def tail_penalty(problem: Problem) -> SumOfSquares | None:
    """Return the objective's term against tails. It is about as large as the goal when they are at their limit."""
    scale = problem.goal.infidelity / allowed_tail(problem) ** 2
    terms = [(number, view, scale / view.repeats) for number, view in _views(problem, problem.shape)]
    return SumOfSquares(problem.shape, terms) if terms else None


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


def _views(problem: Problem, pulse: Pulse) -> Iterator[tuple[int, TailAngles]]:
    """Yield the number of each drive that has a filter, with the linear map from its coefficients to its tail."""
    for number, output in enumerate(problem.line.outputs):
        if output is not None and output.is_filtered:
            yield number, TailAngles(pulse.waveforms[number], output, _transitions(problem, problem.drives[number]))


def _transitions(problem: Problem, drive: DriveLine) -> tuple[tuple[float, float], ...]:
    """Return the frequency and the strength of each of the strongest transitions that a drive's tail acts on."""
    found = problem.transitions(drive)
    if problem.is_flux(drive):
        slope = abs(drive.curve.slope(np.array([-_SMALL_FLUX, _SMALL_FLUX]))).max() if drive.curve else 1.0
        return ((0.0, float(slope * found.strengths.max())),)
    strongest = np.argsort(-found.strengths, kind="stable")[:_MOST_TRANSITIONS]
    # The operator of a real control is half of the one that the control multiplies.
    strengths = found.strengths[strongest] * (2.0 if drive.is_real else 1.0)
    return tuple(zip(found.frequencies[strongest].tolist(), strengths.tolist(), strict=True))
