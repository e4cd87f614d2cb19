"""The function that IPOPT minimizes: J1 + balance · J2 + Tikhonov + the amplitude penalty."""

from functools import cached_property

import numpy as np

from qctrl_cli.solver.amplitude import AmplitudePenalty
from qctrl_cli.solver.objective import Objective
from qctrl_cli.solver.variables import Variables


class Landscape:
    """The search changes the grid, the balance and the penalty's weight between IPOPT's runs."""

    def __init__(self, objective: Objective, variables: Variables) -> None:
        self.objective, self.variables = objective, variables
        self.penalty = AmplitudePenalty(objective.problem)
        self.balance = 1.0
        self.evaluations = 0


class Point:
    """The landscape at x. Derivatives wait until they are asked for, which a line search never does."""

    def __init__(self, landscape: Landscape, x: np.ndarray) -> None:
        self.landscape, self.x = landscape, x
        self.evaluation = landscape.objective.evaluate(landscape.variables.to_vector(x))
        self.excesses = landscape.penalty.excesses(self.evaluation.vector)
        self.overshoot = landscape.penalty.overshoot(self.excesses)
        self.value = self.evaluation.value(landscape.balance) + landscape.penalty.value(self.excesses)
        landscape.evaluations += 1

    @cached_property
    def smooth_gradient(self) -> np.ndarray:
        """Without the penalty."""
        landscape = self.landscape
        return landscape.variables.gradient(landscape.objective.gradient(self.evaluation, landscape.balance))

    @cached_property
    def gradient(self) -> np.ndarray:
        landscape = self.landscape
        return self.smooth_gradient + landscape.variables.gradient(landscape.penalty.gradient(self.excesses))

    def penalty_hessian(self) -> np.ndarray:
        landscape = self.landscape
        return landscape.variables.hessian(landscape.penalty.hessian(self.excesses))
