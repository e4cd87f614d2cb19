"""What the pulse must do: the initial states, and the states that they must reach in the rotating frame."""

import functools
import math
from dataclasses import dataclass, field, replace
from math import tau

import numpy as np

from qctrl_cli.matrix import ROUNDING, product
from qctrl_cli.model.device.eigensystem import Eigensystem, bare_vectors
from qctrl_cli.model.device.hamiltonian import frame_frequencies
from qctrl_cli.model.device.space import Space
from qctrl_cli.model.virtual_z import best_phases
from qctrl_cli.spec import Spec, gate_columns


@dataclass(frozen=True)
class Target:
    """The target is basis · exp(i Σ θ_q n_q) · gate, where θ are the virtual-Z phases, if they are free."""

    basis: np.ndarray
    """Its columns are the essential states, bare or dressed, so it is [N, E]."""
    start: np.ndarray
    """Its columns are the initial states in that basis."""
    gate: np.ndarray
    """Its columns are the final states in that basis, with the phases of the frame."""
    kets: np.ndarray
    """It has the level of each qudit in each essential state, as [E, qudit]."""
    free_phases: bool
    idle_rates: np.ndarray
    """The qudits' own frames give each essential state this frequency, in the frame of the simulation."""
    is_reset: bool = False
    """Each column is to reach the same state, with no phases between them."""
    qudit_rates: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Each qudit's own frame turns at this rate in the frame of the simulation, in rad/ns."""
    frame_angles: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """By the end, the frame in which the gate holds has turned each qudit by this angle."""
    corrected_basis: np.ndarray | None = None
    """A correction of the target turns the basis of the final states, and this is the result."""
    survival: float = 1.0
    """A correction multiplies the fidelity by this, for the errors that no change of the target can stand for."""

    @property
    def final_basis(self) -> np.ndarray:
        return self.basis if self.corrected_basis is None else self.corrected_basis

    @property
    def initial(self) -> np.ndarray:
        return product(self.basis, self.start)

    @property
    def initial_labels(self) -> list[str]:
        """Each column is named by its ket, such as "|01⟩", or else by its number, as in "state 2"."""
        joint, labels = "," if self.kets.max() > 9 else "", []
        for number, column in enumerate(self.start.T, 1):
            first, *others = np.flatnonzero(abs(column) > ROUNDING)
            name = "the initial state" if self.start.shape[1] == 1 else f"state {number}"
            labels.append(name if others else f"|{joint.join(map(str, self.kets[first]))}⟩")
        return labels

    def states(self, phases: np.ndarray | None = None) -> np.ndarray:
        turned = self.gate if phases is None else np.exp(1j * self.kets @ phases)[:, None] * self.gate
        return product(self.final_basis, turned)

    def outside(self, states: np.ndarray) -> float:
        """Return the share of the states [N, columns] that lies outside the essential ones."""
        return float(1 - (abs(product(self.basis.conj().T, states)) ** 2).sum() / (abs(states) ** 2).sum())

    def after_idling(self, time: float) -> "Target":
        """Return the target for qudits that then rest in their own frames for `time` ns."""
        gate = np.exp(-1j * time * self.idle_rates)[:, None] * self.gate
        return replace(self, gate=gate, frame_angles=self.frame_angles + time * self.qudit_rates)

    def fit_phases(self, finals: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
        """Find the one θ that maximizes Σ weights · |⟨target, final⟩|² over finals [node, N, columns]."""
        if not self.free_phases:
            return None
        overlaps = ((self.final_basis.conj().T @ finals) * self.gate.conj()).sum(axis=2)
        return best_phases(overlaps, weights, self.kets)


def build_target(spec: Spec, space: Space, eigensystem: Eigensystem) -> Target:
    """Build the target in the frame of the simulation."""
    gate, is_dressed = spec.gate, spec.gate.basis == "dressed"
    simulated = frame_frequencies(spec)
    if is_dressed:
        own_rates = eigensystem.energies[[space.stride(name) for name in space.names]] - eigensystem.energies[0]
    else:
        own_rates = [tau * qudit.frequency for qudit in spec.qudits] - simulated
    rotating = [tau * qudit.rotating_frequency for qudit in spec.qudits] - simulated
    angles = gate.duration * {"qudit": own_rates, "lab": -simulated, "rotating": rotating}[gate.frame]
    kets = space.kets[space.essential]
    start, final = (_with_idle_qudits(columns, spec, space) for columns in gate_columns(spec))
    basis = eigensystem.vectors(space.essential) if is_dressed else bare_vectors(space.size, space.essential)
    final = np.exp(-1j * (kets @ angles))[:, None] * final
    return Target(basis, start, final, kets, gate.virtual_z, kets @ own_rates, gate.is_reset, own_rates, angles)


def _with_idle_qudits(columns: np.ndarray, spec: Spec, space: Space) -> np.ndarray:
    """Beside a gate the other qudits get the identity; beside a transfer, all but `gate.idle` stay in |0⟩."""
    acted = [space.names.index(name) for name in spec.gate.qudits]
    order = acted + [qudit for qudit in range(len(space.names)) if qudit not in acted]
    sizes = [space.essential_levels[qudit] for qudit in order]
    in_file_order = np.arange(math.prod(sizes)).reshape(sizes).transpose(np.argsort(order)).ravel()
    if spec.gate.is_transfer:
        others = [spec.qudits[qudit] for qudit in order[len(acted) :]]
        beside = (np.eye(qudit.essential_levels, None if qudit.name in spec.gate.idle else 1) for qudit in others)
        return functools.reduce(np.kron, beside, columns)[in_file_order]
    idle = np.eye(len(in_file_order) // len(columns))
    return np.kron(columns, idle)[np.ix_(in_file_order, in_file_order)]
