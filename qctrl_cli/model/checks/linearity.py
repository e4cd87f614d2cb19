"""Whether a qudit is too nearly a harmonic oscillator for the gate.

A drive only displaces a harmonic oscillator, and time only turns its phase. Anything else needs transitions that can be
told apart, either by the qudit's own anharmonicity or by the shifts that a nonlinear partner gives them.
"""

import numpy as np

from qctrl_cli.model.checks.interactions import highest_level_in_use
from qctrl_cli.model.checks.speed_limits import angle_of, beyond_goal, entangling_angle, sampled_columns
from qctrl_cli.model.problem import Problem
from qctrl_cli.model.target import Target
from qctrl_cli.spec import Qudit

# If a qudit's dressed |1⟩ leads its rival by less than this, the two are near resonance and can swap an excitation.
_LEAD_NEAR_RESONANCE = 0.8


def is_too_linear(problem: Problem, qudit: Qudit, group: list[str]) -> bool:
    """Tell whether a qudit, which interacts with those in `group`, lacks the nonlinearity that the target needs."""
    if _has_other_means(problem, qudit, group):
        return False
    # A Kerr term grows with the square of the level, so a cavity that is displaced far makes much of a weak one.
    available = nonlinearity(problem, qudit.name) * highest_level_in_use(qudit) ** 2 * problem.duration
    return available < _nonlinear_angle(problem, qudit)


def nonlinearity(problem: Problem, name: str) -> float:
    """Return the most that one excitation, its own or another qudit's, moves a qudit's transition, in rad/ns."""
    space, energies = problem.space, problem.eigensystem.energies
    own = space.stride(name)
    others = np.array([space.stride(other) for other in space.names])
    return float(abs(energies[own + others] - energies[others] - energies[own] + energies[0]).max())


def error_of_turning(target: Target, place: int, phases: np.ndarray) -> float:
    """Return the infidelity of a gate if the levels of the qudit at `place` only get these phase factors.

    The other qudits may do whatever suits the gate best, so this is a lower bound.
    """
    blocks = _blocks_by_level(target, place)
    rest = np.mean([block * phase.conj() for block, phase in zip(blocks, phases, strict=True)], axis=0)
    return float(1 - (abs(rest) ** 2).sum() / len(rest))


def _blocks_by_level(target: Target, place: int) -> list[np.ndarray]:
    """Return what the gate does to the other qudits while the one at `place` stays in each of its levels."""
    levels = target.kets[:, place]
    return [target.gate[np.ix_(levels == level, levels == level)] for level in range(levels.max() + 1)]


def _has_other_means(problem: Problem, qudit: Qudit, group: list[str]) -> bool:
    """Tell whether something that the spectrum does not show may make the qudit nonlinear, or let a partner act."""
    spec = problem.spec
    # Without a guard level, the ladder simply ends.
    if spec.hamiltonian is not None or qudit.circuit is not None or qudit.levels < 3 or not qudit.guard_levels:
        return True
    drives = [drive for drive in spec.drives if drive.qudit in group]
    if any(drive.operator is not None for drive in drives) or any(jump.qudit in group for jump in spec.jumps):
        return True
    can_tune_to_partner = len(group) > 1 and any(drive.kind.tunes_qudit for drive in drives)
    return can_tune_to_partner or bool(
        problem.eigensystem.leads[problem.space.stride(qudit.name)] < _LEAD_NEAR_RESONANCE
    )


def _nonlinear_angle(problem: Problem, qudit: Qudit) -> float:
    """Estimate the angle between the target and the nearest one that a harmonic oscillator could reach."""
    target, goal = problem.target, problem.goal.infidelity
    if qudit.essential_levels < 2:
        return 0.0
    if problem.spec.gate.up_to:  # The free rotations do all but the entangling.
        return entangling_angle(problem, [qudit.name])
    if not problem.spec.gate.is_transfer:
        # A displacement would leave the essential levels, so only a phase in proportion to the level is possible.
        place = problem.space.names.index(qudit.name)
        ground, excited, *_ = _blocks_by_level(target, place)
        phases = np.exp(1j * np.angle(np.vdot(ground, excited)) * np.arange(qudit.essential_levels))
        return beyond_goal(angle_of(error_of_turning(target, place, phases)), goal)

    count = target.gate.shape[1]
    lowering = problem.space.lowering(qudit.name).restricted(problem.space.essential)

    def incoherent_quanta(states: np.ndarray) -> np.ndarray:
        """Return ⟨a†a⟩ − |⟨a⟩|² for each column. Neither a displacement nor a phase changes it."""
        lowered = lowering.apply(states)
        return (abs(lowered) ** 2).sum(axis=0) - abs((states.conj() * lowered).sum(axis=0)) ** 2

    columns = sampled_columns(count)
    growth = incoherent_quanta(target.gate[:, columns]) - incoherent_quanta(target.start[:, columns])
    # Decay removes quanta by itself, and ignored qudits can take them over.
    change = growth.max() if problem.is_open or problem.spec.gate.ignore else abs(growth).max()
    # Turning a state by a small angle changes its quanta by at most about that angle times the number of levels.
    return beyond_goal(change / qudit.essential_levels, count * goal)
