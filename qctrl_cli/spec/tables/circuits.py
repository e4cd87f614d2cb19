"""Finds the levels of a transmon or a fluxonium from its circuit energies in GHz."""

from functools import lru_cache
from itertools import pairwise
from math import tau
from typing import NamedTuple

import numpy as np

_BASIS_SIZES = (32, 64, 128, 256, 512, 1024)
# Once doubling the basis moves no level by more than this (GHz), the larger basis is exact to rounding.
_CONVERGED = 1e-9
# A charge element below this is one that a symmetry forbids.
_FORBIDDEN = 1e-10
# Below this, a charge element can fix no phase and no scale.
_WEAK = 1e-6


class Levels(NamedTuple):
    energies: np.ndarray
    """The energies are in GHz, and count from the lowest level."""
    charge: np.ndarray
    """The elements ⟨j|n|k⟩ are in Cooper pairs, and each ⟨k|n|k+1⟩ is real and positive."""


class Circuit(NamedTuple):
    """A transmon has H = 4 E_C (n − n_g)² − E_J cos φ, and a fluxonium 4 E_C n² + E_L φ²/2 − E_J cos(φ + 2π flux).

    >>> Circuit(ej=15, ec=0.25).levels(3).energies.round(3).tolist()
    [0.0, 5.214, 10.145]
    """

    ej: float
    ec: float
    ng: float = 0.0
    el: float | None = None
    flux: float = 0.5

    def levels(self, count: int) -> Levels:
        """Find the lowest `count` levels, doubling the basis until they converge. Raises ValueError if not."""
        return _converged_levels(self, count)


@lru_cache(maxsize=1024)
def _converged_levels(circuit: Circuit, count: int) -> Levels:
    sizes = [size for size in _BASIS_SIZES if size >= count]
    for smaller, larger in pairwise(sizes):
        (rough, _), (energies, charge) = _diagonalized(circuit, smaller), _diagonalized(circuit, larger)
        if abs(energies[:count] - rough[:count]).max() < _CONVERGED:
            if abs(charge[0, 1]) < _WEAK:
                raise ValueError(
                    f"the charge does not join its levels 0 and 1 (the element is {abs(charge[0, 1]):.1g}), so "
                    "drives and couplings have no scale; check the energies, or give the device as matrices"
                )
            return Levels(energies[:count] - energies[0], _with_fixed_phases(charge[:count, :count]))
    basis, ratio = ("oscillator", "ej/el") if circuit.el else ("charge", "ej/ec")
    value = circuit.ej / (circuit.el or circuit.ec)
    raise ValueError(
        f"the lowest {count} levels of this circuit do not converge in {_BASIS_SIZES[-1]:,} {basis} states; "
        f"check the units of its energies ({ratio} is {value:.3g}), or use fewer levels"
    )


@lru_cache(maxsize=64)
def _diagonalized(circuit: Circuit, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return all energies, and the charge within the lower half of the levels, which a smaller basis can confirm."""
    if circuit.el is None:
        pairs = np.arange(size + 1) - size // 2
        tunnelling = np.eye(size + 1, k=1) + np.eye(size + 1, k=-1)
        hamiltonian = np.diag(4 * circuit.ec * (pairs - circuit.ng) ** 2) - circuit.ej / 2 * tunnelling
        charge, unit = np.diag(pairs), 1 + 0j
    else:
        lowering, width = np.diag(np.sqrt(np.arange(1, size) / 2), 1), (8 * circuit.ec / circuit.el) ** 0.25
        phases, states = np.linalg.eigh(width * (lowering + lowering.T))
        junction = circuit.ej * (states * np.cos(phases + tau * circuit.flux)) @ states.T
        hamiltonian = np.diag((8 * circuit.ec * circuit.el) ** 0.5 * np.arange(size)) - junction
        charge, unit = lowering.T - lowering, 1j / width
    energies, vectors = np.linalg.eigh(hamiltonian)
    kept = vectors[:, : size // 2]
    return energies, unit * (kept.T @ charge @ kept)


def _with_fixed_phases(charge: np.ndarray) -> np.ndarray:
    """Fix each level's phase from the levels below it alone, so that adding levels changes none."""
    phases = np.ones(len(charge), complex)
    for level in range(1, len(charge)):
        below = level - 1 if abs(charge[level - 1, level]) > _WEAK else int(abs(charge[:level, level]).argmax())
        element = charge[below, level] or 1
        phases[level] = phases[below] * abs(element) / element
    turned = phases.conj()[:, None] * charge * phases
    real, imaginary = (np.where(abs(part) > _FORBIDDEN, part, 0) for part in (turned.real, turned.imag))
    return (real + real.T + 1j * (imaginary - imaginary.T)) / 2
