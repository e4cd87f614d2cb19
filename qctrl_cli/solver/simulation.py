"""Evaluate a given pulse: its true figures, the paper's discrete ones, and optional checks and scans."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qctrl_cli.dynamics import INTEGRATORS, Scales
from qctrl_cli.model import Problem, Pulse
from qctrl_cli.model.noise import vary
from qctrl_cli.model.result import Figures, Result
from qctrl_cli.solver import model_checks
from qctrl_cli.solver.assess import assess
from qctrl_cli.solver.ensemble import system_of
from qctrl_cli.solver.fidelity import score
from qctrl_cli.solver.objective import Objective
from qctrl_cli.solver.plan import Plan
from qctrl_cli.solver.team import Team
from qctrl_cli.solver.verify import Signal, Verified, converge, signal_of, verify
from qctrl_cli.spec import Variation

_OF_A_SEARCH = ("iterations", "evaluations", "seconds")


@dataclass(frozen=True)
class Simulation:
    result: Result
    checks: dict[str, float]
    """The figures of the model checks that were asked for, under their JSON keys."""
    objective: float | None = None
    gradient: np.ndarray | None = None

    @property
    def infidelity(self) -> float:
        return self.result.infidelity

    @property
    def leakage(self) -> float:
        return self.result.leakage

    def summary(self) -> dict[str, Any]:
        summary = {key: value for key, value in self.result.summary().items() if key not in _OF_A_SEARCH}
        summary |= {"status": "simulated", **self.checks}
        if self.gradient is not None:
            summary |= {"objective": self.objective, "gradient": self.gradient.tolist()}
        return summary


def simulate(
    problem: Problem,
    pulse: Pulse,
    team: Team,
    grid_of: Figures | None = None,
    *,
    gradient: bool = False,
    lab_frame: bool = False,
    extra_level: bool = False,
    lindblad: bool = False,
) -> Simulation:
    """The discrete figures are on the grid of `grid_of`, or else on the one that the spec asks for."""
    problem = problem.shaped_like(pulse)
    signal = signal_of(pulse)
    grid = Plan(problem, signal.scales.amplitudes).grid
    verified = verify(problem, signal, team)
    if grid_of is not None:
        objective = Objective(problem, INTEGRATORS[grid_of.integrator], grid_of.steps, team)
    else:
        steps = grid.first_steps if grid.is_fixed else grid.refined(pulse, grid.first_steps, team)
        objective = Objective(problem, grid.scheme, steps, team)

    checks, arguments = {}, (problem, pulse, team, verified.phases)
    if lindblad:
        checks["lindblad_average_gate_fidelity"] = 1 - model_checks.lindblad_infidelity(*arguments, verified.steps)
    if lab_frame:
        checks["lab_frame_infidelity"] = model_checks.lab_frame_infidelity(*arguments)
    if extra_level:
        checks["extra_level_infidelity"] = model_checks.extra_level_infidelity(*arguments)
    simulation = Simulation(assess(objective, pulse, verified, team, check_levels=False), checks)
    if not gradient:
        return simulation
    evaluation = objective.evaluate(pulse.vector, normalized=False)
    with np.errstate(all="ignore"):  # an unstable grid gives NaN, which is reported as such
        return replace(simulation, objective=evaluation.value(), gradient=objective.gradient(evaluation))


def scan(
    problem: Problem, pulse: Pulse, phases: np.ndarray | None, variation: Variation, shifts: Sequence[float], team: Team
) -> tuple[np.ndarray, np.ndarray]:
    """The true infidelity and leakage at each shift of one parameter. The target and its phases stay fixed."""
    systems = [system_of(problem, vary(problem, [(variation, shift)])) for shift in shifts]
    run, _ = converge(systems, problem.target.initial, signal_of(pulse), team)
    return score(problem.target, run.finals, np.ones(len(shifts)), phases).infidelities, run.leakages


def verify_held(
    problem: Problem, samples: np.ndarray, rate: float, offsets: np.ndarray, phases: np.ndarray | None, team: Team
) -> Verified:
    """For samples [time, drive] in rad/ns, each held for 1/rate on an oscillator `offsets` above the rotating frame.

    Where they outlast the gate, the qudits are meant to idle in their own frames.
    """

    def on_grid(step: float, count: int, within: tuple[float, ...]) -> np.ndarray:
        times = (np.arange(count)[:, None] + within) * step
        return np.repeat(samples, count // len(samples), axis=0)[:, None] * np.exp(1j * times[..., None] * offsets)

    duration = len(samples) / rate
    scales = Scales(duration, len(samples), float(abs(offsets).max()), abs(samples).max(axis=0))
    padded = replace(problem, target=problem.target.after_idling(duration - problem.duration))
    return verify(padded, Signal(on_grid, scales), team, phases)
