"""Which phases of the qudits' frames can change a gate, and which frame each oscillator must follow.

Between gates, the control electronics track a phase for each qudit. A pulse is designed for a start at which all these
phases are 0. Symmetries of the Hamiltonian and of the target show that most of them cannot matter, without any
simulation. docs/export.md gives the argument.
"""

from typing import NamedTuple

import numpy as np

from qctrl_cli.matrix import ROUNDING, Matrix
from qctrl_cli.model.problem import Problem
from qctrl_cli.spec.resolve.device import joined_groups


class PhaseRules(NamedTuple):
    references: dict[str, str]
    """Each microwave drive's oscillator must start with the phase of this qudit's frame."""
    unprotected: tuple[str, ...]
    """No symmetry keeps the gate independent of these qudits' frames. Whether they matter has to be measured."""


def phase_rules(problem: Problem) -> PhaseRules:
    """Choose the oscillators' references so that as few phases as possible can matter.

    In a group of qudits that exchange excitations, a phase that all drives share is a symmetry, provided that the
    Hamiltonian conserves excitations. That one symmetry can cover one qudit whose phase the target is sensitive to.
    """
    names = problem.space.names
    before, after = _target_transitions(problem)
    steps = dict(zip(names, (after - before).T, strict=True))
    links, non_conserving = _hamiltonian_links(problem)
    references: dict[str, str] = {}
    unprotected: set[str] = set()
    for group in joined_groups(names, links):
        changed = [name for name in group if steps[name].any()]
        # If a qudit's level changes by the same step in every state, its frame only adds a global phase.
        sensitive = [name for name in group if np.ptp(steps[name])]
        common = (sensitive or changed or group)[0]
        drives = [drive for drive in problem.drives if drive.qudit in group and not drive.is_real]
        followed = {drive.name: drive.qudit if drive.qudit in sensitive else common for drive in drives}
        references |= followed
        if len(sensitive) > 1 or non_conserving.intersection(group):
            unprotected.update(sensitive, followed.values())
    return PhaseRules(references, tuple(name for name in names if name in unprotected))


def frame_frequencies(problem: Problem) -> dict[str, float]:
    """Give the frequency in GHz at which each qudit's frame runs between gates."""
    if problem.is_dressed:
        return {name: transitions[0] for name, transitions in problem.level_frequencies.items()}
    return {qudit.name: qudit.frequency for qudit in problem.spec.qudits}


def exchanges_states(problem: Problem, first: str, second: str) -> bool:
    """Whether the target gives each of these two qudits the level that the other had, as an iSWAP does."""
    before, after = _target_transitions(problem)
    pair = [problem.space.names.index(first), problem.space.names.index(second)]
    return np.array_equal(after[:, pair], before[:, pair[::-1]])


def _target_transitions(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """List the levels before and after each transition that the target makes, both as [transition, qudit]."""
    target = problem.target
    # Local rotations may add any transition of their qudits, and at arbitrary angles they do.
    gate = target.rotations.applied(np.sqrt(np.arange(target.rotations.count)), target.gate)
    final, initial = np.nonzero(abs(gate @ target.start.conj().T) > ROUNDING)
    return target.kets[initial], target.kets[final]


def _hamiltonian_links(problem: Problem) -> tuple[list[list[str]], set[str]]:
    """Find the sets of qudits that a term or crosstalk joins, and the qudits in terms that do not conserve excitations.

    A microwave drive conserves excitations if it moves exactly one, which its oscillator supplies.
    """
    names, kets = problem.space.names, problem.space.kets
    terms: list[tuple[Matrix, str | None]] = [(problem.drift, None)]
    terms += [(drive.operator, None if drive.is_real else drive.qudit) for drive in problem.drives]
    links, non_conserving = [], set()
    for matrix, driven in terms:
        kept = abs(matrix.values) > ROUNDING * matrix.largest
        supplied = 0 if driven is None else 1
        for steps in set(map(tuple, (kets[matrix.columns[kept]] - kets[matrix.rows[kept]]).tolist())):
            involved = [name for name, step in zip(names, steps, strict=True) if step or name == driven]
            links.append(involved)
            if sum(steps) != supplied:
                non_conserving.update(involved)
    for drive in problem.spec.drives:
        if drive.crosstalk and not drive.kind.is_real:
            links.append([drive.qudit, *(name for name in drive.crosstalk if name in names)])
    return links, non_conserving
