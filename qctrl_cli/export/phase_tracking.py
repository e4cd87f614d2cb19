"""The phases that make a pulse the same gate at any time in a program. docs/export.md gives the argument."""

import math
from collections.abc import Mapping
from math import tau
from typing import NamedTuple

import numpy as np

from qctrl_cli.export.playback import Playback
from qctrl_cli.matrix import ROUNDING
from qctrl_cli.model import Problem
from qctrl_cli.model.result import Result
from qctrl_cli.spec import Spec
from qctrl_cli.spec.resolve.device import joined_groups


class Tracking(NamedTuple):
    frequencies: dict[str, float]
    """Of each qudit's frame between gates, in GHz."""
    advances: dict[str, float]
    """The angle by which each qudit's frame turns from the start of the samples to their end, with the virtual Z."""
    references: dict[str, str]
    """For each microwave drive, the qudit whose frame's phase its oscillator must start with."""
    duration: float
    caveat: str | None
    """Why no phases can make the gate right at every time, if that is so."""

    def shift(self, qudit: str, frequency: float) -> float:
        """What to add after the pulse to a phase that ran at this frequency, for it to be the qudit's frame again."""
        return math.remainder(self.advances[qudit] - tau * frequency * self.duration, tau)


class Played(NamedTuple):
    """All that an export writes of one gate."""

    playback: Playback
    spec: Spec
    tracking: Tracking
    frames: Mapping[str, str]
    """The back end's own frames, by drive or by qudit."""


def tracking(problem: Problem, result: Result, duration: float) -> Tracking:
    """For samples that last `duration` ns with their padding."""
    spec, frequencies, advances = problem.spec, {}, {}
    for qudit in spec.qudits:
        own = frequencies[qudit.name] = (
            problem.level_frequencies[qudit.name][0] if problem.is_dressed else qudit.frequency
        )
        in_gate = {"qudit": own, "rotating": qudit.rotating_frequency, "lab": 0.0}[spec.gate.frame]
        turns = in_gate * problem.duration + own * (duration - problem.duration)
        advances[qudit.name] = tau * turns - (result.virtual_z or {}).get(qudit.name, 0.0)

    groups, is_conserving = _exchanging_groups(problem)
    moved, references, caveat = _moved_by_gate(problem), {}, None
    for group in groups:
        if len(bound := [name for name in group if name in moved]) > 1:
            caveat = f"the gate changes the levels of {' and '.join(bound)}, which exchange excitations"
        for drive in (it for it in problem.drives if it.qudit in group and not it.is_real):
            references[drive.name] = drive.qudit if drive.qudit in bound else (bound or group)[0]
    if not is_conserving:
        caveat = "the Hamiltonian has terms beyond the rotating-wave approximation"
    if caveat:
        caveat += ", so the reported infidelity holds only for a call that starts with those frames at phase 0"
    return Tracking(frequencies, advances, references, duration, caveat)


def _exchanging_groups(problem: Problem) -> tuple[list[list[str]], bool]:
    """A phase that all drives of such a group share is a symmetry, if the Hamiltonian also conserves excitations."""
    names, kets, links, is_conserving = problem.space.names, problem.space.kets, [], True
    terms = [(problem.drift, None), *((it.operator, None if it.is_real else it.qudit) for it in problem.drives)]
    for matrix, supplied in terms:
        kept = abs(matrix.values) > ROUNDING * matrix.largest
        for change in np.unique(kets[matrix.columns[kept]] - kets[matrix.rows[kept]], axis=0):
            is_conserving &= bool(change.sum() == (supplied is not None))
            links.append([name for name, step in zip(names, change, strict=True) if step or name == supplied])
    links += [[it.qudit, *it.crosstalk] for it in problem.spec.drives if it.crosstalk and not it.kind.is_real]
    return joined_groups(names, links), is_conserving


def _moved_by_gate(problem: Problem) -> set[str]:
    """The qudits whose Z rotations do not commute with the target."""
    target = problem.target
    rows, columns = np.nonzero(abs(target.gate @ target.start.conj().T) > ROUNDING)
    changes = (target.kets[rows] != target.kets[columns]).any(axis=0)
    return {name for name, is_changed in zip(problem.space.names, changes, strict=True) if is_changed}
