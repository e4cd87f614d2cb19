"""What an instrument or a flux range cannot do, as far as that can be told before any simulation."""

import math
from collections.abc import Iterator
from math import tau

import numpy as np

from qctrl_cli.model.checks.speed_limits import entangling_angle
from qctrl_cli.model.problem import DriveLine, Problem

_FLUX_POINTS = 4001


def instrument_warnings(problem: Problem) -> Iterator[str]:
    for waveform, output in zip(problem.smooth_shape.waveforms, problem.line.outputs, strict=False):
        if output is None:
            continue
        tones = (waveform.carriers + waveform.rotating_frequency) / tau - output.lo + output.intermediate_frequency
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
            f"qudits do not rest meanwhile. Use {float(below * unit):.12g} ns or {float((below + 1) * unit):.12g} ns"
        )


def flux_values(drive: DriveLine, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Values of a flux drive between these bounds, the smallest first, and the shifts that they give in rad/ns."""
    values = np.linspace(low, high, _FLUX_POINTS)
    values = values[abs(values).argsort(kind="stable")]
    return values, drive.curve.shift(values) if drive.curve else values


def unreachable_crossing(problem: Problem) -> Iterator[str]:
    """Where slow flux on one of the gate's own qudits is all that can entangle them."""
    drive, waveform, names = problem.drives[0], problem.shape.waveforms[0], problem.gate_qudits
    is_slow_flux = problem.spec.drives[0].kind.tunes_qudit and not waveform.carriers.any() and drive.reach
    if len(problem.drives) > 1 or not is_slow_flux or not entangling_angle(problem, [drive.qudit]):
        return
    space, (rows, columns, values), target = problem.space, problem.drift, problem.target
    energies, number = problem.drift.real_diagonal, space.number(drive.qudit)
    others: np.ndarray = space.kets[:, [name not in names for name in space.names]].sum(axis=1) > 0
    # Phases come from a turn through any state, but an exchange of essential states needs their own crossing.
    is_diagonal = np.allclose(abs(target.gate), abs(target.start))
    usable: np.ndarray = np.isin(rows, space.essential) & (number[rows] != number[columns]) & ~others[columns]
    if not (usable := usable & (is_diagonal != np.isin(columns, space.essential))).any():
        return
    rows, columns, widths = rows[usable], columns[usable], abs(values[usable])
    needed = (energies[columns] - energies[rows]) / (number[rows] - number[columns])
    shifts = flux_values(drive, *drive.span)[1]
    if (np.maximum(needed - shifts.max(), shifts.min() - needed) - widths).min() <= 0:
        return
    flux, possible = flux_values(drive, -np.pi, np.pi) if drive.curve else (needed, needed)
    is_possible = np.asarray((possible.min() <= needed) & (needed <= possible.max()))
    nearest = np.lexsort((abs(needed), ~is_possible))[0]
    mend = "No flux does that: tune the other qudit"
    if is_possible[nearest]:
        value = flux[np.argmax(possible / needed[nearest] >= 1)] if drive.curve else needed[nearest]
        if drive.curve and not drive.curve.idle and sum(drive.span) >= 0:  # a sweet spot has both signs alike
            value = abs(value)
        mend = f"Widen the range beyond {waveform.in_words(value, '.3g')}"
    yield (
        f"drive.{drive.name}.{'range' if drive.range else 'max_amplitude'}: cannot reach the crossing of "
        f"|{space.label(rows[nearest])}> with |{space.label(columns[nearest])}>, where {drive.qudit} has moved by "
        f"{1e3 * needed[nearest] / tau:+.0f} MHz. The drive moves it by {1e3 * shifts.min() / tau:.0f} to "
        f"{1e3 * shifts.max() / tau:.0f} MHz. {mend}"
    )
