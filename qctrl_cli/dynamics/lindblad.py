"""The average gate fidelity under relaxation and dephasing, for evaluation only.

Each qudit has the jump operators a/√T1 and √(2/Tφ) a†a, with 1/Tφ = 1/T2 − 1/(2 T1). The closed evolution
over each time slice is given; dissipation acts for half a slice before and after it (Strang splitting).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Relaxation(NamedTuple):
    levels: int
    t1: float
    t2: float

    def channel(self, time: float) -> np.ndarray:
        """exp(time · dissipator) as [row, column, old row, old column]."""
        from scipy.linalg import expm

        identity, number = np.eye(self.levels), np.arange(self.levels)
        dephasing = max(1 / self.t2 - 0.5 / self.t1, 0)
        generator = np.zeros((self.levels**2,) * 2)
        for jump in (np.diag(np.sqrt(number[1:] / self.t1), 1), np.sqrt(2 * dephasing) * np.diag(number)):
            decay = jump.T @ jump / 2
            generator += np.kron(jump, jump) - np.kron(decay, identity) - np.kron(identity, decay)
        return expm(time * generator).reshape((self.levels,) * 4)


def average_gate_infidelity(
    propagators: np.ndarray, duration: float, qudits: Sequence[Relaxation], initial: np.ndarray, target: np.ndarray
) -> float:
    """1 − ∫ ⟨ψ|V† 𝓔(ψ) V|ψ⟩ dψ over the span of `initial` [N, E]; population that leaves it counts as error.

    `propagators` [slice, N, N] lead from t = 0 to the end of each of the equal slices.
    """
    size, columns = initial.shape
    # 𝓔(|j⟩⟨i|) is the adjoint of 𝓔(|i⟩⟨j|), so i ≤ j suffices.
    left, right = np.triu_indices(columns)
    states = initial.T[left, :, None] * initial.T[right, None, :].conj()
    half, whole = ([qudit.channel(share * duration / len(propagators)) for qudit in qudits] for share in (0.5, 1))
    before = np.eye(size, dtype=complex)
    for number, after in enumerate(propagators):
        step = after @ before.conj().T
        states = step @ _dissipate(states, whole if number else half) @ step.conj().T
        before = after
    outputs = target.conj().T @ _dissipate(states, half) @ target
    coherent = (outputs[np.arange(len(left)), left, right].real * np.where(left == right, 1, 2)).sum()
    kept = np.trace(outputs[left == right], axis1=1, axis2=2).real.sum()
    return max(float(1 - (coherent + kept) / (columns * (columns + 1))), 0.0)


def _dissipate(states: np.ndarray, channels: Sequence[np.ndarray]) -> np.ndarray:
    levels = [len(channel) for channel in channels]
    tensor = states.reshape(-1, *levels, *levels)
    for qudit, channel in enumerate(channels):
        axes = 1 + qudit, 1 + len(levels) + qudit
        tensor = np.moveaxis(np.tensordot(tensor, channel, (axes, (2, 3))), (-2, -1), axes)
    return tensor.reshape(states.shape)
