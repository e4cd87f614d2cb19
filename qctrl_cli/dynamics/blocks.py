"""How the kernels hold states: blocks [2, row, lane] of u = Re ψ and v = −Im ψ, a column to a lane."""

import numpy as np

LANES = 8
_CACHE_LINE = 64


def aligned_zeros(*shape: int) -> np.ndarray:
    """Zeros [*shape, LANES] with each row of lanes on one cache line."""
    count = int(np.prod(shape)) * LANES
    raw = np.zeros(count + _CACHE_LINE // 8)
    offset = -raw.ctypes.data % _CACHE_LINE // 8
    return raw[offset : offset + count].reshape(*shape, LANES)


def column_blocks(columns: int) -> list[slice]:
    return [slice(first, min(first + LANES, columns)) for first in range(0, columns, LANES)]


def to_block(states: np.ndarray, rows: int, places: np.ndarray) -> np.ndarray:
    """Complex [N, at most LANES] to a block of `rows` ≥ N rows, in which state k has the row places[k]."""
    block = aligned_zeros(2, rows)
    columns = states.shape[1]
    block[0, places, :columns] = states.real
    block[1, places, :columns] = -states.imag
    return block


def from_block(block: np.ndarray, places: np.ndarray, columns: int) -> np.ndarray:
    """Blocks [..., 2, rows, LANES] to complex [..., N, columns]."""
    parts = block[..., places, :columns]
    return parts[..., 0, :, :] - 1j * parts[..., 1, :, :]
