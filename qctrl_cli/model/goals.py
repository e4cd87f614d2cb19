"""The kinds of goal: what a pulse must reach for its search to have succeeded."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from qctrl_cli.errors import OptionError
from qctrl_cli.spec import Spec

# The verified infidelity of a minimum may be this multiple of the one on the solver's grid.
_MOST_MISMATCH_AT_A_MINIMUM = 1.05
# An infidelity this small counts as a minimum, even if it is still falling.
NEGLIGIBLE_INFIDELITY = 1e-6


@dataclass(frozen=True)
class Goal(ABC):
    infidelity: float
    """The infidelity that matters to the user. The errors of time grids and approximations are kept small beside it."""
    leakage: float | None = None
    """The most leakage that is allowed, or None if there is no bound."""

    @property
    @abstractmethod
    def threshold(self) -> float | None:
        """The infidelity below which a pulse succeeds, or None if no such number is known beforehand."""

    @property
    @abstractmethod
    def description(self) -> str:
        """The words that stand beside the infidelity in a summary."""

    @abstractmethod
    def tolerated_infidelity(self, verified: float) -> float:
        """Return the infidelity that a pulse may have once it is changed, as by an export, if it had `verified`."""

    @abstractmethod
    def to_verify(self, on_grid: float) -> "Threshold":
        """Return the bounds that must hold for a finished pulse, whose infidelity on the solver's grid is `on_grid`."""

    @abstractmethod
    def prefers_later(self, later: float, earlier: float) -> bool:
        """Say whether a later trial of a search over durations replaces an earlier one, if both have met the goal.

        The arguments are their infidelities.
        """

    @abstractmethod
    def refuse_unfit_search(self, spec: Spec, *, shortest: bool, best_duration: bool) -> None:
        """Raise OptionError if --shortest or --best-duration was asked for and makes no sense with this goal."""

    def error_over_tolerance(self, infidelity: float, leakage: float) -> float:
        """Return the larger ratio of a figure to its bound. It is at most 1 if these figures alone meet the goal."""
        if self.leakage is None:
            return self._infidelity_over_tolerance(infidelity)
        return max(self._infidelity_over_tolerance(infidelity), leakage / self.leakage)

    @abstractmethod
    def _infidelity_over_tolerance(self, infidelity: float) -> float:
        """Return a number that grows with the infidelity, and is at most 1 only if that is low enough."""


class Threshold(Goal):
    """The infidelity must be at most `optimizer.target_infidelity`."""

    @property
    def threshold(self) -> float:
        return self.infidelity

    @property
    def description(self) -> str:
        return f"goal {self.infidelity:g}"

    def tolerated_infidelity(self, verified: float) -> float:
        return self.infidelity

    def to_verify(self, on_grid: float) -> "Threshold":
        return self

    def prefers_later(self, later: float, earlier: float) -> bool:
        return True  # once a trial has succeeded, only shorter ones follow

    def refuse_unfit_search(self, spec: Spec, *, shortest: bool, best_duration: bool) -> None:
        if best_duration:
            raise _nothing_to_balance(spec)

    def _infidelity_over_tolerance(self, infidelity: float) -> float:
        return infidelity / self.infidelity


class Minimum(Goal):
    """The search must converge to a minimum. This is the default under decay, which sets a floor that is not known."""

    @property
    def threshold(self) -> None:
        return None

    @property
    def description(self) -> str:
        return "goal: a minimum"

    def tolerated_infidelity(self, verified: float) -> float:
        return verified + self.infidelity

    def to_verify(self, on_grid: float) -> Threshold:
        return Threshold(_MOST_MISMATCH_AT_A_MINIMUM * on_grid + NEGLIGIBLE_INFIDELITY, self.leakage)

    def prefers_later(self, later: float, earlier: float) -> bool:
        return later < earlier

    def refuse_unfit_search(self, spec: Spec, *, shortest: bool, best_duration: bool) -> None:
        if shortest:
            raise OptionError(
                "{}: optimizer.target_infidelity: --shortest needs a goal, and under decay there is none by default. "
                "Set one, or use --best-duration in place of --shortest.",
                spec.origin,
            )
        if best_duration and not spec.decays:
            raise _nothing_to_balance(spec)

    def _infidelity_over_tolerance(self, infidelity: float) -> float:
        # No infidelity shows by itself that a pulse is at a minimum, so the ratio starts at 1.
        return 1 + infidelity / self.infidelity


def goal_of(spec: Spec) -> Goal:
    kind = Minimum if spec.seeks_minimum else Threshold
    return kind(spec.optimizer.target_infidelity, spec.optimizer.max_leakage)


def _nothing_to_balance(spec: Spec) -> OptionError:
    return OptionError(
        '{}: --best-duration looks for the least error under decay. It needs solver.equation = "lindblad", '
        "a t1, t2 or [[jump]], and no optimizer.target_infidelity.",
        spec.origin,
    )
