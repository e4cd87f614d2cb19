"""The least time that a gate takes, from bounds and estimates that need no simulation.

Each is an angle that the target requires, divided by the greatest rate at which the Hamiltonian can turn that angle.
"""

import math
from collections.abc import Collection, Iterator

import numpy as np

from qctrl_cli.matrix import Matrix
from qctrl_cli.model.checks.interactions import has_fluxonium, interaction, largest_amplitudes, norm_bound
from qctrl_cli.model.problem import Problem
from qctrl_cli.spec import gate_columns

# Every initial state gives a valid bound, so a large gate needs only a few of them.
_MOST_COLUMNS = 8
# A Schmidt decomposition with more terms than this would be too slow for a check.
_MOST_SCHMIDT_TERMS = 256
# An angle below this many radians is only rounding.
_LEAST_ANGLE = 1e-6


def sampled_columns(count: int) -> np.ndarray:
    """Choose a few of the target's `count` initial states, evenly spread."""
    return np.linspace(0, count - 1, min(count, _MOST_COLUMNS)).round().astype(int)


def angle_of(population: np.ndarray | float) -> np.ndarray:
    """Return the angle θ of a rotation that moves the population sin²θ."""
    return np.arcsin(np.sqrt(np.clip(population, 0, 1)))


def beyond_goal(angle: np.ndarray | float, infidelity: float) -> float:
    """Return the part of an angle that a pulse must still turn if it may miss its target by `infidelity`."""
    return max(float(angle - angle_of(infidelity)) - _LEAST_ANGLE, 0.0)


def entangling_angle(problem: Problem, names: Collection[str]) -> float:
    """Return the angle between the target and the nearest one that needs no coupling of these qudits to the rest.

    The error that the goal allows is taken off, so a CNOT gives nearly π/4. The angle is 0 if no coupling is needed,
    or if the target is too large to tell quickly.
    """
    space, acted = problem.space, problem.spec.gate.qudits
    inside = [place for place, name in enumerate(acted) if name in names]
    if len(inside) in (0, len(acted)):
        return 0.0
    sizes = [space.essential_levels[space.names.index(name)] for name in acted]
    start, final = gate_columns(problem.spec)
    if not problem.spec.gate.is_transfer:
        return _angle_of_unitary(problem, final, sizes, inside)
    angle = _angle_of_transfers(problem, start, final, sizes, inside)
    is_whole_unitary = start.shape[0] == start.shape[1] and not problem.target.is_reset
    if is_whole_unitary:
        return max(angle, _angle_of_unitary(problem, final @ start.conj().T, sizes, inside))
    return angle


def _angle_of_unitary(problem: Problem, unitary: np.ndarray, sizes: list[int], inside: list[int]) -> float:
    """Return the entangling angle of a gate, from its operator Schmidt decomposition."""
    axes = [*inside, *(place + len(sizes) for place in inside)]
    return beyond_goal(_angle_to_product(unitary.reshape(sizes * 2), axes), problem.goal.infidelity)


def _angle_of_transfers(
    problem: Problem, start: np.ndarray, final: np.ndarray, sizes: list[int], inside: list[int]
) -> float:
    """Return the entangling angle of state transfers, from the change in the entanglement of their states."""

    def change(before: np.ndarray, after: np.ndarray, axes: list[int]) -> float:
        first, last = (_angle_to_product(states.reshape(*sizes, -1), axes) for states in (before, after))
        # Decay can destroy entanglement without any coupling, and ignored qudits can take it over.
        return last - first if problem.is_open or problem.spec.gate.ignore else abs(last - first)

    count, goal = start.shape[1], problem.goal.infidelity
    # The whole error that the goal allows may fall on one of the states.
    angles = [beyond_goal(change(start[:, k], final[:, k], inside), count * goal) for k in sampled_columns(count)]
    if count > 1 and not problem.target.is_reset:
        # Moving a state from one qudit to another needs a coupling, although no state is entangled before or after.
        # That shows once the index of the transfers is taken for a further system, on either side of the cut.
        angles += [beyond_goal(change(start, final, axes), goal) for axes in (inside, [*inside, len(sizes)])]
    return max(angles)


def _angle_to_product(tensor: np.ndarray, axes: list[int]) -> float:
    """Return the angle from a tensor to the nearest product of a part on these axes and a part on the others."""
    rows = np.moveaxis(tensor, axes, range(len(axes))).reshape(math.prod(tensor.shape[axis] for axis in axes), -1)
    if rows.shape[0] > rows.shape[1]:
        rows = rows.T
    if len(rows) > _MOST_SCHMIDT_TERMS:
        return 0.0
    weights = np.linalg.eigvalsh(rows @ rows.conj().T)
    return float(np.pi / 2 - angle_of(weights[-1] / weights.sum()))


