"""The weights of the leakage term."""

import numpy as np

from qctrl_cli.model.space import Space
from qctrl_cli.spec import Guard, parse_ket


def guard_weights(guard: Guard, space: Space) -> np.ndarray:
    """For each state, weight · falloff^(levels below the top), the largest over the qudits in a guard level."""
    below_top = np.array(space.levels) - 1 - space.kets
    in_guard = space.kets >= space.essential_levels
    weights = guard.weight * np.where(in_guard, guard.falloff ** np.where(in_guard, below_top, 0), 0.0).max(axis=1)
    for ket, weight in guard.states.items():
        weights[space.index(parse_ket(ket))] = weight
    return weights
