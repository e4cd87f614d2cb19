"""Checks on the model itself: what a pulse does once an approximation is dropped. None includes the noise."""

import math
from dataclasses import replace

import numpy as np

from qctrl_cli.dynamics.lindblad import Relaxation, average_gate_infidelity
from qctrl_cli.errors import InputError
from qctrl_cli.model import Problem, Pulse, build_problem, hamiltonian
from qctrl_cli.solver.populations import trajectories
from qctrl_cli.solver.team import Team
from qctrl_cli.solver.verify import signal_of, verify
from qctrl_cli.spec import limits

_FIRST_SLICES, _MOST_SLICES = 64, 4096
_LINDBLAD_CHANGE, _LINDBLAD_FLOOR = 1e-4, 1e-9


def _nominal_infidelity(problem: Problem, pulse: Pulse, team: Team, phases: np.ndarray | None) -> float:
    quiet = replace(problem, spec=problem.spec.model_copy(update={"noise": ()}))
    return verify(quiet, signal_of(pulse), team, phases).infidelity


def can_add_guard_level(problem: Problem) -> bool:
    spec = problem.spec
    has_matrices = spec.hamiltonian is not None or any(drive.operator is not None for drive in spec.drives)
    return not has_matrices and math.prod(levels + 1 for levels in problem.space.levels) <= limits.MAX_DIMENSION


def extra_level_infidelity(problem: Problem, pulse: Pulse, team: Team, phases: np.ndarray | None) -> float:
    """With one more guard level on every qudit."""
    if not can_add_guard_level(problem):
        raise InputError(
            f"{problem.spec.origin}: --extra-level needs a device given by its parameters, not by matrices, and "
            f"at most {limits.MAX_DIMENSION:,} states with the added levels. Simulate a larger model with --pulse."
        )
    qudits = tuple(qudit.model_copy(update={"guard_levels": qudit.guard_levels + 1}) for qudit in problem.spec.qudits)
    larger = build_problem(problem.spec.model_copy(update={"qudits": qudits}))
    return _nominal_infidelity(larger, pulse, team, phases)


def lab_frame_infidelity(problem: Problem, pulse: Pulse, team: Team, phases: np.ndarray | None) -> float:
    """Under the laboratory drive 2 Re(d exp(iω_r t)) (A + A†), with no rotating-wave approximation.

    Seen from the rotating frame, that drive is exactly d + d̄ exp(−2iω_r t): a pulse with mirrored carriers.
    """
    rotation, waveforms = hamiltonian.rotation(problem.spec, problem.space), []
    for drive, waveform in zip(problem.drives, pulse.waveforms, strict=True):
        gaps = rotation[drive.operator.columns] - rotation[drive.operator.rows]
        if not np.allclose(gaps, waveform.rotating_frequency, rtol=0, atol=1e-9):
            raise InputError(
                f"{problem.spec.origin}: drive.{drive.name}.operator: --lab-frame needs every entry of a microwave "
                "operator to lower the energy by its rotating frequency, and a real one to keep it. For other "
                'operators, set rotating_frequency = 0 and give the laboratory drift, with type = "real" drives.'
            )
        if not drive.is_real:
            carriers = np.append(waveform.carriers, -waveform.carriers - 2 * waveform.rotating_frequency)
            coefficients = np.vstack([waveform.coefficients, waveform.coefficients.conj()])
            waveform = replace(waveform, carriers=carriers, coefficients=coefficients)
        waveforms.append(waveform)
    return _nominal_infidelity(problem, Pulse(tuple(waveforms)), team, phases)


def lindblad_infidelity(problem: Problem, pulse: Pulse, team: Team, phases: np.ndarray | None, steps: int) -> float:
    """1 − the average gate fidelity under each qudit's T1 and T2; `steps` resolves the closed system."""
    spec, space = problem.spec, problem.space
    if all(qudit.t1 is None and qudit.t2 is None for qudit in spec.qudits):
        raise InputError(
            f"{spec.origin}: qudit.t1: --lindblad needs t1 or t2 on some qudit. Add them to the spec, "
            f"or pass --set qudit.{space.names[0]}.t1=100us --set qudit.{space.names[0]}.t2=80us."
        )
    columns = problem.target.gate.shape[1]
    if space.size > limits.MAX_LINDBLAD_DIMENSION or columns > limits.MAX_LINDBLAD_COLUMNS:
        raise InputError(
            f"{spec.origin}: --lindblad is limited to {limits.MAX_LINDBLAD_DIMENSION} states, "
            f"{limits.MAX_LINDBLAD_COLUMNS} of them essential, and this device has {space.size} and {columns}. "
            "Use fewer guard_levels for this check."
        )
    relaxations = [Relaxation(q.levels, q.t1 or math.inf, q.t2 or 2 * (q.t1 or math.inf)) for q in spec.qudits]

    def infidelity(slices: int) -> float:
        stride = -(-steps // slices)
        blocks = trajectories(problem, pulse, np.eye(space.size, dtype=complex), stride * slices, team, stride)
        propagators = np.concatenate([np.concatenate(list(block)) for block in blocks], axis=2)
        target = problem.target
        return average_gate_infidelity(
            propagators, problem.duration, relaxations, target.initial, target.states(phases)
        )

    slices, previous = 2 * _FIRST_SLICES, infidelity(_FIRST_SLICES)
    while abs((current := infidelity(slices)) - previous) > _LINDBLAD_CHANGE * current + _LINDBLAD_FLOOR:
        if slices >= _MOST_SLICES:
            break
        slices, previous = 2 * slices, current
    return current
