"""What the couplings do to the levels, in GHz, for comparing a model with the laboratory."""

import itertools

import numpy as np

from qctrl_cli.model.checks.interactions import interacting_groups
from qctrl_cli.model.device import hamiltonian
from qctrl_cli.model.device.measured import bare_spec
from qctrl_cli.model.device.own_levels import own_levels
from qctrl_cli.model.problem import Problem


def bare_transitions(problem: Problem) -> dict[str, list[float]]:
    """Return the same transitions as `Problem.level_frequencies`, but for the qudits without their couplings."""
    spec, space, dressed = problem.spec, problem.space, problem.level_frequencies
    ladders = [levels.energies for levels in own_levels(spec, space)]
    if not ladders:
        bare = bare_spec(spec.unchecked(surroundings=None), space)
        ladders = [hamiltonian.own_energies(bare, qudit) for qudit in bare.qudits]
    return {name: np.diff(it)[: len(dressed[name])].tolist() for name, it in zip(space.names, ladders, strict=True)}


def zz_rates(problem: Problem) -> dict[tuple[str, str], float]:
    """Return the ZZ rate of each pair that is coupled, directly or through others."""
    pairs = (pair for group in interacting_groups(problem) for pair in itertools.combinations(group, 2))
    return {pair: hamiltonian.zz_rate(problem.eigensystem, problem.space, *pair) for pair in pairs}
