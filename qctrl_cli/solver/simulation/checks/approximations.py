"""Checks on the model itself: what a pulse does once an approximation is dropped. None includes the noise."""

from dataclasses import replace
from math import tau

import numpy as np

from qctrl_cli.controls import CounterRotation, Pulse
from qctrl_cli.errors import InputError
from qctrl_cli.matrix import ROUNDING
from qctrl_cli.model import Problem
from qctrl_cli.model.decay import has_decay, jumps_of
from qctrl_cli.model.device.levels import extensible_qudits, fits, with_more_levels
from qctrl_cli.model.noise import vary
from qctrl_cli.model.variants import approximates_device, without_rotating_wave
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.converge import STATE_ERROR, converge
from qctrl_cli.solver.simulation.verify import nominal_infidelity
from qctrl_cli.spec import limits
from qctrl_cli.waiting import phase


def can_add_one_level(problem: Problem) -> bool:
    names = problem.space.names
    return fits(problem, dict.fromkeys(names, 1)) and len(extensible_qudits(problem)) == len(names)


@phase("checking with one more level")
def extra_level_infidelity(
    problem: Problem, pulse: Pulse, workers: Workers, phases: np.ndarray | None, error: float = STATE_ERROR
) -> float:
    """Return the infidelity with one more guard level on every qudit."""
    if not can_add_one_level(problem):
        raise InputError(
            f"{problem.spec.origin}: --extra-level needs a device whose further levels are known (one given by its "
            f"parameters, or by the matrices of oscillators), and at most {limits.MAX_DIMENSION:,} states with them. "
            "Simulate a larger model with --pulse."
        )
    larger = with_more_levels(problem, dict.fromkeys(problem.space.names, 1))
    return nominal_infidelity(larger, pulse, workers, phases, error)


@phase("checking in the laboratory frame")
def lab_frame_infidelity(
    problem: Problem, pulse: Pulse, workers: Workers, phases: np.ndarray | None, error: float = STATE_ERROR
) -> float:
    """Return the infidelity under the laboratory's drives, with the couplings as the problem has them.

    Such a drive is 2 Re(d exp(iω_r t)) O, where O is A if that is Hermitian, and otherwise A + A†.
    """
    if problem.spec.has_rotating_wave:
        _refuse_rotating_operators(problem)
        frequencies = np.array([channel.rotating_frequency for channel in problem.channels])
        applies = np.array([not (channel.is_real or channel.keeps_counter_rotating) for channel in problem.channels])
        shared = *problem.line.shared, CounterRotation(frequencies, applies)
        problem = replace(problem, line=problem.line._replace(shared=shared))
    return nominal_infidelity(problem, pulse, workers, phases, error)


@phase("checking without the rotating-wave approximation")
def full_lab_frame_infidelity(
    problem: Problem, pulse: Pulse, workers: Workers, phases: np.ndarray | None, error: float = STATE_ERROR
) -> float:
    """Return the infidelity with `model.rotating_wave = false`. Matrices that the spec gives stay as they are."""
    if not approximates_device(problem):
        return lab_frame_infidelity(problem, pulse, workers, phases, error)
    _refuse_rotating_operators(problem)
    return nominal_infidelity(without_rotating_wave(problem), pulse, workers, phases, error)


def knows_laboratory_operators(problem: Problem) -> bool:
    return _rotating_drive(problem) is None


def _rotating_drive(problem: Problem) -> str | None:
    """Name a drive whose operator is one of the rotating frame, so that the laboratory's is not known."""
    rotation = problem.rotation
    for drive in problem.channels:
        rows, columns, values = drive.operator
        turns = abs(rotation[columns] - rotation[rows] - drive.rotating_frequency) > tau * ROUNDING
        if (abs(values[turns]) > ROUNDING * drive.operator.largest).any():
            return drive.name
    return None


def _refuse_rotating_operators(problem: Problem) -> None:
    if name := _rotating_drive(problem):
        raise InputError(
            f"{problem.spec.origin}: drive.{name}.operator: --lab-frame needs the laboratory's operator, and "
            'this is one of the rotating frame. Give the laboratory drift with frame = "lab", and optimize anew.'
        )


@phase("simulating the decay")
def average_gate_fidelity(problem: Problem, pulse: Pulse, workers: Workers, phases: np.ndarray | None) -> float:
    """Return the average gate fidelity under all of the spec's decay. Any neighbours must be counted already."""
    from qctrl_cli.solver.simulation.lindblad import Lindblad

    if not has_decay(problem):
        name = problem.space.names[0]
        raise InputError(
            f"{problem.spec.origin}: qudit.t1: --lindblad needs t1 or t2 on some qudit. Add them to the spec, "
            f"or pass --set qudit.{name}.t1=100us --set qudit.{name}.t2=80us."
        )
    equation = Lindblad(problem, [vary(problem)], jumps_of(problem))
    return equation.average_gate_fidelity(converge(equation, problem.signal(pulse), workers)[0].finals[0], phases)
