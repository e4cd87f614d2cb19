"""How the kernels hold states.

The states that are propagated are the columns of a matrix. A *block* holds up to `LANES` of them, as u = Re ψ and
v = −Im ψ. Each column takes one lane of a SIMD vector, so one instruction advances all the columns of a block.
"""

import math
from typing import Any

import numpy as np

LANES = 8
_CACHE_LINE = 64


def aligned_zeros(*shape: int, precision: Any = float) -> np.ndarray:
    """Make an array of zeros that starts on a cache line, where SIMD loads are fastest."""
    size = math.prod(shape) * np.dtype(precision).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    offset = -raw.ctypes.data % _CACHE_LINE
    return raw[offset : offset + size].view(precision).reshape(shape)


def column_blocks(columns: int) -> list[slice]:
    return [slice(first, min(first + LANES, columns)) for first in range(0, columns, LANES)]


def fill(block: np.ndarray, states: np.ndarray, places: np.ndarray) -> None:
    """Write complex [N, columns] into a block seen as [row, 2, lane], in which state k has the row places[k]."""
    block[places, 0, : states.shape[1]] = states.real
    block[places, 1, : states.shape[1]] = -states.imag


def states_in(block: np.ndarray, columns: int) -> np.ndarray:
    """Read the complex states [..., row, columns] from a block that is seen as [..., row, 2, lane]."""
    states = np.empty((*block.shape[:-2], columns), complex)
    states.real, states.imag = block[..., 0, :columns], block[..., 1, :columns]
    return np.conjugate(states, out=states)
