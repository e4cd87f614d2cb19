"""What several rules may decide. Each gives None where it is used up, or does not apply."""

from qctrl_cli.solver.search.policy.decision import Action, Decision
from qctrl_cli.solver.search.policy.progress import Progress
from qctrl_cli.solver.search.policy.thresholds import (
    BFGS_WINDOW,
    GAUSS_NEWTON_WINDOW,
    LEAST_WEIGHT,
    MOST_LEVEL_CHANGES,
    MOST_PENALTY,
    MOST_TAIL_WEIGHT,
    MOST_WEIGHT,
    NEAR,
    PENALTY_FACTOR,
    REFINEMENT_GAIN,
    TAIL_FACTOR,
    WEIGHT_FACTOR,
)


def window_of(progress: Progress) -> int:
    return GAUSS_NEWTON_WINDOW if progress.uses_gauss_newton else BFGS_WINDOW


def is_outweighed(progress: Progress, share: float) -> bool:
    return progress.leakage_weight * progress.latest.leakage > share * progress.latest.infidelity


def check_grid(progress: Progress, infidelity: float) -> Decision | None:
    is_known = progress.grid_check_is_fresh and progress.grid_checked_for <= infidelity
    return None if progress.grid_is_fixed or is_known else Decision(Action.CHECK_GRID, infidelity)


def reweigh_leakage(progress: Progress, share: float) -> Decision | None:
    """Shift weight between J1 and J2 towards the one that misses its goal, where the spec allows it."""
    latest, goals, weight = progress.latest, progress.goals, progress.leakage_weight
    infidelity_ratio = latest.infidelity / goals.infidelity
    leakage_ratio = 0 if goals.leakage is None else latest.leakage / goals.leakage
    may_lighten = progress.may_lighten_leakage or goals.leakage is not None
    if leakage_ratio > max(progress.aim, 2 * infidelity_ratio):
        weight *= WEIGHT_FACTOR**0.5
    elif may_lighten and is_outweighed(progress, share) and infidelity_ratio > max(progress.aim, 2 * leakage_ratio):
        weight /= WEIGHT_FACTOR if goals.leakage is None else WEIGHT_FACTOR**0.5
    else:
        return None
    return Decision(Action.REWEIGH_LEAKAGE, weight) if LEAST_WEIGHT <= weight <= MOST_WEIGHT else None


def stiffen_penalty(progress: Progress) -> Decision | None:
    weight = progress.penalty_weight
    return Decision(Action.STIFFEN_PENALTY, PENALTY_FACTOR * weight) if weight < MOST_PENALTY else None


def weigh_tail(progress: Progress) -> Decision | None:
    weight = progress.tail_weight
    return Decision(Action.WEIGH_TAIL, TAIL_FACTOR * weight) if weight < MOST_TAIL_WEIGHT else None


def add_levels(progress: Progress) -> Decision:
    may_go_on = progress.level_changes < MOST_LEVEL_CHANGES and progress.has_iterations_left
    return Decision(Action.ADD_LEVELS if may_go_on else Action.STOP_TRUNCATED)


def add_carriers(progress: Progress) -> Decision | None:
    return Decision(Action.ADD_CARRIERS) if progress.can_add_carriers else None


def refine_shape(progress: Progress) -> Decision | None:
    has_paid = progress.latest.infidelity < REFINEMENT_GAIN * progress.refined_at
    fresh_starts = int(progress.latest.infidelity > NEAR)
    return Decision(Action.REFINE_SHAPE, fresh_starts) if progress.can_refine_shape and has_paid else None


def try_another_start(progress: Progress) -> Decision | None:
    """A start keeps its turn while it is quick. Once all have had one, the lowest goes on."""
    if progress.untried_starts:
        return Decision(Action.TRY_NEXT_START)
    return Decision(Action.RESUME_RIVAL) if progress.best_rival < progress.latest.infidelity else None
