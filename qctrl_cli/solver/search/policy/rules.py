"""What the search does next. Each rule returns a decision or None, and the first that applies wins.

`benchmarks/ablation.py` measures what each rule gains, by switching it off.
"""

import math
from collections.abc import Callable

from qctrl_cli.model.goals import NEGLIGIBLE_INFIDELITY
from qctrl_cli.solver.objective.terms.limits import Limits
from qctrl_cli.solver.objective.terms.tail import Disturbance
from qctrl_cli.solver.search.ipopt.statuses import Outcome
from qctrl_cli.solver.search.policy import thresholds
from qctrl_cli.solver.search.policy.decision import Action, Decision
from qctrl_cli.solver.search.policy.least_cost import lower_cost
from qctrl_cli.solver.search.policy.progress import Progress, Verification
from qctrl_cli.solver.search.policy.remedies import (
    add_carriers,
    check_grid,
    lower_aim,
    make_heavier,
    refine_shape,
    weigh_leakage,
)

Rule = Callable[[Progress], Decision | None]


def decide(progress: Progress) -> Decision:
    if progress.is_met:
        return lower_cost(progress) or Decision(Action.ACCEPT)
    if not progress.course.iterates:
        return _check_first_grid(progress) or Decision(Action.DESCEND)
    rules = (
        _refine_unstable_grid,
        _stiffen_limits,
        _fix_failed_verification,
        _finish_at_the_aim,
        _stop_at_a_limit,
        _check_grid_after_a_fall,
        _remedy_slowness,
    )
    return _first_of(rules, progress) or Decision(Action.DESCEND)


def _first_of(rules: tuple[Rule, ...], progress: Progress) -> Decision | None:
    for rule in rules:
        if decision := rule(progress):
            return decision
    return None


def _check_first_grid(progress: Progress) -> Decision | None:
    """The coarsest grid can be wholly wrong for a strong pulse, and its figures would go into the log."""
    return check_grid(progress, 1.0) if progress.grid.checked_for == math.inf else None


def _refine_unstable_grid(progress: Progress) -> Decision | None:
    if math.isfinite(progress.latest.objective):
        return None
    return check_grid(progress, 1.0) or Decision(Action.STOP_UNTRUE)


def _stiffen_limits(progress: Progress) -> Decision | None:
    """Make the limits' penalty heavier if clipping would undo more than is left to gain."""
    latest = progress.latest
    is_settled = len(progress.course.iterates) > thresholds.ITERATIONS_TO_SETTLE
    if not is_settled or progress.must_stop or _is_poor(progress):
        return None
    matters = latest.clipping > max(latest.infidelity, progress.goal.infidelity)
    return make_heavier(progress, Limits.name) if matters else None


def _fix_failed_verification(progress: Progress) -> Decision | None:
    """Fix what made the grid's figures too good."""
    if (found := progress.course.verification) is None:
        return None
    grid = progress.grid
    if not found.noise_has_converged:
        return Decision(Action.STOP_UNTRUE)
    if found.errors.needs_more_levels:
        may_add = progress.levels.changes < thresholds.MOST_LEVEL_CHANGES and not progress.must_stop
        return Decision(Action.ADD_LEVELS if may_add else Action.STOP_STALLED)
    if found.error_on_grid > 1 and not progress.must_stop and (stiffer := make_heavier(progress, Limits.name)):
        return stiffer
    if check := check_grid(progress, 0.0):
        return check
    if grid.has_finer_noise_rule and found.errors.own_levels > thresholds.NOISE_MISMATCH * found.error_on_grid:
        return Decision(Action.REFINE_NOISE_RULE)
    if progress.goal.leakage is not None and found.leakage_mismatch > thresholds.LEAKAGE_MISMATCH and not grid.is_fixed:
        return Decision(Action.REFINE_GRID)
    if truer := _leave_a_false_stand_in(progress, found):
        return truer
    if progress.goal.threshold is None:  # a minimum has no aim to lower
        return Decision(Action.STOP_UNTRUE)
    if not 0 < progress.error <= progress.course.aim:
        return None
    return lower_aim(progress, found.errors.own_levels) or Decision(Action.STOP_UNTRUE)


def _leave_a_false_stand_in(progress: Progress, found: Verification) -> Decision | None:
    """Take a truer model if only the stand-in meets the goal, unless a lower aim can make up for that."""
    is_far_off = found.errors.own_levels > thresholds.MODEL_MISMATCH * found.error_on_grid
    is_false = found.error_on_grid <= 1 and (is_far_off or progress.goal.threshold is None)
    return Decision(Action.REFINE_MODEL) if progress.model.is_stand_in and is_false and not progress.must_stop else None


def _finish_at_the_aim(progress: Progress) -> Decision | None:
    course = progress.course
    if course.verification is not None or progress.error > (1 if course.ipopt_end else course.aim):
        return None
    if progress.must_stop:
        return Decision(Action.VERIFY)
    return _spare_the_next_gate(progress) or _let_limits_settle(progress) or Decision(Action.VERIFY)


