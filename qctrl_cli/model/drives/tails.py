"""What arrives before or after the gate. No figure includes it, so it must be negligible."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from qctrl_cli.controls import Pulse
from qctrl_cli.controls.views import SumOfSquares, Tail
from qctrl_cli.errors import InputError

if TYPE_CHECKING:
    from qctrl_cli.model.problem import DriveLine, Problem

# Of √goal. So small an angle moves an infidelity at the goal by 6% if it lies along the error, and else by 0.1%.
_NEGLIGIBLE = 0.03
_MOST_TRANSITIONS = 6
# At a sweet spot a flux curve has no slope. That at this offset, in 2πΦ/Φ0, overstates any tail that could pass.
_SMALL_FLUX = 0.015
# A step has arrived once it stays this near to its end.
_ARRIVED = 0.1
# A line that passes less than this share of its best at `lo` cannot be calibrated there.
_LEAST_GAIN = 1e-3


def allowed_tail(problem: Problem) -> float:
    """In rad."""
    return _NEGLIGIBLE * problem.goal.infidelity**0.5


def tails(problem: Problem, pulse: Pulse) -> dict[str, float]:
    """For each drive with a filter: the largest angle by which what arrives outside the gate turns a state."""
    return {
        problem.drives[drive].name: float(abs(view.sample(pulse.waveforms[drive].coefficients)).max())
        for drive, view in _views(problem, pulse)
    }


def relative_tail(problem: Problem, pulse: Pulse) -> float:
    """At most 1 if it is negligible."""
    return max(tails(problem, pulse).values(), default=0.0) / allowed_tail(problem)


def describe_tails(problem: Problem, pulse: Pulse) -> Iterator[str]:
    for name, angle in tails(problem, pulse).items():
        if angle > allowed_tail(problem):
            yield (
                f"the line of drive {name} does not settle within the gate. What arrives outside it turns the states "
                f"by up to {angle:.2g} rad, where {allowed_tail(problem):.2g} is negligible, and is in no figure. "
                "Raise gate.duration, for zeros at both ends; to cancel a slow tail, allow samples of both signs."
            )


def tail_penalty(problem: Problem) -> SumOfSquares | None:
    """It is about the goal for a pulse that tails as much as is allowed."""
    scale = problem.goal.infidelity / allowed_tail(problem) ** 2
    terms = [(drive, view, scale / view.repeats) for drive, view in _views(problem, problem.shape)]
    return SumOfSquares(problem.shape, terms) if terms else None


def refuse_unusable_lines(problem: Problem) -> None:
    for drive, output in zip(problem.drives, problem.line.outputs, strict=False):
        if output is None or not output.is_filtered:
            continue
        kernel, key = (
            output.kernel,
            f"{problem.origin}: drive.{drive.name}.{'response' if output.response else 'bandwidth'}",
        )
        if abs(kernel.gain) < _LEAST_GAIN:
            raise InputError(f"{key}: passes next to nothing at lo, where the gain is calibrated. Move the oscillator.")
        lags = np.arange(*(round(lag * output.rate) + more for lag, more in zip(kernel.reach, (-1, 2), strict=True)))
        step = np.cumsum(
            kernel(lags / output.rate) * np.exp(-2j * np.pi * output.intermediate_frequency * lags / output.rate)
        )
        begins, ends = (
            lags[abs(step) > _ARRIVED].min(initial=0),
            lags[abs(step / step[-1] - 1) > _ARRIVED].max(initial=0),
        )
        if (needed := (ends - begins) / output.rate) >= problem.duration:
            raise InputError(
                f"{key}: the line does not settle within the gate: a step takes {needed:g} ns to come within "
                f"{_ARRIVED:.0%} of its end, and gate.duration is {problem.duration:g} ns. Raise that, or take the "
                "cable's delay out of the response."
            )


def _views(problem: Problem, pulse: Pulse) -> Iterator[tuple[int, Tail]]:
    for number, output in enumerate(problem.line.outputs):
        if output is not None and output.is_filtered:
            yield number, Tail(pulse.waveforms[number], output, _transitions(problem, problem.drives[number]))


def _transitions(problem: Problem, drive: DriveLine) -> tuple[tuple[float, float], ...]:
    """The strongest, as `Tail` takes them."""
    found, factor = problem.transitions(drive), 2.0 if drive.is_real else 1.0
    if problem.is_flux(drive):
        slope = abs(drive.curve.slope(np.array([-_SMALL_FLUX, _SMALL_FLUX]))).max() if drive.curve else 1.0
        return ((0.0, float(slope * found.strengths.max())),)
    strongest = np.argsort(-found.strengths, kind="stable")[:_MOST_TRANSITIONS]
    pairs = zip(found.frequencies[strongest].tolist(), (factor * found.strengths[strongest]).tolist(), strict=True)
    return tuple(pairs)
