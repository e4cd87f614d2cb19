"""Fit the unknowns of a round to its counts, by the most likely values under a normal prior."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from qctrl_cli.calibration.experiments import GATE, Counts, Experiment
from qctrl_cli.calibration.prediction.round_model import Belief, RoundModel
from qctrl_cli.waiting import phase

# This is added to both the counts and their expectation, which keeps the fit unbiased and smooth at rare outcomes.
PSEUDOCOUNT = 0.5
# The fit chooses the standard deviation of own errors among these, and takes the middle one until it can.
_OWN_ERRORS, _FIRST_OWN_ERROR = np.geomspace(1e-3, 0.256, 9), 0.008
# To judge the gate, its own errors are left this free, so that only its own counts can vouch for it.
_UNPREJUDICED = 0.05
# A circuit joins the fit once the angle of its plays is known this well. Sooner, it could lead to a false minimum.
_KNOWN_ANGLE = 0.4
# The pulses are simulated again once the fit has moved them by the first angle, and with new slopes after the second.
_NOTICEABLE, _FAR = 0.05, 0.3
_TRIAL_PHASES = np.linspace(-np.pi, np.pi, 32, endpoint=False)
_MOST_STAGES, _MOST_EVALUATIONS, _COST_TOLERANCE = 12, 20, 3e-3


class RoundFit(NamedTuple):
    best: Belief
    """This is the estimate that trusts the model as far as the counts bear it out."""
    unprejudiced: Belief
    """This one takes the gate's error from the gate's own counts."""
    misfit: float
    """This is χ² for each degree of freedom. Both covariances allow for it."""
    covariance_with_more_shots: dict[int, np.ndarray]
    """The unprejudiced covariance would be this, with so many times the shots."""


class _Likelihood:
    """The counts of some circuits, as residuals whose squares sum to the deviance."""

    def __init__(self, model: RoundModel, circuits: Sequence[Experiment], counts: Counts, values: np.ndarray) -> None:
        self._model, self._circuits, self._readings = model, circuits, counts.readings
        self.shots = model.trusted_shots(circuits, counts.shots, values)[:, None]
        self._seen = counts.table / counts.shots[:, None] * self.shots + PSEUDOCOUNT
        # An outcome that hardly ever occurs adds nothing to χ², and each circuit's total is fixed.
        self.freedom = float((1 - PSEUDOCOUNT / self._seen).sum()) - len(circuits)
        self._latest: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def at(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the residuals and their derivatives. The latest are kept, since SciPy asks for them one by one."""
        if self._latest is None or not np.array_equal(values, self._latest[0]):
            probabilities, slopes = self._model.with_slopes(self._circuits, values, self._readings)
            residuals, by_probability = self._compared(probabilities)
            self._latest = values, residuals.ravel(), (by_probability[..., None] * slopes).reshape(residuals.size, -1)
        return self._latest[1:]

    def deviance(self, values: np.ndarray) -> float:
        residuals, _ = self._compared(self._model.probabilities(self._circuits, values, self._readings))
        return float(np.square(residuals).sum())

    def _compared(self, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the residuals and their derivatives by the probabilities."""
        expected = self.shots * probabilities + PSEUDOCOUNT
        # A trial step may make a probability negative. The residual then goes on in a straight line.
        clipped = np.maximum(expected, PSEUDOCOUNT / 2)
        excess = clipped / self._seen - 1
        excess[abs(excess) < 1e-5] = 1e-5  # this avoids 0/0
        residuals = np.sign(excess) * np.sqrt(2 * self._seen * (excess - np.log1p(excess)))
        slopes = excess / (1 + excess) / residuals
        return residuals + slopes * (expected - clipped), slopes * self.shots


class _Quadratic:
    """The likelihood near a point, which gives the posterior for any prior by linear algebra alone."""

    def __init__(self, likelihood: _Likelihood, values: np.ndarray, prior: Belief) -> None:
        residuals, self.slopes = likelihood.at(values)
        self._values, self._information = values, self.slopes.T @ self.slopes
        covariance = _inverse(self._information + _inverse(prior.covariance))
        fitted = float((covariance * self._information).sum())
        self.misfit = float(residuals @ residuals) / max(likelihood.freedom - fitted, likelihood.freedom / 4, 1)
        self.doubt = max(self.misfit, 1.0)
        self._information /= self.doubt
        self._gradient = self.slopes.T @ residuals / self.doubt

    def covariance(self, prior: Belief) -> np.ndarray:
        return _inverse(self._information + _inverse(prior.covariance))

    def log_evidence(self, prior: Belief) -> float:
        """Return the logarithm of the counts' probability under this prior, up to a constant."""
        precision, offset = _inverse(prior.covariance), self._values - prior.mean
        pull = self._gradient + precision @ offset
        factor = np.linalg.cholesky(self._information + precision)
        gained = np.square(scipy.linalg.solve_triangular(factor, pull, lower=True)).sum()
        volume = np.log(factor.diagonal()).sum() + np.log(np.linalg.cholesky(prior.covariance).diagonal()).sum()
        return float((gained - offset @ precision @ offset) / 2 - volume)


@phase("fitting the counts")
def fit(model: RoundModel, circuits: Sequence[Experiment], counts: Counts, shared: Belief) -> RoundFit:
    """Begin with the circuits that the prior predicts well, and add the others as the fit comes to predict them."""
    own = _FIRST_OWN_ERROR
    prior = model.prior(shared, own, gate=_UNPREJUDICED)
    values, covariance = prior
    simulated_at = sloped_at = values
    used = np.zeros(len(circuits), bool)
    for stage in range(_MOST_STAGES):
        used |= _predictable(model, circuits, Belief(values, covariance), used) | (stage >= _MOST_STAGES - 3)
        chosen = [circuit for circuit, is_used in zip(circuits, used, strict=True) if is_used]
        likelihood = _Likelihood(model, chosen, counts._replace(table=counts.table[used]), values)
        if max(circuit.repeat for circuit in chosen) > 1:
            values = _with_best_guard_phases(likelihood, model, values)
        values = _most_likely(likelihood, prior, values)
        near = _Quadratic(likelihood, values, prior)
        earlier, own = own, max(_OWN_ERRORS, key=lambda each: near.log_evidence(model.prior(shared, each)))
        if not used.all():  # few counts say little of how good the model is
            own = max(own, _FIRST_OWN_ERROR)
        prior = model.prior(shared, own, gate=_UNPREJUDICED)
        covariance = near.covariance(prior)
        moved = model.distance(values, simulated_at)
        if used.all() and moved < _NOTICEABLE and own <= 2 * earlier:
            break
        if moved > _NOTICEABLE:
            keeps_slopes = model.distance(values, sloped_at) < _FAR
            model.move_to(values, keeps_slopes=keeps_slopes, roughly=True)
            simulated_at, sloped_at = values, sloped_at if keeps_slopes else values
    model.move_to(values, keeps_slopes=True)

    likelihood = _Likelihood(model, circuits, counts, values)
    values = _most_likely(likelihood, prior, values)
    near, trusting = _Quadratic(likelihood, values, prior), model.prior(shared, own)
    precision, with_more_shots = _inverse(prior.covariance), {}
    for factor in 2 ** np.arange(13):
        gains = model.trusted_shots(circuits, factor * counts.shots, values)[:, None] / likelihood.shots
        slopes = near.slopes * np.repeat(gains, counts.table.shape[1])[:, None] ** 0.5
        with_more_shots[int(factor)] = _inverse(slopes.T @ slopes / near.doubt + precision)
    best = Belief(_most_likely(likelihood, trusting, values), near.covariance(trusting))
    return RoundFit(best, Belief(values, near.covariance(prior)), near.misfit, with_more_shots)


def _predictable(model: RoundModel, circuits: Sequence[Experiment], belief: Belief, used: np.ndarray) -> np.ndarray:
    """Mark the circuits that are predicted well enough. The best of those that are not `used` yet always are."""
    angles = {}
    for name in {circuit.pulse or GATE for circuit in circuits}:
        slopes = model.error_slopes(name, belief.mean)
        angles[name] = float(((slopes @ belief.covariance) * slopes).sum()) ** 0.5
    doubts = np.array([circuit.repeat * angles[circuit.pulse or GATE] for circuit in circuits])
    waiting = doubts[~used & (doubts > 0)]
    return np.asarray(doubts <= max(_KNOWN_ANGLE, 1.5 * waiting.min() if waiting.size else 0))


def _with_best_guard_phases(likelihood: _Likelihood, model: RoundModel, values: np.ndarray) -> np.ndarray:
    """Try each phase all around its circle, since repeated plays give the likelihood many peaks in it."""
    for place in model.guard_phases:
        trials = np.tile(values, (1 + len(_TRIAL_PHASES), 1))
        trials[1:, place] = _TRIAL_PHASES
        values = min(trials, key=likelihood.deviance)
    return values


def _most_likely(likelihood: _Likelihood, prior: Belief, start: np.ndarray) -> np.ndarray:
    whitening = np.linalg.inv(np.linalg.cholesky(prior.covariance))

    def residuals(step: np.ndarray) -> np.ndarray:
        return np.append(likelihood.at(start + step)[0], whitening @ (start + step - prior.mean))

    def slopes(step: np.ndarray) -> np.ndarray:
        return np.vstack([likelihood.at(start + step)[1], whitening])

    # Steps are measured in the prior's standard deviations, and the first may be a few of them long.
    scale = 3 * prior.covariance.diagonal() ** 0.5
    found = scipy.optimize.least_squares(
        residuals, np.zeros_like(start), slopes, x_scale=scale, ftol=_COST_TOLERANCE, max_nfev=_MOST_EVALUATIONS
    )
    return np.asarray(start + found.x)


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """Invert a positive definite matrix, whose diagonal may span many orders of magnitude."""
    return np.asarray(scipy.linalg.cho_solve(scipy.linalg.cho_factor(matrix), np.eye(len(matrix))))
