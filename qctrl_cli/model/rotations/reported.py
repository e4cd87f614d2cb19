"""The rotations that make a pulse the gate that was asked for, as a result and an export state them."""

import cmath
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from qctrl_cli.model.rotations.free import FreeRotations

# The phase of an entry of a rotation means nothing if the entry is smaller than this.
_NEGLIGIBLE = 1e-9
_DECIMALS = 12


class LocalRotations(NamedTuple):
    """Apply `before`, play the pulse, and apply `after`: that is the gate, up to a global phase.

    Each is a unitary on a qudit's essential levels, by the qudit's name, in the gate's basis and frame.
    """

    before: dict[str, np.ndarray]
    after: dict[str, np.ndarray]

    @classmethod
    def undoing(cls, free: FreeRotations, angles: np.ndarray) -> "LocalRotations":
        """Return the inverses of A and B, for a pulse that makes A V B at these angles."""
        after = {name: each.unitary(angles).conj().T for name, each in free.after.items()}
        before = {name: np.eye(len(matrix), dtype=complex) for name, matrix in after.items()}
        return cls(before | {name: each.unitary(angles).conj() for name, each in free.before.items()}, after)

    def angles(self, free: FreeRotations) -> np.ndarray:
        """Return the angles that these rotations undo. They follow the virtual Zs in the vector of all angles."""
        after = [each.angles(self.after[name].conj().T) for name, each in free.after.items()]
        return np.concatenate(after + [each.angles(self.before[name].conj()) for name, each in free.before.items()])

    def summary(self) -> dict[str, Any]:
        """Give the content of the JSON key `local_rotations`."""
        sides = self._asdict().items()
        return {side: {name: _json_keys(matrix) for name, matrix in matrices.items()} for side, matrices in sides}


def rotations_in_words(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Turn `LocalRotations.summary` into two rows of a table, with OpenQASM's U(θ, φ, λ) for each qubit."""
    for side, rotations in summary.items():
        words = []
        for name, keys in rotations.items():
            angles = ", ".join(f"{round(angle, 6) + 0:.6f}" for angle in keys.get("u_rad", ()))
            words.append(f"{name} U({angles})" if angles else f"{name} a matrix, given in local_rotations")
        yield f"rotate {side}", ", ".join(words)


def _json_keys(matrix: np.ndarray) -> dict[str, Any]:
    keys = {"real": matrix.real.tolist(), "imag": matrix.imag.tolist()}
    return keys | {"u_rad": _euler_angles(matrix)} if len(matrix) == 2 else keys


def _euler_angles(matrix: np.ndarray) -> list[float]:
    """Return θ, φ and λ such that a qubit's unitary is Rz(φ) Ry(θ) Rz(λ), up to a global phase."""
    stays, flips = matrix[:, 0] / cmath.sqrt(np.linalg.det(matrix))
    # Where only the sum or the difference of φ and λ matters, φ is taken to be 0.
    first = cmath.phase(stays if abs(stays) > _NEGLIGIBLE else flips)
    second = cmath.phase(flips if abs(flips) > _NEGLIGIBLE else stays)
    turns = (math.remainder(angle, math.tau) for angle in (second - first, -second - first))
    return [round(angle, _DECIMALS) + 0 for angle in (2 * math.atan2(abs(flips), abs(stays)), *turns)]