def coupling_limit(problem: Problem, name: str) -> float:
    """Return the time in ns that a qudit's couplings need for the target, however strong the drives are."""
    angle = entangling_angle(problem, [name])
    return _time(angle, interaction(problem, name)) if angle else 0.0


def entangling_times(problem: Problem) -> dict[str, float]:
    """Return the time in ns that the couplings usually need to entangle each qudit that the target entangles.

    That is 1/(4J) for an exchange, or 1/(2ξ) for a cross-Kerr term. Matrices and fluxonia have no such rule of thumb,
    so they get the `coupling_limit`.
    """
    spec, times = problem.spec, {}
    for name in spec.gate.qudits:
        if not entangling_angle(problem, [name]):
            continue
        couplings = [coupling for coupling in spec.couplings if name in coupling.qudits]
        rate = sum(4 * abs(coupling.exchange) + 2 * abs(coupling.cross_kerr) for coupling in couplings)
        if rate and not any(has_fluxonium(problem, coupling) for coupling in couplings):
            times[name] = 1 / rate
        else:
            times[name] = coupling_limit(problem, name)
    return times


def amplitude_limits(problem: Problem) -> Iterator[tuple[str, float]]:
    """Yield each thing that the gate must change, with the least time in ns in which the drives can change it.

    The time is infinite if nothing can. The population sin²θ of a subspace P obeys |dθ/dt| ≤ ‖(1 − P) H P‖. The
    bounds do not hold for a gate up to local rotations.
    """
    target = problem.target
    count = target.gate.shape[1]
    columns = sampled_columns(count)
    start, gate = target.start[:, columns], target.gate[:, columns]
    initial, final = target.basis @ start, target.basis @ gate
    # The whole error that the goal allows may fall on one of the states.
    error = count * problem.goal.infidelity
    # Each term stands for scale · (A + A†), so the Hermitian drift has the scale 1/2.
    terms = [(problem.drift, 0.5)]
    terms += zip((channel.operator for channel in problem.channels), largest_amplitudes(problem), strict=True)

    for what, inside in _subspaces(problem):
        before, after = (angle_of((abs(states[inside]) ** 2).sum(axis=0)) for states in (initial, final))
        if angle := beyond_goal(abs(after - before).max(), error):
            # A drive with no limit has an infinite scale, which must not be multiplied by zero.
            rates = [(scale, _rate_across(operator, inside)) for operator, scale in terms]
            yield what, _time(angle, sum(scale * rate for scale, rate in rates if rate))

    # Free Z phases can at best bring all the terms of an overlap into phase.
    overlaps = (abs(start) * abs(gate) if target.free_phases else start.conj() * gate).sum(axis=0)
    speeds = np.zeros(len(columns))
    for operator, scale in terms:
        leaving = _rate_out_of(operator, initial) + _rate_out_of(operator.dagger(), initial)
        speeds[leaving > 0] += scale * leaving[leaving > 0]
    for overlap, speed in zip(overlaps, speeds, strict=True):
        yield "the state", _time(beyond_goal(np.pi / 2 - angle_of(abs(overlap) ** 2), error), speed)


def _subspaces(problem: Problem) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the subspaces whose populations are worth a bound: what each measures, and a mask of its states."""
    space = problem.space
    for name in problem.spec.gate.qudits:
        for level in range(space.essential_levels[space.names.index(name)] - 1):
            yield f"the level of {name}", space.number(name) <= level
    if not problem.spec.gate.ignore:  # Ignored qudits may end with any number.
        yield "the number of excitations", space.kets.sum(axis=1) == 0


def _rate_across(operator: Matrix, inside: np.ndarray) -> float:
    """Return a bound on ‖(1 − P) (d A + d̄ A†) P‖ for |d| = 1, where P projects on the states `inside`."""
    rows, columns, values = operator
    crosses = inside[rows] != inside[columns]
    inner, outer = np.where(inside[rows], [rows, columns], [columns, rows])[:, crosses]
    return norm_bound(abs(values[crosses]), inner, outer)


def _rate_out_of(operator: Matrix, states: np.ndarray) -> np.ndarray:
    """Return, for each column ψ of `states`, the norm of the part of Aψ that is orthogonal to ψ."""
    image = operator.apply(states)
    return np.linalg.norm(image - states * (states.conj() * image).sum(axis=0), axis=0)


def _time(angle: float, rate: float) -> float:
    if not angle:
        return 0.0
    return angle / float(rate) if rate else math.inf
