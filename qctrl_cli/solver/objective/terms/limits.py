"""The penalty that holds d(t) to its limits while IPOPT works: its amplitude or range, and its slew.

Each limit is scaled to |z| ≤ 1, with the edge just inside the limit, and P = weight · mean over time of
max(0, |z|² − 1)². That is zero for a pulse within the edge, so it gives away no drive, and its Hessian is known.
What overshoot remains is clipped before a pulse is verified or saved.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from qctrl_cli.controls.views import Slopes, View, values_of
from qctrl_cli.model import Problem
from qctrl_cli.solver.objective.terms.term import Block, Term

_EDGE = 0.995
# The penalty is soft at first, which lets a descent cut corners.
_FIRST_WEIGHT, _GROWTH, _MOST_WEIGHT = 3.0, 30.0, 1e6
# Clipping lowers a whole segment by its worst excess, and about this share of that turns the states.
_SHARE_LOST = 0.5
_SAMPLES_IN_A_BLOCK = 500


class Limit(NamedTuple):
    """The condition |view − centre| ≤ edge on one drive."""

    drive: int
    view: View
    centre: float
    edge: float
    segments: int
    """Clipping acts on each of this many parts of the pulse as a whole."""
    area: float
    """The angle in rad by which one such part turns a qubit when it stays at the limit."""


class Excess(NamedTuple):
    """The samples that lie beyond the edge of one limit."""

    limit: Limit
    where: np.ndarray
    samples: np.ndarray
    """Their values z, scaled so that the edge is at |z| = 1."""


def _limits(problem: Problem) -> Iterator[Limit]:
    for number, (drive, waveform) in enumerate(zip(problem.drives, problem.shape.waveforms, strict=True)):
        if (top := drive.max_amplitude) is not None:
            low, high = np.clip(drive.range or (-top, top), -top, top) * _EDGE
            centre, edge = (high + low) / 2, (high - low) / 2
            yield Limit(number, values_of(waveform), centre, edge, waveform.segments, edge * waveform.resolution)
        if drive.max_slew is not None:
            slopes = Slopes(waveform, problem.line.output(number))
            area = min(drive.reach, drive.max_slew * problem.duration / 2) * problem.duration
            yield Limit(number, slopes, 0.0, _EDGE * drive.max_slew, 1, area)


class Limits(Term):
    name = "limits"

    def __init__(self, problem: Problem) -> None:
        self.weight, self._shape, self._limits = _FIRST_WEIGHT, problem.shape, list(_limits(problem))
        self._latest: tuple[np.ndarray, list[Excess]] | None = None

    @classmethod
    def of(cls, problem: Problem) -> Self:
        return cls(problem)

    @property
    def is_stiff(self) -> bool:
        return self.weight > _FIRST_WEIGHT

    def heavier_weight(self) -> float | None:
        return _GROWTH * self.weight if self.weight < _MOST_WEIGHT else None

    def is_active(self, vector: np.ndarray) -> bool:
        return bool(self.excesses(vector))

    def excesses(self, vector: np.ndarray) -> list[Excess]:
        """The latest answer is kept, since the value and the derivatives all start from it."""
        if self._latest is None or not np.array_equal(vector, self._latest[0]):
            found, coefficients = [], self._shape.split(vector)
            for limit in self._limits:
                samples = limit.view.sample(coefficients[limit.drive] / limit.edge) - limit.centre / limit.edge
                if len(where := np.flatnonzero(abs(samples) > 1)):
                    found.append(Excess(limit, where, samples[where]))
            self._latest = vector.copy(), found
        return self._latest[1]

    def overshoot(self, vector: np.ndarray) -> float:
        """Return the fraction by which the pulse exceeds the limits themselves."""
        return max([0.0, *(_EDGE * float(abs(excess.samples).max()) - 1 for excess in self.excesses(vector))])

    def cost_of_clipping(self, vector: np.ndarray) -> float:
        """Estimate the infidelity that clipping the pulse to its limits would add, as the square of the angle lost."""
        angle = 0.0
        for limit, where, samples in self.excesses(vector):
            by_segment = np.zeros(limit.segments)
            np.maximum.at(by_segment, where * limit.segments // limit.view.size, _EDGE * abs(samples) - 1)
            angle += _SHARE_LOST * limit.area * float(by_segment.sum())
        return angle**2

    def value(self, vector: np.ndarray) -> float:
        total = 0.0
        for limit, _, samples in self.excesses(vector):
            total += self._weight_per_sample(limit) * float(((abs(samples) ** 2 - 1) ** 2).sum())
        return total

    def gradient(self, vector: np.ndarray) -> np.ndarray:
        gradient = np.zeros(self._shape.size)
        for limit, where, samples in self.excesses(vector):
            by_sample = np.zeros(limit.view.size, complex)
            by_sample[where] = 4 * self._weight_per_sample(limit) / limit.edge * (abs(samples) ** 2 - 1) * samples
            gradient[self._shape.places[limit.drive]] += limit.view.pull_back(by_sample)
        return gradient

    def hessian_blocks(self, vector: np.ndarray) -> Iterator[Block]:
        """A short run of samples depends on few coefficients, so each run has a small block of its own."""
        for limit, where, samples in self.excesses(vector):
            for run in np.split(np.arange(len(where)), 1 + np.flatnonzero(np.diff(where // _SAMPLES_IN_A_BLOCK))):
                (places, slopes), values = limit.view.local_jacobian(where[run]), samples[run, None]
                bending = slopes * np.sqrt(abs(values) ** 2 - 1)
                rows = np.vstack([2**0.5 * (values.conj() * slopes).real, bending.real, bending.imag])
                factor = 4 * self._weight_per_sample(limit) / limit.edge**2
                yield self._shape.places[limit.drive].start + places, factor * (rows.T @ rows)

    def _weight_per_sample(self, limit: Limit) -> float:
        return self.weight / max(limit.view.size - 1, 1)
