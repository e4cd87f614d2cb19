"""The secular approximation among the dressed states, with the Stark shifts of what it leaves out."""

from collections.abc import Sequence
from math import tau

import numpy as np

from qctrl_cli.controls import Gain, Mixer
from qctrl_cli.dynamics.open_system import OpenSystem
from qctrl_cli.matrix import ROUNDING, Matrix
from qctrl_cli.model import Problem
from qctrl_cli.model.decay import jumps_of
from qctrl_cli.model.noise import NoiseNode, vary
from qctrl_cli.solver.simulation.basis import Basis
from qctrl_cli.solver.simulation.resonant.envelopes import Envelopes, Feed
from qctrl_cli.solver.simulation.resonant.frames import (
    Tones,
    bands_of,
    frames_of,
    greatest_amplitudes,
    groups_of,
    mixings,
)

# An envelope can hold about one turn between two knots, and terms within this many such turns are always kept.
_TURNS_BETWEEN_KNOTS = 2.0
# A term that turns the states by less than this angle over the whole pulse, or a jump this unlikely, is left out.
_NEGLIGIBLE_ANGLE, _NEGLIGIBLE_CHANCE = 1e-2, 1e-6
# A term is far from resonance if, at the drive's limit, it gives no state more than this amplitude.
_MOST_MIXING = 0.15
# A top guard level is taken to hold at most this share of an amplitude.
_AMPLITUDE_AT_THE_TOP = 0.1
# A state that can reach no more than this amplitude is left out.
_NEGLIGIBLE_AMPLITUDE = 0.02


