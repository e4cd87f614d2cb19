"""What the search does next. Each rule gives a decision or None, and the first that applies wins."""

import math

from qctrl_cli.solver.search.policy.decision import Action, Decision
from qctrl_cli.solver.search.policy.least_cost import lower_cost
from qctrl_cli.solver.search.policy.progress import IpoptEnd, Progress, Verification
from qctrl_cli.solver.search.policy.remedies import (
    add_carriers,
    add_levels,
    check_grid,
    is_outweighed,
    refine_shape,
    reweigh_leakage,
    stiffen_penalty,
    try_another_start,
    weigh_tail,
    window_of,
)
from qctrl_cli.solver.search.policy.thresholds import (
    BFGS_MINIMUM_GAIN,
    DEAD_GAIN,
    FALL_BETWEEN_GRID_CHECKS,
    FALL_BETWEEN_LEVEL_CHECKS,
    FAR_FROM_GOAL,
    FEW_PARAMETERS,
    FIRST_AIM,
    GAUSS_NEWTON_MINIMUM_GAIN,
    GRID_SHARE,
    HINDERING_SHARE,
    HOPELESS_AIM,
    ITERATIONS_TO_SETTLE,
    LEAKAGE_MISMATCH,
    LEANING,
    LONG_WINDOWS,
    MOST_AIM_CUT,
    MOST_LEVEL_CHANGES,
    MOST_WEIGHT,
    NEAR,
    NEGLIGIBLE,
    NOISE_MISMATCH,
    NOTABLE_GUARD_SHARE,
    NOTABLE_LEAKAGE,
    PATIENCE,
    POLISH_GAIN,
    POLISH_WINDOW,
    RESTARTS_ON_TWO_TRUNCATIONS,
    SLIGHT_OVERSHOOT,
    SLOW_GAIN,
    STALL_WINDOWS,
    STALLED_GAIN,
    SUSPECT_LEAKAGE,
    TAIL_AIM,
    TAIL_GAIN,
    TAIL_WINDOW,
    VERY_FEW_PARAMETERS,
    WEIGHT_FACTOR,
)


def decide(progress: Progress) -> Decision:
    """What the search does next."""
    if progress.best_shortfall <= 1:
        return (lower_cost(progress) if progress.minimizes else None) or Decision(Action.ACCEPT)
    if not progress.iterates:
        is_new = progress.grid_checked_for == math.inf
        return (check_grid(progress, 1.0) if is_new else None) or Decision(Action.DESCEND)
    if progress.goals.seeks_minimum:
        arrived, slow = _after_a_false_minimum, _towards_a_minimum
    else:
        arrived, slow = _at_the_aim, _when_slow
    rules = _when_unstable, _when_overshooting, arrived, _at_a_limit, _when_leaning, _after_a_fall, slow
    return next(filter(None, (rule(progress) for rule in rules)), Decision(Action.DESCEND))


def _when_unstable(progress: Progress) -> Decision | None:
    if math.isfinite(progress.latest.objective):
        return None
    return check_grid(progress, 1.0) or Decision(Action.STOP_UNTRUE)


def _when_overshooting(progress: Progress) -> Decision | None:
    """Clipping would undo more than is left to gain."""
    latest = progress.latest
    is_settled = len(progress.iterates) > ITERATIONS_TO_SETTLE and progress.has_iterations_left
    matters = latest.infidelity <= NEAR and latest.clipping > max(latest.infidelity, progress.goals.infidelity)
    return stiffen_penalty(progress) if is_settled and matters else None


def _at_the_aim(progress: Progress) -> Decision | None:
    if progress.verification is not None:
        return _after_failed_verification(progress, progress.verification)
    if progress.shortfall > (1 if progress.ipopt_end else progress.aim):
        return None
    if progress.has_iterations_left and progress.latest.tail > TAIL_AIM:
        if not progress.ipopt_end and progress.drop("tail", TAIL_WINDOW) > TAIL_GAIN:
            return Decision(Action.DESCEND)
        return weigh_tail(progress) or _when_stalled(progress)
    if progress.has_iterations_left and not progress.ipopt_end and _is_worth_going_on(progress):
        return Decision(Action.DESCEND)
    is_checked = progress.grid_checked_for <= FALL_BETWEEN_GRID_CHECKS * progress.goals.infidelity
    return (None if is_checked else check_grid(progress, 0.0)) or Decision(Action.VERIFY)


