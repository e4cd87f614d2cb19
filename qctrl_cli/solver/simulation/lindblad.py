"""The Lindblad equation for a gate, a transfer or a reset."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from qctrl_cli.dynamics import Integrator, Scales, Splitting
from qctrl_cli.dynamics.open_slow_decay import SlowDecaySplitting
from qctrl_cli.dynamics.open_splitting import OpenSplitting
from qctrl_cli.dynamics.open_system import OpenSystem
from qctrl_cli.dynamics.steps import grid_error
from qctrl_cli.matrix import Matrix
from qctrl_cli.model import Problem
from qctrl_cli.model.checks.memory import BASE_BYTES, density_matrix_bytes, require_memory
from qctrl_cli.model.noise import NoiseNode
from qctrl_cli.solver.simulation.basis import WORTH_OF_EXACT_COUPLINGS, Basis, cheapest_basis, couplings_set_the_error
from qctrl_cli.solver.simulation.channel import ChannelTarget
from qctrl_cli.solver.simulation.equation import Equation, Schroedinger
from qctrl_cli.solver.simulation.fidelity import Score

# In the eigenbasis the jumps may be dense, and the dissipator then has the fourth power of this many entries.
_MOST_STATES_TO_TURN = 24
# Leaps need more steps for the same error, so their steps must be cheaper by this factor.
_CLEAR_GAIN = 3.0
# With a greater chance of decay in a leap of the coarsest grid, leaps would converge too slowly.
_MOST_DECAY_PER_LEAP = 0.06


class Lindblad(Equation):
    """dρ/dt = −i [H, ρ] + Σ (L ρ L† − {L†L, ρ}/2). Raises InputError if the density matrices cannot fit in memory."""

    def __init__(self, problem: Problem, nodes: Sequence[NoiseNode], jumps: Sequence[Matrix]) -> None:
        super().__init__(problem, nodes)
        self._nodes = nodes
        basis, systems = self._basis_and_systems(jumps)
        size = len(basis.kept)
        require_memory(
            problem.spec.origin,
            BASE_BYTES + density_matrix_bytes(problem, size, len(nodes)),
            f"The Lindblad equation evolves density matrices of {size:,} by {size:,}. Use fewer qudits, guard_levels "
            "or noise points. Without that equation, the summary still estimates what decay adds.",
        )
        self.splitting = self._quickest_scheme(systems[0])
        is_turned = self.splitting is SlowDecaySplitting and self._gains_by_turning(systems[0])
        self.systems = [replace(system, is_turned=True) if is_turned else system for system in systems]
        self._channel = ChannelTarget(problem.target, basis)
        self.initial, self.watched = self._channel.initial, self._channel.watched

    @cached_property
    def closed(self) -> Schroedinger:
        return Schroedinger(self.problem, self._nodes, may_turn=True)

    @cached_property
    def scales_at_limits(self) -> Scales:
        return Scales(*self.problem.outline_at(np.array([drive.reach for drive in self.problem.drives])))

    def stepped_by(self, scheme: type[Integrator]) -> type[Integrator]:
        return self.splitting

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

    def _basis_and_systems(self, jumps: Sequence[Matrix]) -> tuple[Basis, list[OpenSystem]]:
        problem = self.problem
        basis = cheapest_basis(problem, self._nodes, jumps, may_turn=problem.space.size <= _MOST_STATES_TO_TURN)
        closed, jumps = (basis.system(node, problem.guard) for node in self._nodes), [*map(basis.matrix, jumps)]
        return basis, [OpenSystem(each.size, each.drift, each.operators, each.guard, jumps) for each in closed]

    def _gains_by_turning(self, system: OpenSystem) -> bool:
        if not couplings_set_the_error(self.problem, system):
            return False
        turned = replace(system, is_turned=True).closed
        return Splitting.step_work(turned) < WORTH_OF_EXACT_COUPLINGS * Splitting.step_work(system)

    def _quickest_scheme(self, system: OpenSystem) -> type[Splitting]:
        """Choose by counted work alone, so that every run makes the same choice."""
        scales = self.scales_at_limits
        leap = SlowDecaySplitting.steps_in_a_leap * scales.duration / Splitting.least_steps(system, scales)
        is_slow = system.rate_of_one_quantum * leap <= _MOST_DECAY_PER_LEAP
        return SlowDecaySplitting if is_slow and self._gain(SlowDecaySplitting, system) > _CLEAR_GAIN else OpenSplitting

    def _gain(self, leaps: type[Splitting], system: OpenSystem) -> float:
        """Return by what factor leaps cut the work, on the coarsest grids."""
        scales = self.scales_at_limits
        own, other = (each.least_steps(system, scales) * each.step_work(system) for each in (leaps, OpenSplitting))
        return other / own
