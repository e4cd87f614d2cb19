"""Each qudit's own levels within a drift matrix, which may be written in any basis, such as that of charge."""

from typing import NamedTuple

import numpy as np

from qctrl_cli.matrix import Matrix
from qctrl_cli.model.device.space import Space
from qctrl_cli.spec import Spec

# Relative to the largest entry, what is left off the diagonal of a matrix that was diagonalized and then printed.
_DIAGONAL = 1e-6
# In GHz: detunings and static drives are slower.
_FASTEST_IN_A_FRAME = 1.0
# Each round takes the other qudits in the lowest states that the last one found.
_ROUNDS = 3


class OwnLevels(NamedTuple):
    """Of one qudit, with the others in their lowest states."""

    hamiltonian: np.ndarray
    """In GHz, as the drift is written."""
    energies: np.ndarray
    """In GHz, in the laboratory."""
    vectors: np.ndarray
    """The levels as columns, each with its first largest entry real and positive."""

    @classmethod
    def of(cls, hamiltonian: np.ndarray, rotating_frequency: float, *, is_sorted: bool) -> "OwnLevels":
        """In the order of laboratory energy. A diagonal matrix keeps its own order, unless `is_sorted`.

        So does one in a rotating frame, whose a†a says that the basis states are the levels.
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
        return bool((self.vectors.diagonal() == 1).all())

    @property
    def frequency(self) -> float:
        return float(self.energies[1] - self.energies[0])

    @property
    def is_fast(self) -> bool:
        """Whether the first two basis states evolve as only those of a laboratory drift do."""
        moved = self.hamiltonian[:, :2] - self.hamiltonian[0, 0] * np.eye(len(self.energies), 2)
        return bool(abs(moved).max() > _FASTEST_IN_A_FRAME)

    def share_as_written(self, count: int) -> float:
        """How much of the lowest `count` levels lies in the first `count` basis states."""
        return float((abs(self.vectors[:count, :count]) ** 2).sum() / count)


def own_levels(spec: Spec, space: Space) -> list[OwnLevels]:
    """For each qudit; empty for a built-in drift, whose levels are its basis states."""
    if spec.hamiltonian is None:
        return []
    drift, is_lab = spec.hamiltonian.drift, spec.hamiltonian.frame == "lab"
    # Only a drift that is declared the laboratory's says by its diagonal which level is the lowest.
    is_sorted = is_lab and spec.gate.basis == "dressed"
    lowest = [np.eye(1, count)[0] for count in space.levels]
    for _ in range(_ROUNDS):
        found = [
            OwnLevels.of(
                _mean(drift, space, place, lowest), qudit.rotating_frequency * (not is_lab), is_sorted=is_sorted
            )
            for place, qudit in enumerate(spec.qudits)
        ]
        if len(found) == 1 or all(levels.is_as_written for levels in found):
            break
        lowest = [levels.vectors[:, 0] for levels in found]
    return found


def _mean(drift: Matrix, space: Space, place: int, states: list[np.ndarray]) -> np.ndarray:
    """The drift's expectation in these states of all qudits but one."""
    amplitudes = np.ones(space.size, complex)
    for other, state in enumerate(states):
        amplitudes *= 1 if other == place else state[space.kets[:, other]]
    values = amplitudes[drift.rows].conj() * drift.values * amplitudes[drift.columns]
    mean = np.zeros((space.levels[place],) * 2, complex)
    np.add.at(mean, (space.kets[drift.rows, place], space.kets[drift.columns, place]), values)
    return mean


def _is_diagonal(array: np.ndarray) -> bool:
    return bool(abs(array - np.diag(array.diagonal())).max() <= _DIAGONAL * abs(array).max())
