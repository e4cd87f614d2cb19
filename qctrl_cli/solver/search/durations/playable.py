"""The durations that a search may try."""

import itertools
import logging
import math
from typing import NamedTuple

from qctrl_cli.errors import OptionError
from qctrl_cli.model import Problem
from qctrl_cli.spec.resolve.lines import FEWEST_SAMPLES

_log = logging.getLogger(__name__)
# A gate that needs no time, such as the identity, ends a search at this many ns.
_LEAST_NS = 0.1
# No trial lasts longer than this multiple of the first one.
MOST_GROWTH = 8.0


class Durations(NamedTuple):
    """All times are in ns."""

    grid: float | None = None
    """Each duration is a multiple of this. Without it, durations have three significant digits."""
    least: float = 0.0
    """The instruments play nothing shorter."""
    is_costly: bool = False
    """The trials have taken so much work that the last few percent of the duration are not worth more."""

    @classmethod
    def of(cls, problem: Problem, asked_grid: float | None) -> "Durations":
        grid = duration_grid(problem, asked_grid)
        if grid is not None and problem.line.outputs:
            # Both are whole numbers of samples, so they have a common multiple.
            step, granule = grid, float(problem.line.granule())
            multiples = (count * step for count in itertools.count(1))
            grid = next(time for time in multiples if math.isclose(time, granule * round(time / granule)))
            if grid != step:
                _log.info("The instrument plays multiples of %g ns, so the durations are %g ns apart.", granule, grid)
        return cls(grid, least_duration(problem))

    def first(self, asked: float) -> float:
        """Return the duration of the first trial, which is the spec's own if that is allowed."""
        return max(asked, self.least) if self.grid is None else self.nearest(asked)

    def nearest(self, duration: float) -> float:
        """Return the allowed duration that is nearest to this one."""
        if self.grid is None:
            return max(float(f"{duration:.3g}"), self.least, _LEAST_NS)
        fewest = max(1, math.ceil(round(self.least / self.grid, 9)))
        return float(f"{max(round(duration / self.grid), fewest) * self.grid:.12g}")


def least_duration(problem: Problem) -> float:
    """Return the length in ns of the shortest pulse that the instruments can play."""
    fewest_samples = (FEWEST_SAMPLES / output.rate for output in problem.line.outputs if output)
    return max([problem.spec.least_duration, *fewest_samples])


def duration_grid(problem: Problem, asked: float | None) -> float | None:
    """Return the step in ns of a search over durations: the one `asked` for, or else the instruments' own."""
    if not problem.line.outputs:
        return asked
    sample = float(problem.line.granule(of_samples=True))
    if asked is not None and not math.isclose(asked, sample * round(asked / sample)):
        raise OptionError("--grid: is no whole number of samples. Use a multiple of {} ns.", f"{sample:.12g}")
    return asked or float(problem.line.granule())
