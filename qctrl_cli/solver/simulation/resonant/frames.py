"""Which terms are near resonance, and a frequency for each dressed state at which its frame turns.

A tone d ∝ exp(iνt) in d A + d̄ A† drives the element A_ij with the detuning ν + E_i − E_j.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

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


def mixings(energies: np.ndarray, drive: Tones, duration: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each element's least detuning, and the amplitude by which it mixes its states at the drive's limit."""
    detunings = abs(drive.frequencies[:, None, None] - (energies - energies[:, None])).min(axis=0)
    return detunings, np.minimum(drive.reach * abs(drive.operator) / np.maximum(detunings, 1 / duration), 1)


def greatest_amplitudes(initial: np.ndarray, passed: np.ndarray) -> np.ndarray:
    """Estimate the amplitude that each state can reach, if a step [to, from] passes on this share of an amplitude."""
    amplitudes = initial
    while ((reached := np.maximum(amplitudes, (passed * amplitudes).max(axis=1))) > amplitudes).any():
        amplitudes = reached
    return amplitudes


def bands_of(energies: np.ndarray, drives: Sequence[Tones], width: float) -> list[Band]:
    """Group each drive's carriers. A term is near resonance if its detuning is within `width`."""
    gaps = energies - energies[:, None]
    bands = []
    for number, (operator, frequencies, _) in enumerate(drives):
        for carriers in groups_of(frequencies, width):
            own = frequencies[carriers]
            is_near = (abs(own[:, None, None] - gaps) <= width).any(axis=0) & (operator != 0)
            centre = float(own.min() + own.max()) / 2
            is_far = ~is_near & (operator != 0)
            pushes = np.divide(abs(operator) ** 2, centre - gaps, out=np.zeros(gaps.shape), where=is_far)
            bands.append(Band(number, carriers, centre, is_near, pushes.sum(axis=1) - pushes.sum(axis=0)))
    return bands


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
