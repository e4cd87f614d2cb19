"""Circuits as scqubits has them, with the phases and the scale that docs/conventions.md gives the charge."""

import numpy as np
import scqubits
from scipy.optimize import brentq


def circuit(ej, ec, el=None, ng=0.0, flux=0.5, levels=6):
    if el is None:
        return scqubits.Transmon(EJ=ej, EC=ec, ng=ng, ncut=30, truncated_dim=levels)
    return scqubits.Fluxonium(EJ=ej, EC=ec, EL=el, flux=flux, cutoff=160, truncated_dim=levels)


def _eigensystem(qubit):
    """The phases of the states make each ⟨k|N|k+1⟩ real and positive."""
    energies, vectors = qubit.eigensys(qubit.truncated_dim)
    charge = vectors.conj().T @ qubit.n_operator() @ vectors
    return energies - energies[0], vectors * np.exp(-1j * np.append(0, np.cumsum(np.angle(charge.diagonal(1)))))


def energies_and_charge(qubit):
    energies, vectors = _eigensystem(qubit)
    charge = vectors.conj().T @ qubit.n_operator() @ vectors
    return energies, charge / abs(charge[0, 1])


def cosine(qubit):
    """Gives cos φ in the circuit's own levels. A flux acts through it, as it changes E_J."""
    vectors = _eigensystem(qubit)[1]
    return vectors.conj().T @ qubit.cos_phi_operator() @ vectors


def josephson_energy(frequency, ec):
    """Finds the E_J with which a transmon has this 0-1 frequency."""
    guess = (frequency + ec) ** 2 / (8 * ec)
    return brentq(lambda ej: circuit(ej, ec).E01() - frequency, guess / 2, 2 * guess, xtol=1e-13)
