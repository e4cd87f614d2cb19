"""What a pulse does without the rotating-wave approximation. No figure includes the noise."""

from math import tau

import numpy as np

from qctrl_cli.controls import CounterRotation, Pulse
from qctrl_cli.errors import InputError
from qctrl_cli.matrix import ROUNDING
from qctrl_cli.model import Problem
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.verify import nominal_infidelity
from qctrl_cli.waiting import phase


@phase("checking in the laboratory frame")
def lab_frame_infidelity(problem: Problem, pulse: Pulse, workers: Workers, phases: np.ndarray | None) -> float:
    """Under the laboratory drive 2 Re(d exp(iω_r t)) O, where O is A if that is Hermitian, and otherwise A + A†.

    The couplings stay as the problem has them.
    """
    signal, channels = problem.signal(pulse), problem.channels
    if problem.has_rotating_wave:
        _refuse_rotating_operators(problem)
        frequencies = np.array([each.rotating_frequency for each in channels])
        signal = signal.through(
            CounterRotation(frequencies, np.array([not (it.is_real or it.keeps_counter_rotating) for it in channels]))
        )
    return nominal_infidelity(problem, signal, workers, phases)


@phase("checking with whole couplings")
def full_lab_frame_infidelity(problem: Problem, pulse: Pulse, workers: Workers, phases: np.ndarray | None) -> float:
    """With no rotating-wave approximation in the drives or the couplings, as with `model.rotating_wave = false`.

    It equals `lab_frame_infidelity` unless `problem.approximates_device`. Given matrices stay as they are.
    """
    if not problem.approximates_device:
        return lab_frame_infidelity(problem, pulse, workers, phases)
    _refuse_rotating_operators(problem)
    whole = problem.without_rotating_wave()
    return nominal_infidelity(whole, whole.signal(pulse), workers, phases)


def _refuse_rotating_operators(problem: Problem) -> None:
    rotation = problem.rotation
    for drive in problem.channels:
        rows, columns, values = drive.operator
        turns = abs(rotation[columns] - rotation[rows] - drive.rotating_frequency) > tau * ROUNDING
        if (abs(values[turns]) > ROUNDING * drive.operator.largest).any():
            raise InputError(
                f"{problem.origin}: drive.{drive.name}.operator: --lab-frame needs the laboratory's operator, and "
                'this is one of the rotating frame. Give the laboratory drift with frame = "lab", and optimize anew.'
            )
