"""The Gauss-Newton curvature of J1, which is a sum of squares.

With the full propagator F(t) and the evolving states U(t), a change of the controls moves U(T) by −i F(T) X,
where X = ∫ F† δH U dt. J1 then curves by 2 |X|² / columns, once the part of X that only changes the global phase or a
free Z phase is left out. The gradient stays exact, so the coarsest grid, the rectangle rule and single precision do.

Each row of X needs one column of F. Most rows belong to guard states that no drive is resonant with, and are left out.
"""

from typing import NamedTuple

import numpy as np

from qctrl_cli.dynamics import Splitting
from qctrl_cli.dynamics.blocks import NARROW_LANES, column_blocks
from qctrl_cli.solver.objective.variables import Variables
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.equation import Schroedinger

# Which rows matter changes with the pulse, so all are measured again after this many calls.
_CALLS_BETWEEN_SURVEYS = 12
# In a larger system a row costs more than the iterations that it saves, so more rows count as negligible.
_STATES_OF_A_CHEAP_ROW = 16


class Squares(NamedTuple):
    """Matrices by IPOPT's variables, in single precision."""

    infidelity: np.ndarray
    phases: np.ndarray
    """The same for the phases that J1 does not see."""


def memory_needed(equation: Schroedinger, steps: int) -> float:
    """The bytes of the largest arrays."""
    system, columns = equation.systems[0], equation.initial.shape[1]
    by_time = 8.0 * steps * system.size * (2 * system.size + 10 * columns * len(system.operators))
    # X by the parameters, and the temporaries of one drive's share of it.
    sizes = [2 * waveform.coefficients.size for waveform in equation.problem.shape.waveforms]
    return by_time + system.size * columns * (16.0 * sum(sizes) + 40.0 * max(sizes))


class GaussNewton:
    def __init__(self, equation: Schroedinger, variables: Variables, steps: int, workers: Workers) -> None:
        problem, initial = equation.problem, equation.initial
        self._equation, self._variables, self._workers = equation, variables, workers
        self._integrators = [Splitting(system, problem.duration, steps) for system in equation.systems]
        self._slopes = [_slopes(integrator) for integrator in self._integrators]
        self._drive = problem.chain(self._integrators[0].grid)
        self._at_step_ends = problem.chain((problem.duration / steps, steps, (1.0,)))
        self._columns = initial.shape[1]
        self._factor = (problem.duration / steps) * (2 / self._columns) ** 0.5
        # F(0): the initial states come first, so that U is a part of F.
        self._start = np.hstack([initial, np.linalg.qr(initial, mode="complete")[0][:, self._columns :]])
        self._traces, self._calls = np.zeros(len(initial)), 0

    def __call__(self, x: np.ndarray, negligible: float = 0.0) -> Squares:
        """As a mean over the noise. Rows of X whose traces sum to `negligible` may be left out."""
        vector, variables = self._variables.to_vector(x), self._variables
        samples = self._integrators[0].channels(self._drive.forward(vector)[-1])
        trace, kept = self._at_step_ends.forward(vector), self._rows_that_matter(negligible)
        scale, self._traces[kept] = (self._factor * variables.scale).astype(np.float32), 0
        parts = []
        for integrator, slopes, weight in zip(self._integrators, self._slopes, self._equation.weights, strict=True):
            propagated = self._propagated(integrator, samples, self._start[:, kept])
            rows = self._at_step_ends.pull_back(trace, self._by_control(slopes, propagated))[:, variables.is_free]
            rows *= scale * np.float32(weight**0.5)
            free = self._free_directions(propagated[-1])
            rows -= free @ (phases := free.T @ rows)
            parts.append((rows, phases))
            self._traces[kept] += np.einsum("ij,ij->i", rows, rows).reshape(len(kept), -1).sum(axis=1)
        return Squares(*(rows.T @ rows for rows in map(np.vstack, zip(*parts, strict=True))))

    def _rows_that_matter(self, negligible: float) -> np.ndarray:
        is_survey, self._calls = self._calls % _CALLS_BETWEEN_SURVEYS == 0, self._calls + 1
        negligible *= max(len(self._traces) / _STATES_OF_A_CHEAP_ROW, 1) ** 2
        others = self._columns + np.argsort(self._traces[self._columns :], kind="stable")
        needed = len(self._traces) - (0 if is_survey else int((np.cumsum(self._traces[others]) <= negligible).sum()))
        # The rest of a vector comes free.
        return np.append(np.arange(self._columns), others[::-1])[: -(-needed // NARROW_LANES) * NARROW_LANES]

    def _propagated(self, integrator: Splitting, samples: np.ndarray, start: np.ndarray) -> np.ndarray:
        """These columns of F after each step."""
        propagated = np.empty((integrator.steps, *start.shape), np.complex64)
        for block in column_blocks(start.shape[1]):
            done = 0
            for states in integrator.trajectory(samples, start[:, block], 1, self._workers.poll):
                propagated[done : done + len(states), :, block] = states
                done += len(states)
        return propagated

    def _by_control(self, slopes: np.ndarray, propagated: np.ndarray) -> np.ndarray:
        """The gradient of each real and imaginary part of X by the controls, as [part, time, 1, drive]."""
        times, size, rows = propagated.shape
        pushed = (slopes @ np.ascontiguousarray(propagated[:, :, : self._columns])).reshape(times, size, -1)
        parts = (
            (propagated.conj().swapaxes(1, 2) @ pushed).view(np.float32).reshape(times, rows, -1, 2, 2 * self._columns)
        )
        gradients = np.empty((parts.shape[2], times, rows, parts.shape[-1]), np.complex64)
        gradients.real, gradients.imag = parts.transpose(3, 2, 0, 1, 4)
        return gradients.reshape(len(gradients), times, 1, -1).transpose(3, 1, 2, 0)

    def _free_directions(self, final: np.ndarray) -> np.ndarray:
        """Orthonormal columns that span the X which J1 does not see."""
        target, directions = self._equation.problem.target, [np.eye(final.shape[1], self._columns)]
        if target.free_phases:
            essential = target.basis.conj().T @ self._equation.in_bare_basis(final)
            directions += [(essential.conj().T * levels) @ essential[:, : self._columns] for levels in target.kets.T]
        columns = np.array(directions, complex, order="C").reshape(len(directions), -1).view(float).T
        left, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        return left[:, sizes > 1e-6 * sizes[0]].astype(np.float32)


def _slopes(integrator: Splitting) -> np.ndarray:
    """δH = δp (A + A†) + δq i(A − A†) for δd = δp + i δq, as [row and drive and p or q, column]."""
    operators = np.array([operator.dense() for operator in integrator.system.operators], np.complex64)
    adjoints = operators.conj().swapaxes(1, 2)
    slopes = np.stack([operators + adjoints, 1j * (operators - adjoints)], axis=1)
    return slopes.transpose(2, 0, 1, 3).reshape(-1, integrator.rows)
