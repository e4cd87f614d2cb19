"""Reads `gate.states`, which lists several transfers that one unitary must carry out at once."""

from typing import Any, NamedTuple

import numpy as np

from qctrl_cli.spec.limits import MAX_GATE_MATRIX_SIZE
from qctrl_cli.spec.schema.kinds import Kind
from qctrl_cli.spec.schema.wording import show
from qctrl_cli.spec.tables.kets import ANY, State, StateKind

# V†V, an overlap or a squared norm may be off by the first through rounding, and by the second if it was typed with
# three decimals.
EXACT = 1e-12
TYPED = 2e-3

_STATE = StateKind()
_ENDS = ("from", "to")
_EXAMPLE = '{ from = "0", to = "1" }'


class StateTransfer(NamedTuple):
    start: State
    end: State


class TransfersKind(Kind):
    """Reads a list of transfers, each a table with the keys `from` and `to`, or a pair of states."""

    def read(self, value: Any) -> tuple[StateTransfer, ...]:
        if not isinstance(value, list) or not value:
            raise ValueError(f"expected a list in brackets, such as [{_EXAMPLE}], got {show(value)}")
        if len(value) > MAX_GATE_MATRIX_SIZE:
            raise ValueError(f"has {len(value):,} transfers, above the limit of {MAX_GATE_MATRIX_SIZE:,}")
        return tuple(_read_transfer(item, number) for number, item in enumerate(value, 1))

    def write(self, value: tuple[StateTransfer, ...]) -> Any:
        return [dict(zip(_ENDS, map(_STATE.write, transfer), strict=True)) for transfer in value]

    def schema(self) -> dict[str, Any]:
        ends = dict.fromkeys(_ENDS, _STATE.schema())
        transfer = {"type": "object", "properties": ends, "required": list(_ENDS), "additionalProperties": False}
        return {"type": "array", "items": transfer, "minItems": 1}


def _read_transfer(item: Any, number: int) -> StateTransfer:
    if isinstance(item, dict) and item.keys() == set(_ENDS):
        item = [item[end] for end in _ENDS]
    if not isinstance(item, list) or len(item) != 2:
        raise ValueError(f"transfer {number}: expected just the keys from and to, as in {_EXAMPLE}")
    states = []
    for end, written in zip(_ENDS, item, strict=True):
        try:
            if (state := _STATE.read(written)) == ANY:
                raise ValueError('"any" is for a reset with from_state; give a ket or amplitudes')
        except ValueError as error:
            raise ValueError(f"transfer {number}, {end}: {error}") from None
        states.append(state)
    return StateTransfer(*states)


def orthonormal(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Write the transfers on an orthonormal basis of their starts, and say how far they were from a unitary.

    Each column of `starts` and `ends` is one transfer. Raises ValueError if typing cannot explain the distance.
    """
    before, after = starts.conj().T @ starts, ends.conj().T @ ends
    first, second = sorted(np.unravel_index(abs(before - after).argmax(), before.shape))
    if abs(before - after).max() > TYPED:
        raise ValueError(
            f"no unitary does this: the states of transfers {first + 1} and {second + 1} overlap by "
            f"{_number(before[first, second])} at the start, and by {_number(after[first, second])} at the end; "
            "check the signs, and make the two overlaps equal"
        )
    size, kept, defect = len(starts), 0, 0.0
    columns = np.concatenate([starts, ends])
    for column in columns.T.copy():
        # This is Gram-Schmidt, and its second pass removes the rounding of the first.
        for _ in range(2):
            column -= columns[:, :kept] @ (columns[:size, :kept].conj().T @ column[:size])
        if (norm := np.linalg.norm(column[:size])) > TYPED:
            columns[:, kept], kept = column / norm, kept + 1
        else:
            # This start is a combination of the earlier ones, so its end must be the same combination.
            defect = max(defect, float(np.linalg.norm(column)) / 2)
    starts, ends = columns[:size, :kept], columns[size:, :kept]
    defect = max(defect, float(abs(ends.conj().T @ ends - np.eye(kept)).max()))
    if defect > TYPED:
        raise ValueError(
            "no unitary does this: some starts are nearly combinations of others, and their ends are not the same "
            "combinations; give only transfers whose starts are orthogonal"
        )
    left, _, right = np.linalg.svd(ends, full_matrices=False)
    return starts, left @ right, defect


def _number(value: complex) -> str:
    value = complex(np.round(value, 4)) + 0
    return f"{value:g}" if value.imag else f"{value.real:g}"
