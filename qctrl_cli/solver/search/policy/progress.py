"""What the policy may know of a search: a few small states of plain numbers, with no simulation behind them."""

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from qctrl_cli.model.goals import Goal
from qctrl_cli.solver.objective.terms.leakage import LeakageWeight
from qctrl_cli.solver.search.candidate import Errors
from qctrl_cli.solver.search.ipopt.statuses import IpoptEnd
from qctrl_cli.solver.search.policy.thresholds import (
    FIRST_AIM,
    GAUSS_NEWTON_WINDOW,
    NOTABLE_GUARD_SHARE,
    POOR_INFIDELITY,
)


class Iterate(NamedTuple):
    """The figures of one iterate, on the solver's grid."""

    objective: float
    infidelity: float
    leakage: float
    least_error: float
    """The least error over tolerance of this iterate and those before it."""
    overshoots: bool = False
    """Whether the pulse exceeds its limits."""
    clipping: float = 0.0
    """Roughly the infidelity that clipping the pulse to its limits would add."""
    guard_population: float = 0.0
    """The population that is left outside the essential states at the end."""
    estimated: float = 0.0
    """The part of the infidelity that is estimated and not simulated, such as that of the line's tail."""
    disturbance: float = 0.0
    """The estimate of what the line's tail adds to the infidelity of the next gate."""

    @property
    def fidelity(self) -> float:
        return 1 - self.infidelity

    @property
    def ends_in_guard_states(self) -> bool:
        """Whether the pulse nearly makes the gate, and errs mostly by leaving population in the guard states."""
        return self.infidelity <= POOR_INFIDELITY and self.guard_population >= NOTABLE_GUARD_SHARE * self.infidelity


class Verification(NamedTuple):
    """What became of the latest iterate, once it was clipped to its limits and verified."""

    errors: Errors
    error_on_grid: float
    """The error over tolerance of the same clipped pulse on the solver's grid."""
    leakage_mismatch: float = 0.0
    """The share by which the true leakage differs from the grid's."""
    noise_has_converged: bool = True


class Course(NamedTuple):
    """The course of the descent since its objective last changed."""

    iterates: Sequence[Iterate] = ()
    verification: Verification | None = None
    """This is given if the latest iterate has been verified."""
    ipopt_end: IpoptEnd | None = None
    """This is given if IPOPT stopped by itself at the latest iterate."""
    window: int = GAUSS_NEWTON_WINDOW
    """The number of iterations over which the pace is judged."""
    aim: float = FIRST_AIM
    """The error over tolerance, on the grid, at which a pulse is verified."""

    def drop(self, figure: str, span: int) -> float:
        """Return how far the logarithm of a figure of `Iterate` fell in `span` iterations, or infinity before then."""
        if len(self.iterates) <= span:
            return math.inf
        before, now = (max(getattr(self.iterates[place], figure), 1e-300) for place in (-span - 1, -1))
        return math.log(before / now)

    def gain(self, windows: int = 1) -> float:
        """Return the largest of the drop of the objective, that of the error, and the rise of the fidelity.

        The fidelity counts because a large gate starts on a plateau, where it grows quickly from almost nothing.
        """
        span = windows * self.window
        return max(self.drop("objective", span), self.drop("least_error", span), -self.drop("fidelity", span))


class Weights(NamedTuple):
    leakage: LeakageWeight = LeakageWeight()
    heavier: Mapping[str, float] = MappingProxyType({})
    """The next weight of each term that can still be made heavier, by the term's name."""
    cost: float | None = None
    """The weight of the cost, which is zero until the goal is met. It is None if the spec names no cost."""
    cost_changes: int = 0
    lighter: Mapping[str, float] = MappingProxyType({})
    """The next weight of each term that can still give way."""


class GridState(NamedTuple):
    """What is known of the time steps and of the rule for the mean over the noise."""

    is_fixed: bool = False
    checked_for: float = math.inf
    """The infidelity beside which the grid's error was last found to be small."""
    is_freshly_checked: bool = False
    """Whether that check was made at the latest iterate."""
    has_finer_noise_rule: bool = False


class LevelState(NamedTuple):
    """What has been done to converge in the number of levels."""

    changes: int = 0
    has_second_truncation: bool = False
    """Whether the objective is a mean over the given levels and more of them."""


class ModelState(NamedTuple):
    """What the objective is simulated on."""

    is_stand_in: bool = False
    """Whether that is a cheaper model than the one on which a pulse is verified."""
    cuts_levels: bool = False
    """Whether it has fewer levels. The population at the cut then counts as leakage."""


class ShapeState(NamedTuple):
    """The freedom that the pulse has, and that it can still be given."""

    parameters: int = 0
    can_add_carriers: bool = False
    can_refine: bool = False
    refined_at: float = math.inf
    """The infidelity at which the shape was last refined."""
    has_coarse_flux: bool = False
    """Whether a flux line's splines are too wide to undo what its edges do."""
    fineness: float = 1.0
    """The splines are this many times narrower than the default ones."""


class Restarts(NamedTuple):
    made: int = 0
    allowed: int = 0


class Progress(NamedTuple):
    goal: Goal
    course: Course = Course()
    weights: Weights = Weights()
    grid: GridState = GridState()
    levels: LevelState = LevelState()
    shape: ShapeState = ShapeState()
    restarts: Restarts = Restarts()
    decay_floor: float = 0.0
    """Roughly the infidelity that weak decay adds to any pulse, if the figures include decay."""
    is_met: bool = False
    """Whether a verified pulse that meets the goal is in hand."""
    has_iterations_left: bool = True
    to_beat: float | None = None
    """In a trial of one duration among many, a pulse is of use only below this infidelity."""
    model: ModelState = ModelState()

    @property
    def latest(self) -> Iterate:
        return self.course.iterates[-1]

    @property
    def error(self) -> float:
        """The latest iterate's error over its tolerance."""
        return self.goal.error_over_tolerance(self.latest.infidelity, self.latest.leakage)

    @property
    def must_stop(self) -> bool:
        end = self.course.ipopt_end
        return not self.has_iterations_left or (end is not None and end.ends_the_search)
