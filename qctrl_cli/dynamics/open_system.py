"""The Lindblad equation's terms. A density matrix is a column of N² entries, with ρ_ij in the row i · N + j."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qctrl_cli.dynamics.system import System
from qctrl_cli.matrix import Matrix

_NEGLIGIBLE = 1e-17


@dataclass(frozen=True)
class OpenSystem(System):
    """The equation dρ/dt = −i [H, ρ] + Σ (L ρ L† − {L†L, ρ}/2), with H as in `System` and each jump L in 1/√ns."""

    jumps: Sequence[Matrix] = ()

    @cached_property
    def dissipator(self) -> Any:
        """Build the sum over the jumps, as a SciPy sparse array of size N² that acts on a column."""
        from scipy import sparse

        identity, generator = sparse.identity(self.size), sparse.csr_array((self.size**2,) * 2, dtype=complex)
        for rows, columns, values in self.jumps:
            jump = sparse.csr_array((values, (rows, columns)), (self.size,) * 2)
            loss = jump.conj().T @ jump / 2
            generator += sparse.kron(jump, jump.conj()) - sparse.kron(loss, identity) - sparse.kron(identity, loss.T)
        return sparse.csr_array(generator)

    @cached_property
    def fastest_rate(self) -> float:
        """Give an upper bound on the norm of the dissipator, in 1/ns."""
        return float(abs(self.dissipator).sum(axis=0).max())

    def decay(self, time: float) -> Any:
        """Compute exp(time · dissipator), for a time of either sign. SciPy's expm would make the array dense."""
        from scipy import sparse

        squarings = int(np.log2(max(2 * abs(time) * self.fastest_rate, 1)))
        generator = self.dissipator * (time / 2**squarings)
        term = total = sparse.csr_array(sparse.identity(self.size**2, complex))
        order = 0
        while term.nnz:
            order += 1
            term = _pruned(term @ generator / order)
            total = total + term
        for _ in range(squarings):
            total = _pruned(total @ total)
        return total


def _pruned(array: Any) -> Any:
    array.data[abs(array.data) < _NEGLIGIBLE] = 0
    array.eliminate_zeros()
    return array
