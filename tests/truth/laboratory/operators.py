"""The matrices of oscillators, and the eigenstates of coupled ones."""

from functools import reduce

import numpy as np


def lowering(levels):
    return np.diag(np.sqrt(np.arange(1.0, levels)), 1)


def charge(levels):
    return lowering(levels) + lowering(levels).T


def number(levels):
    return np.diag(np.arange(levels, dtype=float))


def oscillator(frequency, kerr, levels):
    n = np.arange(levels)
    return np.diag(frequency * n - kerr / 2 * n * (n - 1))


def on(place, operator, levels):
    """Extends the operator of the qudit at this place to the states of all qudits."""
    return reduce(np.kron, [operator if other == place else np.eye(count) for other, count in enumerate(levels)])


def dressed(drift, labels):
    """Finds the eigenstates that are nearest to these basis states, and their energies above that of the first."""
    energies, vectors = np.linalg.eigh(drift)
    nearest = abs(vectors[labels]).argmax(axis=1)
    overlaps = vectors[labels, nearest]
    return energies[nearest] - energies[nearest[0]], vectors[:, nearest] * abs(overlaps) / overlaps
