"""Leaving out the states that a pulse hardly reaches.

Most states of three or more qudits have several of them in guard levels at once. A guard level holds little, so those
states hold almost nothing. Only they are left out, and only as far as a measurement of the error allows.
"""

import math
from dataclasses import replace

import numpy as np

from qctrl_cli.controls import Signal
from qctrl_cli.dynamics import Scales, Splitting, System
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.equation import Equation, Schroedinger

NO_STATES = np.empty(0, int)
# With fewer states to leave out than this number or this share, the trials would cost more than they save.
_FEWEST_SPARE, _LEAST_SHARE = 12, 0.25
# A trial looks at the states this many times. It holds its whole signal at once, which limits its steps.
_TIMES, _MOST_STEPS = 100, 200_000
_MIXTURES = 2
# The estimated error may use this share of what is allowed. Each choice that fails the measurement cuts the share.
_SHARE, _TIGHTENING, _TRIALS = 0.7, 4.0, 3


class _Pruned(Schroedinger):
    def __init__(self, whole: Schroedinger, rows: np.ndarray) -> None:
        self.problem, self.weights = whole.problem, whole.weights
        self.basis = replace(whole.basis, kept=whole.basis.kept[rows])
        self.systems = [system.restricted(rows) for system in whole.systems]
        self.initial, self.watched = whole.initial[rows], whole.watched[rows]


def without_states(equation: Equation, spare: np.ndarray) -> Equation:
    """Return the equation without the states of these labels."""
    if not len(spare) or not isinstance(equation, Schroedinger):
        return equation
    return _Pruned(equation, np.flatnonzero(~np.isin(equation.basis.kept, spare)))


def has_states_to_spare(equation: Equation) -> bool:
    """Tell whether some signal could leave enough of the states unused."""
    return isinstance(equation, Schroedinger) and len(_candidates(equation)) >= _fewest_spare(equation)


def spare_states(equation: Equation, signal: Signal, workers: Workers, error: float) -> np.ndarray:
    """Return the labels of states without which this signal's final states change by no more than `error`."""
    if not has_states_to_spare(equation):
        return NO_STATES
    if Splitting.least_steps(equation.systems[0], Scales(*signal.outline)) > _MOST_STEPS:
        return NO_STATES
    whole, candidates = _Survey(equation.closed, signal, workers), _candidates(equation.closed)
    harms = whole.harms()[candidates]
    candidates, summed = candidates[np.argsort(harms, kind="stable")], np.cumsum(np.sort(harms))
    for tightenings in range(_TRIALS):
        spare = candidates[summed <= _SHARE * error / _TIGHTENING**tightenings]
        if len(spare) < _fewest_spare(equation):
            break
        if whole.error_without(spare) <= error:
            return equation.closed.basis.kept[spare]
    return NO_STATES


def _candidates(equation: Schroedinger) -> np.ndarray:
    space = equation.problem.space
    return np.flatnonzero((space.kets[equation.basis.kept] >= space.essential_levels).sum(axis=1) >= 2)


def _fewest_spare(equation: Equation) -> float:
    return max(_FEWEST_SPARE, _LEAST_SHARE * len(equation.initial))


class _Survey:
    """A rough simulation, on the coarsest grid and of a few mixtures of all the initial states."""

    def __init__(self, equation: Schroedinger, signal: Signal, workers: Workers) -> None:
        self._system, self._scales, self._workers = equation.systems[0], Scales(*signal.outline), workers
        self._stride = math.ceil(Splitting.least_steps(self._system, self._scales) / _TIMES)
        integrator, columns = self._integrator(self._system), equation.initial.shape[1]
        self._samples = integrator.channels(signal.on_grid(integrator.grid))
        # Phases that grow as the square of the column's number have no pattern in common with the qudits' levels.
        phases = np.outer(np.arange(columns) ** 2, 1 + np.arange(_MIXTURES))
        self._initial = equation.initial @ np.exp(1j * phases) / math.sqrt(columns)
        self._states = self._trajectory(integrator, self._initial)

    def harms(self) -> np.ndarray:
        """Estimate for each state the phase, in rad, that the others would lose without their coupling to it."""
        terms, amplitudes = self._system.terms, np.sqrt(np.mean(abs(self._states) ** 2, axis=(0, 2)))
        rates = self._system.moduli(self._scales.amplitudes) * (terms.rows != terms.columns) * amplitudes[terms.columns]
        return amplitudes * (self._scales.duration * np.bincount(terms.rows, rates, len(amplitudes)) + 1)

    def error_without(self, spare: np.ndarray) -> float:
        rows, change = np.delete(np.arange(self._system.size), spare), self._states[-1].copy()
        change[rows] -= self._trajectory(self._integrator(self._system.restricted(rows)), self._initial[rows])[-1]
        return float(np.linalg.norm(change, axis=0).max())

    def _integrator(self, system: System) -> Splitting:
        return Splitting(system, self._scales.duration, self._stride * _TIMES)

    def _trajectory(self, integrator: Splitting, initial: np.ndarray) -> np.ndarray:
        return np.concatenate(list(integrator.trajectory(self._samples, initial, self._stride, self._workers.poll)))
