"""Störmer-Verlet steps and their exact adjoint, on one block [u; v] with ψ = u − iv.

With a = h/2, K = Re H and S = Im H, taken at the step's start (0), middle (m) and end (1):

    w  = v₀ + a (Kₘ u₀ + Sₘ w)
    u₁ = u₀ + a (S₀ u₀ + S₁ u₁ − (K₀ + K₁) w)
    v₁ = w  + a (Kₘ u₁ + Sₘ w)

Matrices come in slices of four rows of equal length, so that a product runs four independent sums.
An entry's value is its factor times one channel of the control sample.
"""

from __future__ import annotations

import math
from typing import Any

from qctrl_cli.dynamics.blocks import LANES
from qctrl_cli.dynamics.kernels.guard import add_guard_gradient, guard_population
from qctrl_cli.dynamics.kernels.lanes import Indices, Reals, copy, load, skip, store, total, zeros

_ROUNDING = 2.0**-52
# This limit is reached only far beyond the stability limit, where the state overflows anyway.
_MOST_ROUNDS = 100_000


def _combine(out: Reals, a: float, x: Reals, b: float, y: Reals, c: float, matrix: Any, z: Reals) -> None:
    """Set out = a x + b y + c M z, on the slices first … last − 1 of the matrix. `out` may be x or y."""
    first, last, starts, columns, values = matrix
    for piece in range(first, last):
        sum0 = sum1 = sum2 = sum3 = zeros(z)
        entry, end = starts[piece], starts[piece + 1]
        while entry < end:
            sum0 = sum0 + values[entry] * load(z, columns[entry])
            sum1 = sum1 + values[entry + 1] * load(z, columns[entry + 1])
            sum2 = sum2 + values[entry + 2] * load(z, columns[entry + 2])
            sum3 = sum3 + values[entry + 3] * load(z, columns[entry + 3])
            entry += 4
        row = 4 * piece
        store(out, row, a * load(x, row) + b * load(y, row) + c * sum0)
        store(out, row + 1, a * load(x, row + 1) + b * load(y, row + 1) + c * sum1)
        store(out, row + 2, a * load(x, row + 2) + b * load(y, row + 2) + c * sum2)
        store(out, row + 3, a * load(x, row + 3) + b * load(y, row + 3) + c * sum3)


def _add_product(out: Reals, x: Reals, c: float, matrix: Any, z: Reals) -> None:
    _combine(out, 1.0, x, 0.0, x, c, matrix, z)


def _solve(x: Reals, right: Reals, a: float, skew: Any, norm: float, split: int, spare: Reals) -> None:
    """Solve (I − a S) x = right to rounding error, by Chebyshev iteration on the segment 1 ± iσ, σ ≥ ‖aS‖.

    Unlike a Neumann series this converges for every σ, by σ / (1 + √(1 + σ²)) a round.
    With a `split`, S only links the slices before it to those after it. The iteration then falls into two
    independent ones that alternate between the sides, and one of them suffices: half the work.
    """
    sigma = abs(a) * norm
    rate = sigma / (1.0 + math.sqrt(1.0 + sigma * sigma))
    rounds, error = 1, 2.0 * sigma * rate
    while error > _ROUNDING and rounds < _MOST_ROUNDS:
        rounds += 1
        error *= rate
    if split > 0:
        rounds += 1
    _, slices, starts, columns, values = skew
    previous, weight = right, 1.0
    for turn in range(rounds):
        out = x if split or (rounds - turn) & 1 else spare
        first, last = (split, slices) if turn & 1 else (0, split or slices)
        older = right if turn < 2 else out
        _combine(out, weight, right, 1.0 - weight, older, weight * a, (first, last, starts, columns, values), previous)
        previous, weight = out, 1.0 / (1.0 + sigma * sigma * (0.25 * weight if turn else 0.5))


def _assemble(pattern: Any, sample: Reals, values: Reals) -> Any:
    rows, starts, columns, channels, factors = pattern
    for entry in range(starts[rows >> 2]):
        values[entry] = factors[entry] * sample[channels[entry]]
    return 0, rows >> 2, starts, columns, values


def _norm_bound(norms: Reals, sample: Reals, width: int) -> float:
    bound = 0.0
    for channel in range(width):
        bound += norms[channel] * abs(sample[channel])
    return bound


def _step_matrices(real: Any, imag: Any, start: Reals, width: int, values: Reals) -> Any:
    """Assemble Kₘ, K₀ + K₁, S₀, Sₘ and S₁ in `values`. `start` points to the first of the step's three samples."""
    real_count, imag_count = real[1][real[0] >> 2], imag[1][imag[0] >> 2]
    middle, end = skip(start, width), skip(start, 2 * width)
    for channel in range(width):
        values[channel] = start[channel] + end[channel]
    real_values = skip(values, width)
    imag_values = skip(real_values, 2 * real_count)
    return (
        _assemble(real, middle, real_values),
        _assemble(real, values, skip(real_values, real_count)),
        _assemble(imag, start, imag_values),
        _assemble(imag, middle, skip(imag_values, imag_count)),
        _assemble(imag, end, skip(imag_values, 2 * imag_count)),
    )


def _unpack(rows: int, indices: Indices, factors: Reals) -> Any:
    """Unpack one sliced matrix from its table, which has the slices' starts, then the columns, then the channels."""
    columns = skip(indices, (rows >> 2) + 1)
    return rows, indices, columns, skip(columns, indices[rows >> 2]), factors


