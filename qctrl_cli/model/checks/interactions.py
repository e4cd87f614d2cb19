"""Which qudits interact, through the drift or through a drive, and how strongly."""

import itertools
import math
from collections.abc import Collection, Iterator
from math import tau

import numpy as np

from qctrl_cli.matrix import ROUNDING, Matrix
from qctrl_cli.model.device.space import Space
from qctrl_cli.model.problem import Problem
from qctrl_cli.spec import Coupling, Qudit
from qctrl_cli.spec.resolve.device import joined_groups

# A qudit with more guard levels than this is expected to use them, as a displaced cavity does.
_FEW_GUARD_LEVELS = 2


def norm_bound(sizes: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> float:
    """At least the spectral norm of a matrix with entries of these sizes."""
    return math.sqrt(np.bincount(rows, sizes, 1).max() * np.bincount(columns, sizes, 1).max())


def largest_amplitudes(problem: Problem) -> list[float]:
    """For each channel, a bound on |d| in rad/ns; infinite with no limit."""
    sent = []
    for drive, waveform in zip(problem.drives, problem.shape.waveforms, strict=True):
        # The search may add about as many automatic carriers again.
        tones = len(waveform.carriers) * (1 + drive.has_automatic_carriers)
        sent.append(min(drive.max_amplitude or math.inf, math.sqrt(2) * tones * (drive.max_coefficient or math.inf)))
    return problem.outline_at(np.array(sent)).amplitudes.tolist()


def interacting_groups(problem: Problem) -> list[list[str]]:
    """No pulse can entangle qudits of different groups."""
    spec, space = problem.spec, problem.space
    links = [coupling.qudits for coupling in spec.couplings if coupling.exchange or coupling.cross_kerr]
    for matrix, _ in _given_matrices(problem):
        parts = {name: _acting_on(matrix, space, [name]) for name in space.names}
        acted = [name for name, part in parts.items() if part.largest > ROUNDING * matrix.largest]
        for first, second in itertools.combinations(acted, 2):
            if not any(first in group and second in group for group in joined_groups(space.names, links)):
                is_link = _acting_on(parts[first], space, [second]).largest > ROUNDING * matrix.largest
                links += [(first, second)] * is_link
    return joined_groups(space.names, links)


def interaction(problem: Problem, name: str) -> float:
    """The norm of all that joins a qudit to the others, in rad/ns.

    For matrices this is a bound. Built-in couplings count on the levels that a pulse is expected to use.
    """
    spec, space, total = problem.spec, problem.space, 0.0
    tops = {qudit.name: _highest_level_in_use(qudit) for qudit in spec.qudits}
    for coupling in (coupling for coupling in spec.couplings if name in coupling.qudits):
        first, second = (tops[each] for each in coupling.qudits)
        hop = math.sqrt(first * second) * min(first, second, 2)
        if has_fluxonium(problem, coupling):
            hop = math.prod(float(np.linalg.norm(space.charge(each), 2)) for each in coupling.qudits)
        total += tau * (abs(coupling.exchange) * hop + abs(coupling.cross_kerr) * first * second / 4)
    for matrix, scale in _given_matrices(problem):
        part = _acting_on(_acting_on(matrix, space, [name]), space, set(space.names) - {name})
        if part.largest > ROUNDING * matrix.largest:
            total += scale * norm_bound(abs(part.values), part.rows, part.columns)
    return total


def has_fluxonium(problem: Problem, coupling: Coupling) -> bool:
    """Its gates go through higher levels, which are coupled far more strongly than by J."""
    return any(qudit.el for qudit in problem.spec.qudits if qudit.name in coupling.qudits)


def is_driven(problem: Problem, name: str) -> bool:
    operators = (drive.operator for drive in problem.channels)
    return any(_acting_on(each, problem.space, [name]).largest > ROUNDING * each.largest for each in operators)


def _highest_level_in_use(qudit: Qudit) -> int:
    stays_low = qudit.essential_levels > 1 and qudit.guard_levels <= _FEW_GUARD_LEVELS
    return (qudit.essential_levels if stays_low else qudit.levels) - 1


def _given_matrices(problem: Problem) -> Iterator[tuple[Matrix, float]]:
    """Those over the whole system, each with the largest factor that it has in the Hamiltonian."""
    if problem.spec.hamiltonian is not None:
        yield problem.drift, 1.0
    for table, drive, amplitude in zip(problem.spec.drives, problem.drives, largest_amplitudes(problem), strict=False):
        if table.operator is not None and table.operator.size == problem.space.size:
            yield drive.operator, 2 * amplitude


def _acting_on(matrix: Matrix, space: Space, names: Collection[str]) -> Matrix:
    """Without the part that is the identity on these qudits."""
    own = space.kets @ [space.stride(name) * (name in names) for name in space.names]
    offsets, same = np.flatnonzero(own == np.arange(space.size)), own[matrix.rows] == own[matrix.columns]
    rows, columns = (states[same] - own[states[same]] for states in (matrix.rows, matrix.columns))
    mean = Matrix.from_entries(space.size, rows, columns, matrix.values[same] / len(offsets))
    rows, columns = (np.add.outer(states, offsets).ravel() for states in (mean.rows, mean.columns))
    return matrix + Matrix(space.size, rows, columns, -np.repeat(mean.values, len(offsets)))
