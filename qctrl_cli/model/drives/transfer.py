"""Carry a pulse over to a problem that it was not made for."""

from dataclasses import replace

import numpy as np

from qctrl_cli.controls import Pulse, Samples, Waveform
from qctrl_cli.errors import InputError
from qctrl_cli.model.drives.shape import text_file_shape
from qctrl_cli.model.problem import Problem, drive_facts


def from_vector(problem: Problem, vector: np.ndarray, origin: str) -> Pulse:
    """Make a pulse from coefficients in Juqbox's order, on the problem's own carriers and splines."""
    shape = next((shape for shape in text_file_shapes(problem) if shape.size == len(vector)), problem.shape)
    if len(vector) != shape.size:
        carriers = " + ".join(str(len(waveform.carriers)) for waveform in shape.waveforms)
        count = (
            f"2 × {shape.settings['splines']} splines × ({carriers}) carriers. Set controls.splines and "
            "controls.carriers to those that the file was made for."
            if shape.settings
            else "2 for each sample. Give samples as a CSV file with the header of an export."
        )
        raise InputError(
            f"{origin}: holds {len(vector)} numbers, but {problem.spec.origin} needs {shape.size}: {count}"
        )
    return shape.with_vector(vector)


def as_played(problem: Problem, pulse: Pulse, origin: str) -> Pulse:
    """Rewrite a pulse in the problem's rotating frames, so that its signals in the laboratory stay the same."""
    if abs(pulse.duration - problem.duration) > 1e-9 * problem.duration:
        raise InputError(
            f"{problem.spec.origin}: gate.duration: is {problem.duration:g} ns, but the pulse in {origin} lasts "
            f"{pulse.duration:g} ns. Use that duration, or optimize anew with the pulse as optimizer.initial."
        )
    waveforms = []
    for number, (old, new) in enumerate(_by_drive(problem, pulse, origin)):
        output = problem.line.output(number)
        if output and isinstance(old, Samples) and old.segments != output.count(old.duration):
            raise InputError(
                f"{problem.spec.origin}: instrument.rate: is {output.rate:g} GS/s, but drive {old.name} in "
                f"{origin} has samples at {1 / old.resolution:g} GS/s. Use that rate, or optimize with them as "
                "optimizer.initial."
            )
        carriers = old.carriers + (old.rotating_frequency - new.rotating_frequency)
        waveforms.append(
            replace(old, duration=new.duration, rotating_frequency=new.rotating_frequency, carriers=carriers)
        )
    return Pulse(tuple(waveforms))


def as_start(problem: Problem, pulse: Pulse, origin: str) -> Pulse:
    """Make a first guess for the problem from a pulse, which is stretched to the duration with its area kept.

    Each envelope moves to the nearest carrier, and samples are fitted by splines.
    """
    return Pulse(
        tuple(
            new.fitting(old, problem.spec.controls.zero_at_ends)
            if isinstance(old, Samples) and not isinstance(new, Samples)
            else new.imitating(old)
            for old, new in _by_drive(problem, pulse, origin)
        )
    )


def _by_drive(problem: Problem, pulse: Pulse, origin: str) -> list[tuple[Waveform, Waveform]]:
    """Pair each of the problem's waveforms with the pulse's of the same name and kind, as (old, new)."""
    given = {_name_and_kind(waveform): waveform for waveform in pulse.waveforms}
    wanted = {_name_and_kind(waveform): waveform for waveform in problem.shape.waveforms}
    if given.keys() != wanted.keys():
        has, needs = ", ".join(given), ", ".join(wanted)
        raise InputError(
            f"{origin}: has the drives {has}, but {problem.spec.origin} has {needs}. "
            "Give the spec [[drive]] tables with the pulse's names and types."
        )
    return [(given[key], waveform) for key, waveform in wanted.items()]


def _name_and_kind(waveform: Waveform) -> str:
    if waveform.in_flux_quanta:
        return f"{waveform.name} (in flux quanta)"
    return f"{waveform.name} (real)" if waveform.is_real else waveform.name


def text_file_shapes(problem: Problem) -> list[Pulse]:
    """Return the shapes that a file of bare coefficients may be for: the problem's own, or the default of qctrl 0.1."""
    drives = problem.drives
    if problem.spec.has_rotating_wave:  # that release gave a Hermitian operator carriers at both signs
        drives = tuple(replace(drive, keeps_counter_rotating=False) for drive in drives)
    facts = drive_facts(drives, problem.eigensystem, problem.space)
    older = text_file_shape(problem.spec, facts, problem.target.gate.size)
    return [problem.shape] if older is None else [problem.shape, older]
