"""A spec as arrays, in rad/ns and ns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import tau
from typing import Any

import numpy as np

from qctrl_cli.controls import Chain, Grid, Line, Outline, Pulse, Signal
from qctrl_cli.errors import OptionError
from qctrl_cli.matrix import Matrix
from qctrl_cli.model.correction import Correction, GateFrame
from qctrl_cli.model.device import hamiltonian
from qctrl_cli.model.device.eigensystem import Eigensystem
from qctrl_cli.model.device.space import Space
from qctrl_cli.model.drives.carriers import Transitions, drive_transitions, moves_levels
from qctrl_cli.model.drives.shape import DriveFacts, default_shape, text_file_shape
from qctrl_cli.model.drives.wiring import DriveLine
from qctrl_cli.model.goals import Goal, goal_of
from qctrl_cli.model.target import Target
from qctrl_cli.released import keeps_released_names
from qctrl_cli.released.model import PROBLEM
from qctrl_cli.spec import Noise, Optimizer, Solver, Spec
from qctrl_cli.spec.resolve.lines import FEWEST_SAMPLES
from qctrl_cli.waiting import counted

_IDEAL = Line()


@keeps_released_names(PROBLEM)
@dataclass(frozen=True)
class Problem:
    """All that the solver reads: operators, target, the pulse's shape and the settings. `build_problem` makes it."""

    spec: Spec
    space: Space
    drift: Matrix
    eigensystem: Eigensystem
    drives: tuple[DriveLine, ...]
    guard: Matrix
    """W of the leakage term."""
    target: Target
    blank: Pulse
    """The released name of `shape`."""
    first_blank: Pulse
    """The released name of `first_shape`."""
    line: Line = _IDEAL
    """What lies between the waveforms and the qudits."""
    bystanders: tuple[DriveLine, ...] = ()
    """The channels that are no drive's own."""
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
    def shape(self) -> Pulse:
        """The pulse with all coefficients zero, in the shape that is to be solved for."""
        return self.blank

    @property
    def first_shape(self) -> Pulse:
        """As the spec alone gives it, before a search adds freedom."""
        return self.first_blank

    @property
    def smooth_shape(self) -> Pulse:
        """The splines on carriers from which first guesses are made. It is `shape`, unless that is free samples."""
        if self.shape.settings:
            return self.shape
        lines = drive_facts(self.drives, self.eigensystem, self.space)
        return default_shape(self.spec, lines, self.target.gate.size)

    @property
    def channels(self) -> tuple[DriveLine, ...]:
        """What the Hamiltonian has a term for, in the order of the line's output."""
        return *self.drives, *self.bystanders

    @property
    def text_file_shapes(self) -> list[Pulse]:
        """What a file of bare coefficients may be for: this shape, or the default of qctrl 0.1."""
        drives = [
            replace(drive, keeps_counter_rotating=False) for drive in self.drives
        ]  # it had carriers at both signs
        drives = drives if self.has_rotating_wave else list(self.drives)
        lines = drive_facts(drives, self.eigensystem, self.space)
        return list(filter(None, (self.shape, text_file_shape(self.spec, lines, self.target.gate.size))))

    @property
    def origin(self) -> str:
        """The spec's name in messages."""
        return self.spec.origin

    @property
    def duration(self) -> float:
        return self.spec.gate.duration

    @property
    def least_duration(self) -> float:
        """The instruments play no shorter pulse than this, in ns."""
        fewest_samples = (FEWEST_SAMPLES / output.rate for output in self.line.outputs if output)
        return max([self.spec.least_duration, *fewest_samples])

    def duration_grid(self, asked: float | None) -> float | None:
        """For a search over durations, in ns: the one `asked` for, or else the instruments' own."""
        if not self.line.outputs:
            return asked
        sample = float(self.line.granule(of_samples=True))
        if asked is not None and not math.isclose(asked, sample * round(asked / sample)):
            raise OptionError("--grid: is no whole number of samples. Use a multiple of {} ns.", f"{sample:.12g}")
        return asked or float(self.line.granule())

    @property
    def gate_qudits(self) -> tuple[str, ...]:
        return self.spec.gate.qudits

    @property
    def goal(self) -> Goal:
        return goal_of(self.spec)

    @property
    def settings(self) -> Optimizer:
        return self.spec.optimizer

    @property
    def stepping(self) -> Solver:
        return self.spec.solver

    @property
    def noise(self) -> tuple[Noise, ...]:
        return self.spec.noise

    @property
    def is_dressed(self) -> bool:
        return self.spec.gate.basis == "dressed"

    @property
    def may_lighten_leakage(self) -> bool:
        return self.spec.guard.adaptive

    @property
    def has_automatic_resolution(self) -> bool:
        """Whether the search may add splines. More of them than samples would add nothing."""
        counts = (output.count(self.duration) for output in self.line.outputs if output)
        is_open = self.spec.controls.splines is None and self.spec.controls.shape == "splines"
        return is_open and self.shape.segments < min(counts, default=math.inf)

    @property
    def free_coefficients(self) -> np.ndarray:
        """Which entries of α may differ from zero."""
        return self.shape.free_coefficients(self.spec.controls.zero_at_ends)

    @property
    def is_open(self) -> bool:
        """Whether its figures are those under decay."""
        return self.stepping.equation == "lindblad"

    @property
    def lifetimes(self) -> list[tuple[float, float]]:
        """Each qudit's T1 and T2 in ns, infinite where it does not decay."""
        return [(qudit.t1 or math.inf, qudit.t2 or 2 * (qudit.t1 or math.inf)) for qudit in self.spec.qudits]

    @property
    def has_rotating_wave(self) -> bool:
        """Without it, the drift, the channels, the target and the states are those of the laboratory frame."""
        return self.space.has_rotating_wave

    @property
    def rotation(self) -> np.ndarray:
        """The diagonal of Σ ω_r a†a, by which the frame of the simulation differs from the laboratory's."""
        return hamiltonian.rotation(self.spec, self.space)

    @property
    def level_frequencies(self) -> dict[str, list[float]]:
        """For each qudit, in GHz in the laboratory: 0-1, 1-2, … up to its first guard level, with the others in |0⟩."""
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
        """From any α of this problem's shape to the channels on `grid`."""
        return Chain(self.line.stages(self.shape), grid)

    def outline_at(self, amplitudes: np.ndarray) -> Outline:
        """Of what reaches the qudits, for any pulse of this shape whose drives reach these |d|."""
        return self.line.outline(self.shape, amplitudes)

    def signal(self, pulse: Pulse) -> Signal:
        """What reaches the qudits when this pulse is played."""
        return self.line.signal(pulse)

    def shaped_like(self, pulse: Pulse) -> "Problem":
        """With the pulse's shape."""
        return replace(self, blank=pulse.zeroed())

    def with_settings(self, **changes: Any) -> "Problem":
        """With other values for keys of [optimizer]."""
        return replace(self, spec=self.spec.model_copy(update={"optimizer": self.settings.model_copy(update=changes)}))

    def with_equation(self, equation: str) -> "Problem":
        """For simulations alone: the spec is not checked again."""
        return replace(self, spec=self.spec.unchecked(solver=self.stepping.resolved(equation=equation)))

    def within_limits(self, pulse: Pulse) -> Pulse:
        waveforms = (
            drive.limited(waveform, self.line.output(number), self.spec.controls.zero_at_ends)
            for number, (drive, waveform) in enumerate(zip(self.drives, pulse.waveforms, strict=True))
        )
        return Pulse(tuple(waveforms))

    def solved_spec(self) -> Spec:
        """The spec with the automatic splines and carriers written out."""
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
