"""The outcomes of circuits, on an apparatus whose preparation, rotations and readout err, and whose qubits decay."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from qctrl_cli.calibration.experiments import ROTATIONS, Experiment
from qctrl_cli.calibration.prediction.register import PAULIS, Register

# The prior of the chance that a qubit in one level is read as another, as {(read, level): (mean, deviation)}.
_MISREADINGS = {
    (1, 0): (0.02, 0.04),
    (0, 1): (0.04, 0.05),
    (2, 0): (0.001, 0.01),
    (2, 1): (0.005, 0.02),
    (0, 2): (0.03, 0.08),
    (1, 2): (0.05, 0.1),
}
# These are the priors' standard deviations: of the share of qubits that start in |1⟩, of each component of a
# rotation's error in rad, and of the rates of decay and of leakage in one play.
_EXCITED, _ROTATION, _DECAY, _ESCAPE = 0.01, 0.006, 0.01, 0.01
_LABELS = list(ROTATIONS)


class Prediction(NamedTuple):
    probabilities: np.ndarray
    """They are [circuit, outcome]."""
    by_apparatus: np.ndarray
    """This is their derivative by the apparatus's parameters, as [circuit, outcome, parameter]."""
    by_generator: np.ndarray
    """If the circuit's pulse U becomes U exp(−iG), they change by Im(this @ G.ravel()), for a small G."""


