"""The equation that the integrators solve, and its split into real control channels."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qctrl_cli.matrix import Matrix


class Terms(NamedTuple):
    """The entries of H as a list of terms: H_ij = Σ (p P + q Q), over the terms in row i and column j.

    P and Q are a term's factors, and p + iq is the sample of its drive. The drift counts as one more drive, whose
    sample is always 1.
    """

    rows: np.ndarray
    columns: np.ndarray
    drives: np.ndarray
    p_factors: np.ndarray
    q_factors: np.ndarray


@dataclass(frozen=True)
class System:
    """The equation i dψ/dt = (drift + Σ_k d_k A_k + d̄_k A_k†) ψ in rad/ns, with the guard term ⟨ψ, guard ψ⟩."""

    size: int
    drift: Matrix
    operators: Sequence[Matrix]
    guard: Matrix
    labels: np.ndarray | None = field(default=None, kw_only=True)
    """If this is part of a larger system, these are its states' numbers there. Both then order their terms alike."""

    @cached_property
    def terms(self) -> Terms:
        rows, columns, values = self.drift
        halves = [*map(tuple, self.operators), (rows, columns, values / 2)]
        parts = []
        for drive, (rows, columns, values) in enumerate(halves):
            positions = np.concatenate([rows * self.size + columns, columns * self.size + rows])
            unique, slots = np.unique(positions, return_inverse=True)
            p_factors, q_factors = np.zeros((2, len(unique)), complex)
            np.add.at(p_factors, slots, np.concatenate([values, values.conj()]))
            if drive < len(self.operators):
                np.add.at(q_factors, slots, np.concatenate([1j * values, -1j * values.conj()]))
            parts.append((*np.divmod(unique, self.size), np.full(len(unique), drive), p_factors, q_factors))
        return Terms(*map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def energies(self) -> np.ndarray:
        return self.drift.real_diagonal

    def restricted(self, rows: np.ndarray) -> "System":
        """Return the equation on these states alone."""
        drift, guard, *operators = (matrix.restricted(rows) for matrix in (self.drift, self.guard, *self.operators))
        return System(len(rows), drift, operators, guard, labels=rows)

    def moduli(self, amplitudes: np.ndarray) -> np.ndarray:
        """Give the largest modulus of each term, while each |d_k| stays within amplitudes[k]."""
        terms = self.terms
        return np.maximum(abs(terms.p_factors), abs(terms.q_factors)) * np.append(amplitudes, 1)[terms.drives]

    def norm_bound(self, amplitudes: np.ndarray, *, with_energies: bool = True) -> float:
        """Give Gershgorin's bound on ‖H‖, which holds while each |d_k| stays within amplitudes[k]."""
        sums = np.bincount(self.terms.rows, self.moduli(amplitudes), self.size)
        return float((sums if with_energies else sums - abs(self.energies)).max())

    def guard_form(self, rows: int, places: np.ndarray) -> tuple[int, np.ndarray, np.ndarray]:
        """Write the guard term as a real symmetric form on [u; v], with `rows` rows each, for the kernels."""
        i, j, values = places[self.guard[0]], places[self.guard[1]], self.guard[2]
        pairs = np.concatenate([[i, j], [i + rows, j + rows], [i, j + rows], [i + rows, j]], axis=1).T
        weights = np.concatenate([values.real, values.real, values.imag, -values.imag])
        used = weights != 0
        return int(used.sum()), np.ascontiguousarray(pairs[used], np.int32), weights[used]
