"""Populations over time, on the device without noise and in the target's basis, bare or dressed."""

from collections.abc import Iterator

import numpy as np

from qctrl_cli.dynamics import Splitting
from qctrl_cli.dynamics.blocks import column_blocks
from qctrl_cli.model import Problem, Pulse
from qctrl_cli.solver.ensemble import system_of
from qctrl_cli.solver.team import Team
from qctrl_cli.solver.verify import converge, signal_of


def trajectories(
    problem: Problem, pulse: Pulse, initial: np.ndarray, steps: int, team: Team, stride: int = 1
) -> Iterator[Iterator[np.ndarray]]:
    """For each block of columns, its states [time, N, columns] after every `stride` steps, in stretches."""
    integrator = Splitting(system_of(problem), problem.duration, steps)
    samples = integrator.channels(pulse.on_grid(*integrator.grid))
    for block in column_blocks(initial.shape[1]):
        yield integrator.trajectory(samples, initial[:, block], stride, team.poll)


def _essential_and_guard(problem: Problem, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if problem.spec.gate.basis == "dressed":
        essential = abs(problem.target.basis.conj().T @ states) ** 2
    else:
        essential = abs(states[:, problem.space.essential]) ** 2
    return essential, np.maximum((abs(states) ** 2).sum(axis=1) - essential.sum(axis=1), 0)


def guard_populations(problem: Problem, pulse: Pulse, steps: int, team: Team) -> tuple[float, float]:
    """The population outside the essential states, from the worst initial state: at the end, and at its peak."""
    final = peak = 0.0
    for trajectory in trajectories(problem, pulse, problem.target.initial, steps, team):
        worst = np.concatenate([_essential_and_guard(problem, states)[1].max(axis=1) for states in trajectory])
        final, peak = max(final, float(worst[-1])), max(peak, float(worst.max()))
    return final, peak


def populations(
    problem: Problem, pulse: Pulse, team: Team, most_times: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times in ns, the essential populations [time, state, initial state] and the guard's [time, initial state]."""
    _, steps = converge([system_of(problem)], problem.target.initial, signal_of(pulse), team)
    stride = -(-steps // most_times)
    steps = stride * -(-steps // stride)
    initial, blocks = problem.target.initial, []
    for trajectory in trajectories(problem, pulse, initial, steps, team, stride):
        kept = [_essential_and_guard(problem, states) for states in trajectory]
        blocks.append([np.concatenate(part) for part in zip(*kept, strict=True)])
    later = (np.concatenate(part, axis=-1) for part in zip(*blocks, strict=True))
    essential, guard = map(np.concatenate, zip(_essential_and_guard(problem, initial[None]), later, strict=True))
    return np.linspace(0, problem.duration, len(guard)), essential, guard
