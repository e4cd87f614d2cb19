"""The two loops of `open_slow_decay.py` that NumPy has no quick way for."""

from __future__ import annotations

from qctrl_cli.dynamics.kernels.lanes import Indices, Reals, Vectors, skip
from qctrl_cli.dynamics.kernels.splitting import backward as undo_steps


def decay(rows: int, count: int, starts: Indices, columns: Indices, values: Reals, states: Reals, out: Reals) -> float:
    """Add to `out` the product of compressed sparse rows with complex states [row, count], as NumPy holds them."""
    for row in range(rows):
        sums = skip(out, 2 * count * row)
        for entry in range(starts[row], starts[row + 1]):
            real, imag, source = values[2 * entry], values[2 * entry + 1], skip(states, 2 * count * columns[entry])
            for place in range(count):
                x, y = source[2 * place], source[2 * place + 1]
                sums[2 * place] += real * x - imag * y
                sums[2 * place + 1] += real * y + imag * x
    return 0.0


def backward(
    leaps: int, borders: Indices, step: float, samples: Reals, width: int, states: Vectors, rotations: Reals,
    rows: int, stages: int, half_times: Reals, phases: Reals,
    driven: int, families: int, starts: Indices, channels: Indices, factors: Reals, pairs: Indices,
    guard_count: int, guard_pairs: Indices, guard_weights: Reals, adjoints: Vectors, sums: Vectors, gradient: Reals,
) -> float:  # fmt: skip
    """Undo the steps of each leap on its own block of states and of adjoints, and add to `gradient`."""
    for leap in range(leaps):
        undo_steps(
            borders[leap], borders[leap + 1], step, samples, width, skip(states, leap * rows), rotations,
            rows, stages, half_times, phases, driven, families, starts, channels, factors, pairs,
            guard_count, guard_pairs, guard_weights, skip(adjoints, leap * rows), sums, 0.0, gradient,
        )  # fmt: skip
    return 0.0
