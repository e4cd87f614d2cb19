"""The first-order response of the states to the controls, in single precision.

With the full propagator F(t) and the evolving states U(t), a change of the controls moves U(T) by −i F(T) X,
where X = ∫ F† δH U dt. This file gives the integrand, for one block of X's rows at a time.
"""

from collections.abc import Sequence

import numpy as np

from qctrl_cli.dynamics.blocks import LANES, aligned_zeros, column_blocks
from qctrl_cli.dynamics.integrator import Poll
from qctrl_cli.dynamics.native import kernel
from qctrl_cli.dynamics.splitting import SingleSplitting
from qctrl_cli.dynamics.system import System


class StateResponse(SingleSplitting):
    def __init__(self, system: System, duration: float, steps: int) -> None:
        super().__init__(system, duration, steps)
        terms, drives = system.terms, len(system.operators)
        self._slopes = (
            drives,
            np.searchsorted(terms.drives, np.arange(drives + 1)).astype(np.int32),
            np.column_stack([terms.rows, terms.columns]).astype(np.int32),
            np.column_stack([terms.p_factors, terms.q_factors]).view(float),
        )

    def record(self, samples: np.ndarray, initial: np.ndarray, poll: Poll) -> np.ndarray:
        """Return the block of these states after each step."""
        state = self._block(initial)
        record = aligned_zeros(self.steps, *state.shape, precision=self.precision)
        for first, last in self._stretches():
            poll()
            self._advance(first, last, samples, state, 1, record[first:last])
        return record

    def elements(self, bras: np.ndarray, kets: Sequence[np.ndarray], columns: int, parts: int) -> np.ndarray:
        """Return the gradient of F† δH U by the controls, as complex [drive, time, column, part, lane].

        `bras` is the record of a block of F, and `kets` are those of U. The two `parts` are the real and the imaginary
        one. Of a Hermitian matrix one part will do, their sum, since that has the same sum of squares.
        """
        drives = self._slopes[0]
        out = np.empty((drives, self.steps, columns, parts, 2 * LANES), self.precision)
        pushed = aligned_zeros(2 * self.rows, 2 * LANES, precision=self.precision)
        for block, record in zip(column_blocks(columns), kets, strict=True):
            arguments = bras, record, block.start, block.stop - block.start, columns, *self._slopes, parts, pushed, out
            kernel("response_elements", LANES, self.precision)(self.steps, self.rows, LANES, *arguments)
        return out.view(np.complex64)

    def _lanes(self, columns: int) -> int:
        return LANES
