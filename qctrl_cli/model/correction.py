"""A correction to the target: if the truth is U and the model gives U₀, the model aims at V U† U₀.

A pulse that reaches the corrected target on the model then reaches V in truth. The truth may be a costlier model, the
gate beside its neighbours, or a measurement.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qctrl_cli.model.device.eigensystem import Eigensystem
from qctrl_cli.model.device.space import Space
from qctrl_cli.model.target import Target


class GateFrame(NamedTuple):
    """The coordinates in which models of one device can be compared.

    They are the amplitudes of the gate's basis states, bare or dressed, in the frame in which the gate holds. A perfect
    pulse has the same final states there in every model, whichever frame that model is simulated in.
    """

    space: Space
    dressed: Eigensystem | None
    """It is None for a gate on the bare states."""
    phases: np.ndarray
    """By the end of the gate, the frame has turned each of those states by this angle."""

    def of(self, states: np.ndarray) -> np.ndarray:
        """Write final states [N, columns] of the simulation in these coordinates."""
        components = states if self.dressed is None else self.dressed.components(states)
        return np.exp(1j * self.phases)[:, None] * components

    def to_states(self, coordinates: np.ndarray) -> np.ndarray:
        """Undo `of`. Since that is unitary, this also pulls a gradient back through it."""
        components = np.exp(-1j * self.phases)[:, None] * coordinates
        return components if self.dressed is None else self.dressed.from_components(components)


class Correction(NamedTuple):
    """The final states of one pulse on the model and in truth, as [N, columns] in the `GateFrame`."""

    levels: tuple[int, ...]
    """The qudits have these numbers of levels in both arrays."""
    model: np.ndarray
    truth: np.ndarray
    survival: float = 1.0
    """The truth's fidelity has this further factor, from errors that its final states do not show."""
    is_tail: bool = False
    """The truth differs by what arrives outside the gate."""

    def applied_to(self, target: Target, frame: GateFrame) -> Target:
        """Correct a target, which may be that of a model with other numbers of levels."""
        model, truth = (
            nearest_isometry(frame.to_states(with_levels(states, self.levels, frame.space.levels)))
            for states in (self.model, self.truth)
        )
        # The truth differs by a turn among the columns, which is U₀†U, and by a turn that leads out of their span.
        among = nearest_isometry(model.conj().T @ truth)
        aligned = truth @ among.conj().T
        # The least rotation that takes `aligned` to `model` is two reflections, and acts on the span of both alone.
        basis, middle = target.final_basis, model + aligned
        mirrored = middle @ np.linalg.solve(middle.conj().T @ middle / 2, middle.conj().T @ basis)
        turn = among.conj().T if target.correction_turn is None else target.correction_turn @ among.conj().T
        return replace(
            target,
            gate=target.gate @ among.conj().T,
            corrected_basis=basis - mirrored + 2 * model @ (aligned.conj().T @ basis),
            correction_turn=turn,
            survival=target.survival * self.survival,
        )


def nearest_isometry(columns: np.ndarray) -> np.ndarray:
    """Return the orthonormal columns that are closest to these."""
    left, _, right = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(left @ right)


def with_levels(states: np.ndarray, levels: Sequence[int], wanted: Sequence[int]) -> np.ndarray:
    """Move states [N, columns] to a space with other numbers of levels, by padding with zeros or by cutting."""
    if tuple(levels) == tuple(wanted):
        return states
    shared = tuple(slice(min(counts)) for counts in zip(levels, wanted, strict=True))
    moved = np.zeros((*wanted, states.shape[1]), complex)
    moved[shared] = states.reshape(*levels, -1)[shared]
    return moved.reshape(math.prod(wanted), -1)
