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
from qctrl_cli.solver.simulation.basis import Basis, reachable
from qctrl_cli.solver.simulation.resonant.envelopes import Envelopes, Feed
from qctrl_cli.solver.simulation.resonant.frames import Tones, bands_of, frames_of, groups_of

# An envelope can hold about one turn between two knots, and terms within this many such turns are always kept.
_TURNS_BETWEEN_KNOTS = 2.0
# A term that turns the states by less than this angle over the whole pulse, or a jump this unlikely, is left out.
_NEGLIGIBLE_ANGLE, _NEGLIGIBLE_CHANCE = 1e-2, 1e-6


class ResonantTerms:
    """The terms that a problem's carriers drive near resonance, among its dressed states."""

    def __init__(self, problem: Problem, levels: np.ndarray) -> None:
        """Only this many `levels` of each qudit are kept. The others still shift them."""
        kets = problem.space.kets
        self._problem, self._is_kept = problem, np.asarray((kets < levels).all(axis=1))
        self._vectors = problem.eigensystem.vectors(np.arange(len(kets)))
        # The search must keep away from where the levels are cut, as it does from the model's own top levels.
        self._is_at_cut = ((kets == levels - 1) & (levels < problem.space.levels)).any(axis=1)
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
        self.bands, width = bands_of(energies, drives, _TURNS_BETWEEN_KNOTS * tau / waveforms[0].resolution)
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
        terms = [[*map(Matrix.from_array, self._terms(node))] for node in nodes]
        jumps, kept = [*map(Matrix.from_array, self._jumps)], self._is_kept
        starts = self._vectors.conj().T @ np.hstack(list(self._problem.target.initial_mixture[1])) * kept[:, None]
        states = reachable([term for each in terms for term in each], jumps, starts, None).kept
        guard = Matrix.from_array(self._still(self._problem.guard) + np.diag(self._is_at_cut)).restricted(states)
        jumps = [jump for jump in (each.restricted(states) for each in jumps) if len(jump.values)]
        restricted = ([term.restricted(states) for term in each] for each in terms)
        systems = [OpenSystem(len(states), drift, operators, guard, jumps) for drift, *operators in restricted]
        return Basis(len(kept), states, self._vectors), systems

    def _terms(self, node: NoiseNode) -> list[np.ndarray]:
        """Return the drift, and then the operator of each channel of `envelopes`."""
        operators = self._operators(node)
        driven = [operators[self.bands[feed.band].drive] * is_fed for feed, is_fed in self._feeds]
        shifted = [np.diag(self._shifted.ravel() == channel) / 2 for channel in range(self._shifted.max() + 1)]
        return [self._still(node.drift) - np.diag(self.frames * self._is_kept), *driven, *shifted]

    def _operators(self, node: NoiseNode) -> list[np.ndarray]:
        duration = self._problem.duration
        return [
            _above(gain * self._dressed(operator), _NEGLIGIBLE_ANGLE / (drive.reach * duration))
            for operator, gain, drive in zip(node.operators, self._gains, self._problem.drives, strict=True)
        ]

    def _still(self, operator: Matrix) -> np.ndarray:
        """Return the part of a constant operator that is constant in the frames too."""
        dressed = _above(self._dressed(operator), ROUNDING * operator.largest)
        is_still = np.isclose(self.frames, self.frames[:, None], 0, ROUNDING)
        return dressed * is_still * np.outer(self._is_kept, self._is_kept)

    def _by_frequency(self, operator: np.ndarray) -> list[tuple[float, np.ndarray]]:
        """Split an operator into the parts that turn like exp(−i · frequency · t) in the frames."""
        rows, columns = np.nonzero(operator * np.outer(self._is_kept, self._is_kept))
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
