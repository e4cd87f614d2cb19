"""One descent from one guess, to the goal or to a stall.

IPOPT runs until the landscape has to change (a finer grid, another balance, a firmer amplitude penalty),
and then starts again from where it was, with the curvature that it has learnt.
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from qctrl_cli.dynamics.steps import refined_steps
from qctrl_cli.model import Problem, Pulse
from qctrl_cli.solver.curvature import Bfgs
from qctrl_cli.solver.goals import Goals
from qctrl_cli.solver.ipopt import STOPPED_BY_USER_OPTION, descend
from qctrl_cli.solver.landscape import Landscape, Point
from qctrl_cli.solver.objective import Objective
from qctrl_cli.solver.pace import Pace
from qctrl_cli.solver.plan import Plan
from qctrl_cli.solver.team import Team
from qctrl_cli.solver.verify import Verified, signal_of, verify
from qctrl_cli.solver.widen import for_guard_population

# The grid's figures aim this far inside the goals, so that the first verification usually passes.
_AIM = 0.95
# If the grid shows this share of the goal and the truth still misses it, optimizing further is no use.
_HOPELESS_AIM = 0.02
# Far from the goal, the grid's infidelity need only be small beside the pulse's.
_COARSE_SHARE = 0.03
# Leakage above this multiple of the goal is worth some more iterations while it still falls.
_NOTABLE_LEAKAGE = 2.0
_BALANCE_FACTOR, _LEAST_BALANCE, _MOST_BALANCE = 5.0, 1e-6, 1e6
_PENALTY_FACTOR, _MOST_PENALTY, _SLIGHT_OVERSHOOT = 10.0, 1e6, 2e-3
# Nearer to the goal than this multiple, a slow descent arrives sooner than a new one with more carriers.
_FAR_FROM_GOAL = 3.0
# A firmer penalty needs this long to take effect.
_ITERATIONS_TO_SETTLE = 5


class Ending(Enum):
    GOAL = auto()
    STALL = auto()
    UNTRUE = auto()
    """The fixed grid or the noise rule shows the goal as met, and the truth does not."""
    LIMIT = auto()


class Candidate(NamedTuple):
    """A pulse within the amplitude limits, with its true figures."""

    pulse: Pulse
    verified: Verified
    shortfall: float


def judge(problem: Problem, pulse: Pulse, team: Team) -> Candidate:
    pulse = problem.within_limits(pulse)
    verified = verify(problem, signal_of(pulse), team)
    return Candidate(pulse, verified, Goals.of(problem.spec).shortfall(verified.infidelity, verified.leakage))


class Attempt:
    def __init__(
        self, plan: Plan, start: np.ndarray, balance: float, team: Team, log: Callable[[Point, int, float], bool]
    ) -> None:
        """`log(iterate, its number in this run of IPOPT, dual infeasibility)` says if iterations are left."""
        self._plan, self._team, self._log = plan, team, log
        self._problem, self._goals = plan.problem, Goals.of(plan.problem.spec)
        self.landscape = Landscape(self._objective(plan.grid.first_steps), plan.variables)
        self.landscape.balance = balance
        self.x = self.best_x = start
        self.best_shortfall = math.inf
        """As the grid estimates it."""
        self.winner: Candidate | None = None
        self.wider: Problem | None = None
        """After a stall: the problem with the carriers that this pulse lacks, if it lacks any."""
        self._curvature = Bfgs(plan.problem, plan.variables) if plan.is_dense else None
        self._pace, self._aim = Pace(), _AIM
        self._grid_checked_at = math.inf
        self._ending: Ending | None = None
        self._has_changed = False

    def run(self) -> Ending:
        self._check_grid(1.0)
        while self._ending is None:
            self._has_changed, start = False, self.x
            if self._curvature is not None:
                self._curvature.forget_last_point()
            status = descend(self.landscape, start, self._curvature, self._go_on)
            if self._ending is None and not self._has_changed:  # IPOPT ended by itself
                point = Point(self.landscape, self.x)
                if self._shortfall(point) <= 1:
                    self._try_goal(point)
                if self._ending is None and not self._has_changed:
                    if status in STOPPED_BY_USER_OPTION or not math.isfinite(point.value):
                        return Ending.LIMIT if math.isfinite(point.value) else Ending.UNTRUE
                    self._on_stall(point)
        return self._ending

    def pulse(self, x: np.ndarray) -> Pulse:
        return self._problem.blank.with_vector(self._plan.variables.to_vector(x))

    def _go_on(self, point: Point, count: int, dual_infeasibility: float) -> bool:
        self.x, shortfall = point.x, self._shortfall(point)
        self._keep_if_best(point)
        has_iterations_left = self._log(point, count, dual_infeasibility)
        self._pace.add(point.value, point.evaluation.leakage, shortfall)
        if shortfall <= self._aim:
            is_settling = point.overshoot > 0 and len(self._pace) <= _ITERATIONS_TO_SETTLE
            if not (has_iterations_left and (is_settling or self._is_worth_polishing(point))):
                self._try_goal(point)
        elif not has_iterations_left:
            pass
        elif point.evaluation.infidelity < self._grid_checked_at / 10:
            self._check_grid(point.evaluation.infidelity)
        elif self._pace.is_slow:
            self._on_slow(point)
        if self._ending is None and not has_iterations_left:
            self._ending = Ending.LIMIT
        return self._ending is None and not self._has_changed

    def _shortfall(self, point: Point) -> float:
        return self._goals.shortfall(point.evaluation.infidelity, point.evaluation.leakage)

    def _keep_if_best(self, point: Point) -> None:
        # Scaling an overshoot away leaves every rotation short by that fraction.
        lost = (point.overshoot * self._problem.duration * self._plan.variables.amplitudes.max()) ** 2
        shortfall = self._goals.shortfall(point.evaluation.infidelity + lost, point.evaluation.leakage)
        if shortfall < self.best_shortfall:
            self.best_x, self.best_shortfall = point.x, shortfall

    def _is_worth_polishing(self, point: Point) -> bool:
        leakage = self.landscape.balance * point.evaluation.leakage
        is_notable = self._goals.leakage is None and leakage > _NOTABLE_LEAKAGE * self._goals.infidelity
        return is_notable and self._pace.leakage_is_falling

    def _try_goal(self, point: Point) -> None:
        """Verify the iterate; if it fails, mend what made the grid's figures too good."""
        self._check_grid(0.0)
        if self._has_changed:
            return
        candidate = judge(self._problem, self.pulse(point.x), self._team)
        if candidate.shortfall <= 1:
            self.winner, self._ending = candidate, Ending.GOAL
            return
        scaled = self.landscape.objective.evaluate(candidate.pulse.vector)
        on_grid = self._goals.shortfall(scaled.infidelity, scaled.leakage)
        if on_grid > 1 and self._firm_up_penalty():
            return
        leakage_is_off = abs(candidate.verified.leakage - scaled.leakage) > 0.1 * scaled.leakage
        if self._goals.leakage is not None and leakage_is_off and not self._plan.grid.is_fixed and self._aim > 0.5:
            self._set_steps(refined_steps(self._plan.grid.scheme, self.landscape.objective.steps, 10.0))
        self._aim = min(self._aim, self._shortfall(point)) * _AIM / min(candidate.shortfall, 10)
        if self._aim < _HOPELESS_AIM:
            self._ending = Ending.UNTRUE

    def _on_slow(self, point: Point) -> None:
        is_far = point.evaluation.infidelity > _FAR_FROM_GOAL * self._goals.infidelity
        if is_far and self._lacks_carriers(point):
            self._ending = Ending.STALL
        elif not self._rebalance(point) and self._pace.is_stalled:
            self._on_stall(point)

    def _lacks_carriers(self, point: Point) -> bool:
        finals = point.evaluation.run.finals
        self.wider = for_guard_population(self._problem, finals[len(finals) // 2], point.evaluation.infidelity)
        return self.wider is not None

    def _on_stall(self, point: Point) -> None:
        self._check_grid(_COARSE_SHARE * point.evaluation.infidelity)  # the grid itself may be what stalls
        if self._has_changed or self._rebalance(point):
            return
        if self._lacks_carriers(point) or not (point.overshoot > _SLIGHT_OVERSHOOT and self._firm_up_penalty()):
            self._ending = Ending.STALL

    def _check_grid(self, infidelity: float) -> None:
        grid = self._plan.grid
        self._grid_checked_at = infidelity
        if not grid.is_fixed:
            tolerance = max(grid.tolerance, _COARSE_SHARE * infidelity)
            self._set_steps(grid.refined(self.pulse(self.x), self.landscape.objective.steps, self._team, tolerance))

    def _set_steps(self, steps: int) -> None:
        if steps != self.landscape.objective.steps:
            self.landscape.objective = self._objective(steps)
            self.best_x, self.best_shortfall = self.x, math.inf  # the coarser grid's figures do not compare
            self._note_change()

    def _rebalance(self, point: Point) -> bool:
        """Shift weight between J1 and J2 towards the one that misses its goal, where the spec allows it."""
        infidelity, leakage, balance = point.evaluation.infidelity, point.evaluation.leakage, self.landscape.balance
        infidelity_ratio = infidelity / self._goals.infidelity
        leakage_ratio = 0 if self._goals.leakage is None else leakage / self._goals.leakage
        may_lighten = self._problem.spec.guard.adaptive or self._goals.leakage is not None
        if leakage_ratio > max(self._aim, 2 * infidelity_ratio):
            balance *= _BALANCE_FACTOR**0.5
        elif may_lighten and balance * leakage > infidelity and infidelity_ratio > max(self._aim, 2 * leakage_ratio):
            balance /= _BALANCE_FACTOR if self._goals.leakage is None else _BALANCE_FACTOR**0.5
        if balance == self.landscape.balance or not _LEAST_BALANCE <= balance <= _MOST_BALANCE:
            return False
        self.landscape.balance = balance
        self._note_change()
        return True

    def _firm_up_penalty(self) -> bool:
        if self.landscape.penalty.weight >= _MOST_PENALTY:
            return False
        self.landscape.penalty.weight *= _PENALTY_FACTOR
        self._note_change()
        return True

    def _note_change(self) -> None:
        self._has_changed, self._pace = True, Pace()

    def _objective(self, steps: int) -> Objective:
        return Objective(self._problem, self._plan.grid.scheme, steps, self._team)
