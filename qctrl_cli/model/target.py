"""What the pulse must do: the initial states, and the states that they must reach in the rotating frame."""

import functools
import itertools
import math
from dataclasses import dataclass, replace
from math import tau

import numpy as np

from qctrl_cli.matrix import ROUNDING, product
from qctrl_cli.model.device.eigensystem import Eigensystem, bare_vectors
from qctrl_cli.model.device.hamiltonian import frame_rates
from qctrl_cli.model.device.space import Space
from qctrl_cli.model.rotations.fit import best_angles
from qctrl_cli.model.rotations.free import FreeRotations, generated
from qctrl_cli.spec import Spec, gate_columns

# A combination of free rotations nearly cancels if it is smaller than this share of the largest.
_DISTINCT = 0.2


@dataclass(frozen=True)
class Target:
    """The target is basis · A · gate · B, where A and B are the free rotations, such as the virtual Z exp(i Σ θ n).

    All their angles are passed as one vector `phases`, which `FreeRotations` describes. In the E essential states, any
    ignored qudits are in |0⟩. The gate may end in a copy of those for each of the M states of the ignored qudits.
    """

    basis: np.ndarray
    """Its columns are the essential states, bare or dressed, so it is [N, E]."""
    start: np.ndarray
    """Its columns are the initial states in that basis."""
    gate: np.ndarray
    """Its columns are the final states in that basis, with the phases of the frame."""
    kets: np.ndarray
    """It has the level of each qudit in each essential state, as [E, qudit]."""
    free_phases: bool
    """Whether there are any angles to fit."""
    idle_rates: np.ndarray
    """The qudits' own frames give each essential state this frequency, in the frame of the simulation."""
    is_reset: bool
    """Each column is to reach the same state, with no phases between them."""
    qudit_rates: np.ndarray
    """Each qudit's own frame turns at this rate in the frame of the simulation, in rad/ns."""
    frame_angles: np.ndarray
    """By the end, the frame in which the gate holds has turned each qudit by this angle."""
    rotations: FreeRotations
    allowed: np.ndarray
    """Its columns are the M copies of `basis`, one after another, so it is [N, M·E]. The first is `basis` itself."""
    thermal: np.ndarray
    """Under decay, the ignored qudits start in each of their M states with this probability."""
    corrected_basis: np.ndarray | None = None
    """A correction of the target turns the `allowed` states at the end, and this is the result."""
    correction_turn: np.ndarray | None = None
    """A correction has also multiplied `gate` by this matrix, from the right."""
    survival: float = 1.0
    """A correction multiplies the fidelity by this, for the errors that no change of the target can stand for."""

    @property
    def final_basis(self) -> np.ndarray:
        return self.allowed if self.corrected_basis is None else self.corrected_basis

    @property
    def final_bases(self) -> np.ndarray:
        """This is `final_basis` with its copies apart, as [M, N, E]."""
        return self._copies(self.final_basis)

    @property
    def initial(self) -> np.ndarray:
        return product(self.basis, self.start)

    @property
    def initial_mixture(self) -> tuple[np.ndarray, np.ndarray]:
        """Under decay the initial states are mixtures. These are the probabilities, and the kets [part, N, columns]."""
        warm = 1 + np.flatnonzero(self.thermal[1:])
        kets = [self.initial, *(product(basis, self.start) for basis in self._copies(self.allowed)[warm])]
        return self.thermal[[0, *warm]], np.array(kets)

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
        """Return the final states [N, columns], with any ignored qudits in |0⟩."""
        return product(self.final_bases[0], self._rotated(phases))

    def wanted(self, phases: np.ndarray | None = None) -> np.ndarray:
        """Return the final states for each state of the ignored qudits, as [M, N, columns]."""
        rotated = self._rotated(phases)
        return np.array([product(basis, rotated) for basis in self.final_bases])

    def nearest_states(self, finals: np.ndarray, phases: np.ndarray | None) -> np.ndarray:
        """Return the target's states with the ignored qudits in the state that best fits these finals [N, columns]."""
        wanted = self.wanted(phases)
        amplitudes = np.tensordot(wanted.conj(), finals, 2)
        if len(wanted) == 1 or not amplitudes.any():
            return np.asarray(wanted[0])
        return np.tensordot(amplitudes / np.linalg.norm(amplitudes), wanted, 1)

    def components(self, finals: np.ndarray) -> np.ndarray:
        """Write final states [..., N, columns] in the final basis, as [..., M, E, columns]."""
        return (self.final_basis.conj().T @ finals).reshape(*finals.shape[:-2], -1, len(self.kets), finals.shape[-1])

    def outside(self, states: np.ndarray) -> float:
        """Return the share of the states [N, columns] that lies outside the allowed ones."""
        return float(1 - (abs(product(self.allowed.conj().T, states)) ** 2).sum() / (abs(states) ** 2).sum())

    def after_idling(self, time: float) -> "Target":
        """Return the target for qudits that then rest in their own frames for `time` ns."""
        gate = np.exp(-1j * time * self.idle_rates)[:, None] * self.gate
        return replace(self, gate=gate, frame_angles=self.frame_angles + time * self.qudit_rates)

    def fit_phases(self, finals: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
        """Find the one set of angles that maximizes Σ weights · |⟨target, final⟩|² over finals [node, N, columns]."""
        if not self.free_phases:
            return None
        components = self.components(finals).reshape(-1, *self.gate.shape)
        return self.best_angles(components, np.repeat(weights, len(self.thermal)))

    def best_angles(self, components: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Do that for final states [k, E, columns] in the final basis. A reset may give one column for all."""
        gate = self._as_written(self.gate[:, : components.shape[2]])
        return best_angles(self.rotations, gate, self._as_written(components), weights)

    def unseen_changes(self, propagator: np.ndarray) -> np.ndarray:
        """Return matrices X [k, rows, columns], whose real multiples in δU = −i F X leave the infidelity as it is.

        `propagator` is F [N, rows], and begins with the final states U. The changes are those of the global phase, of
        the free rotations, and of the state of the ignored qudits.
        """
        rows, columns = propagator.shape[1], self.start.shape[1]
        changes = [np.eye(rows, columns)[None]]
        if not self.free_phases and len(self.thermal) == 1:
            return changes[0]
        inside = (self.allowed.conj().T @ propagator).reshape(-1, len(self.kets), rows)
        finals = inside[:, :, :columns].reshape(len(inside), -1)
        if self.free_phases:
            turned = generated(self.rotations.all, finals).reshape(len(inside), -1, *self.gate.shape)
            changes.append((inside.conj().swapaxes(1, 2)[:, None] @ turned).sum(axis=0))
        if len(inside) > 1:
            # Near the target, the ignored qudits end in one state. These changes mix each other state with that one.
            states = np.linalg.eigh(finals @ finals.conj().T)[1][:, ::-1]
            main, *others = np.tensordot(states.conj().T, inside, 1)
            for other in others:
                towards, back_again = other.conj().T @ main[:, :columns], main.conj().T @ other[:, :columns]
                changes.append(np.array([towards + back_again, 1j * (towards - back_again)]))
        return _clearly_distinct(np.concatenate(changes)) if self.rotations.after else np.concatenate(changes)

    def _copies(self, states: np.ndarray) -> np.ndarray:
        return states.reshape(len(states), -1, len(self.kets)).swapaxes(0, 1)

    def _rotated(self, phases: np.ndarray | None) -> np.ndarray:
        """Return `gate` with the free rotations, which act in the gate's frame, and before any correction."""
        if phases is None:
            return self.gate
        rotated = self.rotations.applied(phases, self._as_written(self.gate))
        if not self.rotations.after:
            return rotated
        rotated = np.exp(-1j * self.kets @ self.frame_angles)[:, None] * rotated
        return rotated if self.correction_turn is None else rotated @ self.correction_turn

    def _as_written(self, columns: np.ndarray) -> np.ndarray:
        """Take the frame's phases and a correction's turn out of columns [..., E, C]. Z phases commute with both."""
        if not self.rotations.after:
            return columns
        columns = np.exp(1j * self.kets @ self.frame_angles)[:, None] * columns
        return columns if self.correction_turn is None else columns @ self.correction_turn.conj().T


def _clearly_distinct(changes: np.ndarray) -> np.ndarray:
    """Return the real combinations of these changes that do not nearly cancel.

    At a gate such as the CNOT, some rotations before it undo others after it. What is left of such a pair near that
    gate leads around it in a small circle, and the infidelity does curve along the tangent.
    """
    flat = changes.reshape(len(changes), -1)
    squares, combinations = np.linalg.eigh((flat @ flat.conj().T).real)
    return np.tensordot(combinations.T[squares > _DISTINCT**2 * squares[-1]], changes, 1)


def build_target(spec: Spec, space: Space, eigensystem: Eigensystem) -> Target:
    """Build the target in the frame of the simulation."""
    gate, is_dressed = spec.gate, spec.gate.basis == "dressed"
    simulated = frame_rates(spec)
    if is_dressed:
        own_rates = eigensystem.energies[[space.stride(name) for name in space.names]] - eigensystem.energies[0]
    else:
        own_rates = [tau * qudit.frequency for qudit in spec.qudits] - simulated
    rotating = [tau * qudit.rotating_frequency for qudit in spec.qudits] - simulated
    angles = gate.duration * {"qudit": own_rates, "lab": -simulated, "rotating": rotating}[gate.frame]
    kets, rotations = space.kets[space.essential], FreeRotations(spec)
    start, final = (_with_idle_qudits(columns, spec, rotations.sizes) for columns in gate_columns(spec))
    allowed = eigensystem.vectors(space.allowed) if is_dressed else bare_vectors(space.size, space.allowed)
    ignored = (qudit.thermal_populations for qudit in spec.qudits if qudit.name in gate.ignore)
    thermal = np.array([math.prod(chances) for chances in itertools.product(*ignored)], float)
    return Target(
        basis=allowed[:, : len(kets)],
        start=start,
        gate=np.exp(-1j * (kets @ angles))[:, None] * final,
        kets=kets,
        free_phases=gate.virtual_z or gate.up_to is not None,
        idle_rates=kets @ own_rates,
        is_reset=gate.is_reset,
        qudit_rates=own_rates,
        frame_angles=angles,
        rotations=rotations,
        allowed=allowed,
        thermal=thermal,
    )


def _with_idle_qudits(columns: np.ndarray, spec: Spec, sizes: dict[str, int]) -> np.ndarray:
    """Beside a gate the other qudits get the identity; beside a transfer, all but `gate.idle` stay in |0⟩."""
    others = [name for name in sizes if name not in spec.gate.qudits]
    order = [*spec.gate.qudits, *others]
    states = np.arange(math.prod(sizes.values())).reshape([sizes[name] for name in order])
    in_file_order = states.transpose([order.index(name) for name in sizes]).ravel()
    if spec.gate.is_transfer:
        beside = (np.eye(sizes[name], None if name in spec.gate.idle else 1) for name in others)
        return functools.reduce(np.kron, beside, columns)[in_file_order]
    idle = np.eye(len(in_file_order) // len(columns))
    return np.kron(columns, idle)[np.ix_(in_file_order, in_file_order)]
