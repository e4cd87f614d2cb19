"""The Lindblad equation for a gate, a transfer or a reset."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qctrl_cli.dynamics import Integrator
from qctrl_cli.dynamics.open_splitting import OpenSplitting
from qctrl_cli.dynamics.open_system import OpenSystem
from qctrl_cli.dynamics.steps import grid_error
from qctrl_cli.matrix import Matrix
from qctrl_cli.model import Problem
from qctrl_cli.model.checks.memory import BASE_BYTES, density_matrix_bytes, require_memory
from qctrl_cli.model.noise import NoiseNode
from qctrl_cli.solver.simulation.basis import cheapest_basis
from qctrl_cli.solver.simulation.channel import ChannelTarget
from qctrl_cli.solver.simulation.equation import Equation, Schroedinger
from qctrl_cli.solver.simulation.fidelity import Score

# In the eigenbasis the jumps may be dense, and the dissipator then has the fourth power of this many entries.
_MOST_STATES_TO_TURN = 24


class Lindblad(Equation):
    """dρ/dt = −i [H, ρ] + Σ (L ρ L† − {L†L, ρ}/2). Raises InputError if the density matrices cannot fit in memory."""

    splitting = OpenSplitting

    def __init__(self, problem: Problem, nodes: Sequence[NoiseNode], jumps: Sequence[Matrix]) -> None:
        super().__init__(problem, nodes)
        basis = cheapest_basis(problem, nodes, jumps, may_turn=problem.space.size <= _MOST_STATES_TO_TURN)
        size = len(basis.kept)
        require_memory(
            problem.spec.origin,
            BASE_BYTES + density_matrix_bytes(problem, size, len(nodes)),
            f"The Lindblad equation evolves density matrices of {size:,} by {size:,}. Use fewer qudits, guard_levels "
            "or noise points. Without that equation, the summary still estimates what decay adds.",
        )
        self._nodes = nodes
        closed = (basis.system(node, problem.guard) for node in nodes)
        jumps = [basis.matrix(jump) for jump in jumps]
        self.systems = [OpenSystem(size, each.drift, each.operators, each.guard, jumps) for each in closed]
        self._channel = ChannelTarget(problem.target, basis)
        self.initial, self.watched = self._channel.initial, self._channel.watched

    @cached_property
    def closed(self) -> Schroedinger:
        return Schroedinger(self.problem, self._nodes, may_turn=True)

    def stepped_by(self, scheme: type[Integrator]) -> type[Integrator]:
        return OpenSplitting

    def score(self, finals: np.ndarray, phases: np.ndarray | None = None, *, normalized: bool = True) -> Score:
        """The scheme keeps the trace, so `normalized` changes nothing."""
        return self._channel.score(finals, self.weights, phases)

    def grid_error(self, coarse: np.ndarray, fine: np.ndarray) -> float:
        """An error in the decay enters the score at first order, so that is compared too."""
        if (coherent := grid_error(coarse, fine)) >= 1:
            return 1.0
        truer = self.score(fine)
        return max(coherent, float(abs(self.score(coarse, truer.phases).infidelities - truer.infidelities).max()))

    def outside(self, final: np.ndarray) -> float:
        return self._channel.outside(final)

    def populations(self, states: np.ndarray, kets: np.ndarray) -> np.ndarray:
        return self._channel.populations(states, kets)

    def guard_population(self, states: np.ndarray) -> np.ndarray:
        return self._channel.guard_population(states)

    def average_gate_fidelity(self, final: np.ndarray, phases: np.ndarray | None) -> float:
        return self._channel.average_gate_fidelity(final, phases)
