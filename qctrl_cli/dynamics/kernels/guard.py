"""The guard term ⟨ψ, Wψ⟩ as a real quadratic form x·Qx in Störmer-Verlet's stacked block x = [u; v]."""

from typing import Any

from qctrl_cli.dynamics.kernels.lanes import Reals, load, store, total, zeros


def guard_population(guard: Any, state: Reals) -> float:
    """Sum x·Qx over the lanes. `guard` is (count, flat [row, column] pairs, weights)."""
    count, pairs, weights = guard
    population = zeros(state)
    for entry in range(count):
        product = load(state, pairs[2 * entry]) * load(state, pairs[2 * entry + 1])
        population = population + weights[entry] * product
    return total(population)


def add_guard_gradient(guard: Any, scale: float, state: Reals, adjoint: Reals) -> None:
    """Add scale · ∇(x·Qx) to the adjoint."""
    count, pairs, weights = guard
    for entry in range(count):
        row = pairs[2 * entry]
        pull = (2.0 * scale * weights[entry]) * load(state, pairs[2 * entry + 1])
        store(adjoint, row, load(adjoint, row) + pull)
