"""What a pulse must reach for its search to have succeeded."""

from typing import NamedTuple

from qctrl_cli.spec import Spec


class Goals(NamedTuple):
    infidelity: float
    leakage: float | None
    seeks_minimum: bool = False
    """No figure meets the goal by itself, and `infidelity` only sets a scale."""

    def shortfall(self, infidelity: float, leakage: float) -> float:
        """The worst ratio of a figure to its goal: at most 1 when the goals are met."""
        return max(
            infidelity / self.infidelity + self.seeks_minimum, 0 if self.leakage is None else leakage / self.leakage
        )


def goals_of(spec: Spec) -> Goals:
    return Goals(spec.optimizer.target_infidelity, spec.optimizer.max_leakage, spec.seeks_minimum)
