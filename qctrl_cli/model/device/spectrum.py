"""What the couplings do to the levels, in GHz, for comparing a model with the laboratory."""

import itertools
from math import tau

import numpy as np

from qctrl_cli.model.checks.interactions import interacting_groups
from qctrl_cli.model.device import hamiltonian
from qctrl_cli.model.device.measured import bare_spec
from qctrl_cli.model.device.own_levels import own_levels
from qctrl_cli.model.problem import Problem


def bare_transitions(problem: Problem) -> dict[str, list[float]]:
    """As `Problem.level_frequencies`, without the couplings."""
    spec, space, dressed = problem.spec, problem.space, problem.level_frequencies
    ladders = [levels.energies for levels in own_levels(spec, space)]
    if not ladders:
        bare = bare_spec(spec.unchecked(surroundings=None), space)
        ladders = [hamiltonian.own_energies(bare, qudit) for qudit in bare.qudits]
    return {name: np.diff(it)[: len(dressed[name])].tolist() for name, it in zip(space.names, ladders, strict=True)}


def zz_rates(problem: Problem) -> dict[tuple[str, str], float]:
    """E11 − E10 − E01 + E00 with the others in |0⟩, for each pair that is coupled directly or through others."""
    energies, rates = problem.eigensystem.energies / tau, {}
    for group in interacting_groups(problem):
        for pair in itertools.combinations(group, 2):
            first, second = map(problem.space.stride, pair)
            rates[pair] = float(energies[first + second] - energies[first] - energies[second] + energies[0])
    return rates
