"""The catalogue of named gates. To add a gate, add one entry to GATES."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from qctrl_cli.spec.limits import MAX_TABLES
from qctrl_cli.spec.schema.kinds import Choice, Kind, ListOf

Sizes = tuple[int, ...]
Entries = np.ndarray | Sequence[Sequence[complex]] | complex


class Fit(NamedTuple):
    """Says which qudits a gate can act on, judged by their numbers of essential levels."""

    description: str
    accepts: Callable[[Sizes], bool]


class NamedGate(NamedTuple):
    """`matrix(size, angle)` is the gate on `size` states in all, the first qudit slowest."""

    fit: Fit
    matrix: Callable[[int, float], Entries]
    takes_angle: bool = False


ANY = Fit("any qudits", lambda sizes: True)
QUDIT = Fit("one qudit", lambda sizes: len(sizes) == 1)
QUBIT = Fit("one qudit of 2 essential levels", lambda sizes: sizes == (2,))
TWO_QUBITS = Fit("two qudits of 2 essential levels each", lambda sizes: sizes == (2, 2))
THREE_QUBITS = Fit("three qudits of 2 essential levels each", lambda sizes: sizes == (2, 2, 2))
EQUAL_PAIR = Fit("two qudits of equal size", lambda sizes: len(sizes) == 2 and sizes[0] == sizes[1])

_X = ((0, 1), (1, 0))
_Y = ((0, -1j), (1j, 0))
_Z = ((1, 0), (0, -1))
_HALF = math.sqrt(0.5)


def embed(block: Entries, states: Sequence[int], size: int) -> np.ndarray:
    """Make the gate that is `block` on `states`, and the identity on the rest."""
    gate = np.eye(size, dtype=complex)
    gate[np.ix_(states, states)] = block
    return gate


def _on(fit: Fit, states: Sequence[int], block: Entries) -> NamedGate:
    return NamedGate(fit, lambda size, _: embed(block, states, size))


def _rotation(pauli: Entries) -> NamedGate:
    def matrix(size: int, angle: float) -> np.ndarray:
        return math.cos(angle / 2) * np.eye(size) - 1j * math.sin(angle / 2) * np.array(pauli)

    return NamedGate(QUBIT, matrix, takes_angle=True)


def _quarter_turn(pauli: Entries) -> NamedGate:
    return _on(QUBIT, (0, 1), _rotation(pauli).matrix(2, math.pi / 2))


def _swap(size: int, _: float) -> np.ndarray:
    levels = math.isqrt(size)
    return np.eye(size)[np.arange(size).reshape(levels, levels).T.ravel()]


def _roots_of_unity(size: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.arange(size) / size)


def _fourier(size: int, _: float) -> np.ndarray:
    return _roots_of_unity(size)[np.outer(np.arange(size), np.arange(size)) % size] / math.sqrt(size)


GATES = {
    "identity": NamedGate(ANY, lambda size, _: np.eye(size)),
    "x": _on(QUBIT, (0, 1), _X),
    "y": _on(QUBIT, (0, 1), _Y),
    "z": _on(QUBIT, (0, 1), _Z),
    "h": _on(QUBIT, (0, 1), ((_HALF, _HALF), (_HALF, -_HALF))),
    "s": _on(QUBIT, (1,), 1j),
    "t": _on(QUBIT, (1,), _HALF + _HALF * 1j),
    "sx": _on(QUBIT, (0, 1), ((0.5 + 0.5j, 0.5 - 0.5j), (0.5 - 0.5j, 0.5 + 0.5j))),
    "x90": _quarter_turn(_X),
    "y90": _quarter_turn(_Y),
    "rx": _rotation(_X),
    "ry": _rotation(_Y),
    "rz": _rotation(_Z),
    "cnot": _on(TWO_QUBITS, (2, 3), _X),
    "cz": _on(TWO_QUBITS, (2, 3), _Z),
    "cphase": NamedGate(TWO_QUBITS, lambda size, angle: embed(np.exp(1j * angle), (3,), size), True),
    "swap": NamedGate(EQUAL_PAIR, _swap),
    "iswap": _on(TWO_QUBITS, (1, 2), ((0, 1j), (1j, 0))),
    "sqrt_iswap": _on(TWO_QUBITS, (1, 2), ((_HALF, _HALF * 1j), (_HALF * 1j, _HALF))),
    "toffoli": _on(THREE_QUBITS, (6, 7), _X),
    "qft": NamedGate(ANY, _fourier),
    "shift": NamedGate(QUDIT, lambda size, _: np.roll(np.eye(size), 1, axis=0)),
    "clock": NamedGate(QUDIT, lambda size, _: np.diag(_roots_of_unity(size))),
}
ALIASES = {"cx": "cnot", "id": "identity", "i": "identity", "hadamard": "h", "cp": "cphase", "ccx": "toffoli"}


class GateNames(Kind):
    """Reads the name of a gate, or a list with a name for each qudit. A list of one name is that name."""

    _names = ListOf(Choice(tuple(GATES), ALIASES), 1, MAX_TABLES)

    def read(self, value: Any) -> str | tuple[str, ...]:
        names = self._names.read(value)
        return names if len(names) > 1 else str(names[0])

    def write(self, value: str | tuple[str, ...]) -> str | list[str]:
        return value if isinstance(value, str) else list(value)

    def schema(self) -> dict[str, Any]:
        return self._names.schema()


def named_gate(name: str, on_levels: bool) -> NamedGate:
    """Look up a gate. To swap two levels of one qudit is to apply X to those levels."""
    return GATES["x" if name == "swap" and on_levels else name]
