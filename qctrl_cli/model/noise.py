"""Devices that differ from the nominal one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qctrl_cli.matrix import Matrix
from qctrl_cli.model.device import hamiltonian
from qctrl_cli.model.problem import Problem
from qctrl_cli.model.quadrature import Rule, product_rule
from qctrl_cli.spec import Variation


class NoiseNode(NamedTuple):
    """One value of the uncertain parameters: its drift, its drives' operators, and its weight in a mean."""

    drift: Matrix
    operators: tuple[Matrix, ...]
    weight: float


def vary(problem: Problem, shifts: Sequence[tuple[Variation, float]] = (), weight: float = 1.0) -> NoiseNode:
    """Move parameters of the device, by GHz or, for an amplitude, by a fraction. The target does not follow them."""
    terms, gains = [problem.drift], np.ones(len(problem.channels))
    for variation, shift in shifts:
        if variation.parameter == "amplitude":
            gains[[variation.qudit in (None, drive.qudit) for drive in problem.channels]] *= 1 + shift
        else:
            direction = problem.eigensystem.operator_from_levels(_direction(problem, variation))
            terms.append(direction.scaled(math.tau * shift))
    operators = tuple(drive.operator_at(gain) for drive, gain in zip(problem.channels, gains, strict=True))
    return NoiseNode(Matrix.sum(*terms), operators, weight)


def noise_nodes(problem: Problem, rule: Rule | None = None) -> list[NoiseNode]:
    """Return the nodes of a rule, by default the spec's own, on each of the problem's truncations."""
    rule = rule or product_rule(problem.spec.noise)
    nodes = [vary(problem, list(zip(problem.spec.noise, shifts, strict=True)), weight) for shifts, weight in rule]
    share = 1 / max(len(problem.truncations), 1)
    return [_cut(problem, node, levels, share) for node in nodes for levels in problem.truncations] or nodes


def _cut(problem: Problem, node: NoiseNode, levels: Sequence[int], share: float) -> NoiseNode:
    """Remove every matrix element that leads beyond these numbers of levels."""
    inside = np.asarray((problem.space.kets < levels).all(axis=1))

    def cut(matrix: Matrix) -> Matrix:
        kept = inside[matrix.rows] & inside[matrix.columns]
        return Matrix(matrix.size, *(part[kept] for part in matrix))

    return NoiseNode(cut(node.drift), tuple(map(cut, node.operators)), share * node.weight)


def _direction(problem: Problem, variation: Variation) -> Matrix:
    qudits = variation.qudits or (str(variation.qudit),)
    if variation.parameter == "level_shift":
        return Matrix.diagonal(np.array(variation.pattern)[problem.space.number(qudits[0])])
    if variation.parameter == "anharmonicity":
        return hamiltonian.term(problem.space, "self_kerr", qudits).scaled(-1)
    return hamiltonian.term(problem.space, variation.parameter, qudits)
