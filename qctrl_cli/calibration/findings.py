"""What the counts of one round say: of the gate, of the device, and of whether they can be trusted at all."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.special

from qctrl_cli.calibration.experiments import EARLIER, GATE, SENTINELS, Counts, Experiment, Round
from qctrl_cli.calibration.fit import fit
from qctrl_cli.calibration.prediction.apparatus import Apparatus
from qctrl_cli.calibration.prediction.plays import PlayModel
from qctrl_cli.calibration.prediction.round_model import Belief, RoundModel

# Two sets of counts differ if chance would part them as far less often than this.
_CHANCE = 1e-4
# Between rounds, the apparatus may move by the first share of its priors, and a device that drifts by the second.
_WANDERING, _DRIFTING = 0.05, 0.3
# To reproduce the gate, a spec's values may move by about half this many error bars in all.
_MOST_MOVE = 4.0


class Estimate(NamedTuple):
    value: float
    error: float
    """This is one standard deviation."""


UNKNOWN = Estimate(math.nan, math.nan)


class Findings(NamedTuple):
    """Errors are infidelities of one play. If the readout makes no sense, nothing is fitted and arrays are empty."""

    shots: int
    """This is the sum of all the counts."""
    misfit: float = math.inf
    """This is χ² for each degree of freedom."""
    coherent: Estimate = UNKNOWN
    decay: Estimate = UNKNOWN
    leakage: Estimate = UNKNOWN
    """This is the leakage that the unitary of the model does not have. What it does have is part of `coherent`."""
    drift_within: float = 0.0
    """The gate changed by at least this infidelity during the round. It is 0 if no change is significant."""
    drift_before: float = 0.0
    """This is the same for the time since the previous round."""
    noise_floors: tuple[tuple[int, float], ...] = ()
    """With each of these numbers of shots, a perfect gate would appear to have this error."""
    mean: np.ndarray = np.zeros(0)
    covariance: np.ndarray = np.zeros(0)
    """These two are the belief about all that carries over to the next round."""
    for_the_spec: np.ndarray = np.zeros(0)
    """These deviations of the device's parameters make the best spec."""
    unitary: np.ndarray = np.zeros(0)
    """This is the gate as it was measured, on the register."""
    observed: np.ndarray = np.zeros(0)
    predicted: np.ndarray = np.zeros(0)
    """These two are the shares of the outcomes in the fitted circuits."""

    @property
    def is_fitted(self) -> bool:
        return bool(self.mean.size)


def belief_before(model: PlayModel, last: Findings | None, *, may_have_moved: bool = False) -> Belief:
    """Return what is known as a round begins. If the device `may_have_moved` since `last`, less of that holds."""
    apparatus = Apparatus(model.register)
    size = len(model) + len(apparatus)
    if last is None:
        return Belief(np.zeros(size), np.eye(size))
    added = np.repeat([_DRIFTING if may_have_moved else 0.0, _WANDERING], [len(model), len(apparatus)])
    mean, covariance = last.mean.copy(), last.covariance + np.diag(added**2)
    # Each pulse leaks in its own way.
    escapes = np.arange(len(model), size)[apparatus.escape]
    mean[escapes] = covariance[escapes] = covariance[:, escapes] = 0
    covariance[escapes, escapes] = 1
    return Belief(mean, covariance)


def drifts(round_: Round, counts: Counts, previous: Counts | None) -> tuple[float, float]:
    """Compare the counts of repeated circuits, without any model. Return the drift within the round, and before it."""
    sentinels, table = round_.circuits[:SENTINELS], counts.as_bits
    within = _change(sentinels, table[:SENTINELS], table[-SENTINELS:])
    if previous is None:
        return within, 0.0
    again = [place for place, circuit in enumerate(round_.circuits) if circuit.pulse == EARLIER]
    return within, _change([round_.circuits[place] for place in again], previous.as_bits[-SENTINELS:], table[again])