class ResonantTerms:
    """The terms that a problem's carriers drive near resonance, among its dressed states."""

    def __init__(self, problem: Problem, levels: np.ndarray) -> None:
        """Only this many `levels` of each qudit are kept. The others still shift them."""
        self._problem, self._vectors = problem, problem.eigensystem.vectors(np.arange(problem.space.size))
        self._gains, offsets = np.ones(len(problem.drives), complex), np.zeros(len(problem.drives))
        for stage in problem.line.shared:
            if isinstance(stage, Gain):
                self._gains = self._gains * stage.factors
            elif isinstance(stage, Mixer):
                offsets = offsets + stage.frequencies
        energies, waveforms, duration = problem.eigensystem.energies, problem.shape.waveforms, problem.duration
        drives = [
            Tones(operator, waveform.carriers + offset, drive.reach)
            for operator, waveform, offset, drive in zip(
                self._operators(vary(problem)), waveforms, offsets, problem.drives, strict=True
            )
        ]
        jumps = [_above(self._dressed(jump), (_NEGLIGIBLE_CHANCE / duration) ** 0.5) for jump in jumps_of(problem)]
        kets = problem.space.kets
        # The search must keep away from where the levels are cut, as it does from the model's own top levels.
        self._is_at_cut = ((kets == levels - 1) & (levels < problem.space.levels)).any(axis=1)
        self._is_kept, width = self._states_and_width(drives, jumps, levels)
        inside = np.outer(self._is_kept, self._is_kept)
        self.bands = [band._replace(is_near=band.is_near & inside) for band in bands_of(energies, drives, width)]
        jumps = [jump * inside for jump in jumps]
        self.frames = frames_of(energies, drives, self.bands, jumps, width)
        self._jumps = [part for jump in jumps for _, part in self._by_frequency(jump)]
        self._feeds = [
            (Feed(number, band.centre - frequency), part != 0)
            for number, band in enumerate(self.bands)
            for frequency, part in self._by_frequency(drives[band.drive].operator * band.is_near)
        ]
        # States with the same Stark shifts share a channel.
        reaches = np.array([drives[band.drive].reach for band in self.bands])
        unit = _NEGLIGIBLE_ANGLE / (duration * reaches**2)
        shifts = np.round(np.transpose([band.shifts for band in self.bands]) / unit) * unit * self._is_kept[:, None]
        shifts, self._shifted = np.unique(shifts, axis=0, return_inverse=True)
        self.envelopes = Envelopes(problem.shape, offsets, self.bands, [feed for feed, _ in self._feeds], shifts)

    def systems(self, nodes: Sequence[NoiseNode]) -> tuple[Basis, list[OpenSystem]]:
        """Return the dressed states that the terms can reach, and the equation on them at each node."""
        states = np.flatnonzero(self._is_kept)

        def restricted(array: np.ndarray) -> Matrix:
            return Matrix.from_array(array[np.ix_(states, states)])

        guard, jumps = self._still(self._problem.guard) + np.diag(self._is_at_cut), [*map(restricted, self._jumps)]
        terms = ([*map(restricted, self._terms(node))] for node in nodes)
        systems = [OpenSystem(len(states), drift, driven, restricted(guard), jumps) for drift, *driven in terms]
        return Basis(len(self._vectors), states, self._vectors), systems

    def _states_and_width(
        self, drives: Sequence[Tones], jumps: Sequence[np.ndarray], levels: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Choose the states that a pulse can reach, and the detuning up to which a term counts as near resonance."""
        problem, kets = self._problem, self._problem.space.kets
        found = [mixings(problem.eigensystem.energies, drive, problem.duration) for drive in drives]
        steps = [np.maximum(mixing, mixing.T) for _, mixing in found]
        steps += [np.minimum(abs(jump) * problem.duration**0.5, 1) for jump in jumps]
        # The leakage term keeps the top one of several guard levels nearly empty.
        is_top = ((kets == levels - 1) & (kets > problem.space.essential_levels)).any(axis=1)
        room = np.where(is_top, _AMPLITUDE_AT_THE_TOP, 1) * (kets < levels).all(axis=1)
        starts = self._vectors.conj().T @ np.hstack(list(problem.target.initial_mixture[1]))
        amplitudes = greatest_amplitudes(room * abs(starts).max(axis=1), room[:, None] * np.max(steps, axis=0))
        width = _TURNS_BETWEEN_KNOTS * tau / problem.shape.waveforms[0].resolution
        for detunings, mixing in found:
            mixed_in = np.maximum(room[:, None] * mixing * amplitudes, room * mixing * amplitudes[:, None])
            width = detunings[mixed_in > _MOST_MIXING].max(initial=width)
        return amplitudes > room * _NEGLIGIBLE_AMPLITUDE, width

    def _terms(self, node: NoiseNode) -> list[np.ndarray]:
        """Return the drift, and then the operator of each channel of `envelopes`."""
        operators = self._operators(node)
        driven = [operators[self.bands[feed.band].drive] * is_fed for feed, is_fed in self._feeds]
        shifted = [np.diag(self._shifted.ravel() == channel) / 2 for channel in range(self._shifted.max() + 1)]
        return [self._still(node.drift) - np.diag(self.frames), *driven, *shifted]

    def _operators(self, node: NoiseNode) -> list[np.ndarray]:
        duration = self._problem.duration
        return [
            _above(gain * self._dressed(operator), _NEGLIGIBLE_ANGLE / (drive.reach * duration))
            for operator, gain, drive in zip(node.operators, self._gains, self._problem.drives, strict=True)
        ]

    def _still(self, operator: Matrix) -> np.ndarray:
        """Return the part of a constant operator that is constant in the frames too."""
        dressed = _above(self._dressed(operator), ROUNDING * operator.largest)
        return dressed * np.isclose(self.frames, self.frames[:, None], 0, ROUNDING)

    def _by_frequency(self, operator: np.ndarray) -> list[tuple[float, np.ndarray]]:
        """Split an operator into the parts that turn like exp(−i · frequency · t) in the frames."""
        rows, columns = np.nonzero(operator)
        frequencies, parts = self.frames[columns] - self.frames[rows], []
        for group in groups_of(frequencies):
            part = np.zeros_like(operator)
            part[rows[group], columns[group]] = operator[rows[group], columns[group]]
            parts.append((float(frequencies[group[0]]), part))
        return parts

    def _dressed(self, operator: Matrix) -> np.ndarray:
        return self._vectors.conj().T @ operator.array @ self._vectors


def _above(array: np.ndarray, least: float) -> np.ndarray:
    return np.where(abs(array) > least, array, 0)
