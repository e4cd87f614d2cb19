"""Where a stand-in pays, and the ever truer ones through which a search may pass."""

import numpy as np

from qctrl_cli.dynamics.blocks import column_blocks
from qctrl_cli.model import Problem
from qctrl_cli.model.decay import is_weak
from qctrl_cli.solver.simulation.equations import equation_of
from qctrl_cli.solver.simulation.lindblad import Lindblad
from qctrl_cli.solver.simulation.resonant.model import ResonantProblem, has_resonant_model, resonant_problem

# A propagation with fewer vector operations than this takes some hundredths of a second, and needs no stand-in.
_AFFORDABLE = 2e7
_CLEAR_GAIN = 2.0
# The first stand-in keeps this many guard levels of each qudit, and each further one more by this factor.
_FIRST_GUARD_LEVELS, _GROWTH = 7, 1.5


def stand_ins(problem: Problem) -> list[ResonantProblem]:
    """Return the resonant models that are much cheaper than the problem's own, from the cheapest to the truest."""
    solver, space = problem.spec.solver, problem.space
    is_method_given = solver.steps or solver.steps_per_period or problem.spec.optimizer.hessian == "gauss-newton"
    if is_weak(problem) or is_method_given or not has_resonant_model(problem) or (work := _work(problem)) < _AFFORDABLE:
        return []
    # The weight on the levels at the cut counts as leakage, which would spoil a bound on that.
    guard_levels = _FIRST_GUARD_LEVELS if problem.goal.leakage is None else max(space.levels)
    # A fluxonium's tones may skip many levels, so only the ladders of oscillators are cut.
    is_ladder = [space.circuits[name] is None for name in space.names]
    models: list[ResonantProblem] = []
    while True:
        levels = np.where(
            is_ladder, np.minimum(space.levels, np.add(space.essential_levels, guard_levels)), space.levels
        )
        if not _CLEAR_GAIN * _work(model := resonant_problem(problem, levels)) < work:
            return models
        models.append(model)
        if not model.cuts_levels:
            return models
        guard_levels = round(_GROWTH * guard_levels)


def _work(problem: Problem) -> float:
    """Count the vector operations of one propagation, on the coarsest grid for drives at their limits."""
    equation = equation_of(problem)
    assert isinstance(equation, Lindblad)
    scheme, system = equation.splitting, equation.systems[0]
    steps = scheme.least_steps(system, equation.scales_at_limits)
    return steps * scheme.step_work(system) * len(column_blocks(equation.initial.shape[1]))
