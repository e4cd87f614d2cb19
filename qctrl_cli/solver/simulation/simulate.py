"""Evaluate a given pulse: its true figures, the paper's discrete ones, and optional checks and scans."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qctrl_cli.controls import Pulse
from qctrl_cli.dynamics import INTEGRATORS
from qctrl_cli.model import Problem
from qctrl_cli.model.checks.memory import require_memory
from qctrl_cli.model.decay import has_decay
from qctrl_cli.model.noise import vary
from qctrl_cli.model.result import Figures, Result
from qctrl_cli.model.variants import approximates_device, with_equation, with_varying_gains
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.assess import assess
from qctrl_cli.solver.simulation.checks import approximations
from qctrl_cli.solver.simulation.checks.budget import error_budget
from qctrl_cli.solver.simulation.checks.spoilers import with_spoilers
from qctrl_cli.solver.simulation.converge import converge
from qctrl_cli.solver.simulation.corrections.counted import with_all_counted, with_only_neighbours
from qctrl_cli.solver.simulation.corrections.tail import repetition_caution
from qctrl_cli.solver.simulation.equations import equation_of
from qctrl_cli.solver.simulation.grid import GridChoice
from qctrl_cli.solver.simulation.verify import verify
from qctrl_cli.spec import Variation

_OF_A_SEARCH = ("iterations", "evaluations", "seconds")


@dataclass(frozen=True)
class Simulation:
    """What `qctrl_cli.simulate` returns. `objective` and its `gradient` by α (in rad/ns) are there if asked for."""

    result: Result
    checks: dict[str, float]
    """The figures of the model checks that were asked for, under their JSON keys."""
    objective: float | None = None
    gradient: np.ndarray | None = None
    budget: dict[str, float] | None = None
    """The infidelity that each effect adds, and their "total", if asked for."""

    @property
    def infidelity(self) -> float:
        return self.result.infidelity

    @property
    def leakage(self) -> float:
        return self.result.leakage

    def summary(self) -> dict[str, Any]:
        summary = {key: value for key, value in self.result.summary().items() if key not in _OF_A_SEARCH}
        summary |= self.checks
        if self.budget is not None:
            summary["budget"] = self.budget
        if self.gradient is not None:
            summary |= {"objective": self.objective, "gradient": self.gradient.tolist()}
        return summary


def simulate(
    problem: Problem,
    pulse: Pulse,
    workers: Workers,
    grid_of: Figures | None = None,
    *,
    lab_frame: bool = False,
    extra_level: bool = False,
    lindblad: bool = False,
    budget: bool = False,
) -> Simulation:
    """The discrete figures are on the grid of `grid_of`, or else on the one that the spec asks for."""
    problem = problem.shaped_like(pulse)
    grid = GridChoice(problem, pulse.signal.outline.amplitudes)
    require_memory(problem.spec.origin, grid.memory)
    if (lindblad or budget) and has_decay(problem):
        equation_of(with_equation(problem, "lindblad"))  # refuses what is too large, before the wait for the rest
    verified = verify(problem, pulse, workers)
    if grid_of is not None:
        scheme, steps = INTEGRATORS[grid_of.integrator], grid_of.steps
    else:
        scheme = grid.scheme
        steps = grid.first_steps if grid.is_fixed else grid.refined(pulse, grid.first_steps, workers)

    checks, arguments = {}, (with_only_neighbours(problem, verified.neighbours), pulse, workers, verified.phases)
    if lindblad:
        checks["lindblad_average_gate_fidelity"] = approximations.average_gate_fidelity(
            verified.problem, *arguments[1:]
        )
    if lab_frame:
        checks["lab_frame_infidelity"] = approximations.lab_frame_infidelity(*arguments)
        if approximates_device(problem):
            checks["full_lab_frame_infidelity"] = approximations.full_lab_frame_infidelity(*arguments)
    if extra_level:
        checks["extra_level_infidelity"] = approximations.extra_level_infidelity(*arguments)
    result, parts = assess(problem, pulse, verified, scheme, steps, workers), None
    if budget:
        found = error_budget(*arguments)
        parts = found.parts | {"total": found.total}
        result = with_spoilers(verified.problem, replace(result, notes=found.notes), workers, thorough=True)
    else:
        result = replace(result, notes=repetition_caution(problem, result.figures))
    return Simulation(result, checks, budget=parts)


def scan(
    problem: Problem,
    pulse: Pulse,
    phases: np.ndarray | None,
    variation: Variation,
    shifts: Sequence[float],
    workers: Workers,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the true infidelity and leakage at each shift of one parameter. The target and its phases stay fixed."""
    problem, _ = with_all_counted(problem, problem.line.arriving(pulse), workers)
    problem = with_varying_gains(problem) if variation.parameter == "amplitude" else problem
    equation = equation_of(problem, [vary(problem, [(variation, shift)]) for shift in shifts])
    run, _ = converge(equation, problem.signal(pulse), workers)
    return equation.score(run.finals, phases).infidelities, run.leakages
