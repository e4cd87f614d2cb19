"""The phase shifts that keep the qudits' frames right after a pulse. docs/export.md gives the argument."""

import math
from collections.abc import Mapping
from math import tau
from types import MappingProxyType
from typing import NamedTuple

from qctrl_cli.export.playback import Playback
from qctrl_cli.model import Problem, build_problem
from qctrl_cli.model.frame_phases import frame_frequencies, phase_rules
from qctrl_cli.model.result import Result
from qctrl_cli.model.rotations.reported import LocalRotations
from qctrl_cli.spec import Spec


class Tracking(NamedTuple):
    """What the control electronics must do with their frames, for one gate."""

    frequencies: dict[str, float]
    """The frequency in GHz at which each qudit's frame runs between gates."""
    advances: dict[str, float]
    """The angle by which each qudit's frame turns from the start of the samples to their end, with the virtual Z."""
    references: dict[str, str]
    """Each microwave drive's oscillator must start with the phase of this qudit's frame."""
    duration: float
    neighbour_shifts: dict[str, float]
    """The angle to add to the frame of each idle neighbour after the pulse."""
    caution: str | None
    """If the gate depends on its start time even with these phases, this says when it is right."""

    def shift(self, qudit: str, frequency: float) -> float:
        """Give the angle that brings a phase back to the qudit's frame, if it ran at `frequency` during the pulse."""
        return math.remainder(self.advances[qudit] - tau * frequency * self.duration, tau)

    @property
    def frame_shifts(self) -> dict[str, float]:
        """The angle to add after the pulse to each frame that kept running at its own qudit's frequency."""
        own = {name: self.shift(name, frequency) for name, frequency in self.frequencies.items()}
        return own | self.neighbour_shifts


class Played(NamedTuple):
    """Everything that an export writes about one gate."""

    playback: Playback
    spec: Spec
    tracking: Tracking
    frames: Mapping[str, str]
    """The names of the back end's own frames, by drive or by qudit."""
    silent_frames: Mapping[str, str] = MappingProxyType({})
    """In a library, a gate also shifts frames on which it does not play. This gives the qudit that each follows."""
    rotations: LocalRotations | None = None
    """The user must play these around the pulse and its frame shifts."""


def tracking(problem: Problem, result: Result, duration: float, caution: str | None) -> Tracking:
    """Work out the phases for samples that last `duration` ns, with their padding."""
    frequencies, virtual_z, advances = frame_frequencies(problem), result.virtual_z or {}, {}
    for qudit in result.spec.qudits:
        own = frequencies[qudit.name]
        in_gate = {"qudit": own, "rotating": qudit.rotating_frequency, "lab": 0.0}[result.spec.gate.frame]
        turns = in_gate * problem.duration + own * (duration - problem.duration)
        advances[qudit.name] = tau * turns - virtual_z.get(qudit.name, 0.0)
    shifts = {name: _neighbour_lag(problem, name) - angle for name, angle in result.neighbour_phases.items()}
    return Tracking(frequencies, advances, phase_rules(problem).references, duration, shifts, caution)


def _neighbour_lag(problem: Problem, name: str) -> float:
    """Give the angle by which the target's frame runs ahead of an idle neighbour's own frame during the gate."""
    if problem.spec.gate.frame == "qudit":
        return 0.0
    beside = problem.spec.beside(name)
    own = frame_frequencies(build_problem(beside, problem.shape))[name]
    qudit = next(qudit for qudit in beside.qudits if qudit.name == name)
    in_gate = qudit.rotating_frequency if beside.gate.frame == "rotating" else 0.0
    return math.remainder(tau * (in_gate - own) * problem.duration, tau)
