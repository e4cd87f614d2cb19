"""How the states respond to each control at each time: the matrix elements ⟨f(t)| ∂H/∂c |ψ(t)⟩."""

from __future__ import annotations

from typing import Any

from qctrl_cli.dynamics.kernels.lanes import (
    Indices,
    Reals,
    Vectors,
    interleave,
    load,
    numbers_of,
    signs,
    skip,
    store,
    swap,
    zeros,
)


def _push(terms: Any, drive: int, states: Vectors, rows: int, pushed: Vectors) -> None:
    """Write P ψ and Q ψ of one drive to `pushed`, in turns for each row."""
    starts, pairs, factors = terms
    for row in range(2 * rows):
        store(pushed, row, zeros(pushed))
    for entry in range(starts[drive], starts[drive + 1]):
        row, x, factor = 2 * pairs[2 * entry], load(states, pairs[2 * entry + 1]), skip(factors, 4 * entry)
        turned = signs(states) * swap(x)
        store(pushed, row, load(pushed, row) + factor[0] * x - factor[1] * turned)
        store(pushed, row + 1, load(pushed, row + 1) + factor[2] * x - factor[3] * turned)


def _overlaps(bras: Vectors, rows: int, ket: Any, lanes: int) -> Any:
    """Return ⟨f|Pψ⟩ and ⟨f|Qψ⟩ as [Re | Im] for all the bras f. `ket` points to ψ's lane of the pushed states."""
    p_direct = p_crossed = q_direct = q_crossed = zeros(bras)
    for row in range(rows):
        bra, parts = load(bras, row), skip(ket, 4 * lanes * row)
        p_direct, p_crossed = p_direct + parts[0] * bra, p_crossed + parts[lanes] * bra
        q_direct, q_crossed = q_direct + parts[2 * lanes] * bra, q_crossed + parts[3 * lanes] * bra
    return p_direct - signs(bras) * swap(p_crossed), q_direct - signs(bras) * swap(q_crossed)


def elements(
    times: int, rows: int, lanes: int, bras: Vectors, kets: Vectors, first_column: int, count: int, columns: int,
    drives: int, starts: Indices, pairs: Indices, factors: Reals, parts: int, pushed: Vectors, out: Vectors,
) -> float:  # fmt: skip
    """Take the elements between a block of bras and `count` kets, both recorded as [time, row].

    `out` is [drive, time, column, part], and each of its vectors has the pair (by p, by q) for each bra. With two
    `parts` they are the real and the imaginary one, and with one part their sum.
    """
    for time in range(times):
        for drive in range(drives):
            _push((starts, pairs, factors), drive, skip(kets, time * rows), rows, pushed)
            for column in range(count):
                by_p, by_q = _overlaps(skip(bras, time * rows), rows, skip(numbers_of(pushed), column), lanes)
                real, imag = interleave(by_p, by_q)
                place = ((drive * times + time) * columns + first_column + column) * parts
                if parts == 1:
                    store(out, place, real + imag)
                else:
                    store(out, place, real)
                    store(out, place + 1, imag)
    return 0.0
