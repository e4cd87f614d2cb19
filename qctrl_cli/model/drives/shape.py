"""The shape of the pulse to solve for: the carriers and splines that the spec gives, or else their defaults."""

import math
from collections.abc import Sequence
from math import tau
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls import Line, Pulse, Samples, Splines
from qctrl_cli.controls.defaults import default_splines, text_file_splines
from qctrl_cli.errors import InputError
from qctrl_cli.model.drives.carriers import Transitions, automatic_carriers, carriers_to_solve_with
from qctrl_cli.spec import Spec, limits


class DriveFacts(NamedTuple):
    """What the shape depends on, of one drive."""

    rotating_frequency: float
    is_real: bool
    is_flux: bool
    """A real control that moves levels, more than it joins them."""
    reach: float
    """The largest |d| in rad/ns, roughly."""
    transitions: Transitions


def default_shape(spec: Spec, lines: Sequence[DriveFacts], conditions: int) -> Pulse:
    """For a target that sets this many real `conditions`."""
    duration, may_entangle = spec.gate.duration, len(spec.gate.qudits) > 1
    automatic = [
        np.zeros(1)
        if line.is_flux
        else carriers_to_solve_with(line.transitions, duration, line.reach * may_entangle, is_real=line.is_real)
        for line in lines
    ]
    carriers = _given_or(spec, automatic)
    has_baseband = any(line.is_flux and not offsets.any() for line, offsets in zip(lines, carriers, strict=True))
    # Each idle qudit adds about as many conditions again; it does not multiply them.
    acted = math.prod(qudit.essential_levels for qudit in spec.qudits if qudit.name in spec.gate.qudits)
    needed = min(conditions, acted**2 * (1 + len(spec.qudits) - len(spec.gate.qudits)))
    splines = spec.controls.splines or default_splines(duration, needed, sum(map(len, carriers)), has_baseband)
    shape, in_text = _shape(spec, lines, carriers, splines), text_file_shape(spec, lines, conditions)
    # Only its length tells which of the two a text file is for.
    while in_text is not None and shape.size == in_text.size and not shape.is_shaped_like(in_text):
        splines += 1
        shape = _shape(spec, lines, carriers, splines) if spec.controls.splines is None else in_text
    if shape.size > limits.MAX_PARAMETERS:
        raise InputError(
            f"{spec.origin}: controls: {sum(map(len, carriers))} carriers with {splines} splines each make "
            f"{shape.size:,} parameters, above the limit of {limits.MAX_PARAMETERS:,}. List fewer carriers, or use "
            "fewer splines."
        )
    return shape


def as_samples(spec: Spec, shape: Pulse, line: Line) -> Pulse:
    """With one value for each sample of each drive's instrument."""
    pairs = zip(shape.waveforms, filter(None, line.outputs), strict=True)
    shape = Pulse(
        tuple(Samples.like(it, np.zeros(own.count(it.duration)), tau * own.lo, it.duration) for it, own in pairs)
    )
    if shape.size > limits.MAX_PARAMETERS:
        raise InputError(
            f"{spec.origin}: controls.shape: the samples make {shape.size:,} parameters, above the limit of "
            f"{limits.MAX_PARAMETERS:,}. Use splines."
        )
    return shape


def text_file_shape(spec: Spec, lines: Sequence[DriveFacts], conditions: int) -> Pulse | None:
    """With the defaults of qctrl 0.1, for which users have coefficient files; None if no file could be that long."""
    duration = spec.gate.duration
    carriers = _given_or(spec, [automatic_carriers(it.transitions, duration, is_real=it.is_real) for it in lines])
    count = sum(map(len, carriers))
    splines = spec.controls.splines or text_file_splines(duration, conditions, count)
    return _shape(spec, lines, carriers, splines) if 2 * count * splines <= limits.MAX_PARAMETERS else None


def _given_or(spec: Spec, automatic: Sequence[np.ndarray]) -> list[np.ndarray]:
    given = map(spec.carriers_of, spec.drives)
    return [found if own == "auto" else tau * np.array(own, float) for own, found in zip(given, automatic, strict=True)]


def _shape(spec: Spec, lines: Sequence[DriveFacts], carriers: Sequence[np.ndarray], splines: int) -> Pulse:
    return Pulse(
        tuple(
            Splines(
                drive.name,
                spec.gate.duration,
                line.rotating_frequency,
                offsets,
                np.zeros((len(offsets), splines), complex),
                line.is_real,
                spec.wiring.in_flux_quanta(drive),
            )
            for drive, line, offsets in zip(spec.drives, lines, carriers, strict=True)
        )
    )
