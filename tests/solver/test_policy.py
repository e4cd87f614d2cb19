"""Each decision of the policy, on made-up histories. Nothing is simulated."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from qctrl_cli.model.goals import Minimum, Threshold
from qctrl_cli.solver.objective.terms.leakage import LeakageWeight
from qctrl_cli.solver.search.candidate import Errors
from qctrl_cli.solver.search.ipopt.statuses import IpoptEnd, Outcome
from qctrl_cli.solver.search.policy.decision import Action
from qctrl_cli.solver.search.policy.progress import (
    Course,
    GridState,
    Iterate,
    LevelState,
    ModelState,
    Progress,
    Restarts,
    ShapeState,
    Verification,
    Weights,
)
from qctrl_cli.solver.search.policy.rules import decide

GOAL = 1e-4
CHECKED = GridState(checked_for=0.0, is_freshly_checked=True)
WEIGHTS = Weights(heavier={"limits": 90.0}, lighter={"disturbance": 0.03})
FREE, ONLY_FINER = ShapeState(200, can_add_carriers=True, can_refine=True), ShapeState(200, can_refine=True)
LARGE = ShapeState(400, can_add_carriers=True, can_refine=True, fineness=2.0)
STATIONARY, STUCK, AT_LIMIT, FAILED = map(IpoptEnd, Outcome)


def history(infidelities, leakage=0.0, max_leakage=None, kind=Threshold, last=None, **facts):
    """Iterates whose grid has just been found good enough. `last` changes the latest of them.

    The `facts` are fields of `Course` or of `Progress`.
    """
    goal, iterates, least = kind(GOAL, max_leakage), [], math.inf
    for infidelity in infidelities:
        least = min(least, goal.error_over_tolerance(infidelity, leakage))
        iterates.append(Iterate(infidelity + leakage, infidelity, leakage, least))
    if last:
        iterates[-1] = iterates[-1]._replace(**last)
    course = Course(tuple(iterates))._replace(**{key: facts.pop(key) for key in facts.keys() & Course._fields})
    return Progress(goal, course, WEIGHTS, CHECKED)._replace(**facts)


def falling(last, factor, count=30):
    return [last * factor**-before for before in range(count, -1, -1)]


def failed(own_levels, on_grid, more_levels=0.0, **others):
    return Verification(Errors(own_levels, more_levels), on_grid, **others)


def lowering(infidelity, objectives=(0.01,) * 9, weight=0.05, changes=1, **facts):
    """The goal has been met, and the cost is in the objective."""
    iterates = [Iterate(value, infidelity, 0.0, 1.0) for value in objectives]
    weights = WEIGHTS._replace(cost=weight, cost_changes=changes)
    return history([], iterates=iterates, is_met=True, weights=weights, **{"aim": 1.0} | facts)


def to_a_minimum(infidelities, *leakages, **facts):
    return history(infidelities, *leakages, kind=Minimum, **facts)


QUICK, SLOW, FLAT = falling(0.01, 0.5, 6), falling(0.1, 0.97), [0.1] * 30
NEAR_AND_FLAT, AT_GOAL = [1e-3] * 30, falling(5e-5, 0.3, 6)
DISTURBING = [Iterate(1e-3, 1e-3, 0.0, 10.0, disturbance=0.1)] * 30
TWO_TRUNCATIONS = LevelState(has_second_truncation=True)

# Each case has the progress, and then the action, the value and the term of the decision as far as they matter.
CASES = {
    "with no goal, a pulse that still gains goes on": (to_a_minimum(falling(1e-5, 0.99)), Action.DESCEND),
    "however far it has to go": (to_a_minimum(falling(0.02, 0.998)), Action.DESCEND),
    "one that does not is verified": (to_a_minimum(NEAR_AND_FLAT, shape=FREE), Action.VERIFY),
    "as is one whose gradient vanishes": (to_a_minimum(QUICK, ipopt_end=STATIONARY), Action.VERIFY),
    "IPOPT's giving up is no minimum": (to_a_minimum(QUICK, ipopt_end=STUCK), Action.STOP_STALLED),
    "unless the objective had stopped falling": (to_a_minimum(NEAR_AND_FLAT, ipopt_end=STUCK), Action.VERIFY),
    "nor is its failure": (to_a_minimum(NEAR_AND_FLAT, ipopt_end=FAILED), Action.STOP_AT_LIMIT),
    "a poor minimum gets a finer shape": (to_a_minimum(FLAT, shape=ONLY_FINER), Action.REFINE_SHAPE),
    "unless decay explains it": (to_a_minimum(FLAT, shape=FREE, decay_floor=0.08), Action.VERIFY),
    "a minimum must meet the leakage goal": (
        to_a_minimum(NEAR_AND_FLAT, 1e-4, 1e-5),
        Action.REWEIGH,
        5**0.5,
        "leakage",
    ),
    "a minimum that is not true ends the search": (
        to_a_minimum(NEAR_AND_FLAT, verification=failed(2.0, 0.95)),
        Action.STOP_UNTRUE,
    ),
    "a new descent first checks its grid": (history([], grid=GridState()), Action.CHECK_GRID, 1.0),
    "unless that is fixed": (history([], grid=GridState(is_fixed=True)), Action.DESCEND),
    "a quick descent goes on": (history(QUICK, shape=FREE), Action.DESCEND),
    "a fidelity that grows from nothing is no stall": (
        history([1 - 1e-3 * 1.2**count for count in range(20)], shape=FREE),
        Action.DESCEND,
    ),
    "bfgs gets longer to show its pace": (history(FLAT, window=40), Action.DESCEND),
    "a large fall checks the grid": (history(QUICK, grid=GridState(checked_for=1.0)), Action.CHECK_GRID, 0.01),
    "an unstable fixed grid ends the search": (
        history([0.5], last={"objective": math.nan}, grid=GridState(is_fixed=True)),
        Action.STOP_UNTRUE,
    ),
    "an unstable free grid is refined": (
        history([0.5], last={"objective": math.nan}, grid=GridState(checked_for=0.5)),
        Action.CHECK_GRID,
    ),
    "the aim brings a verification": (history(AT_GOAL), Action.VERIFY),
    "between aim and goal, only if IPOPT is done": (history([9.9e-5], ipopt_end=STATIONARY), Action.VERIFY),
    "and otherwise not": (history([9.9e-5]), Action.DESCEND),
    "a verified pulse is accepted": (history(FLAT, is_met=True), Action.ACCEPT),
    "a failed verification first suspects the grid": (
        history(AT_GOAL, verification=failed(2.0, 0.5), grid=GridState(checked_for=1e-3)),
        Action.CHECK_GRID,
        0.0,
    ),
    "and then lowers the aim": (history(AT_GOAL, verification=failed(2.0, 0.5)), Action.LOWER_AIM, 0.5 * 0.97 / 2),
    "a grid that is far too kind ends the search": (
        history([1e-6], verification=failed(30.0, 0.01), grid=GridState(is_fixed=True)),
        Action.STOP_UNTRUE,
    ),
    "so does a mean over the noise that does not converge": (
        history(AT_GOAL, verification=failed(0.5, 0.5, noise_has_converged=False)),
        Action.STOP_UNTRUE,
    ),
    "a pulse that clipping spoils stiffens the penalty": (
        history(AT_GOAL, verification=failed(4.0, 4.0)),
        Action.REWEIGH,
        90.0,
        "limits",
    ),
    "so does an overshoot that costs more than is left to gain": (
        history(QUICK, last={"overshoots": True, "clipping": 0.05}),
        Action.REWEIGH,
        90.0,
        "limits",
    ),
    "a stiffer penalty may settle": (history([5e-5], last={"overshoots": True}), Action.DESCEND),
    "a leakage goal needs a truer grid": (
        history(AT_GOAL, 5e-5, 1e-4, verification=failed(1.2, 0.5, leakage_mismatch=1.4)),
        Action.REFINE_GRID,
    ),
    "a cheap rule for the noise that misled is refined": (
        history(AT_GOAL, verification=failed(1.5, 0.5), grid=CHECKED._replace(has_finer_noise_rule=True)),
        Action.REFINE_NOISE_RULE,
    ),
    "a stand-in that misled gives way": (
        history(AT_GOAL, verification=failed(2.0, 0.5), model=ModelState(is_stand_in=True)),
        Action.REFINE_MODEL,
    ),
    "a stand-in that is nearly true gets a lower aim": (
        history(AT_GOAL, verification=failed(1.1, 0.9), model=ModelState(is_stand_in=True)),
        Action.LOWER_AIM,
    ),
    "a slow pulse that presses against a stand-in's cut gets more levels": (
        history([0.02] * 9, 0.002, kind=Minimum, model=ModelState(is_stand_in=True, cuts_levels=True)),
        Action.REFINE_MODEL,
    ),
    "a pulse that more levels spoil gets them": (
        history(AT_GOAL, verification=failed(0.5, 0.5, 40)),
        Action.ADD_LEVELS,
    ),
    "but not for ever": (
        history(AT_GOAL, verification=failed(0.5, 0.5, 40), levels=LevelState(changes=6)),
        Action.STOP_STALLED,
    ),
    "two truncations get one restart": (history(SLOW, levels=TWO_TRUNCATIONS, restarts=Restarts(0, 8)), Action.RESTART),
    "and no second": (history(SLOW, levels=TWO_TRUNCATIONS, restarts=Restarts(1, 8)), Action.STOP_STALLED),
    "a slow pulse gets a finer shape": (history(SLOW, shape=FREE), Action.REFINE_SHAPE),
    "but only once": (history(SLOW, shape=FREE._replace(refined_at=0.5)), Action.DESCEND),
    "unless it is a coarse flux, even if the last refinement did not pay": (
        history(SLOW, shape=FREE._replace(refined_at=1e-9, has_coarse_flux=True)),
        Action.REFINE_SHAPE,
    ),
    "and not if it is large": (history(SLOW, shape=FREE._replace(parameters=1500)), Action.DESCEND),
    "carriers come first if the error is in the guard states": (
        history(NEAR_AND_FLAT, last={"guard_population": 9e-4}, shape=FREE),
        Action.ADD_CARRIERS,
    ),
    "a stall brings carriers in any case": (history(FLAT, shape=FREE._replace(refined_at=0.5)), Action.ADD_CARRIERS),
    "and repeats a refinement that paid": (
        history(NEAR_AND_FLAT, shape=ONLY_FINER._replace(refined_at=0.5)),
        Action.REFINE_SHAPE,
    ),
    "but none that did not": (
        history(NEAR_AND_FLAT, shape=ONLY_FINER._replace(refined_at=1.1e-3)),
        Action.STOP_STALLED,
    ),
    "leakage that outweighs the infidelity is lightened": (
        history(NEAR_AND_FLAT, 0.01),
        Action.REWEIGH,
        0.2,
        "leakage",
    ),
    "unless the user chose its weight": (
        history(NEAR_AND_FLAT, 0.01, weights=Weights(LeakageWeight(may_fall=False))),
        Action.STOP_STALLED,
    ),
    "a missed leakage goal gains weight": (history([5e-5] * 30, 1e-3, 1e-4), Action.REWEIGH, 5**0.5, "leakage"),
    "on a plateau, even a little leakage is lightened": (history(SLOW, 0.01), Action.REWEIGH, 0.2, "leakage"),
    "a first start that stalls far away restarts before it gets carriers": (
        history(FLAT, shape=FREE._replace(can_refine=False), restarts=Restarts(0, 1)),
        Action.RESTART,
    ),
    "a large trial that would take 45 more iterations is given up": (
        history(falling(1e-3, 0.95), to_beat=GOAL, shape=LARGE),
        Action.STOP_STALLED,
    ),
    "but not one that is near its goal": (history(falling(2e-4, 0.95), to_beat=GOAL, shape=LARGE), Action.DESCEND),
    "nor a small one": (history(falling(1e-3, 0.95), to_beat=GOAL, shape=ShapeState(60)), Action.DESCEND),
    "a large trial refines splines that are as wide as the default": (
        history(SLOW, to_beat=GOAL, shape=LARGE._replace(fineness=1.0)),
        Action.REFINE_SHAPE,
    ),
    "but tries its fresh start first": (
        history(SLOW, to_beat=GOAL, shape=LARGE._replace(fineness=1.0), restarts=Restarts(0, 1)),
        Action.RESTART,
    ),
    "a minimum that will not beat the best one is given up": (
        to_a_minimum(falling(0.02, 0.998), to_beat=0.01, shape=LARGE),
        Action.STOP_STALLED,
    ),
    "but one that has beaten it goes on": (
        to_a_minimum(falling(0.02, 0.998), to_beat=0.03, shape=LARGE),
        Action.DESCEND,
    ),
    "a stall restarts": (history(FLAT, restarts=Restarts(0, 1)), Action.RESTART),
    "as does a pace that would take too long": (history(falling(0.1, 0.995), restarts=Restarts(0, 1)), Action.RESTART),
    "and IPOPT's giving up": (history(QUICK, ipopt_end=STUCK, restarts=Restarts(0, 1)), Action.RESTART),
    "until no restart is left": (history(FLAT, restarts=Restarts(1, 1)), Action.STOP_STALLED),
    "a falling disturbance of the next gate gets time": (history([5e-5], last={"disturbance": 0.1}), Action.DESCEND),
    "one that stays is accepted": (history(AT_GOAL, last={"disturbance": 0.1}), Action.VERIFY),
    "and gives way to the goal": (history([], iterates=DISTURBING), Action.REWEIGH, 0.03, "disturbance"),
    "a stall on an estimate is verified": (history(NEAR_AND_FLAT, last={"estimated": 9.5e-4}), Action.VERIFY),
    "a cost joins once the goal is met": (lowering(5e-5, weight=0.0), Action.REWEIGH, 0.05, "cost"),
    "and not before": (history(QUICK, weights=Weights(cost=0.0)), Action.DESCEND),
    "a falling cost goes on, whatever the infidelity": (lowering(1e-2, falling(0.01, 0.99)), Action.DESCEND),
    "a cost that holds the infidelity up is lightened": (lowering(3.2e-4), Action.REWEIGH, 0.025, "cost"),
    "one that leaves the goal unused gains weight": (lowering(2e-5), Action.REWEIGH, 0.1, "cost"),
    "but never enough to give up the gate": (lowering(2e-5, [0.09] * 9), Action.VERIFY),
    "the least cost is verified": (lowering(8e-5), Action.VERIFY),
    "if more levels spoil it even at a lower aim, they are added": (
        lowering(3e-5, verification=failed(0.3, 0.3, 2.0), aim=0.35),
        Action.ADD_LEVELS,
    ),
    "and then accepted": (lowering(8e-5, verification=failed(0.8, 0.8, 0.9)), Action.ACCEPT),
    "or, if more levels spoil it, aimed lower": (
        lowering(8e-5, verification=failed(0.8, 0.8, 2.0)),
        Action.LOWER_AIM,
        0.8 * 0.97 / 2,
    ),
    "a cost that never fits leaves the pulse in hand": (lowering(1e-3, changes=15), Action.ACCEPT),
    "as does the iteration limit": (lowering(1e-3, has_iterations_left=False), Action.ACCEPT),
    "the iteration limit ends the search": (history(QUICK, has_iterations_left=False), Action.STOP_AT_LIMIT),
    "so does a limit of IPOPT's own": (history(QUICK, ipopt_end=AT_LIMIT), Action.STOP_AT_LIMIT),
    "and its failure": (history(QUICK, ipopt_end=FAILED, restarts=Restarts(0, 8)), Action.STOP_AT_LIMIT),
    "but the last iterate is still verified": (history(AT_GOAL, has_iterations_left=False), Action.VERIFY),
}


@pytest.mark.parametrize("case", CASES)
def test_decision(case):
    progress, action, *details = CASES[case]
    decision = decide(progress)
    assert decision.action is action
    assert list(decision[1 : 1 + len(details)]) == pytest.approx(details)


def test_every_decision_has_a_case():
    assert {action for _, action, *_ in CASES.values()} == set(Action)


@given(st.lists(st.floats(1e-7, 1), min_size=1, max_size=30), st.floats(0, 0.1), st.sampled_from([Threshold, Minimum]))
def test_without_iterations_left_the_search_verifies_or_stops(infidelities, leakage, kind):
    progress = history(infidelities, leakage, kind=kind, restarts=Restarts(0, 3), shape=FREE, has_iterations_left=False)
    assert decide(progress).action in (Action.VERIFY, Action.STOP_AT_LIMIT)
