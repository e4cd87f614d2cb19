"""The basis that the kernels work in: only the states that the controls can reach, or the drift's eigenstates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qctrl_cli.dynamics import Scales, Splitting, System
from qctrl_cli.matrix import Matrix
from qctrl_cli.model import Problem
from qctrl_cli.model.noise import NoiseNode

# The estimate of cost is rough, and a dense operator is slower for each entry, so the gain must be clear.
_CLEAR_GAIN = 3.0
# Where the couplings set the error, a step in the eigenbasis is worth this many in the bare one.
WORTH_OF_EXACT_COUPLINGS = 4.0
_MOST_STATES_IN_EIGENBASIS = 256
# With no more couplings in a row than this, the eigenbasis would only fill the operators in.
_SPARSE_ROW = 4
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Basis:
    """A subset of the bare states, or of another orthonormal basis, in which a simulation runs."""

    size: int
    """This is the dimension of the whole space."""
    kept: np.ndarray
    """These are the indices of the bare states, or of the columns of `vectors`, that are simulated."""
    vectors: np.ndarray | None = None
    """The columns are the other basis, written in the bare one. None stands for the bare basis itself."""

    def matrix(self, bare: Matrix) -> Matrix:
        """Convert an operator from the bare basis to this one."""
        if self.vectors is not None:
            turned = self.vectors.conj().T @ bare.array @ self.vectors
            bare = Matrix.from_array(np.where(abs(turned) > _ROUNDING * abs(turned).max(), turned, 0))
        return bare.restricted(self.kept)

    def system(self, node: NoiseNode, guard: Matrix) -> System:
        return System(len(self.kept), self.matrix(node.drift), [*map(self.matrix, node.operators)], self.matrix(guard))

    def from_bare(self, states: np.ndarray) -> np.ndarray:
        """Convert states [..., N, columns] in the bare basis to [..., kept, columns] in this one."""
        return states[..., self.kept, :] if self.vectors is None else self.vectors[:, self.kept].conj().T @ states

    def to_bare(self, states: np.ndarray) -> np.ndarray:
        if self.vectors is not None:
            return self.vectors[:, self.kept] @ states
        if len(self.kept) == self.size:
            return states
        bare = np.zeros((*states.shape[:-2], self.size, states.shape[-1]), complex)
        bare[..., self.kept, :] = states
        return bare


def cheapest_basis(
    problem: Problem, nodes: Sequence[NoiseNode], jumps: Sequence[Matrix] = (), *, may_turn: bool
) -> Basis:
    """Choose the basis in which the target's initial states are quickest to simulate.

    The drift's eigenbasis is considered only if `may_turn`. Nothing is timed, so every run makes the same choice.
    """
    terms = [matrix for node in nodes for matrix in (node.drift, *node.operators)]
    initial, node = np.hstack(list(problem.target.initial_mixture[1])), nodes[0]
    bare = _reachable(terms, jumps, initial, None)
    couplings = int((node.drift.rows != node.drift.columns).sum())
    if not may_turn or problem.space.size > _MOST_STATES_IN_EIGENBASIS:
        return bare
    is_truer = problem.is_open and not jumps and couplings_set_the_error(problem, bare.system(node, problem.guard))
    if couplings <= _SPARSE_ROW * problem.space.size and not is_truer:
        return bare
    dressed = _reachable(terms, jumps, initial, problem.eigensystem.vectors(np.arange(problem.space.size)))
    gain = _work(problem, node, bare) / _work(problem, node, dressed)
    return dressed if gain > (1 / WORTH_OF_EXACT_COUPLINGS if is_truer else _CLEAR_GAIN) else bare


def couplings_set_the_error(problem: Problem, system: System) -> bool:
    """Tell whether the couplings outweigh the drives at their limits.

    The error of the steps then shifts the dressed levels, which adds up over a long pulse. The eigenbasis has none.
    """
    reaches = np.array([channel.reach for channel in problem.channels])
    couplings, with_drives = (system.norm_bound(each, with_energies=False) for each in (0 * reaches, reaches))
    return couplings > with_drives - couplings


def _reachable(
    terms: Sequence[Matrix], jumps: Sequence[Matrix], initial: np.ndarray, vectors: np.ndarray | None
) -> Basis:
    """Keep only the states of a basis that the Hamiltonian's terms and the jumps can reach from `initial`."""
    whole = Basis(len(initial), np.arange(len(initial)), vectors)
    matrices = [whole.matrix(matrix) for matrix in terms]
    groups = Matrix(whole.size, *map(np.concatenate, zip(*matrices, strict=True))).connected_groups()
    occupied = abs(whole.from_bare(initial)).max(axis=1) > _ROUNDING
    while True:
        reached = np.isin(groups, groups[occupied])
        occupied = reached.copy()
        # A jump L leads one way only, but L†L couples all the states that jump to the same one.
        for rows, columns, _ in map(whole.matrix, jumps):
            ends = rows[reached[columns]]
            occupied[ends] = occupied[columns[np.isin(rows, ends)]] = True
        if np.array_equal(occupied, reached):
            return Basis(whole.size, np.flatnonzero(reached), vectors)


def _work(problem: Problem, node: NoiseNode, basis: Basis) -> float:
    """Estimate the cost of one simulation in a basis."""
    system = basis.system(node, problem.guard)
    scales = Scales(*problem.outline_at(np.array([drive.reach for drive in problem.drives])))
    return Splitting.step_work(system) * Splitting.least_steps(system, scales)