class Apparatus:
    """As for the device, a vector of deviations is in units of the priors' standard deviations."""

    def __init__(self, register: Register) -> None:
        self.register = register
        qubits = len(register.qubits)
        sizes = [qubits * len(_MISREADINGS), qubits, qubits * (len(_LABELS) - 1) * 3, len(register.decays), qubits]
        ends = np.cumsum(sizes).tolist()
        self.readout, self.start, self.rotations, self.decay, self.escape = map(slice, [0, *ends], ends)
        self._rates = slice(self.decay.start, self.escape.stop)
        channels = [*(_DECAY * each for each in register.decays), *(_ESCAPE * each for each in register.escapes)]
        self._stacked_channels = scipy.sparse.csr_array(scipy.sparse.vstack(channels))
        terms = np.array([np.eye(register.size**2), *(each.toarray() for each in channels)])
        self._entries = rows, columns = np.nonzero(terms.any(axis=0))
        self._terms = terms[:, rows, columns]
        self._axes = np.array(
            [register.on(name, _ROTATION * pauli / 2) for name in register.qubits for pauli in PAULIS]
        )
        self.decay_loss, self.escape_loss = np.zeros((2, len(self)))
        """Multiplied by the deviations, these give the infidelity of a play by decay, and by escape to |2⟩."""
        self.decay_loss[self.decay] = [_DECAY * register.loss(each) for each in register.decays]
        self.escape_loss[self.escape] = [_ESCAPE * register.loss(each) for each in register.escapes]

    def __len__(self) -> int:
        return self.escape.stop

    def misreadings(self, deviations: np.ndarray) -> np.ndarray:
        """Return the chance of each reading of each qubit in each of its levels, as [qubit, read, level]."""
        chances = np.zeros((len(self.register.qubits), 3, 3))
        rows = deviations[self.readout].reshape(len(chances), -1).T
        for ((read, level), (mean, spread)), own in zip(_MISREADINGS.items(), rows, strict=True):
            chances[:, read, level] = mean + spread * own
        return chances + np.eye(3) * (1 - chances.sum(axis=1, keepdims=True))

    def probabilities(
        self, circuits: Sequence[Experiment], unitaries: np.ndarray, deviations: np.ndarray, readings: Sequence[int]
    ) -> np.ndarray:
        """Return the outcomes' probabilities [circuit, outcome], given the unitary of each circuit's pulse."""
        run = _Run(self, circuits, unitaries, deviations)
        return np.asarray(run.populations @ self._confusion(deviations, readings).T)[run.unsorted]

    def prediction(
        self, circuits: Sequence[Experiment], unitaries: np.ndarray, deviations: np.ndarray, readings: Sequence[int]
    ) -> Prediction:
        """Add the derivatives, by carrying each outcome's observable backwards through the circuit."""
        run, confusion = _Run(self, circuits, unitaries, deviations), self._confusion(deviations, readings)
        size, units = self.register.size, np.eye(len(self))
        slopes = np.zeros((len(circuits), len(confusion), len(self)))
        # The outcomes are linear in each single parameter of the readout and of the start.
        changes = [self._confusion(deviations + unit, readings) - confusion for unit in units[self.readout]]
        slopes[..., self.readout] = np.einsum("pok,ck->cop", changes, run.populations)

        observables = np.tile(confusion[:, :, None] * np.eye(size, dtype=complex), (len(circuits), 1, 1, 1))
        at_readout = _products(observables, run.measured)
        observables = _pulled_back(observables, run.measure)
        at_end, at_plays = _products(observables, run.final), np.zeros_like(observables)
        backwards = scipy.sparse.csr_array(run.half_decay.T.conj())
        for before, entering, leaving in reversed(run.history):
            count = len(before)
            own = _pulled_back(observables[:count], run.between[:count])
            slopes[:count, :, self._rates] += self._by_rates(own, leaving)
            own = _pulled_back(_mapped(backwards, own), run.unitaries[:count])
            at_plays[:count] += _products(own, entering)
            slopes[:count, :, self._rates] += self._by_rates(own, before)
            observables[:count] = _mapped(backwards, own)
        at_start = _products(observables, run.prepared)

        # Each play but the first comes after `between`, and so does the end of a circuit that has any.
        places = at_start, at_plays + at_end - at_start, at_readout
        slopes[..., self.rotations] = sum(map(self._by_rotations, places, run.labels))
        changes = [
            self.first_populations(deviations + unit) - self.first_populations(deviations) for unit in units[self.start]
        ]
        initial = np.einsum("cokk->cok", _pulled_back(observables, run.prepare)).real
        slopes[..., self.start] = initial @ np.transpose(changes)
        by_generator = 2 * at_plays.conj().reshape(*slopes.shape[:2], -1)
        return Prediction(*(each[run.unsorted] for each in (run.populations @ confusion.T, slopes, by_generator)))

    def _by_rates(self, observables: np.ndarray, states: np.ndarray) -> np.ndarray:
        count, size = states.shape[:2]
        changes = (self._stacked_channels @ states.reshape(count, -1).T).T.reshape(count, -1, size**2)
        return np.asarray((observables.reshape(count, -1, size**2) @ changes.conj().swapaxes(1, 2)).real / 2)

    def _by_rotations(self, products: np.ndarray, labels: np.ndarray) -> np.ndarray:
        count, outcomes = products.shape[:2]
        by_axis = 2 * (products.conj().reshape(count * outcomes, -1) @ self._axes.reshape(len(self._axes), -1).T).imag
        is_used = np.eye(len(_LABELS))[labels][:, None, :, 1:, None]
        return np.asarray((is_used * by_axis.reshape(count, outcomes, -1, 1, 3)).reshape(count, outcomes, -1))

    def _confusion(self, deviations: np.ndarray, readings: Sequence[int]) -> np.ndarray:
        """Return the chance of each outcome in each state of the register."""
        confusion = np.ones((1, self.register.size))
        for name, chances, count in zip(self.register.qubits, self.misreadings(deviations), readings, strict=True):
            own = np.add.reduceat(chances, np.arange(count))[:, self.register.level_of(name)]
            confusion = (confusion[:, None] * own).reshape(-1, self.register.size)
        return confusion

    def half_decay(self, deviations: np.ndarray) -> scipy.sparse.csr_array:
        """Return the channel of half a play's decay, to first order in its rates."""
        return scipy.sparse.csr_array((np.append(1, deviations[self._rates] / 2) @ self._terms, self._entries))

    def first_populations(self, deviations: np.ndarray) -> np.ndarray:
        populations = np.zeros(self.register.size)
        excited = _EXCITED * deviations[self.start]
        populations[self.register.essential] = functools.reduce(
            np.kron, [np.array([1 - each, each]) for each in excited]
        )
        return populations

    def turns(self, deviations: np.ndarray) -> np.ndarray:
        """Return each qubit's rotations as they are really made, as [qubit, label, K, K]."""
        register = self.register
        errors = _ROTATION * deviations[self.rotations].reshape(len(register.qubits), -1, 3)
        ideal = _about(np.array([angle * np.eye(3)[axis] for angle, axis in ROTATIONS.values()]))
        made = _about(np.pad(errors, ((0, 0), (1, 0), (0, 0)))) @ ideal
        pairs = zip(register.qubits, made, strict=True)
        return np.array([register.on(name, own, fills=True) for name, own in pairs])


