"""The shape of the pulse to solve for: the carriers and splines that the spec gives, or else their defaults."""

import math
from collections.abc import Sequence
from math import tau
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls import Line, Pulse, Samples, Splines
from qctrl_cli.controls.defaults import default_splines, text_file_splines
from qctrl_cli.model.drives.carriers import Transitions, automatic_carriers, carriers_to_solve_with
from qctrl_cli.spec import Spec, limits


class DriveFacts(NamedTuple):
    """What the shape of a waveform depends on in its drive."""

    rotating_frequency: float
    is_real: bool
    is_flux: bool
    """Whether it is a real control that shifts levels more than it couples them."""
    reach: float
    """About the largest |d| that the limits allow, in rad/ns."""
    transitions: Transitions


def default_shape(spec: Spec, drives: Sequence[DriveFacts], conditions: int) -> Pulse:
    """Return a zero pulse with enough freedom for a target that sets this many real `conditions`."""
    carriers = _given_or(spec, [_default_carriers(spec, drive) for drive in drives])
    has_baseband = any(drive.is_flux and not offsets.any() for drive, offsets in zip(drives, carriers, strict=True))
    # Each idle qudit adds about as many conditions again; it does not multiply them.
    gate_size = math.prod(qudit.essential_levels for qudit in spec.qudits if qudit.name in spec.gate.qudits)
    needed = min(conditions, gate_size**2 * (1 + len(spec.qudits) - len(spec.gate.qudits)))
    count = sum(map(len, carriers))
    splines = spec.controls.splines or default_splines(spec.gate.duration, needed, count, has_baseband)
    shape, in_text = _zero_splines(spec, drives, carriers, splines), text_file_shape(spec, drives, conditions)
    # Only its length tells which shape a file of coefficients is for, so two different shapes must differ in length.
    while in_text is not None and shape.size == in_text.size and not shape.is_shaped_like(in_text):
        splines += 1
        shape = _zero_splines(spec, drives, carriers, splines) if spec.controls.splines is None else in_text
    if shape.size > limits.MAX_PARAMETERS:
        cause = f"{count} carriers with {splines} splines each make {_too_many(shape)}"
        raise spec.error([(("controls", "splines"), f"{cause}; list fewer carriers, or use fewer splines")])
    return shape


def as_samples(spec: Spec, shape: Pulse, line: Line) -> Pulse:
    """Return a zero pulse for the same drives that has one free value for each sample of their instruments."""
    shape = Pulse(
        tuple(
            Samples.like(waveform, np.zeros(output.count(waveform.duration)), tau * output.lo, waveform.duration)
            for waveform, output in zip(shape.waveforms, filter(None, line.outputs), strict=True)
        )
    )
    if shape.size > limits.MAX_PARAMETERS:
        raise spec.error([(("controls", "shape"), f'the samples make {_too_many(shape)}; set shape = "splines"')])
    return shape


def text_file_shape(spec: Spec, drives: Sequence[DriveFacts], conditions: int) -> Pulse | None:
    """Return the default shape of qctrl 0.1, for which users hold files of coefficients, or None if it is too large."""
    duration = spec.gate.duration
    automatic = [automatic_carriers(drive.transitions, duration, is_real=drive.is_real) for drive in drives]
    carriers = _given_or(spec, automatic)
    count = sum(map(len, carriers))
    splines = spec.controls.splines or text_file_splines(duration, conditions, count)
    return _zero_splines(spec, drives, carriers, splines) if 2 * count * splines <= limits.MAX_PARAMETERS else None


def _too_many(shape: Pulse) -> str:
    return f"{shape.size:,} parameters, above the limit of {limits.MAX_PARAMETERS:,}"


def _default_carriers(spec: Spec, drive: DriveFacts) -> np.ndarray:
    if drive.is_flux:
        return np.zeros(1)
    # A gate on one qudit needs no carriers that entangle, and a reach of zero asks for none.
    reach = drive.reach if len(spec.gate.qudits) > 1 else 0.0
    return carriers_to_solve_with(drive.transitions, spec.gate.duration, reach, is_real=drive.is_real)


def _given_or(spec: Spec, automatic: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return each drive's carriers in rad/ns: those that the spec lists, or else the automatic ones."""
    given = map(spec.carriers_of, spec.drives)
    return [found if own == "auto" else tau * np.array(own, float) for own, found in zip(given, automatic, strict=True)]


def _zero_splines(spec: Spec, drives: Sequence[DriveFacts], carriers: Sequence[np.ndarray], splines: int) -> Pulse:
    return Pulse(
        tuple(
            Splines(
                table.name,
                spec.gate.duration,
                drive.rotating_frequency,
                offsets,
                np.zeros((len(offsets), splines), complex),
                drive.is_real,
                spec.wiring.in_flux_quanta(table),
            )
            for table, drive, offsets in zip(spec.drives, drives, carriers, strict=True)
        )
    )