def _change(circuits: Sequence[Experiment], first: np.ndarray, second: np.ndarray) -> float:
    """Return the least infidelity between two plays that explains two tables of counts, or 0 if chance does."""
    tables = np.stack([first, second], axis=1)
    shots, totals = tables.sum(axis=2, keepdims=True), tables.sum(axis=1, keepdims=True)
    expected = shots * totals / shots.sum(axis=1, keepdims=True)
    chi_squared = (np.square(tables - expected) / np.where(totals, expected, 1)).sum()
    if scipy.special.chdtrc(max(np.count_nonzero(totals) - len(tables), 1), chi_squared) > _CHANCE:
        return 0.0
    # No measurement parts two states by more than the angle between them, and each play adds at most the same to it.
    angles = np.linalg.norm(np.diff(np.sqrt(tables / shots), axis=1), axis=(1, 2))
    return float(np.max(angles / [circuit.repeat for circuit in circuits]) ** 2)


def analyse(
    model: PlayModel, round_: Round, counts: Counts, last: Findings | None, previous: Counts | None
) -> Findings:
    """Fit a round's counts, given the findings and the counts of the round before."""
    total, (within, before) = int(counts.shots.sum()), drifts(round_, counts, previous)
    belief = belief_before(model, last, may_have_moved=before > 0 or round_.explores)
    kept = [place for place, circuit in enumerate(round_.circuits) if circuit.pulse != EARLIER]
    circuits, counts = [round_.circuits[place] for place in kept], counts._replace(table=counts.table[kept])
    plays = {name: play for name, play in round_.plays.items() if name != EARLIER}
    unknowns = RoundModel(model, Apparatus(model.register), plays, belief.mean)
    found = fit(unknowns, circuits, counts, belief)

    values, covariance = found.unprejudiced
    own, angles = unknowns.of_apparatus, unknowns.error_slopes(GATE, values)
    decay, leakage = (
        Estimate(float(loss @ values[own]), float(loss @ covariance[own, own] @ loss) ** 0.5)
        for loss in (unknowns.apparatus.decay_loss, unknowns.apparatus.escape_loss)
    )
    shots = round(float(np.median(counts.shots)))
    floors = [
        (factor * shots, float(((angles @ each) * angles).sum()))
        for factor, each in found.covariance_with_more_shots.items()
    ]
    return Findings(
        total,
        found.misfit,
        _coherent_error(unknowns, found.unprejudiced),
        decay,
        leakage,
        within,
        before,
        tuple(floors),
        *found.best.head(unknowns.shared),
        _for_the_spec(unknowns, found.best),
        unknowns.gate_to_correct(found.best),
        counts.table / counts.shots[:, None],
        unknowns.probabilities(circuits, values, counts.readings),
    )


def _coherent_error(unknowns: RoundModel, belief: Belief) -> Estimate:
    register = unknowns.register
    unitary, generators = unknowns.unitary(GATE, belief.mean)
    by_generator = -2 * (register.overlap(unitary).conj() * register.overlap(-1j * unitary @ generators)).real
    gradient, angles = unknowns.spread_over(GATE, by_generator), unknowns.error_slopes(GATE, belief.mean)
    spread = angles @ belief.covariance @ angles.T
    # Noise in the angles adds the trace of their covariance to the infidelity on average, which counts as an error too.
    variance = gradient @ belief.covariance @ gradient + 2 * np.square(spread).sum() + np.trace(spread) ** 2
    return Estimate(register.infidelity(unitary), float(variance) ** 0.5)


def _for_the_spec(unknowns: RoundModel, belief: Belief) -> np.ndarray:
    """Move the device's values within their error bars, so that they make up for what a spec cannot hold."""
    count = len(unknowns.model.device)
    angles, device = unknowns.error_slopes(GATE, belief.mean), belief.head(count)
    lacking, slopes = angles[:, count:] @ belief.mean[count:], angles[:, :count]
    slack = (np.linalg.norm(lacking) / _MOST_MOVE) ** 2 + 1e-12
    weights = np.linalg.solve(slopes @ device.covariance @ slopes.T + slack * np.eye(len(slopes)), lacking)
    return np.asarray(device.mean + device.covariance @ slopes.T @ weights)


def fitted_values(model: PlayModel, findings: Findings) -> dict[str, Estimate]:
    """Return the values of the fitted spec by name. Each error includes how far its value was moved for the spec."""
    device = model.device
    moves = findings.for_the_spec - findings.mean[: len(device)]
    errors = np.sqrt(findings.covariance.diagonal()[: len(device)] + moves**2).tolist()
    rows = zip(device.parameters, device.values(findings.for_the_spec), errors, strict=True)
    return {parameter.name: Estimate(value, parameter.spread * error) for parameter, value, error in rows}
