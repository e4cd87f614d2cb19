"""The jump operators of a device, in 1/√ns, by their source."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qctrl_cli.matrix import Matrix
from qctrl_cli.model.problem import Problem

# Decay is weak if waiting for the duration of the gate would cost at most this infidelity.
_WEAK = 0.1


class DecaySource(NamedTuple):
    name: str
    """It names the source in an error budget, as in "q0.t1", "q0.dephasing" or "jump.1"."""
    jumps: tuple[Matrix, ...]


def decays(problem: Problem) -> Iterator[DecaySource]:
    """Yield each source of decay with its jump operators.

    T1 acts through a and a†, at rates that add up to 1/T1. Dephasing is √(2/Tφ) a†a, with 1/Tφ = 1/T2 − 1/(2 T1).
    """
    space, from_levels = problem.space, problem.eigensystem.operator_from_levels
    for qudit, (t1, t2) in zip(problem.spec.qudits, lifetimes(problem), strict=True):
        if qudit.t1:
            lowering = from_levels(space.lowering(qudit.name))
            ratio = qudit.thermal_ratio
            down = lowering.scaled((t1 * (1 + ratio)) ** -0.5)
            yield DecaySource(f"{qudit.name}.t1", (down, down.dagger().scaled(ratio**0.5)) if ratio else (down,))
        if (dephasing := 1 / t2 - 0.5 / t1) > 0:
            number = from_levels(Matrix.diagonal(space.number(qudit.name)))
            yield DecaySource(f"{qudit.name}.dephasing", (number.scaled((2 * dephasing) ** 0.5),))
    for count, jump in enumerate(problem.spec.jumps, 1):
        yield DecaySource(f"jump.{count}", (space.over_all(jump.qudit, jump.operator).scaled(jump.time**-0.5),))


def has_decay(problem: Problem) -> bool:
    return problem.spec.decays


def jumps_of(problem: Problem) -> list[Matrix]:
    return [jump for decay in decays(problem) for jump in decay.jumps]


def loss_rates(problem: Problem, states: np.ndarray) -> np.ndarray:
    """Return the infidelity that decay adds per nanosecond, at each time, to orthonormal states [time, N, column].

    That is Σ ⟨L†L⟩ − |⟨L⟩|² over the jump operators L, where each expectation is a mean over the columns.
    """
    rates, count = np.zeros(len(states)), states.shape[2]
    for rows, columns, values in jumps_of(problem):
        reached, first = np.unique(rows, return_index=True)
        jumped = np.add.reduceat(values[:, None] * states[:, columns], first, axis=1)
        means = (states[:, reached].conj() * jumped).sum(axis=(1, 2)) / count
        rates += (abs(jumped) ** 2).sum(axis=(1, 2)) / count - abs(means) ** 2
    return rates


def idle_infidelity(problem: Problem) -> float:
    """Return what decay would cost the essential states if they only waited for the duration, to first order."""
    return problem.duration * float(loss_rates(problem, problem.target.basis[None])[0])


def is_weak(problem: Problem) -> bool:
    """Tell whether a good pulse for the closed system is nearly as good under decay."""
    return not problem.target.is_reset and idle_infidelity(problem) <= _WEAK


def lifetimes(problem: Problem) -> list[tuple[float, float]]:
    """Return each qudit's T1 and T2 in ns. They are infinite where it does not decay."""
    return [(qudit.t1 or math.inf, qudit.t2 or 2 * (qudit.t1 or math.inf)) for qudit in problem.spec.qudits]
