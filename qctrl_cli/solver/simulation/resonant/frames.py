"""Which terms are near resonance, and a frequency for each dressed state at which its frame turns.

A tone d ∝ exp(iνt) in d A + d̄ A† drives the element A_ij with the detuning ν + E_i − E_j.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# A term is far from resonance if, at the drive's limit, it mixes its two states by less than this amplitude.
_MOST_MIXING = 0.15
# An element of a jump is strong if it has this share of the jump's largest.
_STRONG = 0.2
# Frequencies that differ by less than this many rad/ns differ only by rounding.
_SAME = 1e-7


class Tones(NamedTuple):
    """A drive as the dressed states see it."""

    operator: np.ndarray
    frequencies: np.ndarray
    """These are the ν of its carriers, in rad/ns."""
    reach: float


class Band(NamedTuple):
    """Some carriers of one drive that lie close together."""

    drive: int
    carriers: np.ndarray
    """These are their numbers among the drive's carriers."""
    centre: float
    is_near: np.ndarray
    """It tells which elements of the drive's operator some of these carriers drive near resonance."""
    shifts: np.ndarray
    """The other elements shift each level by |d|² times this. That is the Stark shift."""


def bands_of(energies: np.ndarray, drives: Sequence[Tones], least_width: float) -> tuple[list[Band], float]:
    """Group each drive's carriers. Also return the width: the detuning up to which a term counts as near resonance."""
    gaps, width = energies - energies[:, None], least_width
    for operator, frequencies, reach in drives:
        detunings = abs(frequencies[:, None, None] - gaps)
        width = detunings[reach * abs(operator) > _MOST_MIXING * detunings].max(initial=width)
    bands = []
    for number, (operator, frequencies, _) in enumerate(drives):
        for carriers in groups_of(frequencies, width):
            own = frequencies[carriers]
            is_near = (abs(own[:, None, None] - gaps) <= width).any(axis=0) & (operator != 0)
            centre = float(own.min() + own.max()) / 2
            is_far = ~is_near & (operator != 0)
            pushes = np.divide(abs(operator) ** 2, centre - gaps, out=np.zeros(gaps.shape), where=is_far)
            bands.append(Band(number, carriers, centre, is_near, pushes.sum(axis=1) - pushes.sum(axis=0)))
    return bands, width


def groups_of(frequencies: np.ndarray, width: float = _SAME) -> list[np.ndarray]:
    """Return the indices of each run of frequencies within which no two neighbours are more than `width` apart."""
    order = np.argsort(frequencies, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(frequencies[order]) > width) + 1) if len(order) else []


def frames_of(
    energies: np.ndarray, drives: Sequence[Tones], bands: Sequence[Band], jumps: Sequence[np.ndarray], width: float
) -> np.ndarray:
    """Choose the frames so that the strong jumps, and then as many terms near resonance as possible, stand still.

    Each such element links two states, and asks for a difference of their frames. Links are honoured from the
    strongest down, unless earlier ones have fixed that difference already.
    """
    links = []
    for jump in jumps:
        rows, columns = np.nonzero(abs(jump) > _STRONG * abs(jump).max())
        gaps = energies[columns] - energies[rows]
        for group in groups_of(gaps, width):
            links += [(np.inf, rows[each], columns[each], np.median(gaps[group])) for each in group]
    for band in bands:
        strengths = abs(drives[band.drive].operator) * drives[band.drive].reach
        links += [(strengths[row, column], row, column, band.centre) for row, column in np.argwhere(band.is_near)]
    frames, trees = energies.copy(), np.arange(len(energies))
    for _, row, column, difference in sorted(links, key=lambda link: -link[0]):
        if trees[row] != trees[column]:
            moved = trees == trees[column]
            frames[moved] += frames[row] + difference - frames[column]
            trees[moved] = trees[row]
    return frames
