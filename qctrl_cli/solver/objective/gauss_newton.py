"""The Gauss-Newton curvature of J1, which is a sum of squares.

With the full propagator F(t) and the evolving states U(t), a change of the controls moves U(T) by −i F(T) X,
where X = ∫ F† δH U dt. J1 then curves by 2 |X|² / columns, once the part of X that only changes the global phase or a
free Z phase is left out. The gradient stays exact, so the coarsest grid, the rectangle rule and single precision do.

Each row of X needs one column of F. Most rows belong to guard states that no drive is resonant with, and are left out.
"""

import functools
from typing import NamedTuple

import numpy as np

from qctrl_cli.dynamics import Splitting
from qctrl_cli.dynamics.blocks import NARROW_LANES, column_blocks
from qctrl_cli.model import Problem
from qctrl_cli.solver.objective.neighbours import least_steps, neighbour_equations
from qctrl_cli.solver.objective.variables import Variables
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.equation import Schroedinger

# Which rows matter changes with the pulse, so all are measured again after this many calls.
_CALLS_BETWEEN_SURVEYS = 12
# In a larger system a row costs more than the iterations that it saves, so more rows count as negligible.
_STATES_OF_A_CHEAP_ROW = 16


class Squares(NamedTuple):
    """Both are matrices by IPOPT's variables, in single precision."""

    infidelity: np.ndarray
    phases: np.ndarray
    """This is the same sum of squares for the phases that J1 does not see."""


def memory_needed(equation: Schroedinger, steps: int) -> float:
    """Return the bytes of the largest arrays."""
    system, columns = equation.systems[0], equation.initial.shape[1]
    by_time = 8.0 * steps * system.size * (2 * system.size + 10 * columns * len(system.operators))
    # X by the parameters, and the temporaries of one drive's share of it.
    sizes = [2 * waveform.coefficients.size for waveform in equation.problem.shape.waveforms]
    return by_time + system.size * columns * (16.0 * sum(sizes) + 40.0 * max(sizes))


class GaussNewton:
    """The curvature of a problem's own model, plus that of each idle neighbour."""

    def __init__(self, equation: Schroedinger, variables: Variables, steps: int, workers: Workers) -> None:
        self._parts = [_OfOneModel(equation, variables, steps, workers)]
        if equation.problem.neighbours:
            alone, *beside = neighbour_equations(equation.problem)
            self._parts += [_OfOneNeighbour(each, alone.problem, variables, workers) for each in beside]

    def __call__(self, x: np.ndarray, negligible: float = 0.0) -> Squares:
        """Take the mean over the noise at x. Rows of X whose traces sum to `negligible` may be left out."""
        parts = [part(x, negligible) for part in self._parts]
        return Squares(*(functools.reduce(np.add, matrices) for matrices in zip(*parts, strict=True)))