def _is_worth_going_on(progress: Progress) -> bool:
    latest, goals = progress.latest, progress.goals
    is_settling = latest.overshoot > 0 and len(progress.iterates) <= ITERATIONS_TO_SETTLE
    is_leaky = goals.leakage is None and progress.leakage_weight * latest.leakage > NOTABLE_LEAKAGE * goals.infidelity
    return is_settling or (is_leaky and POLISH_GAIN < progress.drop("leakage", POLISH_WINDOW) < math.inf)


def _after_failed_verification(progress: Progress, found: Verification) -> Decision | None:
    """Mend what made the grid's figures too good."""
    if found.shortfall_with_more_levels > max(found.shortfall, 1):
        return add_levels(progress)
    if found.grid_shortfall > 1 and progress.has_iterations_left and (stiffer := stiffen_penalty(progress)):
        return stiffer
    if check := check_grid(progress, 0.0):
        return check
    if progress.has_finer_noise_rule and found.shortfall > NOISE_MISMATCH * found.grid_shortfall:
        return Decision(Action.REFINE_NOISE_RULE)
    leakage_is_off = abs(found.leakage - found.grid_leakage) > LEAKAGE_MISMATCH * found.grid_leakage
    if progress.goals.leakage is not None and leakage_is_off and not progress.grid_is_fixed:
        return Decision(Action.REFINE_GRID)
    if progress.aim < progress.shortfall or not progress.shortfall:
        return None
    aim = progress.shortfall * FIRST_AIM / min(found.shortfall, MOST_AIM_CUT)
    return Decision(Action.STOP_UNTRUE) if aim < HOPELESS_AIM else Decision(Action.LOWER_AIM, aim)


def _at_a_limit(progress: Progress) -> Decision | None:
    is_over = not progress.has_iterations_left or progress.ipopt_end is IpoptEnd.OWN_LIMIT
    return Decision(Action.STOP_AT_LIMIT) if is_over else None


def _when_leaning(progress: Progress) -> Decision | None:
    """Finding this out on the way saves converging on a pulse that is not true."""
    latest = progress.latest
    if progress.with_more_levels is not None:
        return add_levels(progress) if progress.with_more_levels > LEANING * latest.infidelity else None
    has_fallen = latest.infidelity < progress.levels_checked_for / FALL_BETWEEN_LEVEL_CHECKS
    is_suspect = progress.is_truncated and latest.leakage > SUSPECT_LEAKAGE
    is_open = (
        progress.level_changes < MOST_LEVEL_CHANGES and latest.infidelity > FAR_FROM_GOAL * progress.goals.infidelity
    )
    return Decision(Action.CHECK_LEVELS) if has_fallen and is_suspect and is_open else None


def _after_a_fall(progress: Progress) -> Decision | None:
    infidelity = progress.latest.infidelity
    has_fallen = infidelity < progress.grid_checked_for / FALL_BETWEEN_GRID_CHECKS
    return check_grid(progress, infidelity) if has_fallen else None


def _when_slow(progress: Progress) -> Decision | None:
    """The remedies, from the one that costs the pulse and the search least."""
    if not progress.ipopt_end and progress.gain(window_of(progress)) >= SLOW_GAIN:
        return None
    is_far = progress.latest.infidelity > FAR_FROM_GOAL * progress.goals.infidelity
    return (
        (add_carriers(progress) if is_far and _ends_in_guard_states(progress) else None)
        or reweigh_leakage(progress, 1.0)
        or (try_another_start(progress) if is_far else None)
        or _give_up_on_truncation(progress)
        or (_add_freedom(progress) if is_far and not is_outweighed(progress, 1.0) else None)
        or (_when_stalled(progress) if progress.ipopt_end or _is_stalled(progress) else None)
    )


