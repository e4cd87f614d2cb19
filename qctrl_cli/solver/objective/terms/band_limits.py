"""The limits of a drive whose carriers lie in bands far apart, for a search that does not follow their beats.

The bands beat thousands of times while their envelopes d_b hardly change, so the peak of |d| is Σ_b |d_b|.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from qctrl_cli.controls import Waveform
from qctrl_cli.controls.views import Slopes, View
from qctrl_cli.solver.objective.terms.limits import Limits
from qctrl_cli.solver.objective.terms.term import Block
from qctrl_cli.solver.simulation.resonant.model import ResonantProblem

# Each |d_b| is taken as √(|d_b|² + this²), in units of the limit, which keeps it smooth where a band is silent.
_SOFTNESS = 0.01


class _SumOfModuli(View):
    """This view is not linear, so its derivatives are those at the coefficients that it has sampled last."""

    def __init__(self, waveform: Waveform, bands: Sequence[np.ndarray]) -> None:
        self._bands = bands
        parts = [waveform.zeroed(waveform.carriers[band]) for band in bands]
        steps = max(part.modulus_steps for part in parts)
        self._views = [View(part, (waveform.duration / steps, steps + 1, (0.0,))) for part in parts]
        numbers = np.arange(2 * waveform.coefficients.size).reshape(len(waveform.carriers), -1)
        self.places = [numbers[band].ravel() for band in bands]
        """Each band has these entries of the drive's part of α."""
        self.size, self._width = steps + 1, numbers.size

    def sample(self, coefficients: np.ndarray) -> np.ndarray:
        pairs = zip(self._views, self._bands, strict=True)
        values = np.array([view.sample(coefficients[band]) for view, band in pairs])
        self._moduli = np.hypot(abs(values), _SOFTNESS)
        self._directions = values / self._moduli
        return self._moduli.sum(axis=0) + 0j

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        pulled = np.zeros(self._width)
        for view, places, direction in zip(self._views, self.places, self._directions, strict=True):
            pulled[places] = view.pull_back(gradient.real * direction)
        return pulled

    def jacobian(self, where: np.ndarray) -> np.ndarray:
        rows = np.zeros((len(where), self._width))
        for view, places, direction in zip(self._views, self.places, self._directions, strict=True):
            rows[:, places] = (direction[where, None].conj() * view.jacobian(where)).real
        return rows

    def curvatures(self, where: np.ndarray, weights: np.ndarray) -> Iterator[np.ndarray]:
        """Yield for each band the second derivatives of its modulus, summed over `where` with these weights."""
        for view, direction, modulus in zip(self._views, self._directions, self._moduli, strict=True):
            slopes = view.jacobian(where) * np.sqrt(weights / modulus[where])[:, None]
            outward = (direction[where, None].conj() * slopes).real
            yield slopes.real.T @ slopes.real + slopes.imag.T @ slopes.imag - outward.T @ outward


class BandLimits(Limits):
    def __init__(self, problem: ResonantProblem) -> None:
        super().__init__(problem)
        for number, limit in enumerate(self._limits):
            bands = [band.carriers for band in problem.terms.bands if band.drive == limit.drive]
            if len(bands) > 1 and not isinstance(limit.view, Slopes):
                self._limits[number] = limit._replace(view=_SumOfModuli(problem.shape.waveforms[limit.drive], bands))

    def hessian_blocks(self, vector: np.ndarray) -> Iterator[Block]:
        yield from super().hessian_blocks(vector)
        for limit, where, samples in self.excesses(vector):
            if isinstance(view := limit.view, _SumOfModuli):
                weights = 4 * self._weight_per_sample(limit) / limit.edge**2 * (samples**3 - samples).real
                places = (self._shape.places[limit.drive].start + each for each in view.places)
                yield from zip(places, view.curvatures(where, weights), strict=True)
