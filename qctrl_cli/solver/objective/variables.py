"""IPOPT's variables: the free coefficients, scaled to order one, with their box."""

import math

import numpy as np

from qctrl_cli.model import Problem

# A coefficient needs no more than to turn a qubit a few times over the gate, however generous the limit.
_TURNS = 2.0


class Variables:
    def __init__(self, problem: Problem) -> None:
        scales, boxes, amplitudes = [], [], []
        for drive, waveform in zip(problem.drives, problem.shape.waveforms, strict=True):
            per_carrier = (drive.max_amplitude or math.inf) / math.sqrt(len(waveform.carriers))
            enough = _TURNS * math.tau * math.sqrt(waveform.coefficients.shape[1]) / problem.duration
            scale = min(per_carrier, drive.max_coefficient or math.inf, enough)
            amplitudes.append(scale * math.sqrt(len(waveform.carriers)))
            scales.append(np.full(2 * waveform.coefficients.size, scale))
            boxes.append(np.full(2 * waveform.coefficients.size, drive.max_coefficient or math.inf))
        self.is_free = free_coefficients(problem)
        self._numbers = np.cumsum(self.is_free) - 1
        self.scale = np.concatenate(scales)[self.is_free]
        self.bound = np.concatenate(boxes)[self.is_free] / self.scale
        """The box within which IPOPT keeps the variables is |x| ≤ bound."""
        self.times = problem.shape.times[self.is_free] / problem.duration
        """The time at which each variable acts, as a share of the duration."""
        self.amplitudes = np.array(amplitudes)
        """The |d| that each drive can be expected to reach."""

    def __len__(self) -> int:
        return len(self.scale)

    def to_vector(self, x: np.ndarray) -> np.ndarray:
        vector = np.zeros(len(self.is_free))
        vector[self.is_free] = x * self.scale
        return vector

    def from_vector(self, vector: np.ndarray) -> np.ndarray:
        """Return the point of the box that is nearest to α."""
        return np.clip(vector[self.is_free] / self.scale, -self.bound, self.bound)

    def gradient(self, by_vector: np.ndarray) -> np.ndarray:
        return by_vector[self.is_free] * self.scale

    def hessian(self, places: np.ndarray, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Turn second derivatives by the entries of α at these places into those by the variables of these numbers."""
        is_free = self.is_free[places]
        numbers = self._numbers[places[is_free]]
        scale = self.scale[numbers]
        return numbers, (block if is_free.all() else block[is_free][:, is_free]) * scale * scale[:, None]


def free_coefficients(problem: Problem) -> np.ndarray:
    """Tell which entries of α may differ from zero."""
    return problem.shape.free_coefficients(problem.spec.controls.zero_at_ends)
