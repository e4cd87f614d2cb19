"""Each decision of the policy, on made-up histories. Nothing is simulated."""

import copy
import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from qctrl_cli.model.goals import Goals
from qctrl_cli.solver.search.policy.decision import Action
from qctrl_cli.solver.search.policy.progress import IpoptEnd, Iterate, Progress, Verification
from qctrl_cli.solver.search.policy.rules import decide

GOAL = 1e-4


def history(infidelities, leakage=0.0, max_leakage=None, last=None, **facts):
    """Gauss-Newton iterates whose grid and levels have just been found good enough. `last` changes the latest."""
    goals, iterates, least = Goals(GOAL, max_leakage), [], math.inf
    for infidelity in infidelities:
        least = min(least, goals.shortfall(infidelity, leakage))
        iterates.append(Iterate(infidelity + facts.get("leakage_weight", 1) * leakage, infidelity, leakage, least))
    if last:
        iterates[-1] = iterates[-1]._replace(**last)
    checked = {"grid_checked_for": 0.0, "grid_check_is_fresh": True, "levels_checked_for": 0.0}
    return Progress(goals, iterates, **{"uses_gauss_newton": True, "aim": 0.97, "parameters": 200} | checked | facts)


def falling(last, factor, count=30):
    return [last * factor**-before for before in range(count, -1, -1)]


QUICK, SLOW, FLAT = falling(0.01, 0.5, 6), falling(0.1, 0.97), [0.1] * 30
NEAR_AND_FLAT, AT_GOAL = [1e-3] * 30, falling(5e-5, 0.3, 6)
STALE = {"grid_check_is_fresh": False}
FREE = {"can_refine_shape": True, "can_add_carriers": True}


def lowering(infidelity, objectives=(0.01,) * 9, tail=0.0, **facts):
    """The goals have been met, and the cost is in the objective."""
    iterates = [Iterate(objective, infidelity, 0.0, 1.0, tail=tail) for objective in objectives]
    facts = {"minimizes": True, "best_shortfall": 0.5, "cost_weight": 0.05, "cost_changes": 1, "aim": 1.0} | facts
    return replace(history([]), iterates=iterates, **facts)


def to_a_minimum(infidelities, leakage=0.0, max_leakage=None, **facts):
    return replace(history(infidelities, leakage, **facts), goals=Goals(GOAL, max_leakage, seeks_minimum=True))


