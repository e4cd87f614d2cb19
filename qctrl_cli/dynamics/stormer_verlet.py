"""The second-order scheme of Petersson and Garcia. This builds the tables that `kernels/stormer_verlet.py` reads."""

import math

import numpy as np

from qctrl_cli.dynamics.blocks import LANES, aligned_zeros
from qctrl_cli.dynamics.integrator import Integrator, Scales, TimeGrid
from qctrl_cli.dynamics.native import kernel
from qctrl_cli.dynamics.system import System

# The kernels multiply this many rows of a sparse matrix at once. Such a group of rows is a slice.
_SLICE = 4
_WORK_VECTORS = 6
_POWER_STEPS = 12


class StormerVerlet(Integrator):
    name = "stormer-verlet"
    order = 2
    samples_per_step = 2

    def __init__(self, system: System, duration: float, steps: int) -> None:
        super().__init__(system, duration, steps)
        self._width = 2 * (len(system.operators) + 1)
        terms = system.terms
        self._channels = np.concatenate([2 * terms.drives, 2 * terms.drives + 1])
        self._factors = np.concatenate([terms.p_factors, terms.q_factors])
        pairs = np.tile([terms.rows, terms.columns], 2).T
        # Im H usually joins only states of opposite parity. Sorting the rows into these two sides halves the work of
        # the implicit solves. Each side is padded to whole slices.
        second = _second_side(system.size, pairs[self._factors.imag != 0])
        first_slices, second_slices = (math.ceil(side.sum() / _SLICE) for side in (~second, second))
        self._split = first_slices if second_slices else 0
        self.rows = _SLICE * (first_slices + second_slices)
        self.places = np.where(second, _SLICE * first_slices + np.cumsum(second), np.cumsum(~second)) - 1
        self._pairs = self.places[pairs]
        self._tables, self._derivatives = self._build_tables(), self._build_derivatives()

    @property
    def grid(self) -> TimeGrid:
        return TimeGrid(self.step, self.steps + 1, (0.0, 0.5))

    @staticmethod
    def step_work(system: System) -> float:
        return 12.0 * len(system.terms.rows) + 40.0 * system.size

    @staticmethod
    def least_steps(system: System, scales: Scales) -> int:
        # The scheme is stable while h ‖H‖ < 2.
        rate = max(system.norm_bound(scales.amplitudes) / 1.5, 2 * scales.frequency)
        return max(math.ceil(scales.duration * rate), 4 * scales.segments)

    @classmethod
    def expected_steps(cls, system: System, scales: Scales, error: float) -> float:
        # A level of frequency ω gathers a phase error of (ωh)² ωT / 24.
        phase = scales.duration * (scales.frequency + system.norm_bound(scales.amplitudes, with_energies=False))
        return max(cls.least_steps(system, scales), math.sqrt(phase**3 / (24 * error)))

    def _empty_block(self, columns: int) -> np.ndarray:
        return aligned_zeros(2, self.rows, LANES).swapaxes(0, 1)

    def _advance(self, first: int, last: int, samples: np.ndarray, state: np.ndarray) -> float:
        return kernel("stormer_verlet_forward", LANES)(first, last, *self._arguments(samples, state))

    def _retreat(
        self, first: int, last: int, samples: np.ndarray, state: np.ndarray,
        adjoint: np.ndarray, guard_scale: float, gradient: np.ndarray,
    ) -> None:  # fmt: skip
        arguments = *self._arguments(samples, state), *self._derivatives
        kernel("stormer_verlet_backward", LANES)(first, last, *arguments, adjoint.swapaxes(0, 1), guard_scale, gradient)

    def _arguments(self, samples: np.ndarray, state: np.ndarray) -> tuple:
        _, real_factors, _, imag_factors, *_ = self._tables
        values = np.empty(self._width + 2 * len(real_factors) + 3 * len(imag_factors))
        work = aligned_zeros(_WORK_VECTORS, self.rows, LANES)
        return self.step, samples, self._width, state.swapaxes(0, 1), work, values, self.rows, *self._tables

    def _build_tables(self) -> tuple:
        norms = np.array([self._norm_bound(channel) for channel in range(self._width)])
        matrices = *self._sliced(self._factors.real), *self._sliced(self._factors.imag)
        return *matrices, norms, self._split, *self.system.guard_form(self.rows, self.places)

    def _norm_bound(self, channel: int) -> float:
        """Bound the norm of the matrix that this channel adds to S = Im H.

        Any positive vector x gives the bound max(|S| x / x), and power iteration makes it tight.
        """
        own = self._channels == channel
        (rows, columns), moduli = self._pairs[own].T, abs(self._factors[own].imag)
        x, bound = np.ones(self.rows), 0.0
        for _ in range(_POWER_STEPS if moduli.any() else 0):
            product = np.bincount(rows, moduli * x[columns], self.rows)
            bound = float((product / x).max())
            x = x + product / bound
        return bound

    def _sliced(self, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Interleave each slice's rows, padded with zeros to the longest of them."""
        used = np.flatnonzero(factors)
        used = used[np.argsort(self._pairs[used, 0], kind="stable")]
        rows, columns = self._pairs[used].T
        lengths = np.bincount(rows, minlength=self.rows)
        starts = np.append(0, np.cumsum(_SLICE * lengths.reshape(-1, _SLICE).max(axis=1)))
        place_in_row = np.arange(len(used)) - (np.cumsum(lengths) - lengths)[rows]
        slots = starts[rows // _SLICE] + _SLICE * place_in_row + rows % _SLICE
        table, padded = np.zeros((2, starts[-1]), int), np.zeros(starts[-1])
        table[:, slots], padded[slots] = (columns, self._channels[used]), factors[used]
        return np.append(starts, table).astype(np.int32), padded

    def _build_derivatives(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """List the entries of ∂K/∂c and then of ∂S/∂c, for each channel c of a drive, where H = K + iS."""
        factors = np.concatenate([self._factors.real, self._factors.imag])
        groups = np.concatenate([2 * self._channels, 2 * self._channels + 1])
        used = np.flatnonzero((factors != 0) & (groups < 4 * len(self.system.operators)))
        used = used[np.argsort(groups[used], kind="stable")]
        starts = np.searchsorted(groups[used], np.arange(2 * self._width + 1))
        pairs = np.tile(self._pairs, (2, 1))[used]
        return starts.astype(np.int32), np.ascontiguousarray(pairs, np.int32), factors[used]


def _second_side(size: int, links: np.ndarray) -> np.ndarray:
    """Mark states so that each link joins a marked and an unmarked one, as ladder operators allow; or mark none."""
    rows, columns = links.T
    labels = 2 * np.arange(size)  # twice the lowest state reached, plus the parity of the way to it
    while True:
        spread = labels.copy()
        np.minimum.at(spread, rows, labels[columns] ^ 1)
        if np.array_equal(spread, labels):
            return (labels % 2 == 1) & (labels[rows] != labels[columns]).all()
        labels = spread
