"""The states on which experiments are simulated, and the operators on them.

They are the dressed states with each qubit in one of its lowest three levels.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from qctrl_cli.model import Problem
from qctrl_cli.model.rotations.fit import best_angles
from qctrl_cli.model.rotations.free import FreeRotations

PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


class Register:
    def __init__(self, problem: Problem) -> None:
        space = problem.space
        self.qubits = space.names
        self.levels = tuple(min(count, 3) for count in space.levels)
        self.kets = np.array(list(np.ndindex(*self.levels)))
        self.size = len(self.kets)
        self.essential = np.flatnonzero((self.kets < space.essential_levels).all(axis=1))
        self.guards = np.setdiff1d(np.arange(self.size), self.essential)
        self._target = np.exp(1j * problem.target.kets @ problem.target.frame_angles)[:, None] * problem.target.gate

    def level_of(self, qubit: str) -> np.ndarray:
        return self.kets[:, self.qubits.index(qubit)]

    def on(self, qubit: str, local: np.ndarray, *, fills: bool = False) -> np.ndarray:
        """Extend matrices on a qubit's lowest levels. The higher levels get zero, or the identity if it `fills`."""
        own = np.zeros((*local.shape[:-2], 3, 3), complex)
        if fills:
            own += np.eye(3)
        own[..., : local.shape[-1], : local.shape[-1]] = local
        levels, others = self.level_of(qubit), np.delete(self.kets, self.qubits.index(qubit), axis=1)
        return np.asarray(own[..., levels[:, None], levels] * (others[:, None] == others).all(axis=2))

    @functools.cached_property
    def paulis(self) -> np.ndarray:
        """These generate every error among the essential states. An angle ε about one is an infidelity of ε²."""
        products = list(itertools.product([np.eye(2), *PAULIS], repeat=len(self.qubits)))[1:]
        generators = np.zeros((len(products), self.size, self.size), complex)
        generators[:, self.essential[:, None], self.essential] = [functools.reduce(np.kron, each) for each in products]
        return generators

    def leaks(self, pairs: Sequence[tuple[int, int]]) -> np.ndarray:
        """Return two generators for each pair of a guard state and an essential one, scaled as `paulis` are."""
        generators = np.zeros((len(pairs), 2, self.size, self.size), complex)
        for place, (guard, essential) in enumerate(pairs):
            generators[place, :, guard, essential] = len(self.essential) ** 0.5 * np.array([1, 1j])
        return (generators + generators.conj().swapaxes(2, 3)).reshape(-1, self.size, self.size)

    def error_angles(self, generators: np.ndarray) -> np.ndarray:
        """Turn small generators [parameter, K, K] into angles [angle, parameter]. Their squares sum to J1."""
        count = len(self.essential)
        among = np.einsum("aij,pji->ap", self.paulis, generators).real / count
        leaving = generators[:, self.guards[:, None], self.essential].reshape(len(generators), -1).T / count**0.5
        return np.vstack([among, leaving.real, leaving.imag])

    def overlap(self, unitaries: np.ndarray) -> np.ndarray:
        """Return tr(V†U)/E with the gate's target V, for matrices U [..., K, K]."""
        essential = unitaries[..., self.essential[:, None], self.essential]
        return np.asarray((self._target.conj() * essential).sum(axis=(-2, -1)) / len(self.essential))

    def infidelity(self, unitary: np.ndarray) -> float:
        return max(float(1 - abs(self.overlap(unitary)) ** 2), 0.0)

    def best_phases(self, unitary: np.ndarray, free: FreeRotations) -> np.ndarray:
        """Return the virtual Z of each qubit that brings the gate closest to this unitary."""
        return best_angles(free, self._target, unitary[None, self.essential[:, None], self.essential], np.ones(1))

    @functools.cached_property
    def decays(self) -> list[scipy.sparse.csr_array]:
        """These generate decay, on density matrices that are stacked by rows.

        A strong drive mixes relaxation and dephasing, so each qubit may also be excited, and all may be depolarized.
        """
        lowering, number = np.diag(np.sqrt([1, 2]), 1), np.diag([0, 1, 2])
        raising = np.diag([1], -1)
        own = [_dissipator(self.on(name, jump)) for name in self.qubits for jump in (lowering, raising, number)]
        count = len(self.essential)
        # Every qubit is scrambled, which leaves one that has leaked as it is.
        scrambles = itertools.product([np.eye(2), *PAULIS], repeat=len(self.qubits))
        jumps = (self.product(each) / count for each in scrambles)
        return [*own, functools.reduce(scipy.sparse.csr_array.__add__, map(_dissipator, jumps))]

    @functools.cached_property
    def escapes(self) -> list[scipy.sparse.csr_array]:
        """These move each qubit from |1⟩ to |2⟩, scaled so that a rate is the share of a mixed state that leaves."""
        return [_dissipator(self.on(name, np.diag([0, 2**0.5], -1))) for name in self.qubits]

    def loss(self, generator: scipy.sparse.csr_array) -> float:
        """Return the infidelity that a generator of decay adds for a unit of its rate."""
        places = (self.essential[:, None] * self.size + self.essential).ravel()
        return float(-generator.diagonal()[places].real.mean())

    def product(self, locals_: Sequence[np.ndarray]) -> np.ndarray:
        """Return the operator that applies one 2 × 2 matrix to each qubit, and leaves its higher levels alone."""
        factors = (self.on(name, local, fills=True) for name, local in zip(self.qubits, locals_, strict=True))
        return functools.reduce(np.matmul, factors)


def _dissipator(jump: np.ndarray) -> scipy.sparse.csr_array:
    identity, square = np.eye(len(jump)), jump.conj().T @ jump
    dense = np.kron(jump, jump.conj()) - (np.kron(square, identity) + np.kron(identity, square.T)) / 2
    return scipy.sparse.csr_array(dense.real if not dense.imag.any() else dense)
