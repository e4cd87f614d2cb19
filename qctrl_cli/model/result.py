"""What an optimization hands to a pulse file, and gets back from one."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from qctrl_cli.controls import Pulse, Waveform
from qctrl_cli.model.problem import Problem
from qctrl_cli.spec import Spec


class Status(StrEnum):
    MET = "goal-met"
    MISSED = "goal-missed"
    UNFINISHED = "unfinished"
    UNVERIFIED = "unfinished-unverified"
    SIMULATED = "simulated"
    """A given pulse that was evaluated, with no search and no goal."""
    ALTERED = "altered"
    """Read from a file whose pulse or spec was changed after its figures were measured."""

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
    """The grid's figures, for an unverified result that has none of its own."""
    if not history:
        return {}
    return {"discrete_infidelity": history[-1].infidelity, "discrete_leakage": history[-1].leakage}


class Trial(NamedTuple):
    """A duration that the search for the shortest gate has tried."""

    duration: float
    infidelity: float
    met: bool


@dataclass(frozen=True)
class Figures:
    """NaN stands for a figure that was not measured, None for one that does not apply."""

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
    """The infidelity that decay adds: within `infidelity` with the Lindblad equation, and otherwise beyond it."""


@dataclass(frozen=True)
class SearchState:
    """Where the search stood, so that it can go on."""

    attempt: int = 0
    evaluations: int = 0
    balance: float = 1.0
    """The weight of the leakage in the objective, under the name that pulse files give it."""
    iterate: np.ndarray | None = None
    """α of the current attempt, which need not be the best so far."""
    hit_iteration_limit: bool = False
    request: str = "{}"
    """The problem as it was asked, before any automatic choice."""
    trial: "Result | None" = None
    """In a search for the shortest gate: the unfinished trial, with its own history and state."""


@dataclass(frozen=True)
class Result:
    """A pulse with its problem, its figures and the record of its search."""

    spec: Spec
    """As solved, with the automatic choices written out."""
    pulse: Pulse
    """Call one of its `waveforms` with times in ns, for d(t) in rad/ns."""
    status: Status
    """`status.is_met` says whether the goal was met and verified."""
    figures: Figures
    unitary: np.ndarray
    """[N, E] in the rotating frame; NaN until verified."""
    target: np.ndarray
    virtual_z: dict[str, float] | None = None
    """Radians, by qudit."""
    history: tuple[Iteration, ...] = ()
    notes: tuple[str, ...] = ()
    """Warnings, and the likely causes of a missed goal."""
    state: SearchState = field(default_factory=SearchState)
    trials: tuple[Trial, ...] = ()

    @classmethod
    def unverified(cls, problem: Problem, pulse: Pulse, figures: Figures) -> "Result":
        target = problem.target.states()
        return cls(problem.solved_spec(), pulse, Status.UNVERIFIED, figures, np.full_like(target, np.nan), target)

    @classmethod
    def not_begun(cls, spec: Spec) -> "Result":
        """Of a search that was stopped before it had a pulse: every drive is off, and there is no grid."""
        silence = np.zeros(1), np.zeros((1, 3), complex)
        pulse = Pulse(tuple(Waveform(drive.name, spec.gate.duration, 0.0, *silence) for drive in spec.drives))
        nothing = np.empty((math.prod(qudit.levels for qudit in spec.qudits), 0), complex)
        return cls(spec, pulse, Status.UNVERIFIED, Figures(spec.solver.integrator, 0), nothing, nothing)

    @property
    def has_begun(self) -> bool:
        return self.figures.steps > 0

    @property
    def infidelity(self) -> float:
        """Verified; NaN until then."""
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
        """False if the search was stopped with nothing but its first guess."""
        return bool(self.history) or self.status.is_finished

    @property
    def phases(self) -> np.ndarray | None:
        return None if self.virtual_z is None else np.array(list(self.virtual_z.values()))

    def summary(self) -> dict[str, Any]:
        """The figures under their JSON keys."""
        summary = {
            "status": str(self.status),
            "gate": self.spec.gate.title,
            **asdict(self.figures),
            "virtual_z_rad": self.virtual_z,
        }
        if self.status is Status.UNVERIFIED and math.isnan(self.figures.discrete_infidelity):
            summary |= last_logged_figures(self.history)
        if self.spec.decays and self.spec.solver.equation != "lindblad":
            summary["decay_left_out"] = True
        summary |= {"duration_ns": self.pulse.duration, "peak_amplitude_ghz": self.pulse.peaks_ghz()}
        summary["in_flux_quanta"] = [it.name for it in self.pulse.waveforms if it.in_flux_quanta] or None
        summary |= {"iterations": self.iterations, "evaluations": self.state.evaluations, "seconds": self.seconds}
        summary["trials"] = [
            {"duration_ns": duration, "infidelity": infidelity, "met": met} for duration, infidelity, met in self.trials
        ] or None
        summary["notes"] = list(self.notes)
        return {key: value for key, value in summary.items() if value is not None}
