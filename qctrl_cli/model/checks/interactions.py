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
    """Return an upper bound on the spectral norm of a matrix that has entries of these sizes at these places."""
    return math.sqrt(np.bincount(rows, sizes, 1).max() * np.bincount(columns, sizes, 1).max())


def largest_amplitudes(problem: Problem) -> list[float]:
    """Return a bound on |d| for each channel, in rad/ns. It is infinite for a drive with no limit."""
    sent = []
    for drive, waveform in zip(problem.drives, problem.shape.waveforms, strict=True):
        carriers = len(waveform.carriers)
        if drive.has_automatic_carriers:
            carriers *= 2  # The search may add about as many again.
        from_coefficients = math.sqrt(2) * carriers * (drive.max_coefficient or math.inf)
        sent.append(min(drive.max_amplitude or math.inf, from_coefficients))
    return problem.outline_at(np.array(sent)).amplitudes.tolist()


def interacting_groups(problem: Problem) -> list[list[str]]:
    """Group the qudits that interact, directly or through others. No pulse can entangle two of these groups."""
    spec, space = problem.spec, problem.space
    links = [coupling.qudits for coupling in spec.couplings if coupling.exchange or coupling.cross_kerr]
    for matrix, _ in _given_matrices(problem):
        negligible = ROUNDING * matrix.largest
        parts = {name: _acting_on(matrix, space, [name]) for name in space.names}
        acted = [name for name, part in parts.items() if part.largest > negligible]
        for first, second in itertools.combinations(acted, 2):
            are_joined = any(first in group and second in group for group in joined_groups(space.names, links))
            if not are_joined and _acting_on(parts[first], space, [second]).largest > negligible:
                links.append((first, second))
    return joined_groups(space.names, links)


def interaction(problem: Problem, name: str) -> float:
    """Return the norm of all the terms that join a qudit to the others, in rad/ns.

    For a spec's own matrices this is an upper bound. Built-in couplings are taken only on the levels that a pulse is
    expected to use.
    """
    spec, space, total = problem.spec, problem.space, 0.0
    highest = {qudit.name: highest_level_in_use(qudit) for qudit in spec.qudits}
    for coupling in spec.couplings:
        if name not in coupling.qudits:
            continue
        first, second = (highest[qudit] for qudit in coupling.qudits)
        if has_fluxonium(problem, coupling):
            hop = math.prod(float(np.linalg.norm(space.charge(qudit), 2)) for qudit in coupling.qudits)
        else:
            hop = math.sqrt(first * second) * min(first, second, 2)
        total += tau * (abs(coupling.exchange) * hop + abs(coupling.cross_kerr) * first * second / 4)
    for matrix, scale in _given_matrices(problem):
        part = _acting_on(_acting_on(matrix, space, [name]), space, set(space.names) - {name})
        if part.largest > ROUNDING * matrix.largest:
            total += scale * norm_bound(abs(part.values), part.rows, part.columns)
    return total


def has_fluxonium(problem: Problem, coupling: Coupling) -> bool:
    """Tell whether a coupling joins a fluxonium, whose gates use higher levels that couple far more than by J."""
    return any(qudit.el for qudit in problem.spec.qudits if qudit.name in coupling.qudits)


def is_driven(problem: Problem, name: str) -> bool:
    """Tell whether any channel acts on a qudit, if only by crosstalk."""
    return any(
        _acting_on(channel.operator, problem.space, [name]).largest > ROUNDING * channel.operator.largest
        for channel in problem.channels
    )


def highest_level_in_use(qudit: Qudit) -> int:
    """Return the highest level that a pulse is expected to populate on purpose."""
    stays_low = qudit.essential_levels > 1 and qudit.guard_levels <= _FEW_GUARD_LEVELS
    return (qudit.essential_levels if stays_low else qudit.levels) - 1


def _given_matrices(problem: Problem) -> Iterator[tuple[Matrix, float]]:
    """Yield the spec's own matrices over the whole system, each with the largest factor that it gets in H."""
    if problem.spec.hamiltonian is not None:
        yield problem.drift, 1.0
    for table, drive, amplitude in zip(problem.spec.drives, problem.drives, largest_amplitudes(problem), strict=False):
        if table.operator is not None and table.operator.size == problem.space.size:
            yield drive.operator, 2 * amplitude


def _acting_on(matrix: Matrix, space: Space, names: Collection[str]) -> Matrix:
    """Remove from a matrix the part that is the identity on these qudits, which is found by a partial trace."""
    # The index of a state is the sum of one part for these qudits and one for the others.
    own = space.kets @ [space.stride(name) if name in names else 0 for name in space.names]
    offsets = np.flatnonzero(own == np.arange(space.size))
    is_traced = own[matrix.rows] == own[matrix.columns]
    rows, columns = (states[is_traced] - own[states[is_traced]] for states in (matrix.rows, matrix.columns))
    mean = Matrix.from_entries(space.size, rows, columns, matrix.values[is_traced] / len(offsets))
    rows, columns = (np.add.outer(states, offsets).ravel() for states in (mean.rows, mean.columns))
    return matrix + Matrix(space.size, rows, columns, -np.repeat(mean.values, len(offsets)))
