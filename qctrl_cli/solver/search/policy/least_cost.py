"""The rules for lowering a cost, once a pulse has met the goal."""

import math

from qctrl_cli.solver.objective.terms import cost
from qctrl_cli.solver.objective.terms.limits import Limits
from qctrl_cli.solver.search.policy.decision import Action, Decision
from qctrl_cli.solver.search.policy.progress import Progress
from qctrl_cli.solver.search.policy.remedies import check_grid, lower_aim, make_heavier
from qctrl_cli.solver.search.policy.thresholds import FIRST_AIM, MOST_COST_WINDOWS, MOST_LEVEL_CHANGES, SETTLED_GAIN


def lower_cost(progress: Progress) -> Decision | None:
    """Minimize the infidelity plus the cost, with the weight at which the goal is only just met.

    Return None when there is nothing left to try, so that the best pulse in hand is the result.
    """
    course, weight = progress.course, progress.weights.cost
    if weight is None or progress.must_stop:
        return None
    if weight == 0:
        return Decision(Action.REWEIGH, cost.FIRST_WEIGHT, cost.Cost.name)
    if not course.iterates:
        return Decision(Action.DESCEND)
    if not math.isfinite(progress.latest.objective):
        return None
    if (found := course.verification) is not None:
        if (true_error := max(found.errors.own_levels, found.errors.more_levels)) <= 1:
            return None
        if found.error_on_grid > 1:
            return make_heavier(progress, Limits.name)
        if progress.error <= course.aim:
            has_aimed_lower, may_add_levels = course.aim < FIRST_AIM, progress.levels.changes < MOST_LEVEL_CHANGES
            if found.errors.needs_more_levels and has_aimed_lower and may_add_levels:
                return Decision(Action.ADD_LEVELS)
            return lower_aim(progress, true_error)
    is_moving = course.drop("objective", course.window) > SETTLED_GAIN and not course.ipopt_end
    if is_moving and len(course.iterates) <= MOST_COST_WINDOWS * course.window:
        return Decision(Action.DESCEND)
    return _when_settled(progress, weight)


def _when_settled(progress: Progress, weight: float) -> Decision | None:
    latest, share = progress.latest, progress.error / progress.course.aim
    if steered := cost.steered_weight(weight, progress.weights.cost_changes, share, latest.objective):
        return Decision(Action.REWEIGH, steered, cost.Cost.name)
    if share > 1:
        return None
    return check_grid(progress, 0.0) or Decision(Action.VERIFY)
