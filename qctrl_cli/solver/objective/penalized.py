"""The function that IPOPT minimizes, on scaled variables.

Its simulated part is J1 + weight · J2 + Tikhonov's term. The `terms` are added to that.
"""

import math
from functools import cached_property

import numpy as np

from qctrl_cli.solver.objective.discrete import Objective
from qctrl_cli.solver.objective.terms import leakage, terms_of
from qctrl_cli.solver.objective.terms.limits import Limits
from qctrl_cli.solver.objective.terms.term import Block, Term
from qctrl_cli.solver.objective.variables import Variables

_NEAR_THE_BOX = 0.9


class PenalizedObjective:
    """The search changes its time grid and its weights between IPOPT's runs."""

    def __init__(self, objective: Objective, variables: Variables, leakage_weight: float) -> None:
        self.objective, self.variables, self.leakage_weight = objective, variables, leakage_weight
        self.terms = terms_of(objective.problem)
        self.evaluations, self.has_met_limits = 0, False
        self.tikhonov_curvature = (
            2 * objective.problem.spec.optimizer.tikhonov / len(variables.is_free) * variables.scale**2
        )
        """The diagonal of the Hessian of Tikhonov's term."""
        self._latest: Point | None = None

    @property
    def limits(self) -> Limits:
        limits = self.terms[Limits.name]
        assert isinstance(limits, Limits)
        return limits

    def at(self, x: np.ndarray) -> "Point":
        """The latest point is kept, as IPOPT asks for its parts one by one."""
        if self._latest is None or not np.array_equal(x, self._latest.x):
            self._latest = Point(self, x.copy())
        return self._latest

    def set_objective(self, objective: Objective) -> None:
        self.objective, self._latest = objective, None

    def set_weight(self, name: str, weight: float, x: np.ndarray) -> None:
        """Change the weight of the leakage or of a term, while the search stands at x."""
        if name == leakage.NAME:
            self.leakage_weight = weight
        else:
            self.terms[name].set_weight(weight, self.variables.to_vector(x))
        self._latest = None

    def active_terms(self, vector: np.ndarray) -> list[Term]:
        return [term for term in self.terms.values() if term.is_active(vector)]

    def terms_value(self, vector: np.ndarray) -> float:
        return sum(term.value(vector) for term in self.active_terms(vector))

    def terms_gradient(self, vector: np.ndarray) -> np.ndarray:
        """Return the terms' gradient by the scaled variables, at α."""
        parts = (term.gradient(vector) for term in self.active_terms(vector))
        return self.variables.gradient(sum(parts, np.zeros(len(vector))))

    def terms_hessian(self, vector: np.ndarray) -> tuple[list[Block], np.ndarray]:
        """Return the terms' Hessian at α by the scaled variables, as its blocks and its wide rows."""
        terms, variables = self.active_terms(vector), self.variables
        blocks = [variables.hessian(*block) for term in terms for block in term.hessian_blocks(vector)]
        rows = np.vstack([np.empty((0, len(vector))), *(term.hessian_rows(vector) for term in terms)])
        return blocks, rows[:, variables.is_free] * variables.scale


class Point:
    """The function at x. Derivatives wait until they are asked for, which a line search never does."""

    def __init__(self, function: PenalizedObjective, x: np.ndarray) -> None:
        self.function, self.x, self.vector = function, x, function.variables.to_vector(x)
        self.evaluation = function.objective.evaluate(self.vector)
        self.value = self.evaluation.value(function.leakage_weight) + function.terms_value(self.vector)
        if not self.evaluation.is_stable:
            self.value = math.nan
        if function.limits.is_active(self.vector) or (abs(x) > _NEAR_THE_BOX * function.variables.bound).any():
            function.has_met_limits = True
        function.evaluations += 1
        self.number = function.evaluations

    @cached_property
    def smooth_gradient(self) -> np.ndarray:
        """The gradient of the simulated part alone."""
        function = self.function
        return function.variables.gradient(function.objective.gradient(self.evaluation, function.leakage_weight))

    @cached_property
    def gradient(self) -> np.ndarray:
        return self.smooth_gradient + self.function.terms_gradient(self.vector)
