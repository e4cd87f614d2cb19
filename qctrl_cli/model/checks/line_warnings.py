"""What an instrument or a flux range cannot do, as far as that can be told before any simulation."""

import math
from collections.abc import Iterator
from math import tau
from typing import NamedTuple

import numpy as np

from qctrl_cli.model.checks.speed_limits import entangling_angle
from qctrl_cli.model.drives.wiring import DriveLine
from qctrl_cli.model.problem import Problem

_FLUX_POINTS = 4001


class _Crossings(NamedTuple):
    """Avoided crossings between pairs of bare states, with one entry for each in every array."""

    states: np.ndarray
    partners: np.ndarray
    shifts: np.ndarray
    """How far the tuned qudit must move to reach the crossing, in rad/ns."""
    couplings: np.ndarray
    """Half of the gap at the crossing, in rad/ns."""


def instrument_warnings(problem: Problem) -> Iterator[str]:
    """Warn of carriers that a DAC cannot make, and of a duration that an export would have to pad."""
    for waveform, output in zip(problem.smooth_shape.waveforms, problem.line.outputs, strict=False):
        if output is None:
            continue
        tones = waveform.tones / tau - output.lo + output.intermediate_frequency
        if (farthest := abs(tones).max()) >= output.rate / 2:
            yield (
                f"drive.{waveform.name}: a carrier would leave the DAC at {1e3 * farthest:.0f} MHz, beyond half its "
                f"rate of {output.rate:g} GS/s, so only a weak image of it arrives. Raise the rate, or move lo"
            )
    outputs = [output for output in problem.line.outputs if output]
    if any(output.count(problem.duration) % output.granularity for output in outputs):
        unit = problem.line.granule()
        below = max(math.floor(problem.duration / unit), 1)
        yield (
            f"gate.duration: the instrument plays multiples of {float(unit):g} ns, so an export is padded, and coupled "
            f"qudits go on interacting. Use {float(below * unit):.12g} ns or {float((below + 1) * unit):.12g} ns"
        )


def flux_values(drive: DriveLine, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Return values of a flux drive between two bounds, the smallest first, and their frequency shifts in rad/ns."""
    values = np.linspace(low, high, _FLUX_POINTS)
    values = values[abs(values).argsort(kind="stable")]
    return values, drive.curve.shift(values) if drive.curve else values


def unreachable_crossing(problem: Problem) -> Iterator[str]:
    """Warn if a slow flux pulse is the only way to entangle the qudits, and its range reaches no avoided crossing."""
    drive, waveform = problem.drives[0], problem.shape.waveforms[0]
    is_slow_flux = problem.spec.drives[0].kind.tunes_qudit and not waveform.carriers.any() and drive.reach
    if len(problem.drives) > 1 or not is_slow_flux or not entangling_angle(problem, [drive.qudit]):
        return
    crossings, shifts = _useful_crossings(problem, drive.qudit), flux_values(drive, *drive.span)[1]
    beyond_range = np.maximum(crossings.shifts - shifts.max(), shifts.min() - crossings.shifts)
    if not len(crossings.shifts) or (beyond_range <= crossings.couplings).any():
        return
    # The message names the nearest crossing that some flux can reach, or else the nearest of all.
    ranked = [
        (int(index), _flux_for(drive, crossings.shifts[index]))
        for index in abs(crossings.shifts).argsort(kind="stable")
    ]
    nearest, flux = next(((index, flux) for index, flux in ranked if flux is not None), ranked[0])
    if flux is None:
        fix = "No flux moves it that far, so tune the other qudit"
    else:
        fix = f"Widen the range beyond {waveform.in_words(flux, '.3g')}"
    state, partner = problem.space.label(crossings.states[nearest]), problem.space.label(crossings.partners[nearest])
    yield (
        f"drive.{drive.name}.{'range' if drive.range else 'max_amplitude'}: cannot reach the crossing of |{state}> "
        f"with |{partner}>, where {drive.qudit} has moved by {1e3 * crossings.shifts[nearest] / tau:+.0f} MHz. The "
        f"drive moves it by {1e3 * shifts.min() / tau:.0f} to {1e3 * shifts.max() / tau:.0f} MHz. {fix}"
    )


def _useful_crossings(problem: Problem, name: str) -> _Crossings:
    """Return the crossings that tuning one qudit passes through, and that could make the gate."""
    space, target, (rows, columns, values) = problem.space, problem.target, problem.drift
    energies, number = problem.drift.real_diagonal, space.number(name)
    is_outside_gate = [other not in problem.spec.gate.qudits for other in space.names]
    others_rest: np.ndarray = space.kets[:, is_outside_gate].sum(axis=1) == 0
    useful = (
        np.isin(rows, space.essential) & (number[rows] != number[columns]) & others_rest[rows] & others_rest[columns]
    )
    # Phases come from a round trip through a guard state, but a swap of essential states needs their own crossing.
    # Up to local rotations, either kind may serve.
    if not problem.spec.gate.up_to:
        is_diagonal = np.allclose(abs(target.gate), abs(target.start))
        useful &= np.isin(columns, space.essential, invert=is_diagonal)
    rows, columns = rows[useful], columns[useful]
    shifts = (energies[columns] - energies[rows]) / (number[rows] - number[columns])
    return _Crossings(rows, columns, shifts, abs(values[useful]))


def _flux_for(drive: DriveLine, shift: float) -> float | None:
    """Return the smallest value of a flux drive that moves its qudit by `shift`, or None if no flux does."""
    if not drive.curve:
        return shift
    values, shifts = flux_values(drive, -np.pi, np.pi)
    if not shifts.min() <= shift <= shifts.max():
        return None
    value = float(values[np.argmax(shifts / shift >= 1)])
    # At a sweet spot both signs are alike, so the advice takes the positive one unless the range is mostly negative.
    return abs(value) if not drive.curve.idle and sum(drive.span) >= 0 else value
