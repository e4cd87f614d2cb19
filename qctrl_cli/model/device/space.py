"""The Hilbert space of the qudits. The first qudit is the leftmost in a ket and the slowest index."""

import math
from collections.abc import Sequence

import numpy as np

from qctrl_cli.matrix import Matrix
from qctrl_cli.model.device.transmons import circuit_of
from qctrl_cli.released import keeps_released_names
from qctrl_cli.released.model import SPACE
from qctrl_cli.spec import Spec
from qctrl_cli.spec.tables.circuits import Circuit


@keeps_released_names(SPACE)
class Space:
    """The product of the qudits' levels, with the operators that act on it."""

    def __init__(self, spec: Spec) -> None:
        self.names = tuple(qudit.name for qudit in spec.qudits)
        self.levels = tuple(qudit.levels for qudit in spec.qudits)
        self.essential_levels = tuple(qudit.essential_levels for qudit in spec.qudits)
        self.size = math.prod(self.levels)
        self.kets = np.indices(self.levels).reshape(len(self.levels), -1).T
        """The level of each qudit in each basis state, as [state, qudit]."""
        self.has_rotating_wave = spec.has_rotating_wave
        self.circuits = {qudit.name: circuit_of(spec, qudit) for qudit in spec.qudits}
        """Each qudit's circuit, whether given or fitted. A Kerr oscillator has None."""
        self.is_ignored = np.array([name in spec.gate.ignore for name in self.names])
        """Whether each qudit is one whose final state does not count."""
        self.essential = np.flatnonzero((self.kets < np.where(self.is_ignored, 1, self.essential_levels)).all(axis=1))
        """The gate acts on these states. Any ignored qudits are in |0⟩."""
        copies = np.flatnonzero(~self.kets[:, ~self.is_ignored].any(axis=1))
        self.allowed = np.add.outer(copies, self.essential).ravel()
        """These are the essential states for each state of the ignored qudits in turn. All others are guard states."""

    def index(self, ket: Sequence[int]) -> int:
        return int(np.ravel_multi_index(tuple(ket), self.levels))

    def label(self, state: int) -> str:
        return ("," if max(self.levels) > 10 else "").join(map(str, self.kets[state]))

    def number(self, qudit: str) -> np.ndarray:
        """Return the diagonal of a qudit's a†a."""
        return self.kets[:, self.names.index(qudit)]

    def stride(self, qudit: str) -> int:
        """Return the index of the state in which only this qudit is excited, to level 1."""
        return math.prod(self.levels[self.names.index(qudit) + 1 :])

    def embed(self, qudit: str, local: np.ndarray) -> Matrix:
        """Extend an operator on one qudit's levels by the identity on the other qudits."""
        rows, columns = np.nonzero(local)
        others, stride = np.flatnonzero(self.number(qudit) == 0)[:, None], self.stride(qudit)
        values = np.tile(local[rows, columns].astype(complex), len(others))
        return Matrix.from_entries(
            self.size, (others + stride * rows).ravel(), (others + stride * columns).ravel(), values
        )

    def over_all(self, qudit: str, operator: Matrix) -> Matrix:
        """Return a spec's operator on the whole space. The spec may give it there, or on one qudit's levels."""
        return operator if operator.size == self.size else self.embed(qudit, operator.array)

    def lowering(self, qudit: str) -> Matrix:
        number = self.number(qudit)
        excited = np.flatnonzero(number)
        return Matrix.from_entries(
            self.size, excited - self.stride(qudit), excited, np.sqrt(number[excited]).astype(complex)
        )

    def charge(self, qudit: str) -> np.ndarray:
        """Return the charge n̂ on one qudit's levels, scaled so that ⟨0|n̂|1⟩ is 1."""
        return scaled_charge(self.circuits[qudit], self.levels[self.names.index(qudit)])

    def port(self, qudit: str, charge: np.ndarray | None = None) -> Matrix:
        """Return the operator through which drives and exchange couplings act on a qudit.

        It is the qudit's own charge, or the one given. The rotating-wave approximation keeps only its steps down by
        one level, which for a Kerr oscillator leaves a.
        """
        charge = self.charge(qudit) if charge is None else charge
        return self.embed(qudit, np.diag(charge.diagonal(1), 1) if self.has_rotating_wave else charge)


def scaled_charge(circuit: Circuit | None, levels: int) -> np.ndarray:
    """Return a circuit's charge over its ⟨0|n|1⟩, or a + a† for a Kerr oscillator."""
    if circuit is None:
        lowering = np.diag(np.sqrt(np.arange(1, levels)), 1)
        return lowering + lowering.T
    charge = circuit.levels(levels).charge
    return charge / charge[0, 1].real
