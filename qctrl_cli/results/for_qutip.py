"""Express a pulse on its device as QuTiP's objects. QuTiP is optional, and is imported only here."""

import importlib
import math
from typing import Any, NamedTuple

import numpy as np

from qctrl_cli.controls import Signal
from qctrl_cli.errors import SystemFault
from qctrl_cli.matrix import Matrix
from qctrl_cli.model import Problem
from qctrl_cli.model.decay import jumps_of
from qctrl_cli.model.result import Result

# A polynomial through this many points follows an oscillation over one radian to 1e-9.
_POINTS, _RADIANS_PER_PIECE, _PIECES_PER_SEGMENT = 8, 1.0, 4


class QutipModel(NamedTuple):
    """The objects are in the frame of the simulation, in ns and rad/ns, with one tensor factor for each qudit."""

    hamiltonian: Any
    """A QobjEvo, with the drives as they reach the qudits. They are off after the pulse."""
    collapse_operators: list[Any]
    """These come from `t1`, `t2` and `[[jump]]`, even if the pulse was optimized without decay."""
    initial_states: list[Any]
    """They are kets, or density matrices where an ignored qudit starts warm under the Lindblad equation."""
    target_states: list[Any]
    """What each initial state should become, with the phases of the gate's frame and the free rotations.

    Any ignored qudits are in |0⟩ here, so trace them out of both states before you compare them.
    """
    duration: float


def qutip_model(problem: Problem, result: Result) -> QutipModel:
    try:
        qutip = importlib.import_module("qutip")
    except ImportError:
        raise SystemFault("QuTiP is not installed. Add it with: pip install 'qutip>=5'") from None
    from scipy.sparse import csr_matrix

    levels = list(problem.space.levels)

    def operator(matrix: Matrix) -> Any:
        entries = csr_matrix((matrix.values, (matrix.rows, matrix.columns)), shape=(matrix.size, matrix.size))
        return qutip.Qobj(entries, dims=[levels, levels])

    def kets(columns: np.ndarray) -> list[Any]:
        return [qutip.Qobj(column, dims=[levels, [1] * len(levels)]) for column in columns.T]

    initial, (chances, parts) = kets(problem.target.initial), problem.target.initial_mixture
    if problem.is_open and len(chances) > 1:
        mixtures = np.einsum("p,pic,pjc->cij", chances, parts, parts.conj())
        initial = [qutip.Qobj(mixture, dims=[levels, levels]) for mixture in mixtures]
    terms = [operator(problem.drift)]
    for channel, d in zip(problem.channels, _polynomials(problem.signal(result.pulse)), strict=True):
        coefficient, lowering = qutip.coefficient(d), operator(channel.operator)
        terms += [[lowering, coefficient], [lowering.dag(), coefficient.conj()]]
    return QutipModel(
        qutip.QobjEvo(terms),
        [operator(jump) for jump in jumps_of(problem)],
        initial,
        kets(problem.target.states(result.phases)),
        problem.duration,
    )


def _polynomials(signal: Signal) -> list[Any]:
    """Fit each channel with polynomials that end at its breakpoints, so that a held sample keeps its edges."""
    from scipy.interpolate import PPoly

    duration, segments, frequency, _ = signal.outline
    count = segments * max(_PIECES_PER_SEGMENT, math.ceil(frequency * duration / segments / _RADIANS_PER_PIECE))
    step, offsets = duration / count, (1 + np.polynomial.chebyshev.chebpts1(_POINTS)) / 2
    values = signal.on_grid((step, count, tuple(offsets.tolist())))
    powers = np.linalg.solve(np.vander(offsets), values) / np.vander([step], _POINTS).T
    # QuTiP holds the value of the last piece for all later times, so that one is zero.
    powers = np.concatenate([powers, np.zeros_like(powers[:1])])
    edges = step * np.arange(count + 2)
    return [PPoly(np.ascontiguousarray(channel), edges) for channel in powers.T]
