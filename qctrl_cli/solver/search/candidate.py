"""A pulse within the amplitude limits, with its true figures."""

from typing import NamedTuple

from qctrl_cli.controls import Pulse
from qctrl_cli.model import Problem
from qctrl_cli.model.drives.tails import relative_tail
from qctrl_cli.model.goals import Goals
from qctrl_cli.solver.objective.cost import cost_of
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.truncation import ALLOWANCE, LevelCheck, Truncation
from qctrl_cli.solver.simulation.verify import Verified, verify


class Candidate(NamedTuple):
    pulse: Pulse
    verified: Verified
    own_shortfall: float
    """With the problem's own levels."""
    levels: LevelCheck
    truncation: Truncation
    shortfall: float
    """At most 1 if the goals hold, with more levels within their allowance, and the line's tail is negligible."""
    leakage_weight: float
    """In the objective that led to it."""
    shortfall_with_more_levels: float
    cost: float
    """What `optimizer.minimize` names; 0 without it."""

    @property
    def rank(self) -> tuple[float, float, float]:
        """The lower the better."""
        return max(self.shortfall, 1), self.cost, self.shortfall


def verified_candidate(
    problem: Problem, pulse: Pulse, leakage_weight: float, workers: Workers, goals: Goals | None = None
) -> Candidate:
    """Against these `goals`, or else the problem's."""
    pulse, goals = problem.within_limits(pulse), goals or problem.goals
    verified = verify(problem, signal := problem.signal(pulse), workers)
    own = goals.shortfall(verified.infidelity, verified.leakage)
    scale = max(goals.infidelity, verified.infidelity)
    levels = LevelCheck(problem, signal, workers, scale, verified.phases, verified.nominal_infidelity)
    truncation = levels.worst(verified.infidelity)
    with_more_levels = max(own, truncation.infidelity / (ALLOWANCE * goals.infidelity))
    shortfall = max(with_more_levels, relative_tail(problem, pulse))
    cost = cost_of(problem).value(pulse.vector) if problem.settings.minimize else 0.0
    return Candidate(pulse, verified, own, levels, truncation, shortfall, leakage_weight, with_more_levels, cost)
