"""Splitting steps and their exact adjoint, on one block with a vector [u | v] for each row, and ψ = u − iv.

A step alternates exact phases of the diagonal drift with kicks. A kick runs over the off-diagonal
pairs (i, j) and back, turning each by the Cayley rotation (1 − iW)/(1 + iW), W = [[0, w], [w̄, 0]],
w = τ H_ij / 2. Every factor is unitary, so its inverse recovers the state and carries the adjoint.

Pairs with the same H_ij = p P + q Q form a family, which shares its rotation; p + iq is the sample
of the family's drive. A pair with i = j is a phase, and the same formulas hold for it.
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


def turn_phases(state: Vectors, rows: int, phases: Reals, sign: float) -> None:
    """Multiply each row of ψ by exp(−i sign θ). `phases` has (cos θ, sin θ) for each row."""
    turn = sign * signs(state)
    for row in range(rows):
        x = load(state, row)
        store(state, row, phases[2 * row] * x + (phases[2 * row + 1] * turn) * swap(x))


def find_rotations(couplings: Any, sample: Reals, first_time: float, second_time: float, out: Reals) -> None:
    """Write to `out` the (c, Re s, Im s) of each family's rotation [[c, −is], [−is̄, c]], for both halves of a kick.

    `factors` has (Re P, Im P, Re Q, Im Q). Computing all of them first lets the processor overlap the divisions.
    """
    _, families, _, channels, factors, _ = couplings
    for family in range(families):
        p, q, factor = sample[channels[family]], sample[channels[family] + 1], skip(factors, 4 * family)
        real, imag = 0.5 * (p * factor[0] + q * factor[2]), 0.5 * (p * factor[1] + q * factor[3])
        square = real * real + imag * imag
        first, second = 1.0 + first_time * first_time * square, 1.0 + second_time * second_time * square
        both, rotation = 2.0 / (first * second), skip(out, 6 * family)
        first, second = both * second, both * first
        rotation[0], rotation[1], rotation[2] = first - 1.0, first * first_time * real, first * first_time * imag
        rotation[3], rotation[4], rotation[5] = second - 1.0, second * second_time * real, second * second_time * imag


def _rotate(state: Vectors, i: int, j: int, c: float, real: Any, imag: float) -> Any:
    """Rotate one pair of rows, and return the sums of their old and new values. `real` includes `signs`."""
    xi, xj = load(state, i), load(state, j)
    new_i, new_j = c * xi + imag * xj + real * swap(xj), c * xj - imag * xi + real * swap(xi)
    store(state, i, new_i)
    store(state, j, new_j)
    return xi + new_i, xj + new_j


def half_kick(state: Vectors, couplings: Any, rotations: Reals, reverse: bool) -> None:
    _, families, starts, _, _, pairs = couplings
    for count in range(families):
        family = families - 1 - count if reverse else count
        rotation = skip(rotations, 6 * family)
        c, real, imag = rotation[0], rotation[1] * signs(state), rotation[2]
        for pair in range(starts[family], starts[family + 1]):
            _rotate(state, pairs[2 * pair], pairs[2 * pair + 1], c, real, imag)


def undo_half_kick(
    state: Vectors, adjoint: Vectors, couplings: Any, rotations: Reals, time: float, reverse: bool, sums: Vectors
) -> None:
    """Invert `half_kick` on the state ψ and the adjoint λ, and add each channel's derivative to `sums`.

    The derivative is dJ = 2 Im(dw g), with g = λ̄ᵢ ψⱼ − λⱼ ψ̄ᵢ taken at the midpoint of each rotation.
    """
    driven, families, starts, channels, factors, pairs = couplings
    for count in range(families):
        family = count if reverse else families - 1 - count
        rotation, first, last = skip(rotations, 6 * family), starts[family], starts[family + 1]
        c, real, imag = rotation[0], rotation[1] * signs(state), rotation[2]
        if family >= driven:
            for pair in range(first, last):
                _rotate(state, pairs[2 * pair], pairs[2 * pair + 1], c, real, imag)
                _rotate(adjoint, pairs[2 * pair], pairs[2 * pair + 1], c, real, imag)
            continue
        g_real = g_imag = zeros(state)
        for pair in range(first, last):
            i, j = pairs[2 * pair], pairs[2 * pair + 1]
            xi, xj = _rotate(state, i, j, c, real, imag)
            ai, aj = _rotate(adjoint, i, j, c, real, imag)
            g_real = g_real + (ai * xj - aj * xi)
            g_imag = g_imag + (ai * swap(xj) + aj * swap(xi))
        scale = (0.125 if pairs[2 * first] == pairs[2 * first + 1] else 0.25) * time
        factor, channel, g_imag = skip(factors, 4 * family), channels[family], signs(state) * g_imag
        store(sums, channel, load(sums, channel) + scale * (factor[0] * g_imag + factor[1] * g_real))
        store(sums, channel + 1, load(sums, channel + 1) + scale * (factor[2] * g_imag + factor[3] * g_real))


def add_up(sums: Vectors, width: int, gradient: Reals) -> None:
    """Move the sums into the gradient of one sample. The last two channels are the drift's."""
    for channel in range(width - 2):
        gradient[channel] += total(load(sums, channel))
        store(sums, channel, zeros(sums))