def _spare_the_next_gate(progress: Progress) -> Decision | None:
    """Go on for as long as a tail that would spoil the next gate is still falling."""
    matters = progress.latest.disturbance > progress.goal.infidelity
    return Decision(Action.DESCEND) if matters and _disturbance_falls(progress) else None


def _disturbance_falls(progress: Progress) -> bool:
    course = progress.course
    return course.drop("disturbance", course.window) > thresholds.DISTURBANCE_GAIN and not course.ipopt_end


def _put_this_gate_first(progress: Progress) -> Decision | None:
    """Give less weight to a disturbance of the next gate that holds this gate's infidelity up."""
    weight = progress.weights.lighter.get(Disturbance.name)
    if weight is None or progress.latest.disturbance < progress.latest.infidelity:
        return None
    return Decision(Action.REWEIGH, weight, Disturbance.name)


def _let_limits_settle(progress: Progress) -> Decision | None:
    course = progress.course
    is_early = len(course.iterates) <= thresholds.ITERATIONS_TO_SETTLE and not course.ipopt_end
    return Decision(Action.DESCEND) if is_early and progress.latest.overshoots else None


def _stop_at_a_limit(progress: Progress) -> Decision | None:
    return Decision(Action.STOP_AT_LIMIT) if progress.must_stop else None


def _check_grid_after_a_fall(progress: Progress) -> Decision | None:
    infidelity = progress.latest.infidelity
    has_fallen = infidelity < progress.grid.checked_for / thresholds.FALL_BETWEEN_GRID_CHECKS
    return check_grid(progress, infidelity) if has_fallen else None


def _remedy_slowness(progress: Progress) -> Decision | None:
    """Try the remedies in order, from the one that costs the pulse and the search least."""
    seeks_minimum, course = progress.goal.threshold is None, progress.course
    if seeks_minimum and progress.latest.infidelity <= NEGLIGIBLE_INFIDELITY:
        return _finish_at_a_minimum(progress)
    if not course.ipopt_end and course.gain() >= thresholds.SLOW_GAIN:
        return None
    if not _disturbance_falls(progress) and (lighter := _put_this_gate_first(progress)):
        return lighter
    if wider := _widen_the_stand_in(progress):
        return wider
    remedies = _return_guard_population, _balance_leakage, _give_up_on_levels, _refine_early, _allow_more_leakage
    if remedy := _first_of(remedies, progress):
        return remedy
    if seeks_minimum and _is_at_a_minimum(progress):
        return (_add_freedom(progress) if _is_far(progress) else None) or _finish_at_a_minimum(progress)
    if course.ipopt_end or (not seeks_minimum and _has_stalled(progress)) or _is_hopeless_trial(progress):
        return _doubt_the_estimate(progress) or _put_this_gate_first(progress) or _remedy_stall(progress)
    return None


def _widen_the_stand_in(progress: Progress) -> Decision | None:
    """Give a stand-in more levels once the pulse presses against the cut."""
    presses = progress.latest.leakage > thresholds.SHARE_AT_THE_CUT * progress.latest.infidelity
    return Decision(Action.REFINE_MODEL) if progress.model.cuts_levels and presses else None


def _doubt_the_estimate(progress: Progress) -> Decision | None:
    """An estimate errs on the safe side, so a pulse that misses the goal only by estimates may meet it in truth."""
    latest = progress.latest
    error = progress.goal.error_over_tolerance(latest.infidelity - latest.estimated, latest.leakage)
    may_be_met = latest.estimated > 0 and error <= 1 and progress.course.verification is None
    return Decision(Action.VERIFY) if may_be_met else None


def _return_guard_population(progress: Progress) -> Decision | None:
    latest = progress.latest
    matters = latest.infidelity > thresholds.FAR_FROM_GOAL * progress.goal.infidelity
    return add_carriers(progress) if matters and latest.ends_in_guard_states else None


def _balance_leakage(progress: Progress) -> Decision | None:
    """Shift weight between the infidelity and the leakage, towards the one that is much further from its bound."""
    latest, goal, aim, leakage = progress.latest, progress.goal, progress.course.aim, progress.weights.leakage
    if goal.leakage is not None and goal.threshold is None:
        return None  # with a single bound, the weight is raised at the minimum if that bound is missed
    infidelity_error = latest.infidelity / goal.infidelity
    leakage_error = 0 if goal.leakage is None else latest.leakage / goal.leakage
    if leakage_error > max(aim, 2 * infidelity_error):
        return weigh_leakage(leakage.heavier())
    if infidelity_error > max(aim, 2 * leakage_error) and _leakage_outweighs_infidelity(progress):
        return weigh_leakage(leakage.lighter(goal))
    return None


def _give_up_on_levels(progress: Progress) -> Decision | None:
    """With the given levels there was a pulse, and with more there is none in sight: they are too few for the gate."""
    if not progress.levels.has_second_truncation or not _is_poor(progress):
        return None
    may_restart = progress.restarts.made < min(progress.restarts.allowed, thresholds.RESTARTS_ON_TWO_TRUNCATIONS)
    return Decision(Action.RESTART if may_restart else Action.STOP_STALLED)


