"""A search on the cheap twin of a model in the laboratory frame, whose target is corrected from the costly model."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qctrl_cli.controls import Pulse
from qctrl_cli.model import Problem
from qctrl_cli.model.correction import Correction, with_levels
from qctrl_cli.model.device.levels import levels_beyond, with_more_levels
from qctrl_cli.model.result import Result, Status
from qctrl_cli.model.variants import with_rotating_wave, with_settings
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.search.handover import as_unverified, observing
from qctrl_cli.solver.search.record import Observer
from qctrl_cli.solver.simulation.checks.approximations import can_add_one_level
from qctrl_cli.solver.simulation.corrections.cheap_model import are_alike, final_states, has_cheap_twin
from qctrl_cli.solver.simulation.corrections.neighbours import neighbour_effect
from qctrl_cli.solver.simulation.simulate import simulate
from qctrl_cli.waiting import phase

# It takes a problem, a start, an earlier result to go on from, an observer, and whether it may try other starts.
Search = Callable[[Problem, Pulse | None, Result | None, Observer | None, bool], Result]

# The twin's goal is this share of the true one, which leaves room for what changes after the last correction.
_SHARE_OF_GOAL = 0.9
_MOST_ROUNDS = 8
# A correction has settled once it moves the target by less than this share of the infidelity that matters.
_SETTLED = 0.01
# Making up for a correction below this multiple changes the pulse so little that it needs no further one.
_SMALL = 5.0


def search_cheap_model_first(
    search: Search,
    problem: Problem,
    workers: Workers,
    start: Pulse | None,
    earlier: Result | None,
    observer: Observer | None,
) -> Result:
    """Do what `search` would do on this problem, but with nearly all iterations on its twin, if it has one."""
    if problem.is_open or not has_cheap_twin(problem):
        return search(problem, start, earlier, observer, True)
    twin = with_settings(with_rotating_wave(problem), target_infidelity=_SHARE_OF_GOAL * problem.goal.infidelity)
    observe = observing(problem, observer)
    known = earlier.pulse if earlier else start
    aimed = twin.corrected(_correction(problem, twin, known, workers)) if known else twin
    first = found = search(aimed, start, earlier, observe, True)
    # The corrections change the pulse too little to undo what `optimizer.minimize` has gained.
    twin = with_settings(twin, minimize=None)
    for _ in range(_MOST_ROUNDS):
        if not found.status.is_finished:
            break
        correction = _correction(_as_solved(problem, found), _as_solved(twin, found), found.pulse, workers)
        if not are_alike(correction):
            return search(problem, None, as_unverified(problem, found), observer, True)
        before, aimed = aimed, twin.corrected(correction)
        moved = _distance(before, aimed) / max(found.infidelity, problem.goal.infidelity)
        if moved < _SETTLED:
            break
        iterations, found = found.iterations, search(aimed, None, as_unverified(problem, found), observe, False)
        if found.status.is_met and (found.iterations == iterations or moved < _SMALL):
            break
    if not found.status.is_finished:
        return as_unverified(problem, found)
    if found.status is Status.MISSED and (missed := _true_miss(problem, found, workers)):
        return missed
    # This verifies the pulse on the costly model, and goes on there only if that shows something new.
    final = search(with_settings(problem, minimize=None), None, as_unverified(problem, found), observe, False)
    cost = problem.spec.optimizer.minimize
    on_cost = [note for note in first.notes if cost and cost in note]
    return replace(final, spec=final.spec.unchecked(optimizer=problem.spec.optimizer), notes=(*on_cost, *final.notes))


@phase("correcting the target")
def _correction(problem: Problem, twin: Problem, pulse: Pulse, workers: Workers) -> Correction:
    arriving = problem.line.arriving(pulse)
    model, truth = final_states(twin, arriving, workers), final_states(problem, arriving, workers)
    if problem.neighbours:
        # Their effect does not commute with the correction, so both gates are compared as they are beside them.
        effect = neighbour_effect(problem, arriving, workers)
        stray = with_levels(effect.stray, effect.frame.space.levels, problem.space.levels)
        model, truth = model @ effect.turn + stray, truth @ effect.turn + stray
    return Correction(problem.space.levels, model, truth)


def _distance(first: Problem, second: Problem) -> float:
    """Return the infidelity between the targets of two problems."""
    overlap = np.vdot(first.target.states(), second.target.states()) / first.target.gate.shape[1]
    return float(1 - abs(overlap) ** 2)


def _as_solved(problem: Problem, found: Result) -> Problem:
    """Return the problem with the shape of pulse and the levels that a search has ended with."""
    problem, added = problem.shaped_like(found.pulse), levels_beyond(problem, found.spec)
    return with_more_levels(problem, added) if added else problem


def _true_miss(problem: Problem, found: Result, workers: Workers) -> Result | None:
    """Give a pulse that missed on the twin its true figures, unless those are within the goal after all.

    The twin's diagnosis stands, and a search on the costly model would only stall in the same place, slowly.
    """
    solved = _as_solved(problem, found)
    simulation = simulate(solved, found.pulse, workers, extra_level=can_add_one_level(solved))
    true = simulation.result
    if true.infidelity <= problem.goal.infidelity and found.infidelity > _SHARE_OF_GOAL * problem.goal.infidelity:
        return None
    figures = replace(true.figures, extra_level_infidelity=simulation.checks.get("extra_level_infidelity"))
    return replace(
        true, status=Status.MISSED, figures=figures, history=found.history, state=found.state, notes=found.notes
    )
