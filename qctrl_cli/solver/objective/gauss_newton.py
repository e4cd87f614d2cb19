"""The Gauss-Newton curvature of J1, which is a sum of squares.

With X as in `dynamics/response.py`, J1 curves by 2 |X|² / columns, once the part of X that only changes the global
phase or a free rotation is left out. The gradient stays exact, so the coarsest grid, the rectangle rule and single
precision do.

Each row of X needs one column of F. Most rows belong to guard states that no drive is resonant with, and are left out.
"""

from typing import NamedTuple

import numpy as np

from qctrl_cli.dynamics import Poll
from qctrl_cli.dynamics.blocks import LANES, column_blocks, states_in
from qctrl_cli.dynamics.response import StateResponse
from qctrl_cli.model import Problem
from qctrl_cli.solver.objective.linear.dense import MOST_DENSE_VARIABLES
from qctrl_cli.solver.objective.neighbours import least_steps, neighbour_equations
from qctrl_cli.solver.objective.variables import Variables
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.equation import Schroedinger

# Which rows matter changes with the pulse, so all are measured again after this many calls.
_CALLS_BETWEEN_SURVEYS = 12
# In a larger system a row costs more than the iterations that it saves, so more rows count as negligible.
_STATES_OF_A_CHEAP_ROW = 16
_ROWS_AT_ONCE = 128
# A factorization in the order of time takes the memory of this many Jacobians.
_COPIES_IN_TIME = 12


class Jacobian(NamedTuple):
    """Both are matrices [square, variable] in single precision. With J the first, the curvature is JᵀJ."""

    infidelity: np.ndarray
    phases: np.ndarray
    """These rows are for the phases and rotations that J1 does not see."""


def memory_needed(equation: Schroedinger, steps: int) -> float:
    """Return the bytes of the largest arrays."""
    system, columns = equation.systems[0], equation.initial.shape[1]
    records = 8.0 * steps * system.size * (columns + 3 * LANES)
    of_one_block = 64.0 * steps * LANES * columns * len(system.operators)
    # The Jacobians of several nodes or models are copied into one.
    copies = 2 * len(equation.systems) if len(equation.systems) > 1 or equation.problem.neighbours else 1
    if equation.problem.shape.size > MOST_DENSE_VARIABLES:
        copies += _COPIES_IN_TIME * len(equation.systems)
    return records + of_one_block + 8.0 * copies * system.size * columns * equation.problem.shape.size


class GaussNewton:
    """The curvature of a problem's own model, plus that of each idle neighbour."""

    def __init__(self, equation: Schroedinger, variables: Variables, steps: int, workers: Workers) -> None:
        self._parts = [_OfOneModel(equation, variables, steps, workers)]
        if equation.problem.neighbours:
            alone, *beside = neighbour_equations(equation.problem)
            self._parts += [_OfOneNeighbour(each, alone.problem, variables, workers) for each in beside]

    def __call__(self, x: np.ndarray, negligible: float = 0.0) -> Jacobian:
        """Take the mean over the noise at x. Rows of X whose traces sum to `negligible` may be left out."""
        parts = [at_node for part in self._parts for at_node in part(x, negligible)]
        return parts[0] if len(parts) == 1 else Jacobian(*map(np.vstack, zip(*parts, strict=True)))


