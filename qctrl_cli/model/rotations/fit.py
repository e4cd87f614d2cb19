"""The free rotations that bring a target closest to the final states.

The fidelity has false maxima among the rotations. So many starts are improved side by side, by taking the best rotation
for one qudit after another, and the worse half is dropped again and again. Newton's method then makes the fidelity
stationary to rounding, which its gradient by the pulse relies on.
"""

import functools
import math
import random
from collections.abc import Sequence

import numpy as np

from qctrl_cli.model.rotations.free import FreeRotations, Rotation, generated

# The false maxima multiply with the angles, so the starts are this share of the square of their number.
_STARTS_PER_SQUARE = 1 / 3
_SWEEPS_IN_A_ROUND, _FINALISTS = 2, 8
# Phases at which f reaches this share of its upper bound lie near its highest maximum, so they need no other start.
_CLOSE = 0.8
_NEWTON_STEPS, _LONGEST_STEP = 40, 0.5
# Newton's method squares the error, so the error after a step this short is negligible.
_SETTLED = 1e-6
# A start is given up once it lags behind the best by this multiple of what its next step promises.
_HOPELESS = 20.0
# Maxima that differ by less than this share are equally good, and the one nearest to no rotation is then taken.
_TIE = 1e-12


def best_angles(free: FreeRotations, gate: np.ndarray, finals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the angles that maximize f = Σ_k weights[k] |⟨A V B, finals[k]⟩|², for the gate V [E, columns].

    `finals` is [k, E, columns], where k counts the nodes of the noise or the parts of a mixture. A weight may be
    negative.
    """
    angles = np.zeros(free.count)
    if not (free.all and np.isfinite(finals).all() and np.isfinite(weights).all()):  # An unstable grid gives NaN.
        return angles
    if free.after:
        climb = _from_many_starts(free.all, gate.ravel(), finals.reshape(len(finals), -1), weights)
    else:
        # Phases act on whole rows, so one number stands for each row, and one start usually suffices.
        rows = np.ones(len(gate)), (finals * gate.conj()).sum(axis=2), weights
        climb = _Climb(free.all, *rows, starts=1)
        climb.sweep()
        if not climb.values[0] > _CLOSE * weights @ abs(rows[1]).sum(axis=1) ** 2:
            climb = _from_many_starts(free.all, *rows)
    for rotation, unitary in zip(free.all, climb.summit(), strict=True):
        angles[rotation.places] = rotation.angles(unitary)
    return angles


def _from_many_starts(
    rotations: Sequence[Rotation], gate: np.ndarray, finals: np.ndarray, weights: np.ndarray
) -> "_Climb":
    """Return the few most promising of many starts."""
    count = max(round(_STARTS_PER_SQUARE * sum(len(each.generators) for each in rotations) ** 2), _FINALISTS)
    climb = _Climb(rotations, gate, finals, weights, count)
    while True:
        for _ in range(_SWEEPS_IN_A_ROUND):
            climb.sweep()
        count = max(count // 2, _FINALISTS)
        climb.keep(np.append(0, 1 + np.argsort(-climb.values[1:])[: count - 1]))
        if count == _FINALISTS:
            return climb


class _Climb:
    """The rotated gate from each of several starts, as flat tensors. The first start is that of no rotation."""

    def __init__(
        self, rotations: Sequence[Rotation], gate: np.ndarray, finals: np.ndarray, weights: np.ndarray, starts: int
    ) -> None:
        self._rotations, self._finals, self._weights = rotations, finals, weights
        self._gates = np.tile(gate, (starts, 1))
        self._unitaries = [np.eye(each.levels)[None] for each in rotations]
        if starts > 1:
            self._turn_all(_scattered(starts, sum(len(each.generators) for each in rotations)))

    @property
    def values(self) -> np.ndarray:
        return np.asarray(abs(self._gates.conj() @ self._finals.T) ** 2 @ self._weights)

    def keep(self, starts: np.ndarray) -> None:
        self._gates, self._unitaries = self._gates[starts], [each[starts] for each in self._unitaries]

    def sweep(self) -> None:
        """Give each qudit in turn its best rotation, while the others keep theirs."""
        for number, rotation in enumerate(self._rotations):
            traced = np.einsum("soai,sobi->sab", rotation.split(self._slope()), rotation.split(self._gates).conj())
            self._turn(number, rotation.nearest(traced))

    def summit(self) -> list[np.ndarray]:
        """Take Newton's steps up to the maxima, and return the unitaries of the highest."""
        for _ in range(_NEWTON_STEPS):
            moves, gains = self._newton_step()
            self._turn_all(moves)
            if len(moves) > 1:
                values = self.values
                has_hope = values + _HOPELESS * gains >= values.max() - _TIE * abs(values.max())
                self.keep(has_hope)
                moves = moves[has_hope]
            if abs(moves).max() < _SETTLED:
                break
        values = self.values
        highest = np.argmax(values >= values.max() - _TIE * abs(values.max()))
        return [each[highest] for each in self._unitaries]

    def _slope(self) -> np.ndarray:
        """Return half the gradient of f by each rotated gate."""
        return np.asarray(((self._gates @ self._finals.conj().T) * self._weights) @ self._finals)

    def _newton_step(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the further angles [start, angle] that lead uphill, and the gain in f that each start expects."""
        slope, tangents = self._slope(), generated(self._rotations, self._gates).conj()
        gradient = (tangents @ slope[:, :, None]).imag
        overlaps = tangents @ self._finals.T
        bends = (tangents @ generated(self._rotations, slope).swapaxes(1, 2)).real
        squares = ((overlaps * self._weights) @ overlaps.conj().swapaxes(1, 2)).real
        curvatures, axes = np.linalg.eigh(squares - (bends + bends.swapaxes(1, 2)) / 2)
        # Rotations that leave the target as it is have no curvature.
        floor = 1e-9 * abs(curvatures).max() + 1e-300
        gradient = (axes.swapaxes(1, 2) @ gradient)[:, :, 0]
        steps = np.clip(gradient / np.maximum(abs(curvatures), floor), -_LONGEST_STEP, _LONGEST_STEP)
        return (axes @ steps[:, :, None])[:, :, 0], (gradient * steps).sum(axis=1)

    def _turn(self, number: int, unitaries: np.ndarray) -> None:
        self._gates = self._rotations[number].applied(unitaries, self._gates)
        self._unitaries[number] = unitaries @ self._unitaries[number]

    def _turn_all(self, angles: np.ndarray) -> None:
        for number, rotation in enumerate(self._rotations):
            own, angles = angles[:, : len(rotation.generators)], angles[:, len(rotation.generators) :]
            self._turn(number, rotation.unitaries(own))


@functools.cache
def _scattered(starts: int, count: int) -> np.ndarray:
    """Return angles [start, angle] that are zero for the first start, and the same random ones in every call."""
    generator = random.Random(0)  # NumPy's would add a twentieth to the start-up
    others = [[generator.uniform(-math.pi, math.pi) for _ in range(count)] for _ in range(starts - 1)]
    return np.vstack([np.zeros(count), others])
