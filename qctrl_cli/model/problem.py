"""A spec as arrays, in rad/ns and ns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import tau

import numpy as np

from qctrl_cli.controls import Chain, Grid, Line, Outline, Pulse, Signal
from qctrl_cli.matrix import Matrix
from qctrl_cli.model.correction import Correction, GateFrame
from qctrl_cli.model.device import hamiltonian
from qctrl_cli.model.device.eigensystem import Eigensystem
from qctrl_cli.model.device.space import Space
from qctrl_cli.model.drives.carriers import Transitions, drive_transitions, moves_levels
from qctrl_cli.model.drives.shape import DriveFacts, default_shape
from qctrl_cli.model.drives.wiring import DriveLine
from qctrl_cli.model.goals import Goal, goal_of
from qctrl_cli.model.target import Target
from qctrl_cli.released import keeps_released_names
from qctrl_cli.released.model import PROBLEM
from qctrl_cli.spec import Spec
from qctrl_cli.waiting import counted

_IDEAL = Line()


@keeps_released_names(PROBLEM)
@dataclass(frozen=True)
class Problem:
    """A spec with its operators, its target and the shape of its pulse. `build_problem` makes it."""

    spec: Spec
    space: Space
    drift: Matrix
    eigensystem: Eigensystem
    drives: tuple[DriveLine, ...]
    guard: Matrix
    """This is W in the leakage term."""
    target: Target
    shape: Pulse
    """This is the pulse that is to be solved for, with all of its coefficients zero."""
    first_shape: Pulse
    """This is that shape as the spec alone gives it, before a search adds carriers or splines."""
    line: Line = _IDEAL
    """It leads from the waveforms to the qudits."""
    bystanders: tuple[DriveLine, ...] = ()
    """These channels are no drive's own. Crosstalk feeds them, or the flux on a true transmon."""
    truncations: tuple[tuple[int, ...], ...] = ()
    """If given, the objective is the mean over the device cut to each of these numbers of levels."""
    corrections: tuple[Correction, ...] = ()
    """These have been applied to `target`, and go with it to any variant of the model."""
    neighbours: tuple["Problem", ...] = ()
    """With idle neighbours, the first of these models has none of them, and each further one has one."""

    @property
    def gate_frame(self) -> GateFrame:
        phases = self.space.kets @ self.target.frame_angles + self.duration * self.eigensystem.energies[0]
        return GateFrame(self.space, self.eigensystem if self.is_dressed else None, phases)

    def corrected(self, *corrections: Correction) -> "Problem":
        """Return this model with its target corrected."""
        target = self.target
        for correction in corrections:
            target = correction.applied_to(target, self.gate_frame)
        return replace(self, target=target, corrections=(*self.corrections, *corrections))

    @property
    def smooth_shape(self) -> Pulse:
        """First guesses are made of these splines on carriers. They are `shape`, unless that is free samples."""
        if self.shape.settings:
            return self.shape
        lines = drive_facts(self.drives, self.eigensystem, self.space)
        return default_shape(self.spec, lines, self.target.gate.size)

    @property
    def channels(self) -> tuple[DriveLine, ...]:
        """The Hamiltonian has a driven term for each of these, in the order of the line's output."""
        return *self.drives, *self.bystanders

    @property
    def duration(self) -> float:
        return self.spec.gate.duration

    @property
    def goal(self) -> Goal:
        return goal_of(self.spec)

    @property
    def is_dressed(self) -> bool:
        return self.spec.gate.basis == "dressed"

    @property
    def is_open(self) -> bool:
        """An open problem's figures are those under decay."""
        return self.spec.solver.equation == "lindblad"

    @property
    def rotation(self) -> np.ndarray:
        """The frame of the simulation differs from the laboratory's by Σ ω_r a†a, and this is its diagonal."""
        return hamiltonian.rotation(self.spec, self.space)

    @property
    def level_frequencies(self) -> dict[str, list[float]]:
        """Each qudit has these transitions in GHz, up to its first guard level, while the others are in |0⟩."""
        energies, space = (self.eigensystem.energies + self.rotation) / tau, self.space
        return {
            name: np.diff(energies[space.stride(name) * np.arange(min(essential + 1, levels))]).tolist()
            for name, essential, levels in zip(space.names, space.essential_levels, space.levels, strict=True)
        }

    def transitions(self, drive: DriveLine) -> Transitions:
        return drive_transitions(drive, self.eigensystem, self.space)

    def is_flux(self, drive: DriveLine) -> bool:
        return drive.is_real and moves_levels(drive.operator, self.eigensystem, self.space)

    def chain(self, grid: Grid) -> Chain:
        """Return the stages that turn any α of this problem's shape into the channels on `grid`."""
        return Chain(self.line.stages(self.shape), grid)

    def outline_at(self, amplitudes: np.ndarray) -> Outline:
        """Outline what reaches the qudits, for any pulse of this shape whose drives reach these |d|."""
        return self.line.outline(self.shape, amplitudes)

    def signal(self, pulse: Pulse) -> Signal:
        """Return what reaches the qudits when this pulse is played."""
        return self.line.signal(pulse)

    def shaped_like(self, pulse: Pulse) -> "Problem":
        return replace(self, shape=pulse.zeroed())

    def within_limits(self, pulse: Pulse) -> Pulse:
        waveforms = (
            drive.limited(waveform, self.line.output(number), self.spec.controls.zero_at_ends)
            for number, (drive, waveform) in enumerate(zip(self.drives, pulse.waveforms, strict=True))
        )
        return Pulse(tuple(waveforms))

    def solved_spec(self) -> Spec:
        """Return the spec with the automatic splines and carriers written out."""
        drives = tuple(
            table.model_copy(update={"carriers": tuple((waveform.carriers / tau).tolist())})
            if drive.has_automatic_carriers
            else table
            for table, drive, waveform in zip(self.spec.drives, self.drives, self.shape.waveforms, strict=True)
        )
        controls = self.spec.controls.model_copy(update=self.shape.settings)
        return self.spec.model_copy(update={"drives": drives, "controls": controls})


def drive_facts(drives: Sequence[DriveLine], eigensystem: Eigensystem, space: Space) -> list[DriveFacts]:
    return [
        DriveFacts(
            drive.rotating_frequency,
            drive.is_real,
            drive.is_real and moves_levels(drive.operator, eigensystem, space),
            drive.reach,
            drive_transitions(drive, eigensystem, space),
        )
        for drive in counted(drives, "finding the transitions")
    ]