class _OfOneModel:
    def __init__(self, equation: Schroedinger, variables: Variables, steps: int, workers: Workers) -> None:
        problem, initial = equation.problem, equation.initial
        self._equation, self._variables, self._workers = equation, variables, workers
        self._responses = [StateResponse(system, problem.duration, steps) for system in equation.systems]
        self._drive = problem.chain(self._responses[0].grid)
        self._at_step_ends = problem.chain((problem.duration / steps, steps, (1.0,)))
        self._columns, self._work = initial.shape[1], steps * StateResponse.step_work(equation.systems[0])
        self._factor = (problem.duration / steps) * (2 / self._columns) ** 0.5
        self._start = self._first_propagator()
        self._traces, self._calls = np.zeros(self._start.shape[1]), 0

    def __call__(self, x: np.ndarray, negligible: float) -> list[Jacobian]:
        vector = self._variables.to_vector(x)
        samples = self._responses[0].channels(self._drive.forward(vector)[-1])
        trace, others = self._at_step_ends.forward(vector), self._rows_that_matter(negligible)
        self._traces[others] = 0
        nodes = zip(self._responses, self._equation.weights, strict=True)
        return [self._at_node(response, weight, samples, trace, others) for response, weight in nodes]

    def _at_node(
        self, response: StateResponse, weight: float, samples: np.ndarray, trace: list[np.ndarray], others: np.ndarray
    ) -> Jacobian:
        """The rows of X for the evolving states themselves form a Hermitian matrix. `others` are the further rows."""
        columns, variables = self._columns, self._variables
        scale = (self._factor * weight**0.5 * variables.scale).astype(np.float32)
        squares = np.empty(((columns + 2 * len(others)) * columns, len(variables)), np.float32)
        inside = squares[: columns**2].reshape(columns, columns, 1, -1)
        outside = squares[columns**2 :].reshape(len(others), columns, 2, len(variables))
        tasks = [(samples, self._start[:, block]) for block in column_blocks(columns)]
        kets = list(self._workers.map_here(response.record, tasks, self._work))

        def fill(rows: np.ndarray, start: np.ndarray | None, record: np.ndarray, poll: Poll) -> np.ndarray:
            """Work out one block of rows, from its record or else from its `start`. Return its part of F(T)."""
            record = record if start is None else response.record(samples, start, poll)
            elements = response.elements(record, kets, columns, rows.shape[2])[..., : len(rows)]
            by_control = elements.reshape(*elements.shape[:2], 1, -1).transpose(3, 1, 2, 0)
            pulled = self._at_step_ends.pull_back(trace, by_control)[:, variables.is_free]
            np.multiply(pulled.reshape(columns, -1, len(rows), len(scale)).transpose(2, 0, 1, 3), scale, out=rows)
            return states_in(record[-1], len(rows))

        blocks: list[tuple] = [
            (inside[block], None, ket) for block, ket in zip(column_blocks(columns), kets, strict=True)
        ]
        blocks += [(outside[block], self._start[:, others[block]], None) for block in column_blocks(len(others))]
        final = np.hstack(list(self._workers.map_here(fill, blocks, self._work)))
        self._keep_own_part(inside, np.arange(columns))
        self._keep_own_part(outside, others)
        free = self._free_directions(final)
        phases = free.T @ squares
        for first in range(0, len(squares), _ROWS_AT_ONCE):
            squares[first : first + _ROWS_AT_ONCE] -= np.dot(free[first : first + _ROWS_AT_ONCE], phases)
        self._traces[others] += np.einsum("ijkl,ijkl->i", outside, outside)
        return Jacobian(squares, phases)

    def _first_propagator(self) -> np.ndarray:
        """Return F(0). The initial states come first, so that U is a part of F."""
        return _completed(self._equation.initial)

    def _keep_own_part(self, rows: np.ndarray, numbers: np.ndarray) -> None:
        """Take whatever another model counts out of these rows of X, which belong to these columns of F."""

    def _rows_that_matter(self, negligible: float) -> np.ndarray:
        """Choose among the columns of F beyond U."""
        is_survey, self._calls = self._calls % _CALLS_BETWEEN_SURVEYS == 0, self._calls + 1
        negligible *= max(self._equation.problem.space.size / _STATES_OF_A_CHEAP_ROW, 1) ** 2
        others = self._columns + np.argsort(self._traces[self._columns :], kind="stable")
        needed = len(others) - (0 if is_survey else int((np.cumsum(self._traces[others]) <= negligible).sum()))
        # Rounding up to the SIMD width costs nothing.
        return others[::-1][: -(-needed // LANES) * LANES]

    def _free_directions(self, final: np.ndarray) -> np.ndarray:
        """Return orthonormal columns that span the X which J1 does not see."""
        directions = self._equation.problem.target.unseen_changes(self._equation.in_bare_basis(final))
        inside, outside = np.split(np.array(directions, complex), [self._columns], axis=1)
        inside = (inside + inside.conj().swapaxes(1, 2)) / 2
        parts = inside.real + inside.imag, np.ascontiguousarray(outside).view(float)
        left, sizes, _ = np.linalg.svd(
            np.hstack([part.reshape(len(part), -1) for part in parts]).T, full_matrices=False
        )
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

    def _keep_own_part(self, rows: np.ndarray, numbers: np.ndarray) -> None:
        places = np.full(len(self._order), len(numbers))
        places[numbers] = np.arange(len(numbers))
        partners, levels = places[self._partners], np.arange(self._count)
        # A spare row of zeros stands in for those that are not among these.
        entries = np.zeros((len(rows) + 1, self._columns // self._count, self._count, *rows.shape[2:]), rows.dtype)
        entries[:-1] = rows.reshape(entries[:-1].shape)
        unchanged = entries[partners, :, levels]
        is_whole = (partners < len(rows)).all(axis=1)[:, None, None, None, None]
        entries[partners, :, levels] = is_whole * (unchanged - unchanged.mean(axis=1, keepdims=True))
        rows[...] = entries[:-1].reshape(rows.shape)


def _completed(columns: np.ndarray) -> np.ndarray:
    """Return a unitary matrix that begins with these orthonormal columns."""
    return np.hstack([columns, np.linalg.qr(columns, mode="complete")[0][:, columns.shape[1] :]])
