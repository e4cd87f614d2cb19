"""What the tail of a line does: the part of a pulse that arrives before or after the gate.

The qudits are simulated for as long as anything arrives, and their free evolution outside the gate is undone. That is
the operation which the pulse really performs. It enters the figures as a correction to the target.
"""

import math
from dataclasses import replace

import numpy as np

from qctrl_cli.controls import Signal
from qctrl_cli.model import Problem
from qctrl_cli.model.correction import Correction
from qctrl_cli.model.drives.tails import is_tail_counted
from qctrl_cli.model.result import Figures
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.converge import STATE_ERROR, converge, state_error_for
from qctrl_cli.solver.simulation.equations import closed_equation
from qctrl_cli.solver.simulation.fidelity import score
from qctrl_cli.waiting import phase

# The simulation leaves out the far end of a tail, where all that is left could turn no state by this angle.
_NEGLIGIBLE_ANGLE = 1e-6
_POINTS_PER_SAMPLE = 2
# The tail's effect is the difference of two simulations, so each gets this share of the error that a figure may have.
_SHARE_OF_ERROR = 0.05
# Coherent errors add up as angles, so even without a tail, two plays may have four times the infidelity of one.
# Twice that gets a caution.
_MOST_FOR_TWO_PLAYS = 8.0


def with_tail_counted(problem: Problem, arriving: Signal, workers: Workers) -> Problem:
    """Put the tail of one signal into the target, so that every figure of that signal includes it.

    This changes nothing if the tail has been counted before, in this model or in the one of which it is a variant.
    """
    if is_tail_counted(problem):
        return problem
    margins = _margins(problem, arriving)
    if not any(margins):
        return problem
    within, whole = (_final_states(problem, arriving, each, workers) for each in ((0, 0), margins))
    frame = problem.gate_frame
    return problem.corrected(Correction(problem.space.levels, frame.of(within), frame.of(whole), is_tail=True))


def twice_infidelity(problem: Problem, arriving: Signal, phases: np.ndarray | None, workers: Workers) -> float | None:
    """Return the infidelity of two plays in a row against the square of the target, without noise or decay.

    Return None unless a real control has a tail. A flux that is harmless to idle qudits may spoil the next gate, since
    that gate takes a qudit to where its frequency depends far more on the flux. There is no such figure for a
    transfer or with ignored qudits, since the first play need not end where the second must start.
    """
    target, outputs = problem.target, zip(problem.drives, problem.line.outputs, strict=False)
    has_tail = any(drive.is_real and output and output.is_filtered for drive, output in outputs)
    if not has_tail or problem.spec.gate.is_transfer or problem.spec.gate.ignore:
        return None
    # The second play is the first one again in the frame of the simulation, which may not be that of the waveforms.
    frames = np.array([0.0 if problem.spec.has_rotating_wave else drive.rotating_frequency for drive in problem.drives])
    both = arriving.twice(np.exp(-1j * frames * problem.duration))
    finals = _final_states(problem, both, _margins(problem, both), workers)
    once = target.states(phases)
    squared = replace(target, gate=(target.final_basis.conj().T @ once) @ (target.initial.conj().T @ once))
    return float(score(replace(squared, free_phases=False), finals[None], np.ones(1)).infidelities[0])


def repetition_caution(problem: Problem, figures: Figures) -> tuple[str, ...]:
    """Warn if the gate's tail spoils a gate that follows it at once."""
    tolerated = max(problem.goal.tolerated_infidelity(figures.infidelity), figures.infidelity)
    if figures.twice_infidelity is None or figures.twice_infidelity <= _MOST_FOR_TWO_PLAYS * tolerated:
        return ()
    return (
        f"Caution: played twice in a row, the infidelity is {figures.twice_infidelity:.1e}, since the tail of the "
        "first play disturbs the second. Undo the line's distortion with the instrument's filter, "
        "or wait between the gates.",
    )


def _margins(problem: Problem, arriving: Signal) -> tuple[float, float]:
    """Return for how many ns before its start and after its end a signal has any effect."""
    outputs = [output for output in problem.line.outputs if output and output.is_filtered]
    if not outputs:
        return 0.0, 0.0
    signal, step = arriving.through(*problem.line.shared), 1 / (_POINTS_PER_SAMPLE * max(each.rate for each in outputs))
    strengths = np.array([2 * channel.operator.largest for channel in problem.channels])
    before, after = (math.ceil(time / step) for time in np.max([output.overhang for output in outputs], axis=0))

    def lasts(start: float, count: int, inwards: int) -> float:
        sizes = abs(signal.on_grid((step, count, (start / step + 0.5,)))[:, 0]) @ strengths
        return step * float((step * sizes[::inwards].cumsum() > _NEGLIGIBLE_ANGLE).sum())

    return (
        lasts(-step * before, before, 1) if before else 0.0,
        lasts(arriving.outline.duration, after, -1) if after else 0.0,
    )


@phase("simulating the line's tail")
def _final_states(problem: Problem, arriving: Signal, margins: tuple[float, float], workers: Workers) -> np.ndarray:
    """Simulate a signal with these margins of time around it, and undo the free evolution during the margins."""
    signal, before, after = arriving.through(*problem.line.shared).extended(*margins)
    eigensystem = problem.eigensystem

    def rewound(states: np.ndarray, time: float) -> np.ndarray:
        return eigensystem.from_components(
            np.exp(1j * time * eigensystem.energies)[:, None] * eigensystem.components(states)
        )

    if before:
        problem = replace(problem, target=replace(problem.target, basis=rewound(problem.target.basis, before)))
    equation = closed_equation(problem)
    error = max(_SHARE_OF_ERROR * state_error_for(problem.goal.infidelity), STATE_ERROR)
    return rewound(equation.in_bare_basis(converge(equation, signal, workers, error)[0].finals[0]), after)
