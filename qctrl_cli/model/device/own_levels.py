"""Each qudit's own levels within a drift matrix, which may be written in any basis, such as that of charge."""

from typing import NamedTuple

import numpy as np

from qctrl_cli.matrix import Matrix
from qctrl_cli.model.device.space import Space
from qctrl_cli.spec import Spec

# A matrix that was diagonalized and then printed keeps up to this share of its largest entry off the diagonal.
_DIAGONAL = 1e-6
# The detunings and static drives of a rotating frame stay below this many GHz.
_FASTEST_IN_A_FRAME = 1.0
# Each round takes the other qudits in the lowest states that the last one found.
_ROUNDS = 3


class OwnLevels(NamedTuple):
    """The levels of one qudit, while the others are in their lowest states."""

    hamiltonian: np.ndarray
    """The qudit's part of the drift in GHz, in the basis and the frame in which that is written."""
    energies: np.ndarray
    """The energies of the levels in GHz, in the laboratory frame."""
    vectors: np.ndarray
    """The levels are its columns. In each, the first of the largest entries is real and positive."""

    @classmethod
    def of(cls, hamiltonian: np.ndarray, rotating_frequency: float, *, is_sorted: bool) -> "OwnLevels":
        """Find the levels of a Hamiltonian, in the order of their energy in the laboratory.

        A diagonal matrix keeps its own order, unless `is_sorted`. A matrix in a rotating frame counts as diagonal,
        because the a†a of that frame already takes the basis states for the levels.
        """
        numbers, is_diagonal = np.arange(len(hamiltonian)), bool(rotating_frequency) or _is_diagonal(hamiltonian)
        if is_diagonal:
            energies, vectors = hamiltonian.diagonal().real + rotating_frequency * numbers, np.eye(len(numbers))
        else:
            energies, vectors = np.linalg.eigh(hamiltonian if hamiltonian.imag.any() else hamiltonian.real)
            # A symmetry makes entries tie, and rounding must not choose among them.
            leading = vectors[(abs(vectors) > 0.999 * abs(vectors).max(axis=0)).argmax(axis=0), numbers]
            vectors = vectors * (leading.conj() / abs(leading))
        order = np.argsort(energies, kind="stable") if is_sorted or not is_diagonal else numbers
        return cls(hamiltonian, energies[order], vectors[:, order])

    @property
    def is_as_written(self) -> bool:
        """Whether the levels are the basis states, in their order."""
        return bool((self.vectors.diagonal() == 1).all())

    @property
    def frequency(self) -> float:
        return float(self.energies[1] - self.energies[0])

    @property
    def is_fast(self) -> bool:
        """Whether the first two basis states evolve so fast that the drift must be in the laboratory frame."""
        moved = self.hamiltonian[:, :2] - self.hamiltonian[0, 0] * np.eye(len(self.energies), 2)
        return bool(abs(moved).max() > _FASTEST_IN_A_FRAME)

    def share_as_written(self, count: int) -> float:
        """Return how much of the lowest `count` levels lies in the first `count` basis states."""
        return float((abs(self.vectors[:count, :count]) ** 2).sum() / count)


def own_levels(spec: Spec, space: Space) -> list[OwnLevels]:
    """Return the levels of each qudit. The list is empty for a built-in drift, whose levels are its basis states."""
    if spec.hamiltonian is None:
        return []
    drift, is_lab = spec.hamiltonian.drift, spec.hamiltonian.frame == "lab"
    # Only a drift that is declared the laboratory's says by its diagonal which level is the lowest.
    is_sorted = is_lab and spec.gate.basis == "dressed"
    lowest = [np.eye(1, count)[0] for count in space.levels]
    frames = [0.0 if is_lab else qudit.rotating_frequency for qudit in spec.qudits]
    for _ in range(_ROUNDS):
        found = [
            OwnLevels.of(_mean_field(drift, space, place, lowest), frame, is_sorted=is_sorted)
            for place, frame in enumerate(frames)
        ]
        if len(found) == 1 or all(levels.is_as_written for levels in found):
            break
        lowest = [levels.vectors[:, 0] for levels in found]
    return found


def _mean_field(drift: Matrix, space: Space, place: int, states: list[np.ndarray]) -> np.ndarray:
    """Return the Hamiltonian that the qudit at `place` sees while the others are in these states."""
    amplitudes = np.ones(space.size, complex)
    for other, state in enumerate(states):
        if other != place:
            amplitudes *= state[space.kets[:, other]]
    values = amplitudes[drift.rows].conj() * drift.values * amplitudes[drift.columns]
    mean = np.zeros((space.levels[place],) * 2, complex)
    np.add.at(mean, (space.kets[drift.rows, place], space.kets[drift.columns, place]), values)
    return mean


def _is_diagonal(array: np.ndarray) -> bool:
    return bool(abs(array - np.diag(array.diagonal())).max() <= _DIAGONAL * abs(array).max())
