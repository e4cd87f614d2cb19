"""Which rotations of single qudits are free, and how one vector of angles describes them all.

The vector begins with the virtual Z of every qudit. For each qudit that may be rotated in any way, the angles of its
rotation after the gate follow, and then likewise those before the gate.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from qctrl_cli.spec import Spec


class Rotation(ABC):
    """The unitaries exp(i Σ θ G) of one qudit. They act on one index of the gate, which is taken for a tensor."""

    generators: np.ndarray
    """These are the Hermitian G, as [angle, level, level]."""

    def __init__(self, outer: int, levels: int, first_angle: int) -> None:
        """The tensor's indices before this one have `outer` values in all."""
        self._outer, self.levels = outer, levels
        self.identity = np.eye(levels)
        self.places = slice(first_angle, first_angle + len(self.generators))
        """Its angles stand here in the vector."""

    def split(self, tensors: np.ndarray) -> np.ndarray:
        """View flat tensors [count, entry] with this qudit's index apart, as [count, outer, level, inner]."""
        return tensors.reshape(len(tensors), self._outer, self.levels, -1)

    def applied(self, unitaries: np.ndarray, tensors: np.ndarray) -> np.ndarray:
        """Apply each of the unitaries to its own one of the flat tensors."""
        return (unitaries[:, None] @ self.split(tensors)).reshape(len(unitaries), -1)

    def unitary(self, angles: np.ndarray) -> np.ndarray:
        """Return its unitary for the vector of all angles."""
        return np.asarray(self.unitaries(angles[None, self.places])[0])

    @abstractmethod
    def unitaries(self, angles: np.ndarray) -> np.ndarray:
        """Return exp(i Σ θ G) for each row of angles."""

    @abstractmethod
    def angles(self, unitary: np.ndarray) -> np.ndarray:
        """Return the angles that give one of these unitaries, up to a global phase."""

    @abstractmethod
    def nearest(self, matrices: np.ndarray) -> np.ndarray:
        """For each matrix M, return the unitary u of this kind with about the largest |tr(u† M)|."""


class ZRotation(Rotation):
    """The phase exp(iθ n), which a change of the qudit's frame makes for nothing."""

    def __init__(self, outer: int, levels: int, first_angle: int) -> None:
        self.generators = np.diag(np.arange(levels, dtype=complex))[None]
        super().__init__(outer, levels, first_angle)

    def unitaries(self, angles: np.ndarray) -> np.ndarray:
        return np.exp(1j * angles[:, None] * self.generators) * self.identity

    def angles(self, unitary: np.ndarray) -> np.ndarray:
        return np.angle(unitary[1:2, 1] / unitary[0, 0])

    def nearest(self, matrices: np.ndarray) -> np.ndarray:
        entries = matrices.diagonal(axis1=1, axis2=2)
        return self.unitaries(np.angle((entries[:, 1:] * entries[:, :-1].conj()).sum(axis=1, keepdims=True)))


class AnyRotation(Rotation):
    """Any unitary on the qudit's essential levels."""

    def __init__(self, outer: int, levels: int, first_angle: int) -> None:
        self.generators = _gell_mann(levels) / 2
        super().__init__(outer, levels, first_angle)

    def unitaries(self, angles: np.ndarray) -> np.ndarray:
        values, vectors = np.linalg.eigh(np.tensordot(angles, self.generators, 1))
        return (vectors * np.exp(1j * values)[:, None]) @ vectors.conj().swapaxes(1, 2)

    def angles(self, unitary: np.ndarray) -> np.ndarray:
        # The global phase is chosen to put the cut of the logarithm in the widest gap between the eigenvalues.
        phases = np.sort(np.angle(np.linalg.eigvals(unitary)))
        gaps = np.diff(phases, append=phases[0] + math.tau)
        turned = -unitary * np.exp(-1j * (phases + gaps / 2)[gaps.argmax()])
        # Cayley's transform is Hermitian, so its eigenvectors are orthonormal even where they are degenerate.
        tangents, vectors = np.linalg.eigh(1j * np.linalg.solve(self.identity + turned, self.identity - turned))
        logarithm = (vectors * 2 * np.arctan(tangents)) @ vectors.conj().T
        return 2 * np.tensordot(self.generators.conj(), logarithm, 2).real

    def nearest(self, matrices: np.ndarray) -> np.ndarray:
        left, _, right = np.linalg.svd(matrices)
        return np.asarray(left @ right)


class FreeRotations:
    """The rotations that turn a spec's gate V [E, columns] into A V B. Each qudit has any rotation, or else a Z."""

    def __init__(self, spec: Spec) -> None:
        gate = spec.gate
        self.sizes = {qudit.name: 1 if qudit.name in gate.ignore else qudit.essential_levels for qudit in spec.qudits}
        """Each qudit has this many levels in the rows of V."""
        outer = dict(zip(self.sizes, _products_before(list(self.sizes.values())), strict=True))
        active = [name for name, size in self.sizes.items() if size > 1]
        rotated = [name for name in active if gate.up_to == "local" and name in gate.qudits]
        self.count = len(self.sizes)
        """The vector has this many angles."""
        self.phases = {
            name: ZRotation(outer[name], size, place)
            for place, (name, size) in enumerate(self.sizes.items())
            if name in active and name not in rotated
        }
        self.after = {name: self._added(outer[name], self.sizes[name]) for name in rotated}
        # The initial states of a transfer are given, so nothing may come before it.
        rows = math.prod(self.sizes.values())
        self.before = {
            name: self._added(rows * outer[name], self.sizes[name]) for name in rotated if not gate.is_transfer
        }
        """These act on the index of V's columns, so each of their unitaries is the transpose of a factor of B."""
        self.all: list[Rotation] = [*self.phases.values(), *self.after.values(), *self.before.values()]

    def _added(self, outer: int, levels: int) -> AnyRotation:
        rotation = AnyRotation(outer, levels, self.count)
        self.count = rotation.places.stop
        return rotation

    def applied(self, angles: np.ndarray, gate: np.ndarray) -> np.ndarray:
        """Return A V B at these angles."""
        tensor = gate.reshape(1, -1)
        for rotation in self.all:
            tensor = rotation.applied(rotation.unitary(angles)[None], tensor)
        return tensor.reshape(gate.shape)


def generated(rotations: Sequence[Rotation], tensors: np.ndarray) -> np.ndarray:
    """Apply every generator of these rotations to flat tensors [count, entry], which gives [count, angle, entry]."""
    count, size = tensors.shape
    images = (each.generators[:, None] @ each.split(tensors)[:, None] for each in rotations)
    return np.concatenate([np.empty((count, 0, size)), *(image.reshape(count, -1, size) for image in images)], axis=1)


def _products_before(sizes: Sequence[int]) -> list[int]:
    return [math.prod(sizes[:place]) for place in range(len(sizes))]


def _gell_mann(levels: int) -> np.ndarray:
    """Return a basis of the traceless Hermitian matrices, each with tr(G²) = 2. For two levels it is Pauli's."""
    unit, matrices = np.eye(levels, dtype=complex), []
    for low, high in itertools.combinations(unit, 2):
        matrices += [np.outer(low, high) + np.outer(high, low), 1j * (np.outer(high, low) - np.outer(low, high))]
    for top in range(1, levels):
        matrices.append(np.diag(unit[:top].sum(axis=0) - top * unit[top]) * math.sqrt(2 / (top * (top + 1))))
    return np.array(matrices)
