"""Where a descent begins: at what physics suggests, at seeded noise, or at a given pulse."""

import functools
import itertools
import logging
import random
from collections.abc import Iterable, Iterator

import numpy as np

from qctrl_cli.controls import Pulse
from qctrl_cli.model.drives.transfer import as_start
from qctrl_cli.solver.objective.discrete import Objective
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.search.plan import Plan
from qctrl_cli.solver.search.starts import tones
from qctrl_cli.solver.search.starts.plateaus import Judge, flux_plateaus
from qctrl_cli.solver.search.starts.pumping import pumping_pulses
from qctrl_cli.solver.simulation.grid import GridChoice

_log = logging.getLogger(__name__)
# The attempts take these sizes of noise in turn. Far smaller ones linger at the identity, and larger ones leak.
_NOISE_SIZES = (0.25, 0.5, 0.15)
# Beside a tone, noise need only break the symmetry. A turn is nearly the gate, and is left nearly smooth. A plateau
# must stay on a resonance that is a hundredth of its height wide.
_NOISE_BESIDE_A_TONE, _NOISE_BESIDE_A_GATE, _NOISE_BESIDE_A_PLATEAU = 0.33, 0.05, 0.003
_MOST_OF_A_KIND = 2


def start_of(plan: Plan, attempt: int, workers: Workers) -> np.ndarray:
    """Return the start of an attempt, counted from zero.

    The even attempts take the pulses that physics suggests, one after another. The odd ones are plain noise, in case
    physics misleads.
    """
    problem, variables = plan.problem, plan.variables
    if (smooth := problem.smooth_shape) is not problem.shape:  # white noise is a poor start, and stays in the pulse
        coarse = Plan(problem.shaped_like(smooth))
        pulse = smooth.with_vector(coarse.variables.to_vector(start_of(coarse, attempt, workers)))
        return variables.from_vector(as_start(problem, pulse, problem.spec.origin).vector)
    generator = random.Random(
        f"{problem.spec.optimizer.seed} {attempt}"
    )  # NumPy's would add a twentieth to the start-up
    size = _NOISE_SIZES[attempt % len(_NOISE_SIZES)]
    noise = size * np.array([generator.uniform(-1, 1) for _ in range(len(variables))])
    turn, is_odd = divmod(attempt, 2)
    if is_odd or not (suggested := list(itertools.islice(_suggestions(plan, workers), turn + 1))):
        return noise
    pulse, share = suggested[turn % len(suggested)]
    return np.clip(variables.from_vector(pulse.vector) + share * noise, -variables.bound, variables.bound)


def given_start(plan: Plan, pulse: Pulse, *, clips: bool = True) -> np.ndarray | None:
    """Return the nearest point that the limits allow, or None for a zero pulse, which is stationary for most gates.

    Unless it `clips`, the pulse keeps its angles, and the penalty presses it into its limits during the descent.
    """
    x = plan.variables.from_vector((plan.problem.within_limits(pulse) if clips else pulse).vector)
    is_cut = not np.allclose(plan.variables.to_vector(x), pulse.vector, rtol=1e-6, atol=1e-12)
    if is_cut and clips and plan.problem.spec.optimizer.initial is not None:
        _log.info("The initial pulse was cut back to this spec's limits and zero ends.")
    if not x.any():
        _log.info("The initial pulse is zero, so a seeded guess takes its place.")
        return None
    return x


def _suggestions(plan: Plan, workers: Workers) -> Iterator[tuple[Pulse, float]]:
    """Yield pulses, the most promising first, each with the share of the noise that is added to it."""
    problem, judge = plan.problem, _judge(plan, workers)
    if problem.target.is_reset:
        for pulse in _best_of([*pumping_pulses(problem), *flux_plateaus(problem, judge)], judge):
            yield pulse, _NOISE_BESIDE_A_GATE
    elif len(problem.spec.gate.qudits) > 1:
        for pulse in flux_plateaus(problem, judge):
            yield pulse, _NOISE_BESIDE_A_PLATEAU
        for pulse in _best_of(tones.turns_through_guard_states(problem), judge):
            yield pulse, _NOISE_BESIDE_A_GATE
        for pulse in tones.cross_resonance_tones(problem):
            yield pulse, _NOISE_BESIDE_A_TONE


def _judge(plan: Plan, workers: Workers) -> Judge:
    """Return a judge that simulates on the coarsest grid. Nothing is built before its first call."""

    @functools.cache
    def objective() -> Objective:
        model = plan.model if plan.is_on_stand_in else plan.problem
        grid = GridChoice(model, np.array([drive.reach for drive in plan.problem.drives]))
        return Objective(model, grid.scheme, grid.least_steps, workers, grid.equation)

    def judge(pulse: Pulse) -> tuple[float, float]:
        found = objective().evaluate(pulse.vector)
        return found.infidelity, objective().final_guard_population(found)

    return judge


def _best_of(candidates: Iterable[Pulse], judge: Judge) -> list[Pulse]:
    pulses = list(candidates)
    return pulses if len(pulses) < 2 else sorted(pulses, key=judge)[:_MOST_OF_A_KIND]