class _Run:
    """The density matrices along a batch of circuits. They are sorted so that the longest come first."""

    def __init__(
        self, apparatus: Apparatus, circuits: Sequence[Experiment], unitaries: np.ndarray, deviations: np.ndarray
    ) -> None:
        repeats = np.array([circuit.repeat for circuit in circuits])
        order = np.argsort(-repeats, kind="stable")
        self.unsorted, self.unitaries = np.argsort(order), unitaries[order]
        rotations = [(circuit.prepare, circuit.between, circuit.measure) for circuit in circuits]
        by_circuit = np.array([[list(map(_LABELS.index, each)) for each in own] for own in rotations])
        self.labels = by_circuit[order].swapaxes(0, 1)
        turns = apparatus.turns(deviations)
        self.prepare, self.between, self.measure = functools.reduce(
            np.matmul, (own[self.labels[..., qubit]] for qubit, own in enumerate(turns))
        )
        # Half of a play's decay acts before its unitary, and half after it.
        self.half_decay = apparatus.half_decay(deviations)

        self.prepared = _conjugated(np.diag(apparatus.first_populations(deviations)), self.prepare)
        self.final, self.history = self.prepared.copy(), []
        for step in range(repeats.max()):
            count = int((repeats > step).sum())
            before = self.final[:count].copy()
            entering = _mapped(self.half_decay, before)
            leaving = _conjugated(entering, self.unitaries[:count])
            self.final[:count] = _conjugated(_mapped(self.half_decay, leaving), self.between[:count])
            self.history.append((before, entering, leaving))
        self.measured = _conjugated(self.final, self.measure)
        self.populations = np.einsum("ckk->ck", self.measured).real


def _about(vectors: np.ndarray) -> np.ndarray:
    """Return exp(−i v·σ/2) for vectors v [..., 3]."""
    half = np.linalg.norm(vectors, axis=-1)[..., None, None] / 2
    return np.asarray(np.cos(half) * np.eye(2) - 0.5j * np.sinc(half / np.pi) * np.tensordot(vectors, PAULIS, 1))


def _conjugated(states: np.ndarray, unitaries: np.ndarray) -> np.ndarray:
    return np.asarray(unitaries @ states @ unitaries.conj().swapaxes(1, 2))


def _products(observables: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Multiply each circuit's observables [circuit, outcome, K, K] by its matrix, from the right."""
    count, _, size, _ = observables.shape
    return np.asarray((observables.reshape(count, -1, size) @ matrices).reshape(observables.shape))


def _pulled_back(observables: np.ndarray, unitaries: np.ndarray) -> np.ndarray:
    """Return U† E U. Since E is Hermitian, that is (E U)† U."""
    return _products(_products(observables, unitaries).conj().swapaxes(2, 3), unitaries)


def _mapped(channel: scipy.sparse.csr_array, matrices: np.ndarray) -> np.ndarray:
    return np.asarray((channel @ matrices.reshape(-1, channel.shape[1]).T).T.reshape(matrices.shape))