def _after_a_false_minimum(progress: Progress) -> Decision | None:
    if progress.verification is None:
        return None
    return _after_failed_verification(progress, progress.verification) or Decision(Action.STOP_UNTRUE)


def _towards_a_minimum(progress: Progress) -> Decision | None:
    """Race the starts, converge on the best, and add freedom only where the pulse is plainly short of it."""
    latest, goal, window = progress.latest, progress.goals.leakage, window_of(progress)
    if latest.infidelity > NEGLIGIBLE:
        gain = 0.0 if progress.ipopt_end else progress.gain(window)
        if gain >= SLOW_GAIN:
            return None
        is_far = latest.infidelity > NEAR
        is_open = is_far or progress.best_rival < latest.infidelity
        remedy = (
            (try_another_start(progress) if is_open else None)
            or (reweigh_leakage(progress, 1.0) if goal is None else None)
            or (add_carriers(progress) if is_far or _ends_in_guard_states(progress) else None)
        )
        if remedy or gain > (GAUSS_NEWTON_MINIMUM_GAIN if progress.uses_gauss_newton else BFGS_MINIMUM_GAIN):
            return remedy
        if is_far and (finer := refine_shape(progress)):
            return finer
    if goal is not None and latest.leakage > progress.aim * goal:
        weight = WEIGHT_FACTOR**0.5 * progress.leakage_weight
        return Decision(Action.REWEIGH_LEAKAGE, weight) if weight <= MOST_WEIGHT else Decision(Action.STOP_STALLED)
    if latest.tail > TAIL_AIM:
        return weigh_tail(progress) or Decision(Action.STOP_STALLED)
    return check_grid(progress, latest.infidelity / 3) or Decision(Action.VERIFY)


def _give_up_on_truncation(progress: Progress) -> Decision | None:
    """With the given levels there was a pulse, and with more there is none in sight: they are too few for the gate."""
    if not progress.has_second_truncation or progress.latest.infidelity <= NEAR:
        return None
    may_restart = progress.restarts_made < min(progress.restarts_allowed, RESTARTS_ON_TWO_TRUNCATIONS)
    return Decision(Action.RESTART if may_restart else Action.STOP_TRUNCATED)


def _add_freedom(progress: Progress) -> Decision | None:
    is_cheap = progress.parameters <= FEW_PARAMETERS
    return (
        (refine_shape(progress) if is_cheap and progress.refined_at == math.inf else None)
        or reweigh_leakage(progress, HINDERING_SHARE)
        or (add_carriers(progress) if is_cheap else None)
        or (refine_shape(progress) if progress.parameters <= VERY_FEW_PARAMETERS else None)
    )


def _when_stalled(progress: Progress) -> Decision:
    latest = progress.latest
    return (
        check_grid(progress, GRID_SHARE * latest.infidelity)  # the grid itself may be what stalls
        or add_carriers(progress)
        or (stiffen_penalty(progress) if latest.overshoot > SLIGHT_OVERSHOOT else None)
        or (refine_shape(progress) if latest.infidelity <= NEAR else None)
        or Decision(Action.RESTART if progress.restarts_made < progress.restarts_allowed else Action.STOP_STALLED)
    )


def _is_stalled(progress: Progress) -> bool:
    window, to_go = window_of(progress), math.log(max(progress.latest.least_shortfall, 1))
    return (
        progress.gain(window) < DEAD_GAIN
        or progress.gain(STALL_WINDOWS * window) < STALLED_GAIN
        or progress.gain(LONG_WINDOWS * window) * PATIENCE / LONG_WINDOWS < to_go
    )


def _ends_in_guard_states(progress: Progress) -> bool:
    latest = progress.latest
    return latest.infidelity <= NEAR and latest.guard_population >= NOTABLE_GUARD_SHARE * latest.infidelity