def _guard_entry(guard: Any, entry: int, state: Vectors) -> Any:
    """Return W_ij ψⱼ for one entry of W. `guard` is (count, flat [i, j] pairs, flat [Re W, Im W])."""
    _, pairs, weights = guard
    x = load(state, pairs[2 * entry + 1])
    return weights[2 * entry] * x - (weights[2 * entry + 1] * signs(state)) * swap(x)


def _guard_population(guard: Any, state: Vectors) -> float:
    population = zeros(state)
    for entry in range(guard[0]):
        population = population + load(state, guard[1][2 * entry]) * _guard_entry(guard, entry, state)
    return total(population)


def _add_guard_gradient(guard: Any, scale: float, state: Vectors, adjoint: Vectors) -> None:
    for entry in range(guard[0]):
        row = guard[1][2 * entry]
        store(adjoint, row, load(adjoint, row) + (2.0 * scale) * _guard_entry(guard, entry, state))


def forward(
    first: int, last: int, step: float, samples: Reals, width: int, state: Vectors, rotations: Reals,
    rows: int, stages: int, half_times: Reals, phases: Reals,
    driven: int, families: int, starts: Indices, channels: Indices, factors: Reals, pairs: Indices,
    guard_count: int, guard_pairs: Indices, guard_weights: Reals, stride: int, record: Vectors,
) -> float:  # fmt: skip
    """Take the steps first … last − 1. Returns their sum of guard populations (trapezoid).

    With a `stride`, the state after every so many steps, counted from t = 0, goes to `record`.
    """
    couplings = driven, families, starts, channels, factors, pairs
    guard = guard_count, guard_pairs, guard_weights
    before, population, recorded = _guard_population(guard, state), 0.0, 0
    for n in range(first, last):
        for stage in range(stages):
            sample, times = skip(samples, (n * stages + stage) * width), skip(half_times, 2 * stage)
            find_rotations(couplings, sample, step * times[0], step * times[1], rotations)
            turn_phases(state, rows, skip(phases, 2 * rows * stage), 1.0)
            half_kick(state, couplings, rotations, False)
            half_kick(state, couplings, skip(rotations, 3), True)
        turn_phases(state, rows, skip(phases, 2 * rows * stages), 1.0)
        after = _guard_population(guard, state)
        population += 0.5 * (before + after)
        before = after
        if stride and (n + 1) % stride == 0:
            copy(state, skip(record, recorded * rows), rows)
            recorded += 1
    return population


def backward(
    first: int, last: int, step: float, samples: Reals, width: int, state: Vectors, rotations: Reals,
    rows: int, stages: int, half_times: Reals, phases: Reals,
    driven: int, families: int, starts: Indices, channels: Indices, factors: Reals, pairs: Indices,
    guard_count: int, guard_pairs: Indices, guard_weights: Reals,
    adjoint: Vectors, sums: Vectors, guard_scale: float, gradient: Reals,
) -> float:  # fmt: skip
    """Undo the steps last − 1 … first, carrying the adjoint along and adding to `gradient`."""
    couplings = driven, families, starts, channels, factors, pairs
    guard = guard_count, guard_pairs, guard_weights
    _add_guard_gradient(guard, 0.5 * guard_scale, state, adjoint)
    for n in range(last - 1, first - 1, -1):
        for stage in range(stages, -1, -1):
            if stage < stages:
                offset, times = (n * stages + stage) * width, skip(half_times, 2 * stage)
                find_rotations(couplings, skip(samples, offset), -step * times[0], -step * times[1], rotations)
                for half in range(1, -1, -1):
                    rotation = skip(rotations, 3 * half)
                    undo_half_kick(state, adjoint, couplings, rotation, step * times[half], half == 1, sums)
                add_up(sums, width, skip(gradient, offset))
            turn_phases(state, rows, skip(phases, 2 * rows * stage), -1.0)
            turn_phases(adjoint, rows, skip(phases, 2 * rows * stage), -1.0)
        _add_guard_gradient(guard, guard_scale if n > first else 0.5 * guard_scale, state, adjoint)
    return 0.0
