"""The goals of a spec, and how far a pulse is from them."""

from typing import NamedTuple

from qctrl_cli.spec import Spec


class Goals(NamedTuple):
    infidelity: float
    leakage: float | None

    @classmethod
    def of(cls, spec: Spec) -> "Goals":
        return cls(spec.optimizer.target_infidelity, spec.optimizer.max_leakage)

    def shortfall(self, infidelity: float, leakage: float) -> float:
        """The worst ratio of a figure to its goal: at most 1 when the goals are met."""
        return max(infidelity / self.infidelity, 0 if self.leakage is None else leakage / self.leakage)
