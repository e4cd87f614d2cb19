"""How long a gate takes at the least, by bounds and estimates that need no simulation.

Each is an angle that the target requires, over the greatest rate at which the Hamiltonian can turn that angle.
"""

import math
from collections.abc import Collection, Iterator

import numpy as np

from qctrl_cli.matrix import Matrix
from qctrl_cli.model.checks.interactions import has_fluxonium, interaction, largest_amplitudes, norm_bound
from qctrl_cli.model.problem import Problem
from qctrl_cli.spec import gate_columns

# Any initial state gives a true bound, so a large gate needs only some of them.
_MOST_COLUMNS = 8
# Beyond this many rows on either side, a Schmidt decomposition is no longer quick.
_MOST_SCHMIDT_TERMS = 256
# In radians: less is rounding.
_LEAST_ANGLE = 1e-6


def entangling_angle(problem: Problem, names: Collection[str]) -> float:
    """How far the target is from all that leaves these qudits unentangled with the rest, beyond what the goal allows.

    For a CNOT it is nearly π/4. It is 0 if the target need not entangle them, or is too large to tell quickly.
    """
    space, acted = problem.space, problem.gate_qudits
    inside = [place for place, name in enumerate(acted) if name in names]
    if len(inside) in (0, len(acted)):
        return 0.0
    sizes = [space.essential_levels[space.names.index(name)] for name in acted]
    start, final = gate_columns(problem.spec)
    if start.shape[1] == 1:
        before, after = (_angle_to_product(state.reshape(sizes), inside) for state in (start, final))
        angle = abs(after - before)
    else:
        angle = _angle_to_product(final.reshape(sizes * 2), [*inside, *(place + len(acted) for place in inside)])
    return _beyond(angle, problem.goal.infidelity)


def _angle_to_product(tensor: np.ndarray, axes: list[int]) -> float:
    rows = np.moveaxis(tensor, axes, range(len(axes))).reshape(math.prod(tensor.shape[axis] for axis in axes), -1)
    rows = rows if len(rows) ** 2 <= rows.size else rows.T
    if len(rows) > _MOST_SCHMIDT_TERMS:
        return 0.0
    weights = np.linalg.eigvalsh(rows @ rows.conj().T)
    return float(np.pi / 2 - _angle(weights[-1] / weights.sum()))


def coupling_limit(problem: Problem, name: str) -> float:
    """The ns that a qudit's couplings need for the target's entanglement, however strong the drives are."""
    angle = entangling_angle(problem, [name])
    return _time(angle, interaction(problem, name)) if angle else 0.0


def entangling_times(problem: Problem) -> dict[str, float]:
    """For each qudit that the target entangles: the ns that its couplings usually need to entangle it fully.

    That is 1/(4J), or 1/(2ξ) for a cross-Kerr term. With matrices or fluxonia, it is the `coupling_limit`.
    """
    spec, times = problem.spec, {}
    for name in (name for name in spec.gate.qudits if entangling_angle(problem, [name])):
        own = [each for each in spec.couplings if name in each.qudits]
        rate = sum(4 * abs(each.exchange) + 2 * abs(each.cross_kerr) for each in own)
        is_usual = rate and not any(has_fluxonium(problem, each) for each in own)
        times[name] = 1 / rate if is_usual else coupling_limit(problem, name)
    return times


def amplitude_limits(problem: Problem) -> Iterator[tuple[str, float]]:
    """Lower bounds on the duration in ns, each with what has to change; infinite where nothing can change it.

    A population sin²θ in a subspace P changes no faster than |dθ/dt| = ‖(1 − P) H P‖.
    """
    target, space = problem.target, problem.space
    count = target.gate.shape[1]
    columns = np.linspace(0, count - 1, min(count, _MOST_COLUMNS)).round().astype(int)
    start, gate = target.start[:, columns], target.gate[:, columns]
    initial, final = target.basis @ start, target.basis @ gate
    # All of the gate's error may fall on one column.
    error = count * problem.goal.infidelity
    terms = [
        (problem.drift, 0.5),
        *zip((it.operator for it in problem.channels), largest_amplitudes(problem), strict=True),
    ]

    subspaces = {
        (f"the level of {name}", level): space.number(name) <= level
        for name in problem.gate_qudits
        for level in range(space.essential_levels[space.names.index(name)] - 1)
    }
    subspaces["the number of excitations", 0] = space.kets.sum(axis=1) == 0
    for (what, _), inside in subspaces.items():
        before, after = (_angle((abs(states[inside]) ** 2).sum(axis=0)) for states in (initial, final))
        if angle := _beyond(abs(after - before).max(), error):
            yield what, _time(angle, sum(scale * rate for it, scale in terms if (rate := _crossing(it, inside))))

    overlaps = (abs(start) * abs(gate) if target.free_phases else start.conj() * gate).sum(axis=0)
    rates = np.zeros(len(columns))
    for matrix, scale in terms:
        leaving = _leaving(matrix, initial) + _leaving(matrix.dagger(), initial)
        rates[leaving > 0] += scale * leaving[leaving > 0]
    for overlap, rate in zip(overlaps, rates, strict=True):
        yield "the state", _time(_beyond(np.pi / 2 - _angle(abs(overlap) ** 2), error), rate)


def _crossing(operator: Matrix, inside: np.ndarray) -> float:
    """A bound on ‖(1 − P) (d A + d̄ A†) P‖ for |d| = 1."""
    rows, columns, values = operator
    crosses = inside[rows] != inside[columns]
    inner, outer = np.where(inside[rows], [rows, columns], [columns, rows])[:, crosses]
    return norm_bound(abs(values[crosses]), inner, outer)


def _leaving(operator: Matrix, states: np.ndarray) -> np.ndarray:
    """For each column: the norm of what the operator takes out of it."""
    image = operator.apply(states)
    return np.linalg.norm(image - states * (states.conj() * image).sum(axis=0), axis=0)


def _angle(population: np.ndarray | float) -> np.ndarray:
    return np.arcsin(np.sqrt(np.minimum(population, 1)))


def _beyond(angle: np.ndarray | float, infidelity: float) -> float:
    return max(float(angle - _angle(infidelity)) - _LEAST_ANGLE, 0.0)


def _time(angle: float, rate: float) -> float:
    return angle / float(rate) if rate else math.inf if angle else 0.0