def forward(
    first: int, last: int, step: float, samples: Reals, width: int, state: Reals, work: Reals, values: Reals,
    rows: int, real_table: Indices, real_factors: Reals, imag_table: Indices, imag_factors: Reals,
    norms: Reals, split: int, guard_count: int, guard_pairs: Indices, guard_weights: Reals,
) -> float:  # fmt: skip
    """Take the steps first … last − 1. Returns their sum of guard populations (trapezoid and midpoint)."""
    real, imag = _unpack(rows, real_table, real_factors), _unpack(rows, imag_table, imag_factors)
    guard = guard_count, guard_pairs, guard_weights
    size = rows * LANES
    u, v = state, skip(state, size)
    v_right, u_right, spare = work, skip(work, size), skip(work, 2 * size)
    a, population = 0.5 * step, 0.0
    for n in range(first, last):
        start = skip(samples, 2 * n * width)
        k_middle, k_ends, s_start, s_middle, s_end = _step_matrices(real, imag, start, width, values)
        _add_product(v_right, v, a, k_middle, u)
        _solve(v, v_right, a, s_middle, _norm_bound(norms, skip(start, width), width), split, spare)
        population += guard_population(guard, state)
        _add_product(u_right, u, a, s_start, u)
        _add_product(u_right, u_right, -a, k_ends, v)
        _solve(u, u_right, a, s_end, _norm_bound(norms, skip(start, 2 * width), width), split, spare)
        population += guard_population(guard, state)
        _combine(v, 2.0, v, -1.0, v_right, a, k_middle, u)  # a Sₘ w = w − v_right
    return 0.5 * population


def _add_control_gradient(terms: Any, a: float, vectors: Any, width: int, gradient: Reals) -> None:
    """Differentiate the three stages by each channel, at the step's three samples.

    `terms` lists the entries of ∂K/∂c, then of ∂S/∂c, for one channel c after another.
    """
    starts, pairs, factors = terms
    u0, u1, w, mu, nu, v1_bar = vectors
    for channel in range(width):
        if starts[2 * channel] == starts[2 * channel + 2]:
            continue
        ends = middle = zeros(w)
        for entry in range(starts[2 * channel], starts[2 * channel + 1]):
            i, j, factor = pairs[2 * entry], pairs[2 * entry + 1], factors[entry]
            ends = ends - factor * (load(mu, i) * load(w, j))
            middle = middle + factor * (load(v1_bar, i) * load(u1, j) + load(nu, i) * load(u0, j))
        start = end = ends
        for entry in range(starts[2 * channel + 1], starts[2 * channel + 2]):
            i, j, factor = pairs[2 * entry], pairs[2 * entry + 1], factors[entry]
            scaled = factor * load(mu, i)
            start = start + scaled * load(u0, j)
            end = end + scaled * load(u1, j)
            middle = middle + factor * ((load(v1_bar, i) + load(nu, i)) * load(w, j))
        gradient[channel] += a * total(start)
        gradient[width + channel] += a * total(middle)
        gradient[2 * width + channel] += a * total(end)


def backward(
    first: int, last: int, step: float, samples: Reals, width: int, state: Reals, work: Reals, values: Reals,
    rows: int, real_table: Indices, real_factors: Reals, imag_table: Indices, imag_factors: Reals,
    norms: Reals, split: int, guard_count: int, guard_pairs: Indices, guard_weights: Reals,
    term_starts: Indices, term_pairs: Indices, term_factors: Reals,
    adjoint: Reals, guard_scale: float, gradient: Reals,
) -> float:  # fmt: skip
    """Undo the steps last − 1 … first, carrying the adjoint along and adding to `gradient`."""
    real, imag = _unpack(rows, real_table, real_factors), _unpack(rows, imag_table, imag_factors)
    guard = guard_count, guard_pairs, guard_weights
    terms = term_starts, term_pairs, term_factors
    size = rows * LANES
    u, v, u_bar, v_bar = state, skip(state, size), adjoint, skip(adjoint, size)
    v_right, u_right, spare = work, skip(work, size), skip(work, 2 * size)
    u1, v1_bar, mu = skip(work, 3 * size), skip(work, 4 * size), skip(work, 5 * size)
    a = 0.5 * step
    for n in range(last - 1, first - 1, -1):
        start = skip(samples, 2 * n * width)
        k_middle, k_ends, s_start, s_middle, s_end = _step_matrices(real, imag, start, width, values)
        middle_norm = _norm_bound(norms, skip(start, width), width)

        _add_product(v_right, v, -a, k_middle, u)
        _solve(v, v_right, -a, s_middle, middle_norm, split, spare)  # the state is now (u₁, w)
        copy(u, u1, rows)
        copy(v_bar, v1_bar, rows)
        _add_product(v_bar, v1_bar, -a, s_middle, v1_bar)
        _add_product(u_bar, u_bar, a, k_middle, v1_bar)
        add_guard_gradient(guard, 0.5 * guard_scale, state, adjoint)

        _solve(mu, u_bar, -a, s_end, _norm_bound(norms, skip(start, 2 * width), width), split, spare)
        _add_product(u_bar, mu, -a, s_start, mu)
        _add_product(v_bar, v_bar, -a, k_ends, mu)
        _add_product(u_right, u, -a, s_end, u)
        _add_product(u_right, u_right, a, k_ends, v)
        _solve(u, u_right, -a, s_start, _norm_bound(norms, start, width), split, spare)  # (u₀, w)
        add_guard_gradient(guard, 0.5 * guard_scale, state, adjoint)

        copy(v_bar, u_right, rows)
        _solve(v_bar, u_right, -a, s_middle, middle_norm, split, spare)
        _add_product(u_bar, u_bar, a, k_middle, v_bar)
        _add_control_gradient(terms, a, (u, u1, v, mu, v_bar, v1_bar), width, skip(gradient, 2 * n * width))
        _combine(v, 2.0, v, -1.0, v_right, -a, k_middle, u)
    return 0.0
