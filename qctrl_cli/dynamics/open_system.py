"""The Lindblad equation's terms. A density matrix is a column of N² entries, with ρ_ij in the row i · N + j."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qctrl_cli.dynamics.native import kernel
from qctrl_cli.dynamics.system import System
from qctrl_cli.matrix import ROUNDING, Matrix

_NEGLIGIBLE = 1e-17


@dataclass(frozen=True)
class OpenSystem(System):
    """The equation dρ/dt = −i [H, ρ] + Σ (L ρ L† − {L†L, ρ}/2), with H as in `System` and each jump L in 1/√ns."""

    jumps: Sequence[Matrix] = ()
    is_turned: bool = False
    """Whether `closed` is written in the eigenbasis of the drift. The jumps would be dense there, and stay here."""

    @cached_property
    def closed(self) -> System:
        """This is the Hamiltonian alone, with no guard term."""
        no_guard = Matrix.diagonal(np.zeros(self.size))
        if not self.is_turned:
            return System(self.size, self.drift, self.operators, no_guard)
        energies, vectors = self._eigensystem
        turned = (vectors.conj().T @ operator.array @ vectors for operator in self.operators)
        operators = [Matrix.from_array(each * (abs(each) > ROUNDING * abs(each).max())) for each in turned]
        return System(self.size, Matrix.diagonal(energies), operators, no_guard)

    def to_closed(self, states: np.ndarray) -> np.ndarray:
        """Write kets [..., N, columns] in the basis of `closed`."""
        return self._eigensystem[1].conj().T @ states if self.is_turned else states

    def from_closed(self, states: np.ndarray) -> np.ndarray:
        return self._eigensystem[1] @ states if self.is_turned else states

    @cached_property
    def _eigensystem(self) -> tuple[np.ndarray, np.ndarray]:
        return np.linalg.eigh(self.drift.array)

    @cached_property
    def dissipator(self) -> Matrix:
        """Build the sum over the jumps, as a matrix of size N² that acts on a column."""
        identity, loss = Matrix.diagonal(np.ones(self.size)), np.zeros((self.size,) * 2, complex)
        for jump in self.jumps:
            loss -= jump.array.conj().T @ jump.array / 2
        pairs = [(Matrix.from_array(loss), identity), (identity, Matrix.from_array(loss))]
        return Matrix.sum(*(_from_both_sides(*pair) for pair in pairs + [(jump, jump) for jump in self.jumps]))

    @cached_property
    def fastest_rate(self) -> float:
        """Give an upper bound on the norm of the dissipator, in 1/ns."""
        return float(np.bincount(self.dissipator.columns, abs(self.dissipator.values), 1).max())

    @cached_property
    def rate_of_one_quantum(self) -> float:
        """Sum the rates at which each jump acts on the states that it affects least, such as one photon, in 1/ns.

        A rate below a hundredth of the jump's largest is taken for none.
        """
        rates = (np.bincount(columns, abs(values) ** 2) for _, columns, values in self.jumps if len(values))
        return float(sum(each[each > each.max() / 100].min() for each in rates))

    def decay(self, time: float) -> Matrix:
        """Compute exp(time · dissipator), for a time of either sign.

        The dissipator mixes the entries of ρ only within small groups. So one column can carry a unit vector of each
        group at once, and the series needs only as many columns as the largest group has entries.
        """
        squarings = int(np.log2(max(2 * abs(time) * self.fastest_rate, 1)))
        generator, (order, firsts, places) = multiplier(self.dissipator), self._groups
        term = total = (places[:, None] == np.arange(places.max() + 1)).astype(complex)
        for power in itertools.count(1):
            term = generator(term) * (time / 2**squarings / power)
            total = total + term
            if not abs(term).max() > _NEGLIGIBLE:
                break

        def as_matrix(packed: np.ndarray) -> Matrix:
            rows, numbers = np.nonzero(abs(packed) > _NEGLIGIBLE)
            return Matrix(len(packed), rows, order[firsts[rows] + numbers], packed[rows, numbers])

        for _ in range(squarings):
            total = multiplier(as_matrix(total))(total)
        return as_matrix(total)

    @cached_property
    def _groups(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """List the entries of ρ group by group. Also say for each where its group begins, and its place in that."""
        groups = self.dissipator.connected_groups()
        order = np.argsort(groups, kind="stable")
        firsts = np.searchsorted(groups[order], groups)
        return order, firsts, np.argsort(order) - firsts


def compressed_rows(*matrices: Matrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Stack matrices of one size as the kernels take them: where each row starts, the columns, and the values."""
    counts = np.concatenate([np.bincount(matrix.rows, minlength=matrix.size) for matrix in matrices])
    columns, values = (np.concatenate([matrix[part] for matrix in matrices]) for part in (1, 2))
    return np.append(0, np.cumsum(counts)).astype(np.int32), columns.astype(np.int32), values.view(float)


def multiplier(matrix: Matrix) -> Callable[[np.ndarray], np.ndarray]:
    """Return a quick function that multiplies complex states [row, column] by the matrix."""
    apply, tables = kernel("open_leaps_decay", 1), compressed_rows(matrix)

    def multiply(states: np.ndarray) -> np.ndarray:
        product = np.zeros(states.shape, complex)
        apply(*states.shape, *tables, np.ascontiguousarray(states, complex).view(float), product.view(float))
        return product

    return multiply


def _from_both_sides(left: Matrix, right: Matrix) -> Matrix:
    """Return the map from ρ to left · ρ · right†."""
    rows, columns = (np.add.outer(left[part] * left.size, right[part]).ravel() for part in (0, 1))
    return Matrix.from_entries(left.size**2, rows, columns, np.outer(left.values, right.values.conj()).ravel())
