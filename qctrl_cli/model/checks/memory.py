"""Refusing a problem that cannot fit in memory, before any large array is made."""

import math
import os
import sys

from qctrl_cli.errors import InputError
from qctrl_cli.model.problem import Problem

BASE_BYTES = 150e6
# This allows for twelve complex arrays: the target, the final states, their gradients and the temporaries between them.
BYTES_PER_STATE_ENTRY = 16 * 12
_BYTES_PER_TERM, _BYTES_PER_GUARD_ENTRY, _BYTES_TO_DIAGONALIZE = 300, 80, 40
# Decay is held as nine sparse maps, which are copied while they are stacked.
_BYTES_PER_DECAY_ENTRY = 9 * 20 * 3
# The gradient keeps two dozen blocks of checkpoints for each entry of ρ.
_BYTES_OF_CHECKPOINTS = 24 * 128
_ADVICE = 'Use fewer levels, solver.steps, splines or noise points, or optimizer.hessian = "limited-memory".'


def model_bytes(problem: Problem, nodes: int, growth: float = 1.0) -> float:
    """Estimate the memory of the operators and states at all noise nodes, for a space `growth` times as large."""
    terms = len(problem.drift.values) + 2 * sum(len(drive.operator.values) for drive in problem.drives)
    per_node = BYTES_PER_STATE_ENTRY * problem.space.size * problem.target.gate.shape[1] + _BYTES_PER_TERM * terms
    squares = [size**2 for size in problem.eigensystem.block_sizes]
    dense = 8 * sum(squares) + _BYTES_TO_DIAGONALIZE * max(squares, default=0)
    return growth * nodes * per_node + growth**2 * (dense + _BYTES_PER_GUARD_ENTRY * len(problem.guard.values))


def density_matrix_bytes(problem: Problem, size: int, nodes: int) -> float:
    """Estimate the memory of the Lindblad equation on `size` states, at all noise nodes."""
    spec = problem.spec
    inputs = 1 if problem.target.is_reset else problem.target.gate.shape[1]
    jumping = {jump.qudit for jump in spec.jumps}
    # Decay carries each entry of ρ to about half of the others on its diagonal, qudit by qudit.
    fill = math.prod((qudit.levels + 1) / 2 for qudit in spec.qudits if qudit.t1 or qudit.name in jumping)
    per_node = BYTES_PER_STATE_ENTRY * math.ceil(inputs**2 / 2) + _BYTES_PER_DECAY_ENTRY * fill
    return size**2 * (nodes * per_node + _BYTES_OF_CHECKPOINTS)


def require_memory(origin: str, needed: float, advice: str = _ADVICE) -> None:
    """Raise InputError if more bytes are `needed` than this process can have."""
    if needed > (available := _available()):
        raise InputError(
            f"{origin}: this problem needs about {needed / 1e9:,.1f} GB of memory, and the limit here is "
            f"{available / 1e9:,.1f} GB. {advice}"
        )


def _available() -> float:
    """Return the machine's memory in bytes, or this process's limit if that is lower."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return installed if limit == resource.RLIM_INFINITY else min(installed, limit)
