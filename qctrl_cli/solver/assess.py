"""All the figures of one pulse, gathered into a result."""

import math
from dataclasses import replace

import numpy as np

from qctrl_cli.model import Problem, Pulse
from qctrl_cli.model.result import Figures, Result, Status
from qctrl_cli.solver.model_checks import can_add_guard_level, extra_level_infidelity
from qctrl_cli.solver.objective import Objective
from qctrl_cli.solver.populations import guard_populations
from qctrl_cli.solver.team import Team
from qctrl_cli.solver.verify import Verified


def unverified(problem: Problem, pulse: Pulse, figures: Figures) -> Result:
    target = problem.target.states()
    return Result(problem.solved_spec(), pulse, Status.UNVERIFIED, figures, np.full_like(target, np.nan), target)


def assess(objective: Objective, pulse: Pulse, verified: Verified, team: Team, *, check_levels: bool = True) -> Result:
    """The verified figures beside the paper's own on the objective's grid. The caller sets the status."""
    problem, notes = objective.problem, []
    discrete = objective.evaluate(pulse.vector, normalized=False)
    final_guard, peak_guard = guard_populations(problem, pulse, verified.steps // 2, team)
    figures = Figures(
        objective.scheme.name,
        objective.steps,
        verified.infidelity,
        verified.leakage,
        # Störmer-Verlet can let the norm grow, and the paper's J1 then dips below zero.
        max(discrete.infidelity, 0.0) if math.isfinite(discrete.infidelity) else math.nan,
        discrete.leakage,
        final_guard_population=final_guard,
        peak_guard_population=peak_guard,
    )
    if problem.spec.noise:
        nominal = verified.nominal_infidelity, verified.nominal_leakage
        figures = replace(figures, noise_free_infidelity=nominal[0], noise_free_leakage=nominal[1])
    if check_levels and can_add_guard_level(problem):
        extra = extra_level_infidelity(problem, pulse, team, verified.phases)
        figures = replace(figures, extra_level_infidelity=extra)
        if abs(extra - verified.nominal_infidelity) > problem.spec.optimizer.target_infidelity:
            notes.append(
                f"With one more guard level on each qudit, the infidelity is {extra:.2e} in place of "
                f"{verified.nominal_infidelity:.2e}. If the device has those levels, raise guard_levels."
            )
    phases = verified.phases
    virtual_z = None if phases is None else dict(zip(problem.space.names, phases.tolist(), strict=True))
    return replace(
        unverified(problem, pulse, figures),
        unitary=verified.unitary,
        target=problem.target.states(phases),
        virtual_z=virtual_z,
        notes=tuple(notes),
    )
