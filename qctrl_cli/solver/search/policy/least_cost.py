"""The rules for `optimizer.minimize`, once a pulse has met the goals."""

import math

from qctrl_cli.solver.search.policy.decision import Action, Decision
from qctrl_cli.solver.search.policy.progress import IpoptEnd, Progress
from qctrl_cli.solver.search.policy.remedies import (
    check_grid,
    stiffen_penalty,
    weigh_tail,
    window_of,
)
from qctrl_cli.solver.search.policy.thresholds import (
    COST_AIM,
    FIRST_AIM,
    FIRST_COST_WEIGHT,
    HEAVIEST_COST,
    HOPELESS_AIM,
    LEAST_COST_AIM,
    LEAST_COST_STEP,
    MOST_AIM_CUT,
    MOST_COST_CHANGES,
    MOST_COST_STEP,
    MOST_COST_WINDOWS,
    SETTLED_GAIN,
    TAIL_AIM,
)


def lower_cost(progress: Progress) -> Decision | None:
    """A pulse that meets the goals is in hand. Minimize infidelity plus cost, with the weight that just meets them."""
    if not progress.has_iterations_left or progress.ipopt_end is IpoptEnd.OWN_LIMIT:
        return None
    if not progress.cost_weight:
        return Decision(Action.WEIGH_COST, FIRST_COST_WEIGHT)
    if not progress.iterates:
        return Decision(Action.DESCEND)
    if not math.isfinite(progress.latest.objective):
        return None
    if (found := progress.verification) is not None:
        if (worst := max(found.shortfall, found.shortfall_with_more_levels)) <= 1:
            return None
        if found.grid_shortfall > 1:
            return stiffen_penalty(progress)
        if progress.shortfall <= progress.aim:
            aim = progress.shortfall * FIRST_AIM / min(worst, MOST_AIM_CUT)
            return Decision(Action.LOWER_AIM, aim) if aim >= HOPELESS_AIM else None
    window = window_of(progress)
    is_moving = progress.drop("objective", window) > SETTLED_GAIN and not progress.ipopt_end
    if is_moving and len(progress.iterates) <= MOST_COST_WINDOWS * window:
        return Decision(Action.DESCEND)
    return _at_the_least_cost(progress)


def _at_the_least_cost(progress: Progress) -> Decision | None:
    share, may_change = progress.shortfall / progress.aim, progress.cost_changes < MOST_COST_CHANGES
    step = min(max(math.sqrt(COST_AIM / max(share, 1e-12)), 1 / MOST_COST_STEP), MOST_COST_STEP)
    if share > 1:
        return (
            Decision(Action.WEIGH_COST, progress.cost_weight * min(step, 1 / LEAST_COST_STEP)) if may_change else None
        )
    # Growing is worth little, so it leaves changes enough to come back.
    may_grow = progress.cost_changes < MOST_COST_CHANGES / 2 and step * progress.latest.objective < HEAVIEST_COST
    if share < LEAST_COST_AIM and may_grow:
        return Decision(Action.WEIGH_COST, progress.cost_weight * step)
    if progress.latest.tail > TAIL_AIM:
        return weigh_tail(progress)
    return check_grid(progress, 0.0) or Decision(Action.VERIFY)
