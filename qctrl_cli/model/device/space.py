"""The Hilbert space of the qudits. The first qudit is the leftmost in a ket and the slowest index."""

import math
from collections.abc import Sequence

import numpy as np

from qctrl_cli.matrix import Matrix
from qctrl_cli.spec import Spec


class Space:
    def __init__(self, spec: Spec) -> None:
        self.names = tuple(qudit.name for qudit in spec.qudits)
        self.levels = tuple(qudit.levels for qudit in spec.qudits)
        self.essential_levels = tuple(qudit.essential_levels for qudit in spec.qudits)
        self.size = math.prod(self.levels)
        self.kets = np.indices(self.levels).reshape(len(self.levels), -1).T
        """[state, qudit]: the level of each qudit in each basis state."""
        self.has_rotating_wave = spec.has_rotating_wave
        self.circuits = {qudit.name: qudit.circuit for qudit in spec.qudits}
        self.essential = np.flatnonzero((self.kets < self.essential_levels).all(axis=1))

    def index(self, ket: Sequence[int]) -> int:
        return int(np.ravel_multi_index(tuple(ket), self.levels))

    def label(self, state: int) -> str:
        return ("," if max(self.levels) > 10 else "").join(map(str, self.kets[state]))

    def number(self, qudit: str) -> np.ndarray:
        """The diagonal of a†a."""
        return self.kets[:, self.names.index(qudit)]

    def stride(self, qudit: str) -> int:
        return math.prod(self.levels[self.names.index(qudit) + 1 :])

    def embed(self, qudit: str, local: np.ndarray) -> Matrix:
        """An operator on one qudit's levels, with the identity on the others."""
        rows, columns = np.nonzero(local)
        others, stride = np.flatnonzero(self.number(qudit) == 0)[:, None], self.stride(qudit)
        values = np.tile(local[rows, columns].astype(complex), len(others))
        return Matrix.from_entries(
            self.size, (others + stride * rows).ravel(), (others + stride * columns).ravel(), values
        )

    def over_all(self, qudit: str, operator: Matrix) -> Matrix:
        """For an operator of a spec, which is either that already or on one qudit's levels."""
        return operator if operator.size == self.size else self.embed(qudit, operator.array)

    def lowering(self, qudit: str) -> Matrix:
        number = self.number(qudit)
        excited = np.flatnonzero(number)
        return Matrix.from_entries(
            self.size, excited - self.stride(qudit), excited, np.sqrt(number[excited]).astype(complex)
        )

    def charge(self, qudit: str) -> np.ndarray:
        """n̂ on one qudit's levels: a + a†, or a circuit's charge over its ⟨0|n|1⟩."""
        count, circuit = self.levels[self.names.index(qudit)], self.circuits[qudit]
        if circuit is None:
            lowering = np.diag(np.sqrt(np.arange(1, count)), 1)
            return lowering + lowering.T
        charge = circuit.levels(count).charge
        return charge / charge[0, 1].real

    def port(self, qudit: str) -> Matrix:
        """What drives and exchange act through: n̂, or in the rotating-wave approximation its steps down by one."""
        if self.has_rotating_wave and self.circuits[qudit] is None:
            return self.lowering(qudit)
        charge = self.charge(qudit)
        return self.embed(qudit, np.diag(charge.diagonal(1), 1) if self.has_rotating_wave else charge)

    def hop(self, to: str, source: str) -> Matrix:
        """a†_to a_source, with each qudit's `port` for its a."""
        outer, inner = self.port(to).dagger(), self.port(source)
        # Each entry of `inner` meets the entries of `outer` that start where it ends.
        order = np.argsort(outer.columns, kind="stable")
        starts, ends = np.searchsorted(outer.columns[order], [inner.rows, inner.rows + 1])
        right = np.repeat(np.arange(len(starts)), ends - starts)
        left = order[np.arange(len(right)) + (ends - np.cumsum(ends - starts))[right]]
        values = outer.values[left] * inner.values[right]
        return Matrix.from_entries(self.size, outer.rows[left], inner.columns[right], values)
