"""Checking that a pulse's infidelity has converged in the number of levels."""

import itertools
import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls import Pulse
from qctrl_cli.model import Problem
from qctrl_cli.model.device.levels import extensible_qudits, fits, truncated_qudits, with_more_levels
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.converge import state_error_for
from qctrl_cli.solver.simulation.corrections.counted import with_all_counted
from qctrl_cli.solver.simulation.verify import nominal_infidelity
from qctrl_cli.waiting import phase

# With more levels, the infidelity may be this multiple of the goal.
ALLOWANCE = 2.0
# If more levels move the infidelity by this share of the goal, the check adds yet more.
_NOTABLE = 0.2
_ADDED = (1, 2, 4)
# Above this infidelity a pulse is ruined, and two such figures that happen to agree are no sign of convergence.
_RUINED = 0.01


class Truncation(NamedTuple):
    infidelity: float
    """This is the worst figure with more levels. With noise, it is the mean plus what the levels add without noise."""
    with_one_more: float | None
    """This is the figure without noise and with one more level on every qudit, or None if that was not simulated."""


class LevelCheck:
    """The check of one pulse. Its figures are without noise, and with the virtual-Z `phases` that the user is given."""

    def __init__(
        self,
        problem: Problem,
        pulse: Pulse,
        workers: Workers,
        scale: float,
        phases: np.ndarray | None,
        own: float | None = None,
    ) -> None:
        """A change is judged beside the infidelity `scale`. Pass `own` if the figure with no more levels is known."""
        problem, _ = with_all_counted(problem, problem.line.arriving(pulse), workers)
        self._problem, self._pulse, self._workers, self._scale, self._phases = problem, pulse, workers, scale, phases
        truncated = truncated_qudits(problem)
        self.qudits = [name for name in extensible_qudits(problem) if name in truncated]
        self._figures: dict[frozenset[tuple[str, int]], float] = {} if own is None else {frozenset(): own}
        self._estimates: dict[frozenset[tuple[str, int]], float] = {}

    def worst(self, mean: float) -> Truncation:
        """Add one level to each truncated qudit, and further ones while the figure still moves notably.

        `mean` is the figure over the noise, with the problem's own levels.
        """
        figures = [self._figure({})]
        for added in _ADDED if self.qudits else ():
            figures.append(self._together(dict.fromkeys(self.qudits, added)))
            if abs(figures[-1] - figures[-2]) <= _NOTABLE * self._scale or figures[-1] > ALLOWANCE * self._scale:
                break
        one_more = self._figures.get(frozenset((name, 1) for name in self._problem.space.names))
        return Truncation(mean + max(figures) - figures[0], one_more)

    def lacking(self) -> dict[str, int]:
        """Count, by qudit, the further levels that matter to this pulse, up to as many again as it has."""
        found = {}
        for name in self.qudits:
            most = self._problem.space.levels[self._problem.space.names.index(name)]
            for fewer, more in itertools.pairwise([0, *(2**power for power in range(most.bit_length() + 1))]):
                before, after = (self._estimate({name: count} if count else {}) for count in (fewer, more))
                if abs(after - before) <= _NOTABLE * max(self._scale, min(before, _RUINED)):
                    break
                found[name] = min(more, most)
        return found or dict.fromkeys(self.qudits, 1)  # no qudit's levels matter alone, so all of them do together

    @phase("checking with more levels")
    def _estimate(self, added: Mapping[str, int]) -> float:
        """Return the figure with these levels, but on the resonant model if the search has such a stand-in too."""
        if not self._has_stand_in:
            return self._figure(added)
        from qctrl_cli.solver.simulation.resonant.model import resonant_problem

        if (key := frozenset(added.items())) not in self._estimates:
            larger = resonant_problem(with_more_levels(self._problem.shaped_like(self._pulse), added))
            error = state_error_for(self._scale)
            self._estimates[key] = nominal_infidelity(larger, self._pulse, self._workers, self._phases, error)
        return self._estimates[key]

    @cached_property
    def _has_stand_in(self) -> bool:
        if not self._problem.is_open:  # An ordinary run does not pay for the import.
            return False
        from qctrl_cli.solver.simulation.resonant.choice import stand_ins

        return bool(stand_ins(self._problem.shaped_like(self._pulse)))

    @phase("checking with more levels")
    def _figure(self, added: Mapping[str, int]) -> float:
        if (key := frozenset(added.items())) not in self._figures:
            larger, error = with_more_levels(self._problem, added), state_error_for(self._scale)
            self._figures[key] = nominal_infidelity(larger, self._pulse, self._workers, self._phases, error)
        return self._figures[key]

    def _together(self, added: Mapping[str, int]) -> float:
        """Return the figure with all these levels, or on too large a device, sum what each qudit's levels add."""
        if fits(self._problem, added):
            return self._figure(added)
        own = self._figure({})
        return own + math.fsum(max(self._figure({name: count}) - own, 0) for name, count in added.items())
