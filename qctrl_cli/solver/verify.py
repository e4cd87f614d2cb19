"""The true figures of a pulse: a fourth-order simulation on its own grids, refined until it has converged."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qctrl_cli.dynamics import Scales, Splitting, System
from qctrl_cli.errors import InputError
from qctrl_cli.model import Problem, Pulse
from qctrl_cli.model.noise import noisy_devices
from qctrl_cli.solver.ensemble import Ensemble, Propagation, system_of
from qctrl_cli.solver.fidelity import score
from qctrl_cli.solver.team import Team
from qctrl_cli.spec import limits

# Between a grid and one twice as fine. The finer one's own error is a fifteenth of the change.
_STATE_CHANGE = 3e-6
_LEAKAGE_CHANGE, _LEAKAGE_FLOOR = 1e-3, 1e-12
_MEAN_CHANGE, _MEAN_FLOOR = 3e-3, 1e-8
_MOST_POINTS, _MOST_DEVICES = 200, 20_000


class Signal(NamedTuple):
    """Controls as a function of time."""

    on_grid: Callable[[float, int, tuple[float, ...]], np.ndarray]
    """(step, count, offsets) to d as [count, offset, drive]."""
    scales: Scales


class Verified(NamedTuple):
    infidelity: float
    """With noise, this and the leakage are the mean over it."""
    leakage: float
    nominal_infidelity: float
    nominal_leakage: float
    unitary: np.ndarray
    """[N, columns], on the device without noise."""
    phases: np.ndarray | None
    steps: int


def signal_of(pulse: Pulse) -> Signal:
    peaks = np.array([waveform.peak for waveform in pulse.waveforms])
    segments = math.lcm(*(waveform.intervals for waveform in pulse.waveforms))
    return Signal(pulse.on_grid, Scales(pulse.duration, segments, pulse.highest_carrier, peaks))


def converge(systems: Sequence[System], initial: np.ndarray, signal: Signal, team: Team) -> tuple[Propagation, int]:
    """The converged propagation on each system, and its steps."""
    scales = signal.scales
    least = max(Splitting.least_steps(system, scales) for system in systems)
    # Steps that end on the segments' borders keep the full order.
    steps = scales.segments * max(1, math.ceil(2 * least / scales.segments))
    previous = None
    while steps <= limits.MAX_STEPS:
        ensemble = Ensemble(systems, initial, Splitting, scales.duration, steps, team)
        run = ensemble.forward(signal.on_grid(*ensemble.grid))
        if previous is not None:
            moved = np.linalg.norm(run.finals - previous.finals, axis=1).max()
            leaked = abs(run.leakages - previous.leakages) - _LEAKAGE_CHANGE * run.leakages
            if moved <= _STATE_CHANGE and leaked.max() <= _LEAKAGE_FLOOR:
                return run, steps
        previous, steps = run, 2 * steps
    raise InputError(
        f"A converged simulation of this pulse needs more than the limit of {limits.MAX_STEPS:,} steps. "
        "Check the units of its amplitudes, and that each rotating_frequency is near its qudit's frequency."
    )


def verify(problem: Problem, signal: Signal, team: Team, phases: np.ndarray | None = None) -> Verified:
    """Free virtual-Z phases are fitted, unless `phases` gives them."""
    target = problem.target
    nominal, steps = converge([system_of(problem)], target.initial, signal, team)
    mean = None
    if problem.spec.noise:
        *mean, phases = _mean_over_noise(problem, signal, team, phases)
    scored = score(target, nominal.finals, np.ones(1), phases)
    figures = float(scored.infidelities[0]), float(nominal.leakages[0])
    infidelity, leakage = mean or figures
    return Verified(infidelity, leakage, *figures, nominal.finals[0], scored.phases, steps)


def _mean_over_noise(
    problem: Problem, signal: Signal, team: Team, phases: np.ndarray | None
) -> tuple[float, float, np.ndarray | None]:
    """By Gauss rules finer than the optimizer's, refined until two in a row agree or the nodes run out."""
    points, previous = [source.points for source in problem.spec.noise], None
    while True:
        points = [count + max(2, count // 2) for count in points]
        devices = noisy_devices(problem, points)
        weights = np.array([device.weight for device in devices])
        run, _ = converge([system_of(problem, device) for device in devices], problem.target.initial, signal, team)
        scored = score(problem.target, run.finals, weights, phases)
        means = np.array([weights @ scored.infidelities, weights @ run.leakages])
        is_settled = previous is not None and (abs(means - previous) <= _MEAN_CHANGE * means + _MEAN_FLOOR).all()
        if is_settled or 1.5 * max(points) > _MOST_POINTS or 1.5 ** len(points) * len(devices) > _MOST_DEVICES:
            return float(means[0]), float(means[1]), scored.phases
        previous = means
