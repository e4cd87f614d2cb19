"""The error budget: what each effect adds to the infidelity of one pulse.

The coherent effects interfere, so each is added on top of those before it. Each source of decay or noise is added
alone, and the total has them all at once.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls import Pulse, Signal
from qctrl_cli.errors import InputError
from qctrl_cli.model import Problem
from qctrl_cli.model.decay import decays, has_decay
from qctrl_cli.model.device.levels import extensible_qudits, fits, truncated_qudits, with_more_levels
from qctrl_cli.model.noise import vary
from qctrl_cli.model.quadrature import rules_to_verify_on
from qctrl_cli.model.variants import with_equation, with_settings
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.checks.approximations import full_lab_frame_infidelity, knows_laboratory_operators
from qctrl_cli.solver.simulation.converge import converge
from qctrl_cli.solver.simulation.corrections.cheap_model import cheap_stand_in
from qctrl_cli.solver.simulation.corrections.tail import with_tail_counted
from qctrl_cli.solver.simulation.ensemble import means
from qctrl_cli.solver.simulation.equation import Equation
from qctrl_cli.solver.simulation.equations import equation_of
from qctrl_cli.solver.simulation.lindblad import Lindblad
from qctrl_cli.solver.simulation.verify import nominal_infidelity, verify
from qctrl_cli.waiting import phase

# A note says so if the parts miss the total by more than this share of it.
_ADDS_UP = 0.1


class Budget(NamedTuple):
    parts: dict[str, float]
    """Each effect adds this much. One that cancels part of another is negative."""
    total: float
    notes: tuple[str, ...]


@phase("working out the budget")
def error_budget(problem: Problem, pulse: Pulse, workers: Workers, phases: np.ndarray | None) -> Budget:
    """Work out the budget with the free rotations held at `phases`. Any neighbours must be counted already."""
    if problem.target.is_reset:
        raise InputError(
            f"{problem.spec.origin}: gate.from_state: a reset works through its decay, so its error has no budget "
            "of parts."
        )
    closed = with_equation(problem, "schroedinger")
    parts, played = _parts_of_the_model(closed, pulse, workers, phases)
    approximations, notes = _parts_of_approximations(closed, pulse, workers, phases, played)
    total = played + _added_by_all_at_once(closed, pulse, workers, phases) + sum(approximations.values())
    parts |= approximations
    if abs(sum(parts.values()) - total) > _ADDS_UP * total:
        notes.append("The budget's parts do not add up to its total, since they are not all small.")
    return Budget(parts, total, tuple(notes))


def _parts_of_the_model(
    problem: Problem, pulse: Pulse, workers: Workers, phases: np.ndarray | None
) -> tuple[dict[str, float], float]:
    """Return the parts of all that the spec describes, and the infidelity as played without noise or decay."""
    base = _before_the_instrument(problem, pulse, workers, phases)
    base = with_tail_counted(base, base.line.arriving(pulse), workers)
    equation, arriving = equation_of(base), base.line.arriving(pulse)
    run = converge(equation, base.signal(pulse), workers)[0]
    own = means(equation, run, phases).infidelity
    to_neighbours = 1 - problem.target.survival
    leaked = min(max(equation.outside(run.finals[0]), 0.0), own - to_neighbours)
    parts = {"coherent": own - to_neighbours - leaked, "leakage": leaked}
    if problem.spec.has_idle_neighbours:
        parts["neighbours"] = to_neighbours
    if has_decay(base) or base.spec.noise:
        cheap = cheap_stand_in(base, arriving, equation.closed.in_bare_basis(run.finals[0]), workers)
        parts |= _added_by_each_source(cheap, arriving.through(*cheap.line.shared), workers, phases)
    if not problem.line.outputs:
        return parts, own
    played = nominal_infidelity(problem, pulse, workers, phases)
    return parts | {"instrument": played - own}, played


def _added_by_each_source(
    problem: Problem, signal: Signal, workers: Workers, phases: np.ndarray | None
) -> dict[str, float]:
    """Return what each source of decay or of noise adds by itself."""

    def infidelity(equation: Equation) -> float:
        return means(equation, converge(equation, signal, workers)[0], phases).infidelity

    own, parts = infidelity(equation_of(problem)), {}
    cold = replace(problem, target=replace(problem.target, thermal=np.eye(1, len(problem.target.thermal))[0]))
    for name, jumps in decays(problem):
        parts[name] = infidelity(Lindblad(cold, [vary(problem)], jumps)) - own
    if problem.target.thermal[1:].any():
        parts["thermal_start"] = infidelity(Lindblad(problem, [vary(problem)], [])) - own
    for number, source in enumerate(problem.spec.noise, 1):
        rule = next(rules_to_verify_on((source,)))
        nodes = [vary(problem, [(source, shift)], weight) for (shift,), weight in rule]
        parts[f"noise.{number}.{source.parameter}"] = infidelity(equation_of(problem, nodes)) - own
    return parts


def _added_by_all_at_once(problem: Problem, pulse: Pulse, workers: Workers, phases: np.ndarray | None) -> float:
    """Return what all of the decay and the noise together add to the closed system."""
    if not (has_decay(problem) or problem.spec.noise):
        return 0.0
    arriving = problem.line.arriving(pulse)
    problem = with_tail_counted(problem, arriving, workers)
    problem = cheap_stand_in(problem, arriving, None, workers)
    together = with_equation(problem, "lindblad") if has_decay(problem) else problem
    return verify(together, pulse, workers, phases).infidelity - nominal_infidelity(problem, pulse, workers, phases)


def _parts_of_approximations(
    problem: Problem, pulse: Pulse, workers: Workers, phases: np.ndarray | None, so_far: float
) -> tuple[dict[str, float], list[str]]:
    """Return what more levels add to `so_far`, what the counter-rotating terms add next, and notes on any gaps."""
    parts, notes = {}, []
    truncated = truncated_qudits(with_settings(problem, verify_levels=True))
    added = {name: 1 for name in extensible_qudits(problem) if name in truncated}
    if added and fits(problem, added):
        problem = with_more_levels(problem, added)
        parts["truncation"] = nominal_infidelity(problem, pulse, workers, phases) - so_far
        so_far += parts["truncation"]
    if left_out := [name for name in truncated if name not in added or "truncation" not in parts]:
        notes.append(f"The budget leaves out the truncation of {', '.join(left_out)}: a larger model is not at hand.")
    if not problem.spec.has_rotating_wave:
        parts["rotating_wave"] = 0.0
    elif not knows_laboratory_operators(problem):
        notes.append("The budget leaves out the rotating-wave approximation: the laboratory's operators are not known.")
    else:
        try:
            parts["rotating_wave"] = full_lab_frame_infidelity(problem, pulse, workers, phases) - so_far
        except InputError as error:
            notes.append(f"The budget leaves out the rotating-wave approximation. Without it: {error}")
    return parts, notes


def _before_the_instrument(problem: Problem, pulse: Pulse, workers: Workers, phases: np.ndarray | None) -> Problem:
    """Return the model that the pulse was made for: one with ideal drives, or one with its line but exact samples."""
    line = problem.line
    if not line.outputs:
        return problem
    choices = (replace(problem, line=each) for each in (line.unrounded, line._replace(outputs=())))
    return min(choices, key=lambda choice: nominal_infidelity(choice, pulse, workers, phases))
