"""The result of an optimization, as it is written to a pulse file and read back from one."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from qctrl_cli.controls import Pulse, Splines
from qctrl_cli.model.problem import Problem
from qctrl_cli.model.rotations.free import FreeRotations
from qctrl_cli.model.rotations.reported import LocalRotations
from qctrl_cli.spec import Spec

# A note that begins like this tells of a change that the search made by itself. It asks nothing of the user.
SEARCH_NOTE = "Search: "


class Status(StrEnum):
    """How a search ended. The values are those of the JSON key `status`."""

    MET = "goal-met"
    MISSED = "goal-missed"
    UNFINISHED = "unfinished"
    UNVERIFIED = "unfinished-unverified"
    SIMULATED = "simulated"
    """The pulse was given and only evaluated, so there was no search and no goal."""
    ALTERED = "altered"
    """The pulse or the spec in the file was changed after the figures were measured."""

    @property
    def is_finished(self) -> bool:
        return self in (Status.MET, Status.MISSED)

    @property
    def is_met(self) -> bool:
        return self is Status.MET


class Iteration(NamedTuple):
    """A row of the convergence log. Its figures are those on the solver's grid."""

    iteration: int
    objective: float
    infidelity: float
    leakage: float
    dual_infeasibility: float
    seconds: float


def last_logged_figures(history: Sequence[Iteration]) -> dict[str, float]:
    """Give the figures of the last iteration, which stand in when an unverified result has none of its own."""
    if not history:
        return {}
    return {"discrete_infidelity": history[-1].infidelity, "discrete_leakage": history[-1].leakage}


class Trial(NamedTuple):
    """A duration that the search for the shortest gate has tried."""

    duration: float
    infidelity: float
    met: bool


class StartTime(NamedTuple):
    """How a gate depends on the phases that its qudits' frames have as it starts. The fields are its JSON keys."""

    worst_infidelity: float
    """The highest infidelity that was found while the phase of one frame was varied."""
    qudits: tuple[str, ...]
    """The gate depends on the frames of these qudits, and on no others."""
    only_differences: bool
    """If true, these frames only need to have equal phases. Otherwise each must be at phase 0."""
    tolerance_rad: float
    """The most sensitive frame may be off by this angle before it adds as much infidelity as the goal allows."""
    period_ns: float
    """The phases are right again after this time. It is NaN if several frequencies are involved."""

    def summary(self) -> dict[str, Any]:
        return self._asdict() | {"qudits": list(self.qudits)}


@dataclass(frozen=True)
class Figures:
    """What was measured of a pulse. A figure is NaN if it was not measured, and None if it does not apply."""

    integrator: str
    steps: int
    infidelity: float = math.nan
    leakage: float = math.nan
    discrete_infidelity: float = math.nan
    discrete_leakage: float = math.nan
    noise_free_infidelity: float | None = None
    noise_free_leakage: float | None = None
    final_guard_population: float | None = None
    peak_guard_population: float | None = None
    extra_level_infidelity: float | None = None
    decay_share: float | None = None
    """The infidelity that decay adds. It is included in `infidelity` only with the Lindblad equation."""
    tail_share: float | None = None
    """The part of `infidelity` that is due to what arrives outside the gate. It is negative if that happens to help."""
    twice_infidelity: float | None = None
    """The infidelity of two plays in a row, without noise or decay. It is set only where a real control has a tail."""


@dataclass(frozen=True)
class SearchState:
    """Where the search stood, so that it can go on."""

    attempt: int = 0
    evaluations: int = 0
    balance: float = 1.0
    """The weight of the leakage in the objective, under the name that pulse files give it."""
    iterate: np.ndarray | None = None
    """The coefficients α of the current attempt, which need not be the best so far."""
    hit_iteration_limit: bool = False
    request: str = "{}"
    """The problem as the user stated it, before any automatic choice, in JSON."""
    trial: "Result | None" = None
    """A search over durations keeps its unfinished trial here, with that trial's own history and state."""


