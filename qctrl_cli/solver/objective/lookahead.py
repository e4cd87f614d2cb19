"""The curvature of the limits over the coming step.

A limit that the pulse has not reached has no curvature, so a Newton step runs far into it and is cut short. The limits
cost no simulation, so the step that respects them is found first, and the Hessian is corrected to lead to it.
"""

import numpy as np

from qctrl_cli.solver.objective.penalized import Point

# Each round of Newton's method factors the matrix, so a large matrix gets few rounds.
_ROUNDS, _ROUNDS_IF_LARGE, _LARGE = 6, 2, 400
_HALVINGS = 8
# The rounds end when one gains less than this share of what all of them have gained.
_ENOUGH = 0.03
# The step stops this far inside the box, whose wall is this much stiffer than the matrix.
_INSIDE_BOX, _WALL = 0.999, 1e3


def with_limits_ahead(smooth: np.ndarray, point: Point) -> np.ndarray:
    """Return the Hessian for IPOPT, given `smooth`, a positive definite estimate for the simulated part alone."""
    function, x = point.function, point.x
    variables = function.variables
    edge, stiffness = _INSIDE_BOX * variables.bound, _WALL * smooth.diagonal()

    def model(step: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the change that is foreseen for a step, the α that it leads to, and how far it leaves the box."""
        vector, beyond = variables.to_vector(x + step), x + step - np.clip(x + step, -edge, edge)
        value = step @ (point.smooth_gradient + smooth @ step / 2) + stiffness @ beyond**2 / 2
        return value + function.terms_value(vector), vector, beyond

    step, hessian = np.zeros(len(x)), smooth
    value, vector, beyond = model(step)
    first_value = value
    for _ in range(_ROUNDS if len(x) < _LARGE else _ROUNDS_IF_LARGE):
        gradient = point.smooth_gradient + smooth @ step + stiffness * beyond
        hessian = smooth + np.diag(stiffness * (beyond != 0))
        if function.active_terms(vector):
            gradient += function.terms_gradient(vector)
            hessian += function.terms_hessian(vector)
        move = -np.linalg.solve(hessian, gradient)
        foreseen = -gradient @ move / 2
        for halvings in range(_HALVINGS):
            if (trial := model(step + move / 2**halvings))[0] < value:
                step, (value, vector, beyond) = step + move / 2**halvings, trial
                break
        is_exact = not (function.active_terms(vector) or beyond.any() or halvings)
        if is_exact or foreseen < _ENOUGH * (first_value - value):
            break
    # After this BFGS update, IPOPT's Newton step is the step that was just found.
    pushed, slope = hessian @ step, -point.gradient @ step
    if not slope > 0:
        return hessian
    pair = np.stack([point.gradient, pushed])
    return hessian + (pair.T * [1 / slope, -1 / (step @ pushed)]) @ pair
