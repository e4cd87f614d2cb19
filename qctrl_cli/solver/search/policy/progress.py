"""What the policy may know of a search: plain numbers, with no simulation behind them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from qctrl_cli.model.goals import Goals


class Iterate(NamedTuple):
    """Figures on the solver's grid."""

    objective: float
    infidelity: float
    leakage: float
    least_shortfall: float
    """The best `Goals.shortfall` of this iterate and those before it."""
    overshoot: float = 0.0
    """The fraction by which the pulse exceeds its amplitude limits."""
    clipping: float = 0.0
    """Roughly the infidelity that holding it to them would add."""
    guard_population: float = 0.0
    """What is left outside the essential states at the end."""
    tail: float = 0.0
    """What arrives outside the gate, as a multiple of what is negligible."""

    @property
    def fidelity(self) -> float:
        return 1 - self.infidelity


class Verification(NamedTuple):
    """Of the latest iterate, once clipped to its limits."""

    shortfall: float
    """With the problem's own levels."""
    leakage: float
    grid_shortfall: float
    """The same pulse on the solver's grid."""
    grid_leakage: float
    shortfall_with_more_levels: float = 0.0


class IpoptEnd(Enum):
    CONVERGED = auto()
    """Or otherwise found no way on."""
    OWN_LIMIT = auto()
    """A limit that the user set in [optimizer.ipopt]."""


@dataclass(frozen=True)
class Progress:
    goals: Goals
    iterates: Sequence[Iterate] = ()
    """Since the objective last changed."""
    best_shortfall: float = math.inf
    """Of the best verified pulse of all starts."""
    verification: Verification | None = None
    ipopt_end: IpoptEnd | None = None
    """Why IPOPT stopped at the latest iterate, if it did so by itself."""
    has_iterations_left: bool = True
    uses_gauss_newton: bool = False

    untried_starts: int = 0
    best_rival: float = math.inf
    """The least infidelity among the starts that were set aside."""

    aim: float = 1.0
    """The shortfall on the grid at which a pulse is verified."""
    leakage_weight: float = 1.0
    may_lighten_leakage: bool = True
    penalty_weight: float = 1.0
    tail_weight: float = 1.0

    minimizes: bool = False
    """The spec names a cost, such as the energy."""
    cost_weight: float = 0.0
    """Of that cost over its value when the goals were first met."""
    cost_changes: int = 0

    grid_is_fixed: bool = False
    grid_checked_for: float = math.inf
    """The grid's error was last found small beside this infidelity."""
    has_finer_noise_rule: bool = False
    grid_check_is_fresh: bool = False
    """That check was made at the latest iterate."""

    is_truncated: bool = False
    """Some qudit has more levels than the model."""
    levels_checked_for: float = 1.0
    """The infidelity at which more levels were last tried."""
    with_more_levels: float | None = None
    """The latest iterate's infidelity with them, if they were tried on it."""
    level_changes: int = 0
    has_second_truncation: bool = False

    parameters: int = 0
    can_add_carriers: bool = False
    can_refine_shape: bool = False
    refined_at: float = math.inf
    """The infidelity at which the shape was last refined."""
    restarts_made: int = 0
    restarts_allowed: int = 0

    @property
    def latest(self) -> Iterate:
        return self.iterates[-1]

    @property
    def shortfall(self) -> float:
        return self.goals.shortfall(self.latest.infidelity, self.latest.leakage)

    def drop(self, figure: str, span: int) -> float:
        """By what logarithm a figure of `Iterate` fell in the last `span` iterations; infinite until then."""
        if len(self.iterates) <= span:
            return math.inf
        before, now = (max(getattr(self.iterates[place], figure), 1e-300) for place in (-span - 1, -1))
        return math.log(before / now)

    def gain(self, span: int) -> float:
        """The drop of the objective or of the shortfall, or the rise of the fidelity, whichever is largest.

        The fidelity counts because a large gate starts on a plateau, where it grows quickly from almost nothing.
        """
        return max(self.drop("objective", span), self.drop("least_shortfall", span), -self.drop("fidelity", span))
