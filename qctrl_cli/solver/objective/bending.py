"""The damping of jagged steps, for a pulse that is much finer than its gate needs.

A jagged change turns the states little, so it would take the largest steps, and then leak or break the limits.
"""

import numpy as np

from qctrl_cli.controls import Pulse
from qctrl_cli.controls.defaults import default_splines
from qctrl_cli.matrix import Matrix
from qctrl_cli.model import Problem

# Free samples have their bends damped this much more than their sizes.
_OF_SAMPLES = 500.0
# Splines that are narrower than the default by some factor get this times the fourth power of that factor.
_OF_SPLINES = 0.25
# Up to this factor, which is beyond the search's own first refinement, they need none.
_HARMLESS_FACTOR = 2.5
_SECOND_DIFFERENCES_SQUARED = {-2: 1.0, -1: -4.0, 0: 6.0, 1: -4.0, 2: 1.0}


def bending_matrix(problem: Problem, is_free: np.ndarray) -> Matrix | None:
    """Return what is added to the identity in the damping of the free coefficients, or None for a smooth shape."""
    if not (weight := _weight(problem)):
        return None
    rows, columns, values = matrix = second_differences(problem.shape, is_free)
    return Matrix(matrix.size, rows, columns, weight * values)


def second_differences(shape: Pulse, is_free: np.ndarray) -> Matrix:
    """Return B, for which xᵀBx is the sum of the squared second differences of the free coefficients x."""
    # Each carrier has a run of real parts and a run of imaginary parts, and no difference joins two runs.
    lengths = [waveform.basis_size for waveform in shape.waveforms for _ in range(2 * len(waveform.carriers))]
    runs = np.repeat(np.arange(len(lengths)), lengths)[is_free]
    rows = np.repeat(np.arange(len(runs)), len(_SECOND_DIFFERENCES_SQUARED))
    columns = rows + np.tile(list(_SECOND_DIFFERENCES_SQUARED), len(runs))
    values = np.tile(list(_SECOND_DIFFERENCES_SQUARED.values()), len(runs))
    is_within = (columns >= 0) & (columns < len(runs)) & (runs[rows] == runs[columns % len(runs)])
    return Matrix(len(runs), rows[is_within], columns[is_within], values[is_within])


def _weight(problem: Problem) -> float:
    if problem.spec.controls.shape == "samples":
        return _OF_SAMPLES
    carriers = sum(len(waveform.carriers) for waveform in problem.shape.waveforms)
    usual = default_splines(
        problem.duration, problem.target.gate.size, carriers, any(map(problem.is_flux, problem.drives))
    )
    factor = problem.shape.segments / (usual - 2)
    return _OF_SPLINES * factor**4 if factor > _HARMLESS_FACTOR else 0.0