class _OfOneModel:
    def __init__(self, equation: Schroedinger, variables: Variables, steps: int, workers: Workers) -> None:
        problem, initial = equation.problem, equation.initial
        self._equation, self._variables, self._workers = equation, variables, workers
        self._integrators = [Splitting(system, problem.duration, steps) for system in equation.systems]
        self._slopes = [_slopes(integrator) for integrator in self._integrators]
        self._drive = problem.chain(self._integrators[0].grid)
        self._at_step_ends = problem.chain((problem.duration / steps, steps, (1.0,)))
        self._columns = initial.shape[1]
        self._factor = (problem.duration / steps) * (2 / self._columns) ** 0.5
        self._start = self._first_propagator()
        self._traces, self._calls = np.zeros(self._start.shape[1]), 0

    def __call__(self, x: np.ndarray, negligible: float) -> Squares:
        vector, variables = self._variables.to_vector(x), self._variables
        samples = self._integrators[0].channels(self._drive.forward(vector)[-1])
        trace, kept = self._at_step_ends.forward(vector), self._rows_that_matter(negligible)
        scale, self._traces[kept] = (self._factor * variables.scale).astype(np.float32), 0
        parts = []
        for integrator, slopes, weight in zip(self._integrators, self._slopes, self._equation.weights, strict=True):
            propagated = self._propagated(integrator, samples, self._start[:, kept])
            rows = self._at_step_ends.pull_back(trace, self._by_control(slopes, propagated))[:, variables.is_free]
            rows *= scale * np.float32(weight**0.5)
            rows = self._own_part(rows, kept)
            free = self._free_directions(propagated[-1])
            rows -= free @ (phases := free.T @ rows)
            parts.append((rows, phases))
            self._traces[kept] += np.einsum("ij,ij->i", rows, rows).reshape(len(kept), -1).sum(axis=1)
        return Squares(*(rows.T @ rows for rows in map(np.vstack, zip(*parts, strict=True))))

    def _first_propagator(self) -> np.ndarray:
        """Return F(0). The initial states come first, so that U is a part of F."""
        return _completed(self._equation.initial)

    def _own_part(self, rows: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Take out of X whatever another model counts. `kept` tells which columns of F the rows belong to."""
        return rows

    def _rows_that_matter(self, negligible: float) -> np.ndarray:
        is_survey, self._calls = self._calls % _CALLS_BETWEEN_SURVEYS == 0, self._calls + 1
        negligible *= max(len(self._traces) / _STATES_OF_A_CHEAP_ROW, 1) ** 2
        others = self._columns + np.argsort(self._traces[self._columns :], kind="stable")
        needed = len(self._traces) - (0 if is_survey else int((np.cumsum(self._traces[others]) <= negligible).sum()))
        # Rounding up to the SIMD width costs nothing.
        return np.append(np.arange(self._columns), others[::-1])[: -(-needed // NARROW_LANES) * NARROW_LANES]

    def _propagated(self, integrator: Splitting, samples: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Return these columns of F after each step."""
        propagated = np.empty((integrator.steps, *start.shape), np.complex64)
        for block in column_blocks(start.shape[1]):
            done = 0
            for states in integrator.trajectory(samples, start[:, block], 1, self._workers.poll):
                propagated[done : done + len(states), :, block] = states
                done += len(states)
        return propagated

    def _by_control(self, slopes: np.ndarray, propagated: np.ndarray) -> np.ndarray:
        """Return the gradient of each real and imaginary part of X by the controls, as [part, time, 1, drive]."""
        times, size, rows = propagated.shape
        pushed = (slopes @ np.ascontiguousarray(propagated[:, :, : self._columns])).reshape(times, size, -1)
        parts = (
            (propagated.conj().swapaxes(1, 2) @ pushed).view(np.float32).reshape(times, rows, -1, 2, 2 * self._columns)
        )
        gradients = np.empty((parts.shape[2], times, rows, parts.shape[-1]), np.complex64)
        gradients.real, gradients.imag = parts.transpose(3, 2, 0, 1, 4)
        return gradients.reshape(len(gradients), times, 1, -1).transpose(3, 1, 2, 0)

    def _free_directions(self, final: np.ndarray) -> np.ndarray:
        """Return orthonormal columns that span the X which J1 does not see."""
        target, directions = self._equation.problem.target, [np.eye(final.shape[1], self._columns)]
        if target.free_phases:
            essential = target.basis.conj().T @ self._equation.in_bare_basis(final)
            directions += [(essential.conj().T * levels) @ essential[:, : self._columns] for levels in target.kets.T]
        columns = np.array(directions, complex, order="C").reshape(len(directions), -1).view(float).T
        left, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        return left[:, sizes > 1e-6 * sizes[0]].astype(np.float32)


class _OfOneNeighbour(_OfOneModel):
    """Counts the errors that depend on a neighbour's state or change it. The gate's own model has the others."""

    def __init__(self, equation: Schroedinger, alone: Problem, variables: Variables, workers: Workers) -> None:
        model = equation.problem
        self._alone, self._count = alone, equation.initial.shape[1] // alone.target.start.shape[1]
        # Each column of F(0) is a state of the gate's qudits times one of the neighbour and its couplers.
        own, other = np.divmod(np.arange(model.space.size), model.space.size // alone.space.size)
        level, couplers = np.divmod(other, model.space.stride(model.space.names[len(alone.space.names)]))
        is_idle = (level < self._count) & (couplers == 0)
        self._order = np.argsort(~(is_idle & (own < alone.target.start.shape[1])), kind="stable")
        # For each level of the neighbour, these are the columns of F(0) that have it, by the gate's own state.
        self._partners = np.argsort(self._order)[is_idle].reshape(-1, self._count)
        super().__init__(equation, variables, least_steps(equation), workers)

    def _first_propagator(self) -> np.ndarray:
        model, alone = self._equation.problem, self._alone
        initial = np.zeros((alone.space.size, alone.target.start.shape[1]), complex)
        initial[alone.space.essential] = alone.target.start
        products = np.kron(_completed(initial), np.eye(model.space.size // alone.space.size))[:, self._order]
        return self._equation.basis.from_bare(
            model.eigensystem.from_components(products) if model.is_dressed else products
        )

    def _own_part(self, rows: np.ndarray, kept: np.ndarray) -> np.ndarray:
        places = np.full(len(self._order), len(kept))
        places[kept] = np.arange(len(kept))
        partners, levels = places[self._partners], np.arange(self._count)
        # A spare row of zeros stands in for those that were left out.
        entries = np.zeros((len(kept) + 1, self._columns // self._count, self._count, 2, rows.shape[1]), rows.dtype)
        entries[:-1] = rows.reshape(entries[:-1].shape)
        unchanged = entries[partners, :, levels]
        is_whole = (partners < len(kept)).all(axis=1)[:, None, None, None, None]
        entries[partners, :, levels] = is_whole * (unchanged - unchanged.mean(axis=1, keepdims=True))
        return entries[:-1].reshape(rows.shape)


def _completed(columns: np.ndarray) -> np.ndarray:
    """Return a unitary matrix that begins with these orthonormal columns."""
    return np.hstack([columns, np.linalg.qr(columns, mode="complete")[0][:, columns.shape[1] :]])


def _slopes(integrator: Splitting) -> np.ndarray:
    """δH = δp (A + A†) + δq i(A − A†) for δd = δp + i δq, as [row and drive and p or q, column]."""
    operators = np.array([operator.dense() for operator in integrator.system.operators], np.complex64)
    adjoints = operators.conj().swapaxes(1, 2)
    slopes = np.stack([operators + adjoints, 1j * (operators - adjoints)], axis=1)
    return slopes.transpose(2, 0, 1, 3).reshape(-1, integrator.rows)
