"""The Lindblad equation of the terms near resonance."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qctrl_cli.dynamics import Splitting
from qctrl_cli.dynamics.open_slow_decay import ShortLeaps
from qctrl_cli.dynamics.open_splitting import OpenSplitting
from qctrl_cli.dynamics.open_system import OpenSystem
from qctrl_cli.matrix import Matrix
from qctrl_cli.model.noise import NoiseNode
from qctrl_cli.solver.simulation.basis import Basis
from qctrl_cli.solver.simulation.equation import Schroedinger
from qctrl_cli.solver.simulation.fidelity import Score
from qctrl_cli.solver.simulation.lindblad import Lindblad
from qctrl_cli.solver.simulation.resonant.model import ResonantProblem

# The counted work of leaps takes about this much longer than the same count in `OpenSplitting`.
_CLEAR_GAIN = 1.5


class ResonantLindblad(Lindblad):
    """Its states are dressed, and each is in its own frame. They are turned back before they are scored."""

    problem: ResonantProblem

    def __init__(self, problem: ResonantProblem, nodes: Sequence[NoiseNode]) -> None:
        super().__init__(problem, nodes, ())

    @cached_property
    def closed(self) -> Schroedinger:
        return Schroedinger(self.problem.full, self._nodes, may_turn=False)

    def score(self, finals: np.ndarray, phases: np.ndarray | None = None, *, normalized: bool = True) -> Score:
        found = super().score(finals * self._turns, phases)
        return found._replace(cotangents=found.cotangents * self._turns.conj())

    def outside(self, final: np.ndarray) -> float:
        return super().outside(final * self._turns)

    def _quickest_scheme(self, system: OpenSystem) -> type[Splitting]:
        """A search needs its figures only to a percent, so leaps will do even if the decay is not slow."""
        return ShortLeaps if self._gain(ShortLeaps, system) > _CLEAR_GAIN else OpenSplitting

    def _basis_and_systems(self, jumps: Sequence[Matrix]) -> tuple[Basis, list[OpenSystem]]:
        problem = self.problem
        basis, systems = problem.terms.systems(self._nodes)
        turns = np.exp(-1j * problem.duration * problem.terms.frames[basis.kept])
        self._turns = np.outer(turns, turns.conj()).reshape(-1, 1)
        return basis, systems
