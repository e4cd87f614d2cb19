"""Measure how a gate depends on when it starts, which is to say on the phases of the qudits' frames at that time.

With frames at the phases φ, the logical states are exp(−i Σ φ n) times the usual ones, and each oscillator starts with
the phase of the frame that it follows. Turning a frame that no oscillator follows needs no new simulation.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qctrl_cli.controls import Gain, Signal
from qctrl_cli.matrix import product
from qctrl_cli.model import Problem
from qctrl_cli.model.frame_phases import exchanges_states, frame_frequencies, phase_rules
from qctrl_cli.model.goals import Goal
from qctrl_cli.model.result import Result, StartTime
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.converge import STATE_ERROR, converge
from qctrl_cli.solver.simulation.equations import equation_of
from qctrl_cli.waiting import phase

# With sevenths of a turn, an effect that repeats after a half, a third or a quarter of a turn is sampled just as well.
_ANGLES = tuple(math.tau * seventh / 7 for seventh in (2, 3, 4, 5, 1, 6))
# If the first angle adds less than this share of what matters, the other angles are not tried. An effect that does
# matter is very unlikely to be so small there by accident.
_NEGLIGIBLE = 1e-3
# For a pulse that is far above its goal, only an addition of this share of its infidelity matters.
_NOTICEABLE = 0.1
# Rounding and the error of the verified states hide anything smaller than this infidelity.
_RESOLUTION = 1e-7
_MOST_TOLERANCE_STEPS = 12


@phase("checking the start time")
def start_time_dependence(
    problem: Problem, arriving: Signal, result: Result, goal: Goal, workers: Workers
) -> StartTime | None:
    """Return None unless some start time adds more infidelity than the goal allows.

    `arriving` is the signal at the end of each drive's own cable, and `result` has its verified figures. The added
    infidelity is measured without noise and decay, with the free rotations held fixed.
    """
    if not may_depend_on_start_time(problem):
        return None
    allowed = max(goal.infidelity, _NOTICEABLE * result.infidelity, _RESOLUTION)
    gate = _TurnedGate(problem, arriving, result, allowed, workers)
    qudits = tuple(name for name in phase_rules(problem).unprotected if gate.depends_on([name]))
    if not qudits:
        return None
    most_sensitive = [max(qudits, key=lambda name: gate.added([name], _ANGLES[0]))]
    added = max(gate.added(most_sensitive, angle) for angle in _ANGLES)
    only_differences = len(qudits) > 1 and not gate.depends_on(qudits)
    return StartTime(
        worst_infidelity=min(result.infidelity + added, 1.0),
        qudits=qudits,
        only_differences=only_differences,
        tolerance_rad=gate.tolerance(most_sensitive),
        period_ns=_period(problem, qudits, only_differences),
    )


def may_depend_on_start_time(problem: Problem) -> bool:
    """Decide by symmetry alone, so that ordinary gates cost no simulation. A reset has no phases to spoil."""
    return not problem.target.is_reset and bool(phase_rules(problem).unprotected)


def start_time_caution(problem: Problem, dependence: StartTime) -> str:
    """Say when the gate is right, and how wrong it is at other times."""
    *others, last = dependence.qudits
    frames = f"the frames of {', '.join(others)} and {last} have" if others else f"the frame of {last} has"
    condition = "equal phases" if dependence.only_differences else "phase 0"
    sentences = [
        f"this gate depends on its start time. Its infidelity holds only if {frames} {condition} as the pulse starts, "
        f"to within {dependence.tolerance_rad:.2g} rad; at other phases it reaches {dependence.worst_infidelity:#.2g}."
    ]
    if not math.isnan(dependence.period_ns):
        sentences.append(f"That recurs every {dependence.period_ns:.9g} ns, and each virtual Z shifts those times.")
    is_followed = set(phase_rules(problem).references.values()).intersection(dependence.qudits)
    if len(others) == 1 and not is_followed and exchanges_states(problem, *dependence.qudits):
        sentences.append("To play it at any time, exchange the phases of the two frames just before each call.")
    return " ".join(sentences)


def _period(problem: Problem, qudits: Sequence[str], only_differences: bool) -> float:
    """Give the time in ns after which the phases are right again, or NaN unless exactly one frequency sets it."""
    frequencies = frame_frequencies(problem)
    rates = [frequencies[name] for name in qudits]
    if only_differences:
        rates = [rate - rates[0] for rate in rates[1:]]
    return 1 / abs(rates[0]) if len(rates) == 1 and rates[0] else math.nan


class _TurnedGate:
    """The gate that a pulse performs when the frames of some qudits are turned by an angle as it starts."""

    def __init__(self, problem: Problem, arriving: Signal, result: Result, allowed: float, workers: Workers) -> None:
        self._problem, self._arriving, self._allowed, self._workers = problem, arriving, allowed, workers
        self._references = phase_rules(problem).references
        self._target = problem.target.after_idling(arriving.outline.duration - problem.duration)
        self._ideal = self._logical(self._target.states(result.phases))[0]
        self._verified = result.unitary
        self._designed = self._logical(result.unitary)
        self._gates: dict[tuple[tuple[str, ...], float], np.ndarray] = {}

    def added(self, qudits: Sequence[str], angle: float) -> float:
        """Give the infidelity that turning these frames adds."""
        return _fidelity(self._ideal, self._designed) - _fidelity(self._ideal, self._gate(qudits, angle))

    def depends_on(self, qudits: Sequence[str]) -> bool:
        """Whether some angle, applied to all of these frames together, adds more infidelity than is allowed."""
        if abs(self.added(qudits, _ANGLES[0])) < _NEGLIGIBLE * self._allowed:
            return False
        return any(self.added(qudits, angle) > self._allowed for angle in _ANGLES)

    def tolerance(self, qudits: Sequence[str]) -> float:
        """Find about the largest angle that adds no more than is allowed, in either direction."""
        worst = max(self.added(qudits, angle) for angle in _ANGLES)
        # The first guess is exact if the added infidelity is worst · sin²(angle / 2). Near 0, it grows as angle².
        angle = min(2 * math.asin(math.sqrt(self._allowed / worst)), min(_ANGLES))
        for _ in range(_MOST_TOLERANCE_STEPS):
            added = max(self.added(qudits, angle), self.added(qudits, -angle))
            if added <= self._allowed:
                break
            angle *= 0.9 * math.sqrt(self._allowed / added)
        return angle

    def _gate(self, qudits: Sequence[str], angle: float) -> np.ndarray:
        """Give the final states in the turned frames. Each is worked out only once."""
        key = tuple(qudits), angle
        if key not in self._gates:
            places = [self._problem.space.names.index(name) for name in qudits]
            turn = np.exp(-1j * angle * self._target.kets[:, places].sum(axis=1))[:, None]
            follows = np.array([self._references.get(drive.name) in qudits for drive in self._problem.drives])
            finals = self._finals(turn * self._target.start, np.where(follows, angle, 0.0))
            self._gates[key] = turn.conj() * self._logical(finals)
        return self._gates[key]

    def _finals(self, start: np.ndarray, oscillator_phases: np.ndarray) -> np.ndarray:
        """Evolve the states `start`. The verified states serve if they span these and no oscillator has turned."""
        mixture = self._target.start.conj().T @ start
        if not oscillator_phases.any() and np.allclose(self._target.start @ mixture, start, rtol=0, atol=1e-12):
            return product(self._verified, mixture)
        equation = equation_of(replace(self._problem, target=replace(self._target, start=start))).closed
        signal = self._arriving.through(Gain(np.exp(1j * oscillator_phases)), *self._problem.line.shared)
        # After extrapolation, an error of this size in the states is far too small to change the verdict.
        error = max(0.1 * math.sqrt(self._allowed), STATE_ERROR)
        return equation.in_bare_basis(converge(equation, signal, self._workers, error)[0].finals[0])

    def _logical(self, states: np.ndarray) -> np.ndarray:
        """Scale all columns together to a norm of 1, and give their essential parts as [ignored state, E, column]."""
        inside = product(self._target.allowed.conj().T, states) / np.linalg.norm(states)
        return inside.reshape(-1, *self._target.gate.shape)


def _fidelity(ideal: np.ndarray, gates: np.ndarray) -> float:
    return float((abs(np.tensordot(gates, ideal.conj(), 2)) ** 2).sum())
