"""A pulse within the amplitude limits, with its true figures."""

from collections.abc import Mapping
from typing import NamedTuple

from qctrl_cli.controls import Pulse
from qctrl_cli.model import Problem
from qctrl_cli.model.goals import Goal
from qctrl_cli.solver.objective.terms.cost import Cost
from qctrl_cli.solver.objective.terms.term import Term
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.checks.truncation import ALLOWANCE, LevelCheck, Truncation
from qctrl_cli.solver.simulation.verify import Verified, verify


class Errors(NamedTuple):
    """Each is an error over its tolerance, so it must be at most 1."""

    own_levels: float
    """The error of the infidelity or of the leakage, in the model as it is."""
    more_levels: float
    """The error of the infidelity in a model with more levels, which has a wider tolerance."""

    @property
    def needs_more_levels(self) -> bool:
        return self.more_levels > max(self.own_levels, 1)


class Candidate(NamedTuple):
    pulse: Pulse
    verified: Verified
    errors: Errors
    levels: LevelCheck
    truncation: Truncation
    leakage_weight: float
    """The weight of the leakage in the objective that led to this pulse."""
    cost: float | None
    """The cost that is to be lowered once the goal is met, if the spec names one."""

    @property
    def is_met(self) -> bool:
        return max(self.errors) <= 1 and self.verified.noise_has_converged

    @property
    def rank(self) -> tuple[float, ...]:
        """The lower is the better. Among pulses that meet the goal, the cost decides."""
        return not self.is_met, max(*self.errors, 1), self.cost or 0.0, max(self.errors)


def verified_candidate(
    problem: Problem, pulse: Pulse, goal: Goal, terms: Mapping[str, Term], leakage_weight: float, workers: Workers
) -> Candidate:
    """Clip the pulse to its limits, simulate it to convergence, and compare it with the goal."""
    pulse = problem.within_limits(pulse)
    verified = verify(problem, pulse, workers)
    scale = max(goal.infidelity, verified.infidelity)
    levels = LevelCheck(verified.problem, pulse, workers, scale, verified.phases, verified.nominal_infidelity)
    truncation = levels.worst(verified.infidelity)
    errors = Errors(
        goal.error_over_tolerance(verified.infidelity, verified.leakage),
        truncation.infidelity / (ALLOWANCE * goal.infidelity),
    )
    cost = next((term.unweighted(pulse.vector) for term in terms.values() if isinstance(term, Cost)), None)
    return Candidate(pulse, verified, errors, levels, truncation, leakage_weight, cost)
