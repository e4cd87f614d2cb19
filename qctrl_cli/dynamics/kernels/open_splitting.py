"""The splitting's steps for density matrices, and their exact adjoint. A row of the block is one entry of ρ.

The Hamiltonian turns ρ from both sides, by the splitting's own rotations. In the middle of each kick, the
dissipator acts for the kick's time, as a sparse matrix. The guard population is linear in ρ: a product with `probe`.
"""

from __future__ import annotations

from typing import Any

from qctrl_cli.dynamics.kernels.lanes import (
    Indices,
    Reals,
    Vectors,
    copy,
    load,
    signs,
    skip,
    store,
    swap,
    total,
    zeros,
)
from qctrl_cli.dynamics.kernels.splitting import add_up, find_rotations, half_kick, turn_phases, undo_half_kick


def _apply(matrices: Any, number: int, state: Vectors, spare: Vectors, rows: int) -> None:
    """Multiply the state by one of several complex matrices, which are stacked in compressed sparse rows."""
    starts, columns, values = matrices
    for row in range(rows):
        direct = crossed = zeros(state)
        for entry in range(starts[number * rows + row], starts[number * rows + row + 1]):
            x = load(state, columns[entry])
            direct, crossed = direct + values[2 * entry] * x, crossed + values[2 * entry + 1] * x
        store(spare, row, direct - signs(state) * swap(crossed))
    copy(spare, state, rows)


def _population(probe: Any, state: Vectors) -> float:
    count, rows, weights = probe
    population = zeros(state)
    for entry in range(count):
        population = population + load(weights, entry) * load(state, rows[entry])
    return total(population)


def _add_probe(probe: Any, scale: float, adjoint: Vectors) -> None:
    count, rows, weights = probe
    for entry in range(count):
        store(adjoint, rows[entry], load(adjoint, rows[entry]) + scale * load(weights, entry))


def forward(
    first: int, last: int, step: float, samples: Reals, width: int, state: Vectors, rotations: Reals,
    rows: int, stages: int, half_times: Reals, phases: Reals,
    driven: int, families: int, starts: Indices, channels: Indices, factors: Reals, pairs: Indices,
    decay_starts: Indices, decay_columns: Indices, decay_values: Reals,
    spare: Vectors, probe_count: int, probe_rows: Indices, probe_weights: Vectors,
) -> float:  # fmt: skip
    """Take the steps first … last − 1. Returns their sum of guard populations (trapezoid).

    For each stage, the stack has the dissipator's map, its inverse and its adjoint.
    """
    couplings = driven, families, starts, channels, factors, pairs
    decay, probe = (decay_starts, decay_columns, decay_values), (probe_count, probe_rows, probe_weights)
    before, population = _population(probe, state), 0.0
    for n in range(first, last):
        for stage in range(stages):
            sample, times = skip(samples, (n * stages + stage) * width), skip(half_times, 2 * stage)
            find_rotations(couplings, sample, step * times[0], step * times[1], rotations)
            turn_phases(state, rows, skip(phases, 2 * rows * stage), 1.0)
            half_kick(state, couplings, rotations, False)
            _apply(decay, 3 * min(stage, stages - 1 - stage), state, spare, rows)
            half_kick(state, couplings, skip(rotations, 3), True)
        turn_phases(state, rows, skip(phases, 2 * rows * stages), 1.0)
        after = _population(probe, state)
        population += 0.5 * (before + after)
        before = after
    return population


def backward(
    first: int, last: int, step: float, samples: Reals, width: int, state: Vectors, rotations: Reals,
    rows: int, stages: int, half_times: Reals, phases: Reals,
    driven: int, families: int, starts: Indices, channels: Indices, factors: Reals, pairs: Indices,
    decay_starts: Indices, decay_columns: Indices, decay_values: Reals,
    spare: Vectors, probe_count: int, probe_rows: Indices, probe_weights: Vectors,
    adjoint: Vectors, sums: Vectors, guard_scale: float, gradient: Reals,
) -> float:  # fmt: skip
    """Undo the steps last − 1 … first, which must be too few for decay to amplify the rounding."""
    couplings = driven, families, starts, channels, factors, pairs
    decay, probe = (decay_starts, decay_columns, decay_values), (probe_count, probe_rows, probe_weights)
    _add_probe(probe, 0.5 * guard_scale, adjoint)
    for n in range(last - 1, first - 1, -1):
        for stage in range(stages, -1, -1):
            if stage < stages:
                offset, times = (n * stages + stage) * width, skip(half_times, 2 * stage)
                find_rotations(couplings, skip(samples, offset), -step * times[0], -step * times[1], rotations)
                undo_half_kick(state, adjoint, couplings, skip(rotations, 3), step * times[1], True, sums)
                _apply(decay, 3 * min(stage, stages - 1 - stage) + 1, state, spare, rows)
                _apply(decay, 3 * min(stage, stages - 1 - stage) + 2, adjoint, spare, rows)
                undo_half_kick(state, adjoint, couplings, rotations, step * times[0], False, sums)
                add_up(sums, width, skip(gradient, offset))
            turn_phases(state, rows, skip(phases, 2 * rows * stage), -1.0)
            turn_phases(adjoint, rows, skip(phases, 2 * rows * stage), -1.0)
        _add_probe(probe, guard_scale if n > first else 0.5 * guard_scale, adjoint)
    return 0.0
