"""What a search tells of the choices that it made, and of what its figures leave out."""

import math
from collections.abc import Iterator

from qctrl_cli.model import Problem
from qctrl_cli.model.device.levels import extensible_qudits, truncated_qudits
from qctrl_cli.model.result import SEARCH_NOTE, Result
from qctrl_cli.solver.objective.terms.cost import Cost
from qctrl_cli.solver.search.candidate import Candidate
from qctrl_cli.solver.search.descent import Descent
from qctrl_cli.solver.search.plan import Plan
from qctrl_cli.solver.search.policy.thresholds import POOR_INFIDELITY
from qctrl_cli.solver.search.record import Record


def notes_on(asked: Problem, plan: Plan, best: Candidate, result: Result, *, was_left_in_guard: bool) -> Iterator[str]:
    """Give the cautions, and then the search's own changes. `asked` is the problem before those changes.

    `was_left_in_guard` says that carriers were added because population stayed in the guard states.
    """
    yield from _poor_minimum(plan.problem, result)
    yield from _doubts_on_levels(plan.problem, best, result)
    changes = (
        *_lighter_leakage(plan.problem, best),
        *_added_carriers(plan.problem, was_left_in_guard=was_left_in_guard),
        *_finer_shape(plan.problem),
        *_added_levels(asked, plan),
    )
    yield from (SEARCH_NOTE + change for change in changes)


def note_on_cost(descent: Descent, record: Record, *, has_iterations_left: bool) -> Iterator[str]:
    """Tell how far the cost was lowered, and what stopped that if it was cut short."""
    term, end = descent.function.terms.get(Cost.name), descent.course.ipopt_end
    if not isinstance(term, Cost) or not record.first_cost or record.best is None:
        return
    note = term.describe_fall(record.first_cost, record.best.cost or 0.0)
    if not has_iterations_left:
        note += " Raise optimizer.max_iterations for less."
    elif end is not None and end.ends_the_search:
        note += f" The search for less ended when IPOPT {end.description}."
    yield note


def _poor_minimum(problem: Problem, result: Result) -> Iterator[str]:
    """Such a pulse exits 0, since the spec sets no bound, so it needs a caution."""
    if problem.goal.threshold is not None or not result.status.is_met:
        return
    share, infidelity = result.figures.decay_share, result.infidelity
    if share is None:
        is_poor, cause = infidelity > POOR_INFIDELITY, ""
    else:
        is_poor = infidelity - share > max(share, problem.goal.infidelity)
        cause = f", of which decay explains only {share:.2e}"
    if is_poor:
        yield (
            f"Caution: this minimum has an infidelity of {infidelity:.2e}{cause}. A longer gate.duration, a higher "
            "amplitude limit or another optimizer.seed may do better. Set optimizer.target_infidelity for a bound."
        )


def _lighter_leakage(problem: Problem, best: Candidate) -> Iterator[str]:
    if problem.goal.leakage is None and not math.isclose(best.leakage_weight, 1):
        yield (
            "The default guard weight held the infidelity up, so leakage was weighted by "
            f"{best.leakage_weight:.2g} while optimizing. The reported leakage has the full weight. "
            "Set guard.weight to fix the balance, or optimizer.max_leakage to bound the leakage."
        )


def _added_carriers(problem: Problem, *, was_left_in_guard: bool) -> Iterator[str]:
    added = []
    for before, now in zip(problem.first_shape.waveforms, problem.shape.waveforms, strict=True):
        in_mhz = [f"{1e3 * carrier / math.tau:.1f}" for carrier in now.carriers[len(before.carriers) :]]
        if in_mhz:
            added.append(f"{now.name} at {', '.join(in_mhz)} MHz")
    if added and was_left_in_guard:
        yield f"Population stayed in the guard states, so carriers were added to return it: {'; '.join(added)}."
    elif added:
        yield f"The search was slow, so carriers were added for the transitions to guard states: {'; '.join(added)}."


def _finer_shape(problem: Problem) -> Iterator[str]:
    for key, default in problem.first_shape.settings.items():
        if (now := problem.shape.settings[key]) > default:
            yield f"The search was slow with the default of {default} {key} and went on with {now}."


def _added_levels(asked: Problem, plan: Plan) -> Iterator[str]:
    space = plan.problem.space
    for name, before, now, essential in zip(
        space.names, asked.space.levels, space.levels, space.essential_levels, strict=True
    ):
        if now > before:
            yield (
                f"The pulse reaches higher levels of {name}, so its guard_levels were raised from "
                f"{before - essential} to {now - essential}."
            )
    if names := plan.second_truncation:
        yield (
            f"The result had not converged in the number of levels of {', '.join(names)}, so the pulse was optimized "
            "both with the given guard_levels and with more."
        )


def _doubts_on_levels(problem: Problem, best: Candidate, result: Result) -> Iterator[str]:
    if unknown := [name for name in truncated_qudits(problem) if name not in extensible_qudits(problem)]:
        yield (
            f"The matrices do not tell the higher levels of {', '.join(unknown)}, so the truncation was not checked. "
            "Make sure that a larger model gives the same infidelity."
        )
    extra, own = result.figures.extra_level_infidelity, best.verified.nominal_infidelity
    is_checked = set(truncated_qudits(problem)) == set(problem.space.names)
    if extra is not None and not is_checked and abs(extra - own) > max(problem.goal.infidelity, own):
        yield (
            f"With one more guard level on each qudit, the infidelity is {extra:.2e} in place of {own:.2e}. "
            "The model was taken as exact; if the device has those levels, raise guard_levels."
        )