def _refine_early(progress: Progress) -> Decision | None:
    """Give a small pulse its first refinement without waiting for a stall, and a flux all that it needs."""
    shape = progress.shape
    is_cheap = shape.parameters <= thresholds.FEW_PARAMETERS and (shape.refined_at == math.inf or shape.has_coarse_flux)
    is_needed = (_is_far(progress) or shape.has_coarse_flux) and not _leakage_outweighs_infidelity(progress)
    if _is_large_trial(progress):
        has_fresh_start_left = progress.restarts.made < progress.restarts.allowed
        is_coarse = shape.has_coarse_flux or shape.fineness < thresholds.FINE_ENOUGH_FOR_A_TRIAL
        is_needed = is_needed and is_coarse and not has_fresh_start_left
    return refine_shape(progress) if is_cheap and is_needed else None


def _allow_more_leakage(progress: Progress) -> Decision | None:
    """On a plateau, even a small leakage term holds back the strong drive that the gate needs."""
    latest, goal, leakage = progress.latest, progress.goal, progress.weights.leakage
    hinders = leakage.weight * latest.leakage > thresholds.HINDERING_SHARE * latest.infidelity
    has_room = goal.leakage is None or latest.infidelity / goal.infidelity > 2 * latest.leakage / goal.leakage
    return weigh_leakage(leakage.lighter(goal)) if hinders and has_room and _is_far(progress) else None


def _remedy_stall(progress: Progress) -> Decision:
    restarts = progress.restarts
    if restarts.made >= restarts.allowed:
        return _add_freedom(progress) or Decision(Action.STOP_STALLED)
    if restarts.made == 0 and _is_poor(progress):
        return Decision(Action.RESTART)  # one bad start is no evidence that the pulse lacks freedom
    return _add_freedom(progress) or Decision(Action.RESTART)


def _add_freedom(progress: Progress) -> Decision | None:
    """A poor pulse gets no finer shape, since a new start is more likely to help it."""
    if _is_large_trial(progress):
        return None
    return add_carriers(progress) or (None if _is_poor(progress) else refine_shape(progress))


def _finish_at_a_minimum(progress: Progress) -> Decision:
    latest, bound = progress.latest, progress.goal.leakage
    if bound is not None and latest.leakage > progress.course.aim * bound:
        return weigh_leakage(progress.weights.leakage.heavier()) or Decision(Action.STOP_STALLED)
    # The grid's figure must be true to a few percent, so the grid is checked more strictly than on the way.
    return check_grid(progress, latest.infidelity / 3) or Decision(Action.VERIFY)


def _is_at_a_minimum(progress: Progress) -> bool:
    """IPOPT's stopping proves nothing by itself: either the gradient vanishes, or the objective has stopped falling."""
    course = progress.course
    if course.ipopt_end and course.ipopt_end.outcome is Outcome.STATIONARY:
        return True
    return _has_stopped_falling(progress, thresholds.MINIMUM_GAIN * course.window)


def _has_stalled(progress: Progress) -> bool:
    return _has_stopped_falling(progress, thresholds.DEAD_GAIN) or _would_take_too_long(progress)


def _has_stopped_falling(progress: Progress, least_gain: float) -> bool:
    course = progress.course
    return course.gain() < least_gain or course.gain(thresholds.STALL_WINDOWS) < thresholds.STALLED_GAIN


def _would_take_too_long(progress: Progress) -> bool:
    gain_per_window = progress.course.gain(thresholds.LONG_WINDOWS) / thresholds.LONG_WINDOWS
    return thresholds.PATIENCE * gain_per_window < math.log(max(progress.latest.least_error, 1))


def _is_hopeless_trial(progress: Progress) -> bool:
    """Say whether a trial of a duration, at its present pace, would take too long to be of use."""
    if progress.to_beat is None or progress.shape.parameters <= thresholds.PARAMETERS_OF_A_CHEAP_TRIAL:
        return False
    windows = 1 if _is_poor(progress) else thresholds.TRIAL_WINDOWS
    gain_per_window = progress.course.gain(windows) / windows
    excess = progress.latest.least_error / progress.goal.error_over_tolerance(progress.to_beat, 0.0)
    return excess > 1 and thresholds.TRIAL_PATIENCE * gain_per_window < math.log(excess)


def _is_large_trial(progress: Progress) -> bool:
    return progress.to_beat is not None and progress.shape.parameters > thresholds.FEW_PARAMETERS_IN_A_TRIAL


def _is_poor(progress: Progress) -> bool:
    return progress.latest.infidelity > thresholds.POOR_INFIDELITY


def _is_far(progress: Progress) -> bool:
    """Say whether the infidelity is far above the threshold, or else poor, and also far above what decay explains."""
    threshold = progress.goal.threshold
    far_from_goal = thresholds.POOR_INFIDELITY if threshold is None else thresholds.FAR_FROM_GOAL * threshold
    return progress.latest.infidelity > max(far_from_goal, thresholds.FAR_FROM_GOAL * progress.decay_floor)


def _leakage_outweighs_infidelity(progress: Progress) -> bool:
    return progress.weights.leakage.weight * progress.latest.leakage > progress.latest.infidelity
