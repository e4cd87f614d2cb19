"""The operator W, whose expectation over time is the leakage term of the objective."""

from collections.abc import Sequence

import numpy as np

from qctrl_cli.matrix import Matrix
from qctrl_cli.model.device.eigensystem import Eigensystem
from qctrl_cli.model.device.space import Space
from qctrl_cli.spec import Spec, parse_ket


def guard_operator(spec: Spec, space: Space, eigensystem: Eigensystem, levels: Sequence[int]) -> Matrix:
    """Return W for qudits with these numbers of `levels`. It is diagonal in the gate's basis, bare or dressed.

    A qudit's top guard level has the weight `guard.weight`, and each one below has `guard.falloff` times that of the
    one above. A state takes the largest weight among its qudits, unless `guard.states` gives it its own. The
    levels of an ignored qudit weigh nothing.
    """
    guard, below_top = spec.guard, np.maximum(np.array(levels) - 1 - space.kets, 0)
    in_guard = (space.kets >= space.essential_levels) & ~space.is_ignored
    weights = guard.weight * np.where(in_guard, guard.falloff ** np.where(in_guard, below_top, 0), 0.0).max(axis=1)
    for ket, weight in guard.states.items():
        weights[space.index(parse_ket(ket))] = weight
    return eigensystem.operator(weights) if spec.gate.basis == "dressed" else Matrix.diagonal(weights)
