"""Whether a pulse leans on the truncation: its infidelity on the same device with more levels."""

import itertools
import math
from collections.abc import Mapping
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
# More levels have moved a figure notably if by this share of the goal; the check then adds more still.
_NOTABLE = 0.2
_ADDED = (1, 2, 4)
# A pulse that is ruined with two counts of levels shows by no small difference that either is enough.
_RUINED = 0.01


class Truncation(NamedTuple):
    infidelity: float
    """The worst found with more levels. With noise, it is the mean plus what the levels add without noise."""
    with_one_more: float | None
    """With one more level on every qudit, and without noise, if that was among the figures."""


class LevelCheck:
    """For one signal. The figures are without noise, and with the virtual-Z `phases` that the user is given."""

    def __init__(
        self,
        problem: Problem,
        pulse: Pulse,
        workers: Workers,
        scale: float,
        phases: np.ndarray | None,
        own: float | None = None,
    ) -> None:
        """Changes count beside the infidelity `scale`. `own` is the figure with no more levels, if it is known."""
        problem, _ = with_all_counted(problem, problem.line.arriving(pulse), workers)
        self._problem, self._pulse, self._workers, self._scale, self._phases = problem, pulse, workers, scale, phases
        truncated = truncated_qudits(problem)
        self.qudits = [name for name in extensible_qudits(problem) if name in truncated]
        self._figures: dict[frozenset[tuple[str, int]], float] = {} if own is None else {frozenset(): own}

    def worst(self, mean: float) -> Truncation:
        """With one more level on each truncated qudit, and further ones while the figure still moves notably.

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
        """For each qudit whose further levels matter to this pulse: how many do, up to as many again as it has."""
        found = {}
        for name in self.qudits:
            most = self._problem.space.levels[self._problem.space.names.index(name)]
            for fewer, more in itertools.pairwise([0, *(2**power for power in range(most.bit_length() + 1))]):
                before, after = (self._figure({name: count} if count else {}) for count in (fewer, more))
                if abs(after - before) <= _NOTABLE * max(self._scale, min(before, _RUINED)):
                    break
                found[name] = min(more, most)
        return found or dict.fromkeys(self.qudits, 1)  # they matter only together

    @phase("checking with more levels")
    def _figure(self, added: Mapping[str, int]) -> float:
        if (key := frozenset(added.items())) not in self._figures:
            larger, error = with_more_levels(self._problem, added), state_error_for(self._scale)
            self._figures[key] = nominal_infidelity(larger, self._pulse, self._workers, self._phases, error)
        return self._figures[key]

    def _together(self, added: Mapping[str, int]) -> float:
        """On a device that would be too large, the sum of what each qudit's levels add."""
        if fits(self._problem, added):
            return self._figure(added)
        own = self._figure({})
        return own + math.fsum(max(self._figure({name: count}) - own, 0) for name, count in added.items())
