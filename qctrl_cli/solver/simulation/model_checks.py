"""Checks on the model itself: what a pulse does once an approximation is dropped. None includes the noise."""

import numpy as np

from qctrl_cli.controls import Pulse
from qctrl_cli.errors import InputError
from qctrl_cli.model import Problem
from qctrl_cli.model.decay import has_decay, jumps_of
from qctrl_cli.model.device.levels import extensible_qudits, fits, with_more_levels
from qctrl_cli.model.noise import vary
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.lindblad import Lindblad
from qctrl_cli.solver.simulation.verify import STATE_ERROR, converge, nominal_infidelity
from qctrl_cli.spec import limits
from qctrl_cli.waiting import phase


def can_add_one_level(problem: Problem) -> bool:
    names = problem.space.names
    return fits(problem, dict.fromkeys(names, 1)) and len(extensible_qudits(problem)) == len(names)


@phase("checking with one more level")
def extra_level_infidelity(
    problem: Problem, pulse: Pulse, workers: Workers, phases: np.ndarray | None, error: float = STATE_ERROR
) -> float:
    """With one more guard level on every qudit."""
    if not can_add_one_level(problem):
        raise InputError(
            f"{problem.origin}: --extra-level needs a device whose further levels are known (one given by its "
            f"parameters, or by the matrices of oscillators), and at most {limits.MAX_DIMENSION:,} states with them. "
            "Simulate a larger model with --pulse."
        )
    larger = with_more_levels(problem, dict.fromkeys(problem.space.names, 1))
    return nominal_infidelity(larger, problem.signal(pulse), workers, phases, error)


@phase("simulating the decay")
def average_gate_fidelity(problem: Problem, pulse: Pulse, workers: Workers, phases: np.ndarray | None) -> float:
    """Under all of the spec's decay."""
    if not has_decay(problem):
        name = problem.space.names[0]
        raise InputError(
            f"{problem.origin}: qudit.t1: --lindblad needs t1 or t2 on some qudit. Add them to the spec, "
            f"or pass --set qudit.{name}.t1=100us --set qudit.{name}.t2=80us."
        )
    equation = Lindblad(problem, [vary(problem)], jumps_of(problem))
    return equation.average_gate_fidelity(converge(equation, problem.signal(pulse), workers)[0].finals[0], phases)
