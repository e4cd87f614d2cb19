"""The error budget: what each effect adds to the infidelity of one pulse.

The coherent effects interfere, so each is added on top of those before it. Each source of decay or noise is added
alone, and the total has them all at once.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls import Pulse
from qctrl_cli.errors import InputError
from qctrl_cli.model import Problem
from qctrl_cli.model.decay import decays, has_decay
from qctrl_cli.model.device.levels import extensible_qudits, fits, truncated_qudits, with_more_levels
from qctrl_cli.model.noise import vary
from qctrl_cli.model.quadrature import rules_to_verify_on
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.ensemble import means
from qctrl_cli.solver.simulation.equation import equation_of
from qctrl_cli.solver.simulation.lab_frame import full_lab_frame_infidelity
from qctrl_cli.solver.simulation.lindblad import Lindblad
from qctrl_cli.solver.simulation.verify import converge, nominal_infidelity, verify
from qctrl_cli.waiting import phase

_ADDS_UP = 0.1


class Budget(NamedTuple):
    parts: dict[str, float]
    """By effect. One that cancels part of another is negative."""
    total: float
    notes: tuple[str, ...]


@phase("working out the budget")
def error_budget(problem: Problem, pulse: Pulse, workers: Workers, phases: np.ndarray | None) -> Budget:
    """With the virtual-Z `phases` held fixed."""
    if problem.target.is_reset:
        raise InputError(
            f"{problem.origin}: gate.from_state: a reset works through its decay, so its error has no budget of parts."
        )
    closed, notes = problem.with_equation("schroedinger"), []
    base = _before_the_instrument(closed, pulse, workers, phases)
    equation, signal = equation_of(base), base.signal(pulse)
    run = converge(equation, signal, workers)[0]
    own = means(equation, run, phases).infidelity
    leaked = min(max(equation.outside(run.finals[0]), 0.0), own)
    parts = {"coherent": own - leaked, "leakage": leaked}

    for name, jumps in decays(base):
        alone = Lindblad(base, [vary(base)], jumps)
        parts[name] = means(alone, converge(alone, signal, workers)[0], phases).infidelity - own
    for number, source in enumerate(base.noise, 1):
        rule = next(iter(rules_to_verify_on((source,))))
        noisy = equation_of(base, [vary(base, [(source, shift)], weight) for (shift,), weight in rule])
        mean = means(noisy, converge(noisy, signal, workers)[0], phases).infidelity
        parts[f"noise.{number}.{source.parameter}"] = mean - own

    signal = problem.signal(pulse)
    so_far = played = nominal_infidelity(closed, signal, workers, phases) if problem.line.outputs else own
    if problem.line.outputs:
        parts["instrument"] = played - own
    truncated = truncated_qudits(closed.with_settings(verify_levels=True))
    added = dict.fromkeys((name for name in extensible_qudits(closed) if name in truncated), 1)
    if added and fits(closed, added):
        closed = with_more_levels(closed, added)
        parts["truncation"] = nominal_infidelity(closed, signal, workers, phases) - so_far
        so_far += parts["truncation"]
    if left_out := [name for name in truncated if name not in added or "truncation" not in parts]:
        notes.append(f"The budget leaves out the truncation of {', '.join(left_out)}: a larger model is not at hand.")
    try:
        parts["rotating_wave"] = full_lab_frame_infidelity(closed, pulse, workers, phases) - so_far
        so_far += parts["rotating_wave"]
    except InputError:
        notes.append("The budget leaves out the rotating-wave approximation: the laboratory's operators are not known.")

    together = problem.with_equation("lindblad" if has_decay(problem) else "schroedinger")
    total = verify(together, signal, workers, phases).infidelity + so_far - played
    if abs(sum(parts.values()) - total) > _ADDS_UP * total:
        notes.append("The budget's parts do not add up to its total, since they are not all small.")
    return Budget(parts, total, tuple(notes))


def _before_the_instrument(problem: Problem, pulse: Pulse, workers: Workers, phases: np.ndarray | None) -> Problem:
    """A pulse that was made for ideal drives needs those, and one that was made for its line needs exact samples."""
    line = problem.line
    if not line.outputs:
        return problem
    choices = (replace(problem, line=each) for each in (line.unrounded, line._replace(outputs=())))
    return min(choices, key=lambda each: nominal_infidelity(each, each.signal(pulse), workers, phases))
