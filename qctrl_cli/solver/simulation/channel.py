"""What a target asks of a quantum channel: the density matrices to evolve, and the score of what they become.

The infidelity is 1 − Σ_ij ⟨v_i|𝓔(|s_i⟩⟨s_j|)|v_j⟩ / C², for C initial states s and their targets v. Ignored qudits
start in their thermal state, and are traced out at the end. Since 𝓔 keeps Hermiticity, i ≤ j suffices, and two of the
Hermitian inputs share a column as ρ₁ + iρ₂: C²/2 columns in all. Each column is a whole ρ, row after row.
"""

import math

import numpy as np

from qctrl_cli.model.target import Target
from qctrl_cli.solver.simulation.basis import Basis
from qctrl_cli.solver.simulation.fidelity import Score


class ChannelTarget:
    """A target for density matrices that are written in `basis`."""

    def __init__(self, target: Target, basis: Basis) -> None:
        self._target, self._basis = target, basis
        self._count = 1 if target.is_reset else target.start.shape[1]
        chances, starts = target.initial_mixture
        starts = basis.from_bare(np.sqrt(chances)[:, None, None] * starts)
        self.initial = self._packed(starts)
        """These columns are evolved for the score."""
        self.watched = _outer(starts, starts)
        """Populations are followed from these, one for each of the target's initial states."""
        allowed = basis.from_bare(target.allowed)
        self._allowed = (allowed @ allowed.conj().T).ravel()

    def score(self, finals: np.ndarray, weights: np.ndarray, phases: np.ndarray | None) -> Score:
        """Score finals [node, entry, column]. Free angles that are not given are fitted to the weighted mean."""
        target = self._target
        if phases is None and target.free_phases:
            phases = self._fit_phases(np.tensordot(weights, finals, 1))
        wanted = self._packed(self._basis.from_bare(target.wanted(phases))) * (target.survival / self._count**2)
        fidelities = (finals.reshape(len(finals), -1) @ wanted.conj().ravel()).real
        return Score(np.maximum(1 - fidelities, 0), np.broadcast_to(-wanted, finals.shape), phases)

    def outside(self, final: np.ndarray) -> float:
        """Return the mean population outside the essential states, for one node's evolved `initial`."""
        return 1 - self._mean_of(self._allowed, final)

    def populations(self, states: np.ndarray, kets: np.ndarray) -> np.ndarray:
        """Return the populations [time, ket, column] of bare `kets` [N, ket] in the evolved `watched` states."""
        own = self._basis.from_bare(kets)[None]
        return (_outer(own, own).conj().T @ states).real

    def guard_population(self, states: np.ndarray) -> np.ndarray:
        """Return what the evolved `watched` states [time, entry, column] have outside the essential ones."""
        return np.maximum(1 - (self._allowed.conj() @ states).real, 0)

    def average_gate_fidelity(self, final: np.ndarray, phases: np.ndarray | None) -> float:
        """Average ⟨Vψ|𝓔(ψ)|Vψ⟩ over the span of the initial states, for one node. What leaks counts as error."""
        fidelity = 1 - float(self.score(final[None], np.ones(1), phases).infidelities[0])
        if self._count == 1:
            return fidelity
        wanted = self._basis.from_bare(self._target.wanted(phases))
        kept = self._mean_of(_outer(wanted, wanted).sum(axis=1), final)
        return (self._count * fidelity + kept) / (self._count + 1)

    def _mean_of(self, observable: np.ndarray, final: np.ndarray) -> float:
        """Return an observable's expectation at the end, as a mean over the initial states."""
        total = (observable.conj() @ final[:, : (self._count + 1) // 2]).sum()
        return float(total.real + total.imag) / self._count

    def _packed(self, states: np.ndarray) -> np.ndarray:
        """Pack the density matrices of kets [part, n, C] into columns. With √2, |i⟩⟨j| counts for |j⟩⟨i| too."""
        pure = _outer(states, states)
        if self._count == 1:
            return pure.mean(axis=1, keepdims=True)
        paired = pure[:, ::2].astype(complex)
        paired[:, : self._count // 2] += 1j * pure[:, 1::2]
        left, right = np.triu_indices(self._count, 1)
        return np.hstack([paired, math.sqrt(2) * _outer(states[:, :, left], states[:, :, right])])

    def _fit_phases(self, final: np.ndarray) -> np.ndarray:
        """The fidelity is a Hermitian form in the target, whose matrix is Choi's. So it is a sum of squares."""
        count, bases = self._count, self._basis.from_bare(self._target.final_bases)
        _, size, essential = bases.shape
        matrices = final.T.reshape(-1, 1, size, size)
        blocks = (bases.conj().swapaxes(1, 2) @ matrices @ bases).sum(axis=1)
        # The adjoint is added below. That halves the work here, and parts ρ₁ from ρ₂.
        upper, own, pairs = np.zeros((count, count, essential, essential), complex), np.arange(count), (count + 1) // 2
        upper[own, own] = blocks[own // 2] * np.where(own % 2, -0.5j, 0.5)[:, None, None]
        upper[np.triu_indices(count, 1)] = blocks[pairs:] / math.sqrt(2)
        choi = np.nan_to_num(upper.transpose(2, 0, 3, 1).reshape(essential * count, -1))
        weights, parts = np.linalg.eigh(choi + choi.conj().T)
        return self._target.best_angles(parts.T.reshape(-1, essential, count), weights)


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return Σ_part |l⟩⟨r| for each pair of columns of kets [part, n, column], as a column."""
    return np.einsum("pic,pjc->ijc", left, right.conj()).reshape(-1, left.shape[2])
