"""Where descents begin: at what physics suggests, at seeded noise, or at a given pulse."""

import logging
import random
from collections.abc import Iterable

import numpy as np

from qctrl_cli.controls import Pulse
from qctrl_cli.model.drives.transfer import as_start
from qctrl_cli.solver.objective.discrete import Objective
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.search.plan import Plan
from qctrl_cli.solver.search.starts import tones
from qctrl_cli.solver.search.starts.pumping import pumping_pulses
from qctrl_cli.solver.simulation.grid import GridChoice

_log = logging.getLogger(__name__)
# Sizes of the noise, restart by restart. Far smaller ones linger at the identity; larger ones leak.
_NOISE_SIZES = (0.25, 0.5, 0.15)
# Beside a tone, noise need only break the symmetry. A plateau or a turn is nearly the gate, and is left nearly smooth.
_NOISE_BESIDE_A_TONE, _NOISE_BESIDE_A_GATE = 0.33, 0.05
_MOST_OF_A_KIND = 2


def starts(plan: Plan, restart: int, workers: Workers) -> list[np.ndarray]:
    """Those to race, the likeliest first. Every other restart is plain noise, in case physics misleads."""
    problem, variables = plan.problem, plan.variables
    if (smooth := problem.smooth_shape) is not problem.shape:  # white noise is a poor start, and stays in the pulse
        coarse = Plan(problem.shaped_like(smooth))
        pulses = (smooth.with_vector(coarse.variables.to_vector(x)) for x in starts(coarse, restart, workers))
        return [variables.from_vector(as_start(problem, pulse, problem.origin).vector) for pulse in pulses]
    generator = random.Random(f"{problem.settings.seed} {restart}")  # NumPy's would add a twentieth to the start-up
    noise, other = (
        _NOISE_SIZES[turn % len(_NOISE_SIZES)] * np.array([generator.uniform(-1, 1) for _ in range(len(variables))])
        for turn in (restart, restart + 1)
    )
    kinds: list[tuple[Iterable[Pulse], float]] = []
    if problem.target.is_reset and not restart % 2:
        candidates = *pumping_pulses(problem), *tones.flux_plateaus(problem)
        kinds = [(_best_of(candidates, plan, workers), _NOISE_BESIDE_A_GATE)]
    elif len(problem.gate_qudits) > 1 and not restart % 2:
        kinds = [
            (_best_of(tones.flux_plateaus(problem), plan, workers), _NOISE_BESIDE_A_GATE),
            (_best_of(tones.turns_through_guard_states(problem), plan, workers), _NOISE_BESIDE_A_GATE),
            (tones.cross_resonance_tones(problem), _NOISE_BESIDE_A_TONE),
        ]
    found = [variables.from_vector(pulse.vector) + share * noise for pulses, share in kinds for pulse in pulses]
    return [np.clip(x, -variables.bound, variables.bound) for x in (*found, noise)] if found else [noise, other]


def given_start(plan: Plan, pulse: Pulse) -> np.ndarray | None:
    """The nearest point that the limits allow; None for no pulse at all, which is stationary for most gates."""
    x = plan.variables.from_vector(plan.problem.within_limits(pulse).vector)
    is_cut = not np.allclose(plan.variables.to_vector(x), pulse.vector, rtol=1e-6, atol=1e-12)
    if is_cut and plan.problem.settings.initial is not None:
        _log.info("The initial pulse was cut back to this spec's limits and zero ends.")
    if not x.any():
        _log.info("The initial pulse is zero, so a seeded guess takes its place.")
        return None
    return x


def _best_of(candidates: Iterable[Pulse], plan: Plan, workers: Workers) -> list[Pulse]:
    """By one simulation each, on the coarsest grid."""
    pulses = list(candidates)
    if len(pulses) < 2:
        return pulses
    grid = GridChoice(plan.problem, np.array([drive.reach for drive in plan.problem.drives]))
    objective = Objective(plan.problem, grid.scheme, grid.least_steps, workers, grid.equation)
    return sorted(pulses, key=lambda pulse: objective.evaluate(pulse.vector).infidelity)[:_MOST_OF_A_KIND]