CASES = {
    "with no goal, a pulse that still gains goes on": (to_a_minimum(falling(1e-5, 0.99)), Action.DESCEND),
    "and one that does not is verified": (to_a_minimum(NEAR_AND_FLAT, untried_starts=1, **FREE), Action.VERIFY),
    "a poor minimum gives way to another start": (to_a_minimum(FLAT, untried_starts=1), Action.TRY_NEXT_START),
    "or to a finer shape": (to_a_minimum(FLAT, can_refine_shape=True), Action.REFINE_SHAPE, 1),
    "a minimum must meet the leakage goal": (to_a_minimum(NEAR_AND_FLAT, 1e-4, 1e-5), Action.REWEIGH_LEAKAGE),
    "a minimum that is not true ends the search": (
        to_a_minimum(NEAR_AND_FLAT, verification=Verification(2.0, 0.0, 0.95, 0.0)),
        Action.STOP_UNTRUE,
    ),
    "a new descent first checks its grid": (Progress(Goals(GOAL, None)), Action.CHECK_GRID, 1.0),
    "unless that is fixed": (Progress(Goals(GOAL, None), grid_is_fixed=True), Action.DESCEND),
    "a quick descent goes on": (history(QUICK, untried_starts=2, **FREE), Action.DESCEND),
    "a fidelity that grows from nothing is no stall": (
        history([1 - 1e-3 * 1.2**count for count in range(20)], untried_starts=1),
        Action.DESCEND,
    ),
    "bfgs gets longer to show its pace": (history(FLAT, uses_gauss_newton=False), Action.DESCEND),
    "a large fall checks the grid": (history(QUICK, grid_checked_for=1.0, **STALE), Action.CHECK_GRID, 0.01),
    "an unstable fixed grid ends the search": (
        history([0.5], last={"objective": math.nan}, grid_is_fixed=True),
        Action.STOP_UNTRUE,
    ),
    "an unstable free grid is refined": (history([0.5], last={"objective": math.nan}, **STALE), Action.CHECK_GRID),
    "the aim brings a verification": (history(AT_GOAL), Action.VERIFY),
    "but not on a grid that was checked long ago": (
        history(AT_GOAL, grid_checked_for=0.1, **STALE),
        Action.CHECK_GRID,
        0.0,
    ),
    "between aim and goal, only if IPOPT is done": (history([9.9e-5], ipopt_end=IpoptEnd.CONVERGED), Action.VERIFY),
    "and otherwise not": (history([9.9e-5]), Action.DESCEND),
    "leakage that still falls is polished": (history(AT_GOAL, 2e-3, last={"leakage": 1e-3}), Action.DESCEND),
    "leakage that has settled is not": (history(AT_GOAL, 2e-3), Action.VERIFY),
    "a verified pulse is accepted": (history(FLAT, best_shortfall=1.0), Action.ACCEPT),
    "a pulse that misses a little lowers the aim": (
        history(AT_GOAL, verification=Verification(2.0, 0, 0.5, 0)),
        Action.LOWER_AIM,
        0.5 * 0.97 / 2,
    ),
    "a grid that is far too kind ends the search": (
        history([1e-6], verification=Verification(30.0, 0, 0.01, 0), grid_is_fixed=True),
        Action.STOP_UNTRUE,
    ),
    "a pulse that clipping spoils stiffens the penalty": (
        history(AT_GOAL, verification=Verification(4.0, 0, 4.0, 0), penalty_weight=3.0),
        Action.STIFFEN_PENALTY,
        90.0,
    ),
    "so does an overshoot that costs more than is left to gain": (
        history(QUICK, last={"overshoot": 0.1, "clipping": 0.05}),
        Action.STIFFEN_PENALTY,
    ),
    "a stiffer penalty may settle": (history([5e-5], last={"overshoot": 0.01}), Action.DESCEND),
    "a leakage goal needs a truer grid": (
        history(AT_GOAL, 5e-5, 1e-4, verification=Verification(1.2, 1.2e-4, 0.5, 5e-5)),
        Action.REFINE_GRID,
    ),
    "a pulse that more levels spoil gets them": (
        history(AT_GOAL, verification=Verification(0.5, 0, 0.5, 0, 40.0)),
        Action.ADD_LEVELS,
    ),
    "but not for ever": (
        history(AT_GOAL, verification=Verification(0.5, 0, 0.5, 0, 40.0), level_changes=6),
        Action.STOP_TRUNCATED,
    ),
    "much leakage brings a check of the levels": (
        history(QUICK, 0.02, is_truncated=True, levels_checked_for=0.9),
        Action.CHECK_LEVELS,
    ),
    "except in an exact model": (history(QUICK, 0.02, levels_checked_for=0.9), Action.DESCEND),
    "a pulse that leans gets levels on the way": (history(QUICK, with_more_levels=0.3), Action.ADD_LEVELS),
    "one that does not goes on": (history(QUICK, with_more_levels=0.011), Action.DESCEND),
    "two truncations get one restart": (history(SLOW, has_second_truncation=True, restarts_allowed=8), Action.RESTART),
    "and no second": (
        history(SLOW, has_second_truncation=True, restarts_allowed=8, restarts_made=1),
        Action.STOP_TRUNCATED,
    ),
    "a slow start gives way to the next": (history(SLOW, untried_starts=1, **FREE), Action.TRY_NEXT_START),
    "the last start gives way to a lower one": (history(SLOW, best_rival=0.05, **FREE), Action.RESUME_RIVAL),
    "the lowest gets a finer shape, and a rival in it": (history(SLOW, best_rival=0.2, **FREE), Action.REFINE_SHAPE, 1),
    "near the goal it needs no rival": (history(falling(1e-3, 0.97), **FREE), Action.REFINE_SHAPE, 0),
    "then it gets carriers": (history(SLOW, refined_at=0.5, **FREE), Action.ADD_CARRIERS),
    "a refinement that paid is repeated": (history(SLOW, refined_at=0.5, can_refine_shape=True), Action.REFINE_SHAPE),
    "one that did not is not": (history(NEAR_AND_FLAT, refined_at=1.1e-3, can_refine_shape=True), Action.STOP_STALLED),
    "a cheap rule for the noise that misled is refined": (
        history(AT_GOAL, verification=Verification(1.5, 0, 0.5, 0), has_finer_noise_rule=True),
        Action.REFINE_NOISE_RULE,
    ),
    "carriers come first if the error is in the guard states": (
        history(NEAR_AND_FLAT, last={"guard_population": 9e-4}, untried_starts=1, **FREE),
        Action.ADD_CARRIERS,
    ),
    "a large problem that is only slow is left as it is": (history(SLOW, parameters=1500, **FREE), Action.DESCEND),
    "leakage that outweighs the infidelity is lightened": (history(NEAR_AND_FLAT, 0.01), Action.REWEIGH_LEAKAGE, 0.2),
    "unless the user chose its weight": (
        history(NEAR_AND_FLAT, 0.01, may_lighten_leakage=False),
        Action.STOP_STALLED,
    ),
    "a missed leakage goal gains weight": (history([5e-5] * 30, 1e-3, 1e-4), Action.REWEIGH_LEAKAGE, 5**0.5),
    "a stall first suspects the grid": (history(FLAT, grid_checked_for=1.0, **STALE), Action.CHECK_GRID, 0.003),
    "and then restarts": (history(FLAT, restarts_allowed=1), Action.RESTART),
    "as does one where IPOPT gives up": (
        history(QUICK, ipopt_end=IpoptEnd.CONVERGED, restarts_allowed=1),
        Action.RESTART,
    ),
    "until no restart is left": (history(FLAT, restarts_allowed=1, restarts_made=1), Action.STOP_STALLED),
    "a tail that has not had time to fall gets it": (history([5e-5], last={"tail": 3.0}), Action.DESCEND),
    "one that stays gains weight": (history(AT_GOAL, last={"tail": 3.0}), Action.WEIGH_TAIL, 10.0),
    "up to a limit": (history(AT_GOAL, last={"tail": 3.0}, tail_weight=1e4), Action.STOP_STALLED),
    "a cost joins once the goals are met": (lowering(5e-5, cost_weight=0.0), Action.WEIGH_COST, 0.05),
    "and not before": (history(QUICK, minimizes=True), Action.DESCEND),
    "a falling cost goes on, whatever the infidelity": (lowering(1e-2, falling(0.01, 0.99)), Action.DESCEND),
    "a cost that holds the infidelity up is lightened": (lowering(3.2e-4), Action.WEIGH_COST, 0.025),
    "one that leaves the goal unused gains weight": (lowering(2e-5), Action.WEIGH_COST, 0.1),
    "but never enough to give up the gate": (lowering(2e-5, [0.09] * 9), Action.VERIFY),
    "the least cost is verified": (lowering(8e-5), Action.VERIFY),
    "unless it tails": (lowering(8e-5, tail=2.0), Action.WEIGH_TAIL),
    "and then accepted": (lowering(8e-5, verification=Verification(0.8, 0, 0.8, 0, 0.9)), Action.ACCEPT),
    "or, if more levels spoil it, aimed lower": (
        lowering(8e-5, verification=Verification(0.8, 0, 0.8, 0, 2.0)),
        Action.LOWER_AIM,
        0.8 * 0.97 / 2,
    ),
    "a cost that never fits leaves the pulse in hand": (lowering(1e-3, cost_changes=15), Action.ACCEPT),
    "as does the iteration limit": (lowering(1e-3, has_iterations_left=False), Action.ACCEPT),
    "the iteration limit ends the search": (history(QUICK, has_iterations_left=False), Action.STOP_AT_LIMIT),
    "so does a limit of IPOPT's own": (history(QUICK, ipopt_end=IpoptEnd.OWN_LIMIT), Action.STOP_AT_LIMIT),
    "but the last iterate is still verified": (history(AT_GOAL, has_iterations_left=False), Action.VERIFY),
}


@pytest.mark.parametrize("case", CASES)
def test_decision(case):
    progress, action, *value = CASES[case]
    before, decision = copy.deepcopy(progress), decide(progress)
    assert decision.action is action
    assert [decision.value][: len(value)] == pytest.approx(value)
    assert repr(progress) == repr(before)


def test_every_decision_has_a_case():
    assert {action for _, action, *_ in CASES.values()} == set(Action)


@given(st.lists(st.floats(1e-7, 1), min_size=1, max_size=30), st.floats(0, 0.1))
def test_without_iterations_left_the_search_verifies_or_stops(infidelities, leakage):
    progress = history(infidelities, leakage, untried_starts=1, restarts_allowed=3, **FREE)
    assert decide(replace(progress, has_iterations_left=False)).action in (Action.VERIFY, Action.STOP_AT_LIMIT)
