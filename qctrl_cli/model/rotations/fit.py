"""The free rotations that bring a target closest to the final states.

The fidelity has false maxima among the rotations. So many starts are improved side by side, by taking the best rotation
for one qudit after another, and the worse half is dropped again and again. Newton's method then makes the fidelity
stationary to rounding, which its gradient by the pulse relies on.
"""

import math
import random
from collections.abc import Sequence

import numpy as np

from qctrl_cli.model.rotations.free import FreeRotations, Rotation, generated

# The false maxima multiply with each rotation, so the starts are a multiple of the product of the rotations' levels.
_STARTS_PER_PRODUCT, _MOST_STARTS = 2, 400
# The worse half is dropped after each round, until only the finalists are left.
_SWEEPS_IN_A_ROUND, _FINALISTS = 2, 8
_ANGLES_OF_A_QUBIT = 3
# Phases at which f reaches this share of its upper bound lie near its highest maximum, so they need no other start.
_CLOSE = 0.8
_NEWTON_STEPS, _LONGEST_STEP = 40, 0.5
# Newton's method squares the error, so the error after a step this short is negligible.
_SETTLED = 1e-6
# A start is given up once it lags behind the best by this multiple of what its next step promises.
_HOPELESS = 20.0
# A difference below this share is only rounding.
_ROUNDING = 1e-12
# Only an unstable time grid gives amplitudes of this size, or NaN.
_BLOWN_UP = 1e50


def best_angles(free: FreeRotations, gate: np.ndarray, finals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the angles that maximize f = Σ_k weights[k] |⟨A V B, finals[k]⟩|², for the gate V [E, columns].

    `finals` is [k, E, columns], where k counts the nodes of the noise or the parts of a mixture. A weight may be
    negative.
    """
    angles = np.zeros(free.count)
    if not (free.all and abs(finals).max() < _BLOWN_UP and np.isfinite(weights).all()):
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
    count = min(max(_STARTS_PER_PRODUCT * math.prod(each.levels for each in rotations), _FINALISTS), _MOST_STARTS)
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
        self._unitaries = [each.identity[None] for each in rotations]
        if starts > 1:
            self._scatter(gate)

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
        """Take Newton's steps up to the maxima, and return the unitaries of the highest. A tie goes to the first."""
        for _ in range(_NEWTON_STEPS):
            moves, gains = self._newton_step()
            self._turn_by(moves)
            if len(moves) > 1:
                values = self.values
                has_hope = values + _HOPELESS * gains >= values.max() - _ROUNDING * abs(values.max())
                self.keep(has_hope)
                moves = moves[has_hope]
            if abs(moves).max() < _SETTLED:
                break
        values = self.values
        highest = np.argmax(values >= values.max() - _ROUNDING * abs(values.max()))
        return [each[highest] for each in self._unitaries]

    def _scatter(self, gate: np.ndarray) -> None:
        """Turn each start but the first at random.

        Beyond two levels, random starts seldom lead to the highest maximum. So every other one takes the qudit's own
        axes in the gate to those in the likeliest of the finals, and has only its phases at random.
        """
        generator = random.Random(0)  # NumPy's would add a twentieth to the start-up
        final = self._finals[np.argmax(self._weights * (abs(self._finals) ** 2).sum(axis=1))]
        for number, rotation in enumerate(self._rotations):
            shape = len(self._gates), len(rotation.generators)
            angles = np.frombuffer(generator.randbytes(math.prod(shape)), np.int8).reshape(shape) * (math.pi / 128)
            angles[0] = 0
            unitaries = rotation.unitaries(angles)
            if len(rotation.generators) > _ANGLES_OF_A_QUBIT:
                phases = np.exp(1j * angles[1::2, None, : rotation.levels])
                unitaries[1::2] = (self._axes(rotation, final) * phases) @ self._axes(rotation, gate).conj().T
            self._turn(number, unitaries)

    def _axes(self, rotation: Rotation, tensor: np.ndarray) -> np.ndarray:
        """Return a basis of one qudit that turns with its own rotation, and that the other rotations leave alone."""
        probed = rotation.split(generated(self._rotations, tensor[None])[0])
        responses = np.einsum("soai,obi->sab", probed, rotation.split(tensor[None])[0].conj())
        return np.asarray(np.linalg.eigh(np.einsum("sab,scb->ac", responses, responses.conj()))[1])

    def _slope(self) -> np.ndarray:
        """Return half the gradient of f by each rotated gate."""
        return np.asarray(((self._gates @ self._finals.conj().T) * self._weights) @ self._finals)

    def _newton_step(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the further angles [start, angle] that lead uphill, and the gain in f that each start expects."""
        slope, tangents = self._slope(), generated(self._rotations, self._gates)
        useful = _useful_directions(tangents)
        tangents = useful @ tangents.conj()
        overlaps = tangents @ self._finals.T
        bends = (tangents @ (useful @ generated(self._rotations, slope)).swapaxes(1, 2)).real
        squares = ((overlaps * self._weights) @ overlaps.conj().swapaxes(1, 2)).real
        curvatures, axes = np.linalg.eigh(squares - (bends + bends.swapaxes(1, 2)) / 2)
        gradient = (axes.swapaxes(1, 2) @ (tangents @ slope[:, :, None]).imag)[:, :, 0]
        # Along some directions f may not change at all, and their curvature is then zero.
        floor = 1e-9 * abs(bends).max() + 1e-300
        steps = np.clip(gradient / np.maximum(abs(curvatures), floor), -_LONGEST_STEP, _LONGEST_STEP)
        return (useful.swapaxes(1, 2) @ axes @ steps[:, :, None])[:, :, 0], (gradient * steps).sum(axis=1)

    def _turn(self, number: int, unitaries: np.ndarray) -> None:
        self._gates = self._rotations[number].applied(unitaries, self._gates)
        self._unitaries[number] = unitaries @ self._unitaries[number]

    def _turn_by(self, angles: np.ndarray) -> None:
        for number, rotation in enumerate(self._rotations):
            own, angles = angles[:, : len(rotation.generators)], angles[:, len(rotation.generators) :]
            self._turn(number, rotation.unitaries(own))


def _useful_directions(tangents: np.ndarray) -> np.ndarray:
    """Return orthonormal combinations of the angles as [start, direction, angle], with zeros for the useless ones.

    A rotation before a gate may undo one after it. Newton's method would wander along such pairs, and converge slowly.
    """
    sizes, directions = np.linalg.eigh((tangents @ tangents.conj().swapaxes(1, 2)).real)
    return np.asarray(directions.swapaxes(1, 2) * (sizes > _ROUNDING * sizes.max())[:, :, None])
