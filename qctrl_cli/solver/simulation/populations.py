"""Populations over time, on the device without noise and in the target's basis, bare or dressed."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qctrl_cli.controls import Pulse, Signal
from qctrl_cli.dynamics import Poll
from qctrl_cli.dynamics.blocks import column_blocks
from qctrl_cli.model import Problem
from qctrl_cli.model.decay import loss_rates
from qctrl_cli.model.device.eigensystem import bare_vectors
from qctrl_cli.model.populations import VISIBLE_POPULATION, Populations, starts_to_plot
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.converge import converge
from qctrl_cli.solver.simulation.equation import Equation
from qctrl_cli.solver.simulation.equations import equation_of
from qctrl_cli.solver.simulation.pruning import spare_states, without_states
from qctrl_cli.waiting import counted, phase

# The states at all times are held at once. Their amplitudes are kept to about this number, as far as the least and the
# most times below allow.
_MOST_AMPLITUDES = 1e6
_TIMES_FOR_DECAY, _TIMES_FOR_A_PLOT = (4, 64), (200, 2000)
_STATES_AT_ONCE = 256
# Looking at a density matrix costs more than a step does, so among many steps only every so many are looked at.
_STRIDE_UNDER_DECAY, _MANY_STEPS = 8, 1000
# An error of this size in the states is less than the width of a line in a plot.
_INVISIBLE_ERROR = 1e-3


def _along_trajectories(
    look: Callable[[np.ndarray], np.ndarray],
    equation: Equation,
    signal: Signal,
    steps: int,
    workers: Workers,
    stride: int,
) -> np.ndarray:
    """Follow the equation's `watched` states, and return what `look` makes of them after every `stride` steps.

    It takes a stretch of states [time, row, column], and keeps the first and the last axis.
    """
    integrator = equation.splitting(equation.systems[0], equation.problem.duration, steps)
    samples = integrator.channels(signal.on_grid(integrator.grid))

    def follow(block: slice, poll: Poll) -> np.ndarray:
        return np.concatenate([*map(look, integrator.trajectory(samples, equation.watched[:, block], stride, poll))])

    tasks = [(block,) for block in column_blocks(equation.watched.shape[1])]
    outcomes = workers.map_here(follow, tasks, steps * integrator.step_work(equation.systems[0]))
    return np.concatenate([outcome for _, outcome in zip(counted(tasks), outcomes, strict=True)], axis=-1)


def guard_populations(problem: Problem, signal: Signal, steps: int, workers: Workers) -> tuple[float, float]:
    """Return the final and the peak population outside the essential states, each from its worst initial state."""
    equation = _on_visible_states(equation_of(problem), signal, workers)
    stride = _STRIDE_UNDER_DECAY if problem.is_open and steps > _MANY_STEPS else 1
    if stride > 1:
        steps += -steps % math.lcm(stride, signal.outline.segments)
    worst = _along_trajectories(equation.guard_population, equation, signal, steps, workers, stride).max(axis=1)
    return float(worst[-1]), float(worst.max())


def estimated_decay(problem: Problem, signal: Signal, steps: int, workers: Workers) -> float:
    """Estimate the infidelity that decay adds, to first order in its rates, from the closed system's states."""
    equation = _on_visible_states(equation_of(problem).closed, signal, workers).closed
    stride = max(steps // int(np.clip(_MOST_AMPLITUDES / problem.target.initial.size, *_TIMES_FOR_DECAY)), 1)
    states = _states(equation, signal, steps - steps % stride, workers, stride)
    rates = loss_rates(problem, equation.in_bare_basis(states))
    return -math.expm1(-problem.duration * float(np.mean(rates[1:] + rates[:-1])) / 2)


@phase("simulating the populations")
def populations(problem: Problem, pulse: Pulse, workers: Workers) -> Populations:
    """Simulate the populations that a plot of this pulse shows."""
    target, starts = problem.target, starts_to_plot(problem.target)
    problem = replace(problem, target=replace(target, start=target.start[:, starts], gate=target.gate[:, starts]))
    equation, signal = equation_of(problem), problem.signal(pulse)
    steps = converge(equation, signal, workers, _INVISIBLE_ERROR)[1]
    times = int(np.clip(_MOST_AMPLITUDES / equation.watched.size, *_TIMES_FOR_A_PLOT))
    steps = max(steps, _TIMES_FOR_A_PLOT[0])
    stride = math.ceil(steps / times)
    evolved = _states(equation, signal, stride * math.ceil(steps / stride), workers, stride)
    visible, values = [], []
    for states in np.array_split(np.arange(problem.space.size), math.ceil(problem.space.size / _STATES_AT_ONCE)):
        kets = problem.eigensystem.vectors(states) if problem.is_dressed else bare_vectors(problem.space.size, states)
        found = equation.populations(evolved, kets)
        shown = found.max(axis=(0, 2)) > VISIBLE_POPULATION
        visible.append(states[shown])
        values.append(found[:, shown])
    instants, guard = np.linspace(0, problem.duration, len(evolved)), equation.guard_population(evolved)
    return Populations(instants, starts, np.concatenate(visible), np.concatenate(values, axis=1), guard)


def _on_visible_states(equation: Equation, signal: Signal, workers: Workers) -> Equation:
    return without_states(equation, spare_states(equation, signal, workers, _INVISIBLE_ERROR))


def _states(equation: Equation, signal: Signal, steps: int, workers: Workers, stride: int) -> np.ndarray:
    """Return the equation's `watched` states as [time, row, column], at the start and after every `stride` steps."""
    later = _along_trajectories(np.asarray, equation, signal, steps, workers, stride)
    return np.concatenate([equation.watched[None], later])
