"""Carry a pulse over to a problem that it was not made for."""

from dataclasses import replace

import numpy as np

from qctrl_cli.errors import InputError
from qctrl_cli.model.problem import Problem
from qctrl_cli.model.pulse import Pulse, Waveform
from qctrl_cli.model.splines import spline_matrix


def from_vector(problem: Problem, vector: np.ndarray, origin: str) -> Pulse:
    """A pulse from coefficients in Juqbox's order, on the problem's own carriers and splines."""
    blank = problem.blank
    if len(vector) != len(blank.vector):
        carriers = " + ".join(str(len(waveform.carriers)) for waveform in blank.waveforms)
        raise InputError(
            f"{origin}: holds {len(vector)} numbers, but {problem.spec.origin} needs {len(blank.vector)}: "
            f"2 × {blank.waveforms[0].splines} splines × ({carriers}) carriers. Set controls.splines and "
            "controls.carriers to those that the file was made for."
        )
    return blank.with_vector(vector)


def as_played(problem: Problem, pulse: Pulse, origin: str) -> Pulse:
    """The same signals in the laboratory, written in the problem's rotating frames."""
    if abs(pulse.duration - problem.duration) > 1e-9 * problem.duration:
        raise InputError(
            f"{problem.spec.origin}: gate.duration: is {problem.duration:g} ns, but the pulse in {origin} lasts "
            f"{pulse.duration:g} ns. Use that duration, or optimize anew with the pulse as optimizer.initial."
        )
    waveforms = []
    for old, new in _by_drive(problem, pulse, origin):
        carriers = old.carriers + (old.rotating_frequency - new.rotating_frequency)
        waveforms.append(replace(new, carriers=carriers, coefficients=old.coefficients))
    return Pulse(tuple(waveforms))


def as_start(problem: Problem, pulse: Pulse, origin: str) -> Pulse:
    """A first guess: each envelope moves to the nearest carrier and is stretched with its area kept."""
    waveforms = []
    for old, new in _by_drive(problem, pulse, origin):
        envelopes = old.coefficients * (old.duration / new.duration)
        if old.splines != new.splines:
            times = np.linspace(0, 1, 4 * max(old.splines, new.splines))
            shapes = spline_matrix(times, 1, old.splines) @ envelopes.T
            envelopes = np.linalg.lstsq(spline_matrix(times, 1, new.splines), shapes, rcond=None)[0].T
        # The rotating frame may have moved with the qudit, or without it.
        distances = min(
            (
                abs(old.carriers[:, None] + shift - new.carriers)
                for shift in (0, old.rotating_frequency - new.rotating_frequency)
            ),
            key=lambda table: table.min(axis=1).sum(),
        )
        is_alike = distances.shape[0] == distances.shape[1] and (distances.diagonal() == distances.min(1)).all()
        coefficients = np.zeros_like(new.coefficients)
        np.add.at(coefficients, np.arange(len(distances)) if is_alike else distances.argmin(axis=1), envelopes)
        waveforms.append(replace(new, coefficients=coefficients))
    return Pulse(tuple(waveforms))


def _by_drive(problem: Problem, pulse: Pulse, origin: str) -> list[tuple[Waveform, Waveform]]:
    given = {(waveform.name, waveform.is_real): waveform for waveform in pulse.waveforms}
    wanted = {(waveform.name, waveform.is_real): waveform for waveform in problem.blank.waveforms}
    if given.keys() != wanted.keys():
        has, needs = (", ".join(name + " (real)" * is_real for name, is_real in keys) for keys in (given, wanted))
        raise InputError(
            f"{origin}: has the drives {has}, but {problem.spec.origin} has {needs}. "
            "Give the spec [[drive]] tables with the pulse's names and types."
        )
    return [(given[key], waveform) for key, waveform in wanted.items()]
