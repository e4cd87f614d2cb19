"""Choose the experiments of a round by what they can tell."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qctrl_cli.calibration.experiments import EARLIER, GATE, NEAR, ROTATIONS, SENTINELS, Experiment, Play, Round
from qctrl_cli.calibration.fit import PSEUDOCOUNT
from qctrl_cli.calibration.prediction.apparatus import Apparatus
from qctrl_cli.calibration.prediction.plays import PlayModel
from qctrl_cli.calibration.prediction.round_model import Belief, RoundModel
from qctrl_cli.controls import Pulse
from qctrl_cli.model import Problem
from qctrl_cli.waiting import phase

_CIRCUITS_FOR_EACH_QUBIT, _CANDIDATES = 50, 700
# While the pulses' unitaries are unknown, repeating them amplifies nothing in particular.
_REPEATS_TO_EXPLORE, _REPEATS_TO_AMPLIFY = (1, 1, 2, 4), (1, 2, 3, 4, 6, 8, 8, 12, 12, 16, 16, 16)
# A pulse that may leak more than this is played only once in each circuit of such a round.
_LARGE_LEAK = 0.005
# A round that explores still measures the gate itself, with this share of its circuits.
_SHARE_OF_THE_GATE = 0.15
# The gate's own circuits hardly see a small leak, so each pulse that leaks on purpose is played this often at least.
_CIRCUITS_FOR_A_LEAK = 9
# This many of the gate's shortest circuits, and as many of its longest, are chosen for having a sure outcome.
_SUREST = 2
# The choice assumes own errors of this size, and the larger one for a gate that is to be judged.
_OWN_ERROR, _ERROR_OF_THE_GATE = 0.004, 0.02
# The fit cannot use a circuit until those before it have fixed the angle of its plays. Beyond this uncertainty of that
# angle, a circuit's worth falls off with this power.
_KNOWN_ANGLE, _STEEPNESS = 0.25, 6
# Halving the variance of one of these is worth this share of halving that of the gate's error.
_WORTH_OF_A_PARAMETER, _WORTH_OF_DECAY, _WORTH_OF_LEAKAGE = 0.1, 0.05, 0.15


class _Aim(NamedTuple):
    """Something to be learnt: the quantities `slopes @ unknowns`, whose variances add up."""

    slopes: np.ndarray
    worth: float


@phase("choosing the experiments")
def design_round(
    model: PlayModel, gate: Play, belief: Belief, shots: int, previous: Round | None, *, explores: bool
) -> Round:
    """Design the round that follows `previous`, for a gate on a device of which this much is known."""
    number, qubits, problem = previous.number + 1 if previous else 1, model.register.qubits, model.problem
    random = np.random.default_rng([number, abs(problem.spec.optimizer.seed)])
    pulses = {GATE: gate.pulse, **dict(_weak_pulses(problem, gate.pulse) if explores else ())}
    pulses |= dict(_leaking_pulses(gate.pulse))
    plays = {name: gate._replace(pulse=problem.within_limits(pulse)) for name, pulse in pulses.items()} | {GATE: gate}
    unknowns = RoundModel(model, Apparatus(model.register), plays, belief.mean)
    prior = unknowns.prior(belief, _OWN_ERROR, gate=0.0 if explores else _ERROR_OF_THE_GATE)

    names = [name for name in plays if unknowns.has_leaks or not name.startswith(NEAR)]
    fixed = _readout_circuits(len(qubits))
    for name in names:
        if name.startswith(NEAR):
            fixed += [fixed[0]._replace(prepare=("x",) * len(qubits), pulse=name, repeat=1)] * _CIRCUITS_FOR_A_LEAK
    repeats: dict[str, tuple[int, ...]] = dict.fromkeys(names, _REPEATS_TO_EXPLORE if explores else _REPEATS_TO_AMPLIFY)
    if explores:
        # How a large leak adds up over plays depends on the phase of |2⟩, which is not known yet.
        repeats |= {name: (1,) for name in names if unknowns.likely_leakage(name, prior) > _LARGE_LEAK}
    candidates = [*fixed, *_candidates(len(qubits), repeats, random)]
    chooser = _Chooser(unknowns, candidates, prior, shots, _aims(unknowns, prior.mean, explores))
    for place in range(len(fixed)):
        chooser.take(place)
    count = _CIRCUITS_FOR_EACH_QUBIT * len(qubits) - len(fixed) - SENTINELS * (2 if previous else 1)
    of_the_gate = max(round(_SHARE_OF_THE_GATE * count), SENTINELS)
    chosen = [
        chooser.take_best(only=GATE if left < of_the_gate else None) for left in reversed(range(count - 2 * _SUREST))
    ]
    # The most sensitive circuits have even odds, as noise has. Only those with a sure outcome tell the two apart.
    sure = [*chooser.surest(1), *chooser.surest(max(repeats[GATE]))]

    # The gate's longest circuits are run first and last, and again in the next round, to show any drift.
    longest = sorted((each for each in chosen if each.pulse == GATE), key=lambda each: -each.repeat)
    sentinels = [*dict.fromkeys(longest), *longest][:SENTINELS]
    for sentinel in sentinels:
        chosen.remove(sentinel)
    chosen += sure
    again = []
    if previous:
        plays[EARLIER] = previous.plays[GATE]
        again = [each._replace(pulse=EARLIER) for each in previous.circuits[-SENTINELS:]]
    circuits = (*sentinels, *again, *fixed, *(chosen[place] for place in random.permutation(len(chosen))), *sentinels)
    used = {name: play for name, play in plays.items() if any(circuit.pulse == name for circuit in circuits)}
    return Round(number, qubits, used, circuits, shots, explores)


def _weak_pulses(problem: Problem, gate: Pulse) -> Iterator[tuple[str, Pulse]]:
    """Yield parts of the gate, in steps from no drive at all. Each is weak enough to predict from the ones before."""
    yield "idle", gate.zeroed()
    for number, (drive, place) in enumerate(zip(problem.drives, gate.places, strict=True), 1):
        alone = np.zeros(gate.size)
        alone[place] = gate.vector[place]
        # A flux pulse does little until it nears a crossing, and its other sign shows the flux offset.
        for percent in (15, 35, 60, 85, -35) if drive.is_real else (10, 30):
            if percent > 0 or drive.span[0] < 0 < drive.span[1]:
                yield f"line{number}_{percent}".replace("-", "minus"), gate.with_vector(percent / 100 * alone)
    if not all(drive.is_real for drive in problem.drives):
        yield "all_60", gate.with_vector(0.6 * gate.vector)
    if any(drive.is_real for drive in problem.drives):
        for percent in (35, 60):
            yield f"until_{percent}", gate.with_vector(gate.vector * (gate.times < percent / 100 * gate.duration))


def _leaking_pulses(gate: Pulse) -> Iterator[tuple[str, Pulse]]:
    """Yield the gate with its first half detuned, and with its middle shortened. Their leaks differ in phase."""
    if not any(waveform.is_real for waveform in gate.waveforms):
        return
    yield f"{NEAR}_weaker", gate.with_vector(gate.vector * np.where(gate.times < gate.duration / 2, 0.97, 1))
    waveforms = []
    for waveform in gate.waveforms:
        times = waveform.centres
        later = np.where(times > gate.duration / 2, times + 0.06 * gate.duration, times)
        rows = [np.interp(later, times, row) for row in waveform.coefficients]
        waveforms.append(replace(waveform, coefficients=np.array(rows)))
    yield f"{NEAR}_shorter", Pulse(tuple(waveforms))


def _readout_circuits(qubits: int) -> list[Experiment]:
    """List four circuits that only prepare a basis state. Two would too often look sensible by chance."""
    nothing, states = ("i",) * qubits, itertools.cycle(itertools.product("ix", repeat=qubits))
    return [Experiment(flips, None, nothing, 0, nothing) for flips in itertools.islice(states, 4)]


def _candidates(qubits: int, repeats: dict[str, tuple[int, ...]], random: np.random.Generator) -> Iterator[Experiment]:
    """Yield circuits to choose from: plain populations after one play, and random rotations around repeated plays."""
    nothing, flips = ("i",) * qubits, list(itertools.product("ix", repeat=qubits))
    for name, measure in itertools.product(repeats, flips):
        yield Experiment(flips[-1], name, nothing, 1, measure)
    for name in random.choice([name for name in repeats if not name.startswith(NEAR)], _CANDIDATES).tolist():
        prepare, between, measure = map(tuple, random.choice(list(ROTATIONS), (3, qubits)).tolist())
        repeat = int(random.choice(repeats[name]))
        yield Experiment(prepare, name, between if repeat > 1 else nothing, repeat, measure)


def _aims(unknowns: RoundModel, values: np.ndarray, explores: bool) -> list[_Aim]:
    each = np.eye(unknowns.size)
    apparatus, of_apparatus = unknowns.apparatus, each[unknowns.of_apparatus]
    aims = [_Aim(unknowns.error_slopes(GATE, values), 1.0)]
    if explores:
        return aims + [_Aim(row[None], _WORTH_OF_A_PARAMETER) for row in each[: len(unknowns.model.device)]]
    losses = (apparatus.decay_loss, _WORTH_OF_DECAY), (apparatus.escape_loss, _WORTH_OF_LEAKAGE)
    return aims + [_Aim((loss @ of_apparatus)[None], worth) for loss, worth in losses if loss.any()]


class _Chooser:
    """Takes one circuit after another, each time the one that most lowers the logarithms of the aims' variances."""

    def __init__(
        self, unknowns: RoundModel, candidates: list[Experiment], prior: Belief, shots: int, aims: list[_Aim]
    ) -> None:
        self._candidates, self._covariance, self._aims = candidates, prior.covariance.copy(), aims
        probabilities, slopes = unknowns.with_slopes(candidates, prior.mean, (2,) * len(unknowns.register.qubits))
        self._sureness = probabilities.max(axis=1)
        trusted = unknowns.trusted_shots(candidates, shots, prior.mean)[:, None]
        # Each row says how an outcome changes with the unknowns, in units of its shot noise.
        self._rows = slopes * (trusted / np.sqrt(trusted * np.maximum(probabilities, 0) + PSEUDOCOUNT))[..., None]
        self._wanted = np.vstack([aim.slopes for aim in aims])
        self._owners = np.repeat(np.arange(len(aims)), [len(aim.slopes) for aim in aims])
        spread = np.tensordot(self._rows, self._covariance, 1)
        self._among_outcomes = spread @ self._rows.swapaxes(1, 2) + np.eye(slopes.shape[1])
        self._with_aims = np.tensordot(spread, self._wanted.T, 1)
        names = list(dict.fromkeys(each.pulse or GATE for each in candidates))
        self._angles = np.array([unknowns.error_slopes(name, prior.mean) for name in names])
        self._angle_variances = ((self._angles @ self._covariance) * self._angles).sum(axis=(1, 2))
        self._pulses = np.array([names.index(each.pulse or GATE) for each in candidates])
        self._repeats = np.array([each.repeat for each in candidates])

    def take(self, place: int) -> Experiment:
        """Lower the covariances by what this candidate will tell."""
        learnt = np.linalg.solve(np.linalg.cholesky(self._among_outcomes[place]), self._rows[place] @ self._covariance)
        self._covariance -= learnt.T @ learnt
        of_outcomes = np.tensordot(self._rows, learnt.T, 1)
        self._among_outcomes -= of_outcomes @ of_outcomes.swapaxes(1, 2)
        self._with_aims -= np.tensordot(of_outcomes, learnt @ self._wanted.T, 1)
        self._angle_variances -= np.square(self._angles @ learnt.T).sum(axis=(1, 2))
        return self._candidates[place]

    def surest(self, repeat: int) -> list[Experiment]:
        """List the circuits that play the gate this often and have the likeliest single outcome."""
        ranked = (self._candidates[place] for place in np.argsort(-self._sureness))
        fitting = (each for each in ranked if (each.pulse, each.repeat) == (GATE, repeat))
        return list(itertools.islice(fitting, _SUREST))

    def take_best(self, only: str | None) -> Experiment:
        variances = np.bincount(self._owners, ((self._wanted @ self._covariance) * self._wanted).sum(axis=1))
        weights = (np.array([aim.worth for aim in self._aims]) / variances)[self._owners]
        weighted = (self._with_aims * weights) @ self._with_aims.swapaxes(1, 2)
        gains = np.einsum("coo->c", np.linalg.solve(self._among_outcomes, weighted))
        doubts = self._repeats * np.sqrt(self._angle_variances[self._pulses])
        is_wanted = np.array([only in (None, each.pulse) for each in self._candidates])
        return self.take(int(np.where(is_wanted, gains / (1 + (doubts / _KNOWN_ANGLE) ** _STEEPNESS), -1).argmax()))
