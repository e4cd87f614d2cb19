"""What a search tells of the choices that it made, and of what its figures leave out."""

import math
from collections.abc import Iterator

from qctrl_cli.model import Problem
from qctrl_cli.model.device.levels import extensible_qudits, truncated_qudits
from qctrl_cli.model.result import Result
from qctrl_cli.solver.search.candidate import Candidate
from qctrl_cli.solver.search.freedom import describe_added_freedom
from qctrl_cli.solver.search.plan import Plan
from qctrl_cli.solver.search.policy.thresholds import NEAR


def notes_on(asked: Problem, plan: Plan, best: Candidate | None, result: Result) -> tuple[str, ...]:
    """`asked` is the problem before the search changed it."""
    assert best is not None
    problem = plan.problem
    choices = *_lighter_leakage(problem, best), *describe_added_freedom(problem), *_levels(asked, plan, best, result)
    return *_poor_minimum(problem, result), *choices


def note_on_cost(problem: Problem, first: float | None, best: Candidate, has_iterations_left: bool) -> Iterator[str]:
    """`first` is the cost of the first pulse that met the goals."""
    if first:
        name, cut = (
            problem.settings.minimize,
            "" if has_iterations_left else " Raise optimizer.max_iterations for less.",
        )
        if best.cost < first:
            yield f"The {name} was lowered to {best.cost / first:.1%} of what it was when the goal was first met.{cut}"
        else:
            yield f"This is the first pulse that met the goal: none with less {name} was found.{cut}"


def _poor_minimum(problem: Problem, result: Result) -> Iterator[str]:
    """Such a pulse exits 0, since the spec sets no bound."""
    share, infidelity = result.figures.decay_share, result.infidelity
    is_poor = infidelity > NEAR if share is None else infidelity - share > max(share, problem.goals.infidelity)
    if problem.goals.seeks_minimum and result.status.is_met and is_poor:
        cause = "" if share is None else f", of which decay explains only {share:.2e}"
        yield (
            f"Caution: this minimum has an infidelity of {infidelity:.2e}{cause}. A longer gate.duration, a higher "
            "amplitude limit or another optimizer.seed may do better. Set optimizer.target_infidelity for a bound."
        )


def _lighter_leakage(problem: Problem, best: Candidate) -> Iterator[str]:
    if problem.goals.leakage is None and not math.isclose(best.leakage_weight, 1):
        yield (
            f"The default guard weight held the infidelity above the goal, so leakage was weighted by "
            f"{best.leakage_weight:.2g} while optimizing. The reported leakage has the full weight. "
            "Set guard.weight to fix the balance, or optimizer.max_leakage to bound the leakage."
        )


def _levels(asked: Problem, plan: Plan, best: Candidate, result: Result) -> Iterator[str]:
    problem, space = plan.problem, plan.problem.space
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
            f"The pulse leaned on the truncation of {', '.join(names)}, so it was optimized both with the given "
            "guard_levels and with more."
        )
    if unknown := [name for name in truncated_qudits(problem) if name not in extensible_qudits(problem)]:
        yield (
            f"The matrices do not tell the higher levels of {', '.join(unknown)}, so the truncation was not checked. "
            "Make sure that a larger model gives the same infidelity."
        )
    extra, own = result.figures.extra_level_infidelity, best.verified.nominal_infidelity
    is_checked = set(truncated_qudits(problem)) == set(space.names)
    if extra is not None and not is_checked and abs(extra - own) > max(problem.goals.infidelity, own):
        yield (
            f"With one more guard level on each qudit, the infidelity is {extra:.2e} in place of {own:.2e}. "
            "The model was taken as exact; if the device has those levels, raise guard_levels."
        )
