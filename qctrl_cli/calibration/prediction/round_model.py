"""All the unknowns of one round in one vector, and the counts that they predict.

The vector has the parameters of the device and its lines, then those of the apparatus, and then each pulse's own
errors: the angles by which its unitary differs from the model's, for reasons that the model lacks. Only the first two
parts carry over from round to round.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qctrl_cli.calibration.experiments import GATE, NEAR, Experiment, Play
from qctrl_cli.calibration.prediction.apparatus import Apparatus
from qctrl_cli.calibration.prediction.plays import PlayModel, as_unitary

# Own errors are followed into this many guard states, if a line's distortion may add this infidelity through them.
_MOST_LEAKS, _NOTABLE_LEAK = 2, 2e-5
# A leak is measured less well than the other errors, so the model is always trusted to get its angle this near.
_WIDEST_LEAK = 0.01
# The phase that such a guard state gains in a play decides how leaks add up. An instrument need not keep it
# as the model does, so its prior is this many rad wide.
_GUARD_PHASE = 1.5
# An own error is corrected if it is this many standard deviations from zero.
_STANDS_OUT = 2.0
# A pulse's own errors shrink with its strength, but not below this share of the gate's.
_LEAST_STRENGTH = 0.1
# However many shots there are, a probability is trusted only to this much. It is trusted less by a share of a circuit's
# decay, and by a share of what its leaks could add up to if they were all in phase.
_TRUSTED_TO, _SHARE_OF_DECAY, _SHARE_OF_LEAKS = 1e-3, 0.08, 0.1


class Belief(NamedTuple):
    """A normal distribution over some unknowns."""

    mean: np.ndarray
    covariance: np.ndarray

    def head(self, count: int) -> "Belief":
        return Belief(self.mean[:count], self.covariance[:count, :count])


class RoundModel:
    """Pulses are simulated only at a reference point. Near it, each unitary is U exp(−i Σ δ G)."""

    def __init__(self, model: PlayModel, apparatus: Apparatus, plays: Mapping[str, Play], start: np.ndarray) -> None:
        """`start` has the values of the unknowns that carry over."""
        self.model, self.apparatus, self.register, self._plays = model, apparatus, model.register, plays
        self.shared = len(model) + len(apparatus)
        self.of_apparatus = slice(len(model), self.shared)
        self.move_to(start)

        register, leaks = self.register, self._likely_leaks()
        self._own = np.concatenate([register.paulis, register.leaks(leaks)])
        self._guards = [guard for guard, _ in leaks]
        self._places: dict[str, np.ndarray] = {}
        strengths, paulis = list[float](), len(register.paulis)
        for name, play in plays.items():
            count = paulis if name.startswith(NEAR) else len(self._own) + len(leaks)
            places = self.shared + len(strengths) + np.arange(count)
            if name.startswith(NEAR):
                # Such a pulse leaks as the gate does, and its deliberate leak makes that measurable by interference.
                places = np.append(places, self._places[GATE][paulis:])
            self._places[name] = places
            strengths += [_strength(play, plays[GATE])] * count
        self._strengths, self.size = np.array(strengths), self.shared + len(strengths)
        self._among, self._leaks, self.guard_phases = np.split(self._places[GATE], [paulis, paulis + 2 * len(leaks)])
        """These are the places of the gate's own errors in the vector."""

    @property
    def has_leaks(self) -> bool:
        return len(self._own) > len(self.register.paulis)

    def move_to(self, values: np.ndarray, *, keeps_slopes: bool = False, roughly: bool = False) -> None:
        """Simulate the pulses at these values, which become the reference point.

        If that is done `roughly`, a costly model is taken to differ from its cheap twin as it did the last time.
        """
        self._reference, plays = values[: len(self.model)].copy(), list(self._plays.values())
        cheap = self.model.unitaries(plays, self._reference, cheaply=True)
        if not self.model.has_twin:
            found = cheap
        elif roughly:
            found = cheap @ self._beyond_twin
        else:
            found = self.model.unitaries(plays, self._reference)
            turns = np.array([as_unitary(each, self.register) for each in cheap])
            self._beyond_twin: np.ndarray = turns.conj().swapaxes(1, 2) @ found
        matrices = dict(zip(self._plays, found, strict=True))
        self._unitaries = {name: as_unitary(matrix, self.register) for name, matrix in matrices.items()}
        essential = self.register.essential
        self.lost = {name: 1 - (abs(each[:, essential]) ** 2).sum() / len(essential) for name, each in matrices.items()}
        """Each pulse takes this share of the essential states out of the register."""
        if not keeps_slopes:
            self._slopes = dict(zip(self._plays, self.model.slopes(plays, self._reference), strict=True))

    def likely_leakage(self, name: str, belief: Belief) -> float:
        """Return the share of the essential states that a pulse can be expected to take to the guard states."""
        slopes = self.error_slopes(name, belief.mean)[len(self.register.paulis) :]
        return self._leaked(name, belief.mean) + float((slopes @ belief.covariance * slopes).sum())

    def distance(self, first: np.ndarray, second: np.ndarray) -> float:
        """Return the largest angle by which any pulse's model differs between two sets of values."""
        step = (first - second)[: len(self.model)]
        return max(float(np.linalg.norm(self.register.error_angles(each) @ step)) for each in self._slopes.values())

    def prior(self, shared: Belief, own: float, *, gate: float = 0.0) -> Belief:
        """Add own errors whose angles have the standard deviation `own`, or at least `gate` for the gate's."""
        spreads = np.append(np.zeros(self.shared), own * self._strengths)
        spreads[self._among], spreads[self._leaks] = max(own, gate), max(own, min(gate, _WIDEST_LEAK))
        spreads[self.guard_phases] = _GUARD_PHASE
        covariance = np.diag(spreads**2)
        covariance[: self.shared, : self.shared] = shared.covariance
        return Belief(np.pad(shared.mean, (0, self.size - self.shared)), covariance)

    def unitary(self, name: str, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a pulse's unitary, and the generator by which each of its unknowns turns it further."""
        generators = np.concatenate([self._slopes[name], self._own])
        steps = np.append(values[: len(self.model)] - self._reference, values[self._places[name]])
        steps, guard_phases = np.split(steps, [len(generators)])
        angles, axes = np.linalg.eigh(np.tensordot(steps, generators, 1))
        gaps = angles[:, None] - angles
        # The derivative of an exponential is the mean of the generator along the turn.
        means = (axes.conj().T @ generators @ axes) * np.exp(0.5j * gaps) * np.sinc(gaps / (2 * np.pi))
        unitary = self._unitaries[name] @ (axes * np.exp(-1j * angles)) @ axes.conj().T
        # A guard state gains its phase after the pulse, where that cannot change how much has leaked.
        for guard, angle in zip(self._guards, guard_phases, strict=True):
            unitary[guard] *= np.exp(-1j * angle)
        rows = unitary[self._guards]
        return unitary, np.concatenate([axes @ means @ axes.conj().T, rows.conj()[:, :, None] * rows[:, None]])

    def gate_to_correct(self, belief: Belief) -> np.ndarray:
        """Return the gate's unitary without those of its own errors that do not stand out from the noise.

        A pulse may have no hold on such an error, and a search that chased it would change the pulse for nothing.
        """
        values = belief.mean.copy()
        slopes = self.error_slopes(GATE, values)[: len(self._among)]
        variances = (slopes @ belief.covariance * slopes).sum(axis=1)
        values[self._among] *= values[self._among] ** 2 > _STANDS_OUT**2 * variances
        values[self.guard_phases] = 0
        return self.unitary(GATE, values)[0]

    def spread_over(self, name: str, slopes: np.ndarray) -> np.ndarray:
        """Turn derivatives [..., unknown of this pulse] into those by the whole vector."""
        whole = np.zeros((*slopes.shape[:-1], self.size))
        whole[..., np.append(np.arange(len(self.model)), self._places[name])] = slopes
        return whole

    def error_slopes(self, name: str, values: np.ndarray) -> np.ndarray:
        """Return the derivatives [angle, unknown] of the angles whose squares sum to a change's infidelity."""
        angles = self.register.error_angles(self.unitary(name, values)[1])
        angles[:, angles.shape[1] - len(self._guards) :] = 0
        return self.spread_over(name, angles)

    def probabilities(self, circuits: Sequence[Experiment], values: np.ndarray, readings: Sequence[int]) -> np.ndarray:
        unitaries = {name: self.unitary(name, values)[0] for name in self._plays}
        played = np.array([unitaries[circuit.pulse or GATE] for circuit in circuits])
        return self.apparatus.probabilities(circuits, played, values[self.of_apparatus], readings)

    def with_slopes(
        self, circuits: Sequence[Experiment], values: np.ndarray, readings: Sequence[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the probabilities [circuit, outcome], and their derivatives by the unknowns."""
        pulses = {name: self.unitary(name, values) for name in self._plays}
        played = np.array([pulses[circuit.pulse or GATE][0] for circuit in circuits])
        found = self.apparatus.prediction(circuits, played, values[self.of_apparatus], readings)
        slopes = np.zeros((*found.probabilities.shape, self.size))
        for name, (_, generators) in pulses.items():
            own = [place for place, circuit in enumerate(circuits) if circuit.pulse == name]
            by_generator = np.tensordot(found.by_generator[own], generators.reshape(len(generators), -1).T, 1)
            slopes[own] = self.spread_over(name, by_generator.imag)
        slopes[..., self.of_apparatus] = found.by_apparatus
        return found.probabilities, slopes

    def trusted_shots(
        self, circuits: Sequence[Experiment], shots: np.ndarray | float, values: np.ndarray
    ) -> np.ndarray:
        """Return the numbers of shots whose noise equals that of `shots` and the model's own doubts together."""
        losses = _SHARE_OF_DECAY * self.apparatus.decay_loss + _SHARE_OF_LEAKS * self.apparatus.escape_loss
        decay = losses @ values[self.of_apparatus]
        names = [circuit.pulse or GATE for circuit in circuits]
        leaked = {name: self._leaked(name, values) for name in set(names)}
        repeats = np.array([circuit.repeat for circuit in circuits])
        by_loss = repeats * np.hypot(decay, [self.lost[name] for name in names])
        by_leaks = _SHARE_OF_LEAKS * repeats * (repeats - 1) * [leaked[name] for name in names]
        return np.asarray(1 / (1 / shots + 4 * (_TRUSTED_TO**2 + by_loss**2 + by_leaks**2)))

    def _leaked(self, name: str, values: np.ndarray) -> float:
        guards, essential = self.register.guards, self.register.essential
        return float((abs(self.unitary(name, values)[0][guards[:, None], essential]) ** 2).sum() / len(essential))

    def _likely_leaks(self) -> list[tuple[int, int]]:
        register, by_distortion = self.register, self._slopes[GATE][len(self.model.device) :]
        infidelities = (abs(by_distortion) ** 2).sum(axis=0) / len(register.essential)
        pairs = [(guard, essential) for guard in register.guards.tolist() for essential in register.essential.tolist()]
        likeliest = sorted(pairs, key=lambda pair: -infidelities[pair])[:_MOST_LEAKS]
        return [pair for pair in likeliest if infidelities[pair] > _NOTABLE_LEAK]


def _strength(play: Play, gate: Play) -> float:
    pairs = zip(play.pulse.waveforms, gate.pulse.waveforms, strict=True)
    return max([_LEAST_STRENGTH, *(own.peak / whole.peak for own, whole in pairs if whole.peak)])
