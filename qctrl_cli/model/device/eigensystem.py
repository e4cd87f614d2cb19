"""The dressed states: eigenstates of the drift, each labelled by the levels of the qudits that it resembles."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from qctrl_cli.matrix import Matrix, product
from qctrl_cli.model.device.assignment import best_assignment
from qctrl_cli.waiting import phase

# A change of basis leaves up to this share of the largest entry where there should be zeros.
_ROUNDING = 1e-13


class Eigensystem:
    """The energies and eigenstates of a drift. Dressed state k is the one that resembles basis state k.

    Each set of coupled states is diagonalized by itself, so that a chance degeneracy between two sets mixes nothing.
    """

    @phase("finding the dressed states")
    def __init__(self, drift: Matrix, size: int, levels: Sequence[np.ndarray] = ()) -> None:
        """If the qudits' levels are not the basis states of the drift, `levels` gives each qudit's as columns."""
        self._products = reduce(np.kron, levels) if levels else None
        if self._products is not None:
            drift = _transformed(drift, self._products.conj().T)
        self.energies = np.zeros(size)
        self.leads = np.ones(size)
        """For each dressed state, this says how much more it overlaps with its own label than with any other."""
        self.rivals = np.arange(size)
        """For each dressed state, this is the other label that comes closest."""
        self._blocks: list[tuple[np.ndarray, np.ndarray]] = []
        groups = drift.connected_groups()
        alone = np.bincount(groups, minlength=size)[groups] == 1
        self._alone = np.flatnonzero(alone)
        self.energies[drift.rows[alone[drift.rows]]] = drift.values[alone[drift.rows]].real
        for group in sorted(set(groups[~alone])):
            states = np.flatnonzero(groups == group)
            block = drift.restricted(states).dense()
            energies, vectors = np.linalg.eigh(block if block.imag.any() else block.real)
            order = best_assignment(abs(vectors) ** 2)  # each bare state gets an eigenvector of its own
            self.energies[states], vectors = energies[order], vectors[:, order]
            self._blocks.append((states, vectors * _phase_factors(vectors.diagonal()).conj()))
            others = abs(vectors) ** 2
            np.fill_diagonal(others, 0)
            # A label is in doubt if its state resembles another label, or if another state resembles it.
            others = np.maximum(others, others.T)
            self.leads[states] = abs(vectors.diagonal()) ** 2 - others.max(axis=0)
            self.rivals[states] = states[others.argmax(axis=0)]

    @property
    def block_sizes(self) -> list[int]:
        return [len(states) for states, _ in self._blocks]

    def vectors(self, labels: np.ndarray) -> np.ndarray:
        """Return these dressed states as columns. Each has a real, positive overlap with the state of its label."""
        columns = bare_vectors(len(self.energies), labels)
        for states, vectors in self._blocks:
            places, own = np.nonzero(states[:, None] == labels)
            columns[states[:, None], own] = vectors[:, places]
        return self.from_levels(columns)

    def from_levels(self, states: np.ndarray) -> np.ndarray:
        """Convert states [..., N, columns] from the products of the qudits' own levels to the bare basis."""
        return states if self._products is None else self._products @ states

    def in_levels(self, states: np.ndarray) -> np.ndarray:
        """Convert states [..., N, columns] from the bare basis to the products of the qudits' own levels."""
        return states if self._products is None else self._products.conj().T @ states

    def components(self, states: np.ndarray) -> np.ndarray:
        """Convert columns from the bare basis to the dressed one."""
        states = self.in_levels(states)
        components = states.astype(complex)
        for block, vectors in self._blocks:
            components[block] = product(vectors.conj().T, states[block])
        return components

    def from_components(self, components: np.ndarray) -> np.ndarray:
        """Convert columns from the dressed basis to the bare one."""
        states = components.astype(complex)
        for block, vectors in self._blocks:
            states[block] = product(vectors, components[block])
        return self.from_levels(states)

    def operator(self, eigenvalues: np.ndarray) -> Matrix:
        """Return Σ eigenvalues[k] |k̃⟩⟨k̃| in the bare basis, where |k̃⟩ is dressed state k."""
        size = len(self.energies)
        parts = [Matrix(size, self._alone, self._alone, eigenvalues[self._alone].astype(complex))]
        for states, vectors in self._blocks:
            matrix = (vectors * eigenvalues[states]) @ vectors.conj().T
            matrix = (matrix + matrix.conj().T) / 2
            block = Matrix.from_array(matrix if vectors.imag.any() else matrix.real)
            parts.append(Matrix(size, states[block.rows], states[block.columns], block.values))
        return self.operator_from_levels(Matrix.sum(*parts))

    def operator_from_levels(self, operator: Matrix) -> Matrix:
        """Convert an operator from the products of the qudits' own levels to the bare basis."""
        return operator if self._products is None else _transformed(operator, self._products)


def _transformed(operator: Matrix, unitary: np.ndarray) -> Matrix:
    """Return U A U†, made exactly Hermitian if A is Hermitian."""
    given = operator.dense()
    array = unitary @ given @ unitary.conj().T
    if np.allclose(given, given.conj().T, 0, _ROUNDING * operator.largest):
        array = (array + array.conj().T) / 2
    return Matrix.from_array(np.where(abs(array) > _ROUNDING * abs(array).max(), array, 0))


def bare_vectors(size: int, labels: np.ndarray) -> np.ndarray:
    """Return these basis states as columns."""
    columns = np.zeros((size, len(labels)), complex)
    columns[labels, np.arange(len(labels))] = 1
    return columns


def _phase_factors(values: np.ndarray) -> np.ndarray:
    """Return values / |values|, or 1 for a zero. Real values stay real."""
    nonzero = np.where(values == 0, 1, values)
    return nonzero / abs(nonzero)
