"""Find the next pulse: the last one, changed as little as the fitted model allows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qctrl_cli.calibration.experiments import Play
from qctrl_cli.calibration.findings import Findings
from qctrl_cli.calibration.prediction.plays import PlayModel, as_unitary
from qctrl_cli.controls import Pulse
from qctrl_cli.model import Problem
from qctrl_cli.model.correction import Correction
from qctrl_cli.model.device.measured import bare_spec
from qctrl_cli.model.device.space import Space
from qctrl_cli.model.frame_phases import frame_frequencies
from qctrl_cli.model.result import Result
from qctrl_cli.model.variants import on_spec
from qctrl_cli.solver.search.loop import optimize
from qctrl_cli.spec import Spec, dump_spec, parse_spec
from qctrl_cli.waiting import phase

# The search aims at this share of the goal, which leaves the rest to what the fit cannot know.
_SHARE_OF_GOAL = 0.1
_MOST_PASSES = 3
# A few iterations usually do, and more would move the pulse far for little. Many are spent only to reach the goal.
_FEW_ITERATIONS, _MANY_ITERATIONS = 12, 120
# The passes end once the fit expects no more than this multiple of the error that the search could reach.
_NEAR_ENOUGH = 1.5
# The pulse's leakage was weighed when it was designed. Lowering it further would move the pulse for no gain.
_WEIGHT_OF_LEAKAGE = 1e-3


class Corrected(NamedTuple):
    problem: Problem
    """This is the model of the fitted spec, in whose frames the pulse is played."""
    play: Play
    expected: float
    """The fit predicts this coherent error."""


def fitted_spec(model: PlayModel, findings: Findings) -> Spec:
    """Return the pulse's spec with the fitted values, as it reads back from a file."""
    own = model.problem.spec
    spec = model.device.spec_at(findings.for_the_spec).unchecked(noise=own.noise, jumps=own.jumps, solver=own.solver)
    if any(qudit.max_frequency and qudit.max_frequency < qudit.frequency for qudit in spec.qudits):
        # A measured frequency can lie above the bare top of its flux curve, which a spec would take for scatter.
        spec = bare_spec(spec, Space(spec))
    return parse_spec(dump_spec(spec), origin=own.origin)


@phase("correcting the pulse")
def corrected(
    model: PlayModel, latest: Findings, base: Play, measured: np.ndarray, goal: float, *, step: float = 1.0
) -> Corrected:
    """Correct the pulse `base`, whose unitary was `measured`. A `step` below 1 goes only that share of the way."""
    register, values = model.register, latest.mean[: len(model)]
    problem = on_spec(model.problem, fitted_spec(model, latest))
    unturned = Play(base.pulse, frame_frequencies(problem), dict.fromkeys(register.qubits, 0.0))
    as_measured, predicted = model.unitaries([base, unturned], values)
    unexplained = as_unitary(as_measured, register).conj().T @ measured

    def judged(pulse: Pulse, known: np.ndarray | None = None) -> tuple[Corrected, np.ndarray]:
        play = unturned._replace(pulse=pulse)
        truth = (model.unitaries([play], values)[0] if known is None else known) @ unexplained
        phases = np.zeros(len(register.qubits))
        if problem.target.free_phases:
            phases = register.best_phases(truth, problem.target.rotations)
        play = play._replace(virtual_z=dict(zip(register.qubits, phases.tolist(), strict=True)))
        expected = register.infidelity(np.exp(-1j * register.kets @ phases)[:, None] * truth)
        return Corrected(problem, play, expected), truth

    spec, aim = problem.spec, _SHARE_OF_GOAL * goal
    cheap = model.to_search_on(values)
    best, truth = judged(base.pulse, predicted)
    pulse, essential = base.pulse, register.essential
    for number in range(_MOST_PASSES):
        # The target takes up all that the cheap model lacks. That holds only near this pulse, so each pass renews it.
        (own,) = model.gates(cheap, [pulse])
        # What was measured includes the line's tail, so the search must not count that again.
        aimed = cheap.corrected(Correction(register.levels, own[:, essential], truth[:, essential], is_tail=True))
        if spec.noise and not number:
            # A pulse that was designed to tolerate noise must first be brought back to doing so.
            robust = model.to_search_on(values, spec.noise).corrected(*aimed.corrections)
            pulse = _searched(robust, pulse, spec.optimizer.target_infidelity, model).pulse
        searched = _searched(aimed, pulse, aim, model)
        if searched.infidelity > goal / 2 and searched.state.hit_iteration_limit:
            searched = _searched(aimed, searched.pulse, goal / 4, model, _MANY_ITERATIONS)
        pulse = searched.pulse
        found, truth = judged(pulse)
        best = min(best, found, key=lambda each: each.expected)
        if found.expected < _NEAR_ENOUGH * max(aim, searched.infidelity):
            break
    if step == 1:
        return best
    between = base.pulse.with_vector(base.pulse.vector + step * (best.play.pulse.vector - base.pulse.vector))
    return judged(problem.within_limits(between))[0]


def _searched(
    problem: Problem, start: Pulse, aim: float, model: PlayModel, iterations: int = _FEW_ITERATIONS
) -> Result:
    """Descend from a pulse, with no other start and no change of its shape or of the levels."""
    settings = problem.spec.optimizer.resolved(
        target_infidelity=aim, restarts=0, max_iterations=iterations, verify_levels=False, minimize=None
    )
    problem = replace(problem, spec=problem.spec.unchecked(optimizer=settings))
    if settings.max_leakage is None:
        problem = replace(problem, guard=problem.guard.scaled(_WEIGHT_OF_LEAKAGE))
    return optimize(problem, model.workers, start)
