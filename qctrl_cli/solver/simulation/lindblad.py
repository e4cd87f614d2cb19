"""The Lindblad equation for a gate, a transfer or a reset.

The infidelity is 1 − Σ_ij ⟨v_i|𝓔(|s_i⟩⟨s_j|)|v_j⟩ / C², for C initial states s and their targets v. Since 𝓔 keeps
Hermiticity, i ≤ j suffices, and two of the Hermitian inputs share a column as ρ₁ + iρ₂: C²/2 columns in all.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qctrl_cli.dynamics import Integrator
from qctrl_cli.dynamics.open_splitting import OpenSplitting
from qctrl_cli.dynamics.open_system import OpenSystem
from qctrl_cli.dynamics.steps import grid_error
from qctrl_cli.matrix import Matrix
from qctrl_cli.model import Problem
from qctrl_cli.model.checks.memory import BASE_BYTES, density_matrix_bytes, require_memory
from qctrl_cli.model.noise import NoiseNode
from qctrl_cli.model.virtual_z import best_phases
from qctrl_cli.solver.simulation.basis import cheapest_basis
from qctrl_cli.solver.simulation.equation import Equation, Schroedinger
from qctrl_cli.solver.simulation.fidelity import Score

# In the eigenbasis the jumps may be dense, and the dissipator then has the fourth power of this many entries.
_MOST_STATES_TO_TURN = 24


class Lindblad(Equation):
    """dρ/dt = −i [H, ρ] + Σ (L ρ L† − {L†L, ρ}/2). Raises InputError if the density matrices cannot fit in memory."""

    splitting = OpenSplitting

    def __init__(self, problem: Problem, nodes: Sequence[NoiseNode], jumps: Sequence[Matrix]) -> None:
        super().__init__(problem, nodes)
        basis = cheapest_basis(problem, nodes, jumps, may_turn=problem.space.size <= _MOST_STATES_TO_TURN)
        size = len(basis.kept)
        require_memory(
            problem.spec.origin,
            BASE_BYTES + density_matrix_bytes(problem, size, len(nodes)),
            f"The Lindblad equation evolves density matrices of {size:,} by {size:,}. Use fewer qudits, guard_levels "
            "or noise points. Without that equation, the summary still estimates what decay adds.",
        )
        self._nodes, self._basis = nodes, basis
        closed = (basis.system(node, problem.guard) for node in nodes)
        jumps = [basis.matrix(jump) for jump in jumps]
        self.systems = [OpenSystem(size, each.drift, each.operators, each.guard, jumps) for each in closed]
        starts, self._essential = map(basis.from_bare, (problem.target.initial, problem.target.basis))
        self._count = 1 if problem.target.is_reset else starts.shape[1]
        self.initial, self.watched = self._packed(starts), _outer(starts, starts)

    @cached_property
    def closed(self) -> Schroedinger:
        return Schroedinger(self.problem, self._nodes, may_turn=True)

    def stepped_by(self, scheme: type[Integrator]) -> type[Integrator]:
        return OpenSplitting

    def score(self, finals: np.ndarray, phases: np.ndarray | None = None, *, normalized: bool = True) -> Score:
        """The scheme keeps the trace, so `normalized` changes nothing."""
        if phases is None and self.problem.target.free_phases:
            phases = self._fit_phases(finals)
        target = self.problem.target
        wanted = self._packed(self._basis.from_bare(target.states(phases))) * (target.survival / self._count**2)
        fidelities = (finals.reshape(len(finals), -1) @ wanted.conj().ravel()).real
        return Score(np.maximum(1 - fidelities, 0), np.broadcast_to(-wanted, finals.shape), phases)

    def grid_error(self, coarse: np.ndarray, fine: np.ndarray) -> float:
        """An error in the decay enters the score at first order, so that is compared too."""
        if (coherent := grid_error(coarse, fine)) >= 1:
            return 1.0
        truer = self.score(fine)
        return max(coherent, float(abs(self.score(coarse, truer.phases).infidelities - truer.infidelities).max()))

    def outside(self, final: np.ndarray) -> float:
        return 1 - self._share_within(final, self._essential)

    def populations(self, states: np.ndarray, kets: np.ndarray) -> np.ndarray:
        own = self._basis.from_bare(kets)
        return (_outer(own, own).conj().T @ states).real

    def guard_population(self, states: np.ndarray) -> np.ndarray:
        return np.maximum(1 - self.populations(states, self.problem.target.basis).sum(axis=1), 0)

    def average_gate_fidelity(self, final: np.ndarray, phases: np.ndarray | None) -> float:
        """Average ⟨Vψ|𝓔(ψ)|Vψ⟩ over the span of the initial states, for one node. What leaks counts as error."""
        fidelity = 1 - float(self.score(final[None], phases).infidelities[0])
        if self._count == 1:
            return fidelity
        kept = self._share_within(final, self._basis.from_bare(self.problem.target.states(phases)))
        return (self._count * fidelity + kept) / (self._count + 1)

    def _packed(self, states: np.ndarray) -> np.ndarray:
        """Pack the density matrices of kets [n, C] into columns. A factor √2 lets |i⟩⟨j| count for |j⟩⟨i| too."""
        pure = _outer(states, states)
        if self._count == 1:
            return pure.mean(axis=1, keepdims=True)
        paired = pure[:, ::2].astype(complex)
        paired[:, : self._count // 2] += 1j * pure[:, 1::2]
        left, right = np.triu_indices(self._count, 1)
        return np.hstack([paired, math.sqrt(2) * _outer(states[:, left], states[:, right])])

    def _share_within(self, final: np.ndarray, states: np.ndarray) -> float:
        """Return the mean population of the span of these orthonormal kets."""
        total = (_outer(states, states).sum(axis=1).conj() @ final[:, : (self._count + 1) // 2]).sum()
        return float(total.real + total.imag) / self._count

    def _fit_phases(self, finals: np.ndarray) -> np.ndarray:
        """The fidelity is a Hermitian form in the phase factors of the essential states: a sum of squares."""
        target = self.problem.target
        essential = self._basis.from_bare(target.final_basis)
        size, count = essential.shape
        mean = np.tensordot(self.weights, finals, 1).T.reshape(-1, size, size)
        gate = self._packed(target.gate).T.reshape(-1, count, count)
        form = (gate.conj() * (essential.conj().T @ mean @ essential)).sum(axis=0)
        weights, overlaps = np.linalg.eigh(np.nan_to_num(form + form.conj().T))
        return best_phases(overlaps.T, weights, target.kets)


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return |l⟩⟨r| for each pair of columns, as a column."""
    return (left[:, None] * right.conj()).reshape(-1, left.shape[1])
