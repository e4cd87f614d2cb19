"""The rotating-wave twin of a model in the laboratory frame, which takes about thirty times fewer time steps.

The twin has the true matrix elements, so its gate is close to the true one. Correcting its target takes up the rest.
"""

import numpy as np

from qctrl_cli.controls import Signal
from qctrl_cli.model import Problem
from qctrl_cli.model.correction import Correction
from qctrl_cli.model.device.variant_specs import has_rotating_wave_twin
from qctrl_cli.model.variants import with_rotating_wave
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.converge import converge, state_error_for
from qctrl_cli.solver.simulation.equations import closed_equation

# With fewer states times periods of the qudits than this, the laboratory frame is quick enough as it is.
_LEAST_WORK = 2000
# Beyond this infidelity between the two, the twin says too little of the true model to stand in for it.
_MOST_DISAGREEMENT = 0.3


def has_cheap_twin(problem: Problem) -> bool:
    periods = problem.duration * max(qudit.frequency for qudit in problem.spec.qudits)
    return has_rotating_wave_twin(problem.spec) and problem.space.size * periods > _LEAST_WORK


def cheap_stand_in(problem: Problem, arriving: Signal, finals: np.ndarray | None, workers: Workers) -> Problem:
    """Return the problem's twin, corrected so that it gives this signal's true `finals`, or else the problem itself.

    They are simulated if they are not given. The twin then also tells what small changes of the device do.
    """
    if not has_cheap_twin(problem) or arriving.outline.duration != problem.duration:
        return problem
    twin = with_rotating_wave(problem)
    truth = final_states(problem, arriving, workers) if finals is None else problem.gate_frame.of(finals)
    correction = Correction(problem.space.levels, final_states(twin, arriving, workers), truth)
    return twin.corrected(correction) if are_alike(correction) else problem


def final_states(problem: Problem, arriving: Signal, workers: Workers) -> np.ndarray:
    """Simulate the closed system without noise or neighbours, and return its final states in the gate's frame."""
    equation, signal = closed_equation(problem), arriving.through(*problem.line.shared)
    run, _ = converge(equation, signal, workers, state_error_for(problem.goal.infidelity))
    return problem.gate_frame.of(equation.in_bare_basis(run.finals[0]))


def are_alike(correction: Correction) -> bool:
    """Tell whether a model is close enough to the truth for this correction to hold for similar pulses too."""
    overlap = np.vdot(correction.model, correction.truth) / correction.model.shape[1]
    return bool(1 - abs(overlap) ** 2 < _MOST_DISAGREEMENT)
