"""IPOPT's variables: the free coefficients, scaled to order one, with their box and their first guess."""

import math

import numpy as np

from qctrl_cli.model import Problem
from qctrl_cli.model.pulse import flatten

_END_SPLINES = 2
# A coefficient needs no more than to turn a qubit a few times over the gate, however generous the limit.
_TURNS = 2.0
# Sizes of the random guesses, attempt by attempt. Far smaller ones linger at the identity; larger ones leak.
_GUESS_SIZES = (0.25, 0.5, 0.15)


class Variables:
    def __init__(self, problem: Problem) -> None:
        masks, scales, boxes, amplitudes = [], [], [], []
        for drive, waveform in zip(problem.drives, problem.blank.waveforms, strict=True):
            mask = np.full(waveform.coefficients.shape, 1 + 1j)
            if problem.spec.controls.zero_at_ends:
                mask[:, :_END_SPLINES] = mask[:, -_END_SPLINES:] = 0
            if drive.is_real:
                mask.imag[waveform.carriers == 0] = 0
            per_carrier = (drive.max_amplitude or math.inf) / math.sqrt(len(waveform.carriers))
            enough = _TURNS * math.tau * math.sqrt(waveform.splines) / problem.duration
            scale = min(per_carrier, drive.max_coefficient or math.inf, enough)
            amplitudes.append(scale * math.sqrt(len(waveform.carriers)))
            masks.append(mask)
            scales.append(np.full(2 * mask.size, scale))
            boxes.append(np.full(2 * mask.size, drive.max_coefficient or math.inf))
        self.is_free = flatten(masks) != 0
        self.scale = np.concatenate(scales)[self.is_free]
        self.bound = np.concatenate(boxes)[self.is_free] / self.scale
        """|x| ≤ bound."""
        self.amplitudes = np.array(amplitudes)
        """The |d| that each drive can be expected to reach."""

    def __len__(self) -> int:
        return len(self.scale)

    def to_vector(self, x: np.ndarray) -> np.ndarray:
        vector = np.zeros(len(self.is_free))
        vector[self.is_free] = x * self.scale
        return vector

    def from_vector(self, vector: np.ndarray) -> np.ndarray:
        """The nearest point in the box."""
        return np.clip(vector[self.is_free] / self.scale, -self.bound, self.bound)

    def gradient(self, by_vector: np.ndarray) -> np.ndarray:
        return by_vector[self.is_free] * self.scale

    def hessian(self, by_vector: np.ndarray) -> np.ndarray:
        return by_vector[np.ix_(self.is_free, self.is_free)] * np.outer(self.scale, self.scale)

    def guess(self, seed: int, attempt: int) -> np.ndarray:
        size = _GUESS_SIZES[attempt % len(_GUESS_SIZES)]
        return np.random.default_rng([seed, attempt]).uniform(-size, size, len(self))