@dataclass(frozen=True)
class Result:
    """A pulse with its problem, its figures and the record of its search."""

    spec: Spec
    """The spec that was solved, with the automatic choices written out."""
    pulse: Pulse
    """Call one of its `waveforms` with times in ns to get d(t) in rad/ns."""
    status: Status
    """`status.is_met` says whether the goal was met and verified."""
    figures: Figures
    unitary: np.ndarray
    """The final states in the rotating frame, one to a column. They are NaN until the pulse is verified."""
    target: np.ndarray
    virtual_z: dict[str, float] | None = None
    """The free Z phases in radians, by the name of the qudit. Idle neighbours follow the spec's own qudits."""
    history: tuple[Iteration, ...] = ()
    notes: tuple[str, ...] = ()
    """Cautions, the likely causes of a missed goal, and the search's own changes, which begin with `SEARCH_NOTE`."""
    state: SearchState = field(default_factory=SearchState)
    trials: tuple[Trial, ...] = ()
    sensitivity: dict[str, float] | None = None
    """The infidelity that ±1% of `<drive>.amplitude` or ±100 kHz of `<qudit>.frequency` adds, under those keys."""
    beyond_model: dict[str, float] | None = None
    """The infidelity without one approximation of the model: "rotating_wave", "transmons" or "neighbours"."""
    skipped_checks: tuple[str, ...] = ()
    """The names of the checks that were skipped because they would have cost more than the search did."""
    start_time: StartTime | None = None
    """It is set only if the infidelity depends noticeably on when the pulse starts."""
    local_rotations: LocalRotations | None = None
    """With `gate.up_to`, the pulse is the gate only between these rotations, `before` and `after`."""

    @classmethod
    def unverified(cls, problem: Problem, pulse: Pulse, figures: Figures) -> "Result":
        target = problem.target.states()
        return cls(problem.solved_spec(), pulse, Status.UNVERIFIED, figures, np.full_like(target, np.nan), target)

    @classmethod
    def not_begun(cls, spec: Spec) -> "Result":
        """Make the result of a search that was stopped before it had a pulse. Every drive is off."""
        silence = np.zeros(1), np.zeros((1, 3), complex)
        pulse = Pulse(tuple(Splines(drive.name, spec.gate.duration, 0.0, *silence) for drive in spec.drives))
        nothing = np.empty((math.prod(qudit.levels for qudit in spec.qudits), 0), complex)
        return cls(spec, pulse, Status.UNVERIFIED, Figures(spec.solver.integrator, 0), nothing, nothing)

    @property
    def has_begun(self) -> bool:
        return self.figures.steps > 0

    @property
    def infidelity(self) -> float:
        """The verified infidelity, which is NaN until the pulse has been verified."""
        return self.figures.infidelity

    @property
    def leakage(self) -> float:
        """The guard population, weighted by level and averaged over time."""
        return self.figures.leakage

    @property
    def iterations(self) -> int:
        return self.history[-1].iteration if self.history else 0

    @property
    def seconds(self) -> float:
        return self.history[-1].seconds if self.history else 0.0

    @property
    def has_progress(self) -> bool:
        """Whether the search got any further than its first guess."""
        return bool(self.history) or self.status.is_finished

    @property
    def phases(self) -> np.ndarray | None:
        """The virtual-Z phases of the spec's qudits in their order, and then the angles of any local rotations."""
        if self.virtual_z is None and self.local_rotations is None:
            return None
        phases = np.array([(self.virtual_z or {}).get(qudit.name, 0.0) for qudit in self.spec.qudits])
        if self.local_rotations is None:
            return phases
        return np.append(phases, self.local_rotations.angles(FreeRotations(self.spec)))

    @property
    def neighbour_phases(self) -> dict[str, float]:
        """The virtual-Z phases of the idle neighbours, by name."""
        own = {qudit.name for qudit in self.spec.qudits}
        return {name: phase for name, phase in (self.virtual_z or {}).items() if name not in own}

    def rotation_keys(self) -> dict[str, Any]:
        """Give the JSON keys that say which rotations complete the gate."""
        keys: dict[str, Any] = {} if self.virtual_z is None else {"virtual_z_rad": self.virtual_z}
        return keys | {"local_rotations": self.local_rotations.summary()} if self.local_rotations else keys

    def summary(self) -> dict[str, Any]:
        """Give the figures under their JSON keys. A key that does not apply is left out."""
        summary = {
            "status": str(self.status),
            "gate": self.spec.gate.title,
            **asdict(self.figures),
            **self.rotation_keys(),
        }
        if self.status is Status.UNVERIFIED and math.isnan(self.figures.discrete_infidelity):
            summary |= last_logged_figures(self.history)
        if self.spec.decays and self.spec.solver.equation != "lindblad":
            summary["decay_left_out"] = True
        trials = [
            {"duration_ns": trial.duration, "infidelity": trial.infidelity, "met": trial.met} for trial in self.trials
        ]
        summary |= {
            "sensitivity": self.sensitivity or None,
            "beyond_model": self.beyond_model or None,
            "skipped_checks": list(self.skipped_checks) or None,
            "start_time": self.start_time.summary() if self.start_time else None,
            "duration_ns": self.pulse.duration,
            "peak_amplitude_ghz": self.pulse.peaks_ghz(),
            "in_flux_quanta": [waveform.name for waveform in self.pulse.waveforms if waveform.in_flux_quanta] or None,
            "iterations": self.iterations,
            "evaluations": self.state.evaluations,
            "seconds": self.seconds,
            "trials": trials or None,
            "notes": list(self.notes),
        }
        return {key: value for key, value in summary.items() if value is not None}
