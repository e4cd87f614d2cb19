"""A pulse on a device, with the figures that docs/conventions.md and docs/open-systems.md define for it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil, lcm, tau

import numpy as np
from scipy.integrate import simpson
from truth.laboratory.device import Device
from truth.laboratory.drives import Drive, exported_samples, saved_waveforms
from truth.laboratory.evolution import Hamiltonian, Term
from truth.laboratory.operators import number

GATES = {
    "x": np.eye(2)[[1, 0]],
    "sx": np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]) / 2,
    "cnot": np.eye(4)[[0, 1, 3, 2]],
    "cz": np.diag([1.0, 1, 1, -1]),
}
# Counter-rotating terms need steps that follow the qudits' own periods.
_ROTATING_STEP, _STEPS_PER_PERIOD = 0.04, 12
_GUARD_FALLOFF = 1e-3
_PHASE_ROUNDS = 50
_TAIL_STEP = 0.02


@dataclass(frozen=True)
class Gate:
    """The keys of `[gate]`. The matrix acts on `qudits`, and all other qudits get the identity."""

    matrix: np.ndarray
    qudits: list[str]
    basis: str = "bare"
    frame: str = "qudit"
    virtual_z: bool = False

    @classmethod
    def from_table(cls, table, device):
        matrix = table["matrix"] if "matrix" in table else GATES[table["name"]]
        qudits = table.get("qudits") or [qudit.name for qudit in device.qudits if qudit.essential_levels > 1]
        return cls(matrix, qudits, **{key: table[key] for key in ("basis", "frame", "virtual_z") if key in table})


@dataclass(frozen=True)
class Experiment:
    """Where a method takes `phases`, they are the virtual Z by qudit. Without them, the best ones are used."""

    chip: Device
    drives: tuple[Drive, ...]
    gate: Gate
    simulated: tuple[str, ...] = ()
    """These qudits are simulated, with the frequencies that they have in the whole chip. By default, all are."""
    detunings: dict[str, float] = field(default_factory=dict)
    """These move the bare frequencies of the named qudits, while the target stays that of the nominal device."""
    amplitudes: dict[str, float] = field(default_factory=dict)
    """These factors scale all that reaches the named qudits."""

    @classmethod
    def from_tables(cls, tables, pulse_file, samples_file=None):
        """Drives that have an instrument play the exported `samples_file`, where one is given."""
        experiment = cls.from_waveforms(tables, saved_waveforms(pulse_file))
        if samples_file is None:
            return experiment
        samples = exported_samples(samples_file)
        return experiment.with_drives(
            lambda drive: drive.with_exported(samples[drive.name]) if drive.instrument else drive
        )

    @classmethod
    def from_waveforms(cls, tables, waveforms):
        device = Device.from_tables(tables)
        lines = tables.get("drive") or [{"qudit": name} for name in waveforms]
        drives = tuple(Drive.from_table(tables.get("instrument", {}) | line, waveforms) for line in lines)
        return cls(device, drives, Gate.from_table(tables["gate"], device))

    @cached_property
    def device(self):
        return self.chip.part(self.simulated) if self.simulated else self.chip

    def on_device(self, **changes):
        return replace(self, chip=replace(self.chip, **changes))

    def only(self, names):
        return replace(self, simulated=tuple(names))

    def with_guard_levels(self, counts):
        return replace(self, chip=self.chip.with_guard_levels(counts))

    def with_more_levels(self):
        return self.with_guard_levels({qudit.name: qudit.guard_levels + 1 for qudit in self.device.qudits})

    def with_drives(self, change):
        return replace(self, drives=tuple(map(change, self.drives)))

    def with_gains(self, factors):
        """Multiplies all that the named drives deliver by these factors."""
        return self.with_drives(lambda drive: replace(drive, gain=drive.gain * factors.get(drive.name, 1)))

    def with_frame_turned(self, name, angle, references):
        """Starts the pulse when a qudit's frame has this phase. `references` says which frame each drive follows."""
        sizes = [self.device.qudits[self.device.names.index(qudit)].essential_levels for qudit in self.gate.qudits]
        turn = np.exp(-1j * angle * np.array([ket[self.gate.qudits.index(name)] for ket in np.ndindex(*sizes)]))
        turned = replace(self, gate=replace(self.gate, matrix=turn[:, None] * self.gate.matrix * turn.conj()))
        return turned.with_gains({drive: np.exp(1j * angle) for drive in references if references[drive] == name})

    @property
    def duration(self):
        return self.drives[0].waveform.duration

    def hamiltonian(self, *, counter_rotating_drives=False):
        """With `counter_rotating_drives`, only the couplings keep the device's rotating-wave approximation."""
        device, terms, drift = self.device, [], self.device.drift
        for place, qudit in enumerate(device.bare):
            drift = drift + self.detunings.get(qudit.name, 0) * device.over_all(qudit.name, number(qudit.levels))
            if microwave := self._arriving(qudit.name, is_flux=False):
                operator = device.drive_operator(qudit)
                if device.rotating_wave and counter_rotating_drives:
                    operator = operator + operator.conj().T
                terms.append(Term(place, operator, microwave))
            if flux := self._arriving(qudit.name, is_flux=True):
                operator, curve = qudit.tuning()
                terms.append(Term(place, operator / 2, lambda times, flux=flux, curve=curve: curve(flux(times).real)))
        is_rotating = device.rotating_wave and not counter_rotating_drives
        return Hamiltonian(device.levels, drift, terms, self.duration, self._steps(is_rotating=is_rotating))

    def _steps(self, *, is_rotating):
        """Chooses enough steps for an error of a few 1e-6, with a border wherever a sample ends."""
        period = 1 / max(qudit.fastest_transition for qudit in self.device.bare)
        width = _ROTATING_STEP if is_rotating else period / _STEPS_PER_PERIOD
        borders = lcm(*(len(drive.samples) for drive in self.drives if drive.instrument))
        return borders * ceil(self.duration / width / borders)

    def _arriving(self, name, *, is_flux):
        """Adds up the lines of one type that reach a qudit. It gives None if there are none."""
        drives = [drive for drive in self.drives if drive.is_flux == is_flux and name in drive.shares]
        if not drives:
            return None
        scale = self.amplitudes.get(name, 1)
        return lambda times: scale * sum(drive.gain * drive.shares[name] * drive.signal(times) for drive in drives)

    @cached_property
    def _frequencies(self):
        """Each qudit's own frequency, which the control electronics follow."""
        if self.gate.basis == "dressed":
            return [self.device.energy(**{name: 1}) for name in self.device.names]
        return [qudit.frequency or qudit.energies_and_charge[0][1] for qudit in self.device.qudits]

    @cached_property
    def _is_essential(self):
        return (self.device.kets < [qudit.essential_levels for qudit in self.device.qudits]).all(axis=1)

    @cached_property
    def _basis(self):
        return self.device.eigensystem[1] if self.gate.basis == "dressed" else np.eye(len(self.device.kets))

    @cached_property
    def starts(self):
        """The essential states, as columns."""
        return self._basis[:, self._is_essential]

    @cached_property
    def _ends(self):
        """The essential states as they are at the end, in the gate's frame."""
        tracked = {"qudit": self._frequencies, "lab": np.zeros(len(self._frequencies))}[self.gate.frame]
        return self.starts * np.exp(-1j * tau * self.duration * self.device.kets[self._is_essential] @ tracked)

    @cached_property
    def _wanted(self):
        """The gate over the essential states of all qudits, in the device's order."""
        kets, places = (
            self.device.kets[self._is_essential],
            [self.device.names.index(name) for name in self.gate.qudits],
        )
        index = np.ravel_multi_index(
            kets[:, places].T, [self.device.qudits[place].essential_levels for place in places]
        )
        others = np.delete(kets, places, axis=1)
        return self.gate.matrix[np.ix_(index, index)] * (others[:, None] == others).all(axis=2)

    @property
    def _tunes_a_cosine(self):
        """A flux on cos φ joins every second level so strongly that split steps would have to be very short."""
        return any(qudit.ej and qudit.max_frequency for qudit in self.device.bare)

    @cached_property
    def finals(self):
        return self.finals_in_qutip() if self._tunes_a_cosine else self.finals_with_tail()

    def finals_with_tail(self, **options):
        """Includes what arrives outside the gate, as docs/instrument.md does. The options are for `hamiltonian`."""
        during = self.hamiltonian(**options)
        before, after = np.max(
            [(0, 0), *(drive.instrument.margins for drive in self.drives if drive.instrument)], axis=0
        )
        if not after:
            return during.final(self.starts)
        lines = replace(self, drives=tuple(drive for drive in self.drives if drive.instrument))
        outside = lines.hamiltonian(**options)
        early = outside.weak_turn(np.arange(_TAIL_STEP / 2 - before, 0, _TAIL_STEP), _TAIL_STEP, 0)
        late = outside.weak_turn(np.arange(_TAIL_STEP / 2, after, _TAIL_STEP), _TAIL_STEP, self.duration)
        return late @ during.final(early @ self.starts)

    def finals_in_qutip(self, tolerance=1e-8):
        """Gives what `finals` holds, by QuTiP's solver. The methods below take the result as their `finals`."""
        return self.hamiltonian().final_in_qutip(self.starts, np.mean(self._frequencies), tolerance=tolerance)

    def achieved(self, finals=None):
        """Gives what the pulse does among the essential states, in the gate's basis and frame."""
        return self._ends.conj().T @ (self.finals if finals is None else finals)

    def _turns(self, phases):
        angles = [phases.get(name, 0) for name in self.device.names]
        return np.exp(1j * self.device.kets[self._is_essential] @ angles)

    def target(self, phases):
        return (self._ends * self._turns(phases)) @ self._wanted

    def best_phases(self, finals=None):
        """Each round sets each qubit's phase in turn, so that its |1⟩ lines up with its |0⟩."""
        phases, overlaps = {}, (self.achieved(finals) @ self._wanted.conj().T).diagonal()
        for _ in range(_PHASE_ROUNDS if self.gate.virtual_z else 0):
            for name, level in zip(self.device.names, self.device.kets[self._is_essential].T, strict=True):
                turned = overlaps / self._turns(phases | {name: 0})
                phases[name] = np.angle(turned[level == 1].sum() * turned[level == 0].sum().conj())
        return phases

    def infidelity(self, phases=None, finals=None):
        finals = self.finals if finals is None else finals
        target = self.target(self.best_phases(finals) if phases is None else phases)
        return 1 - abs(np.vdot(target, finals) / target.shape[1]) ** 2

    def sensitivity(self, key):
        """Gives what ±1% of `<drive>.amplitude` or ±100 kHz of `<qudit>.frequency` adds, as the mean of both signs."""
        name, parameter = key.rsplit(".", 1)
        if parameter == "amplitude":
            changed = [self.with_gains({name: factor}) for factor in (0.99, 1.01)]
        else:
            changed = [replace(self, detunings={name: shift}) for shift in (-1e-4, 1e-4)]
        return np.mean([experiment.infidelity() for experiment in changed]) - self.infidelity()

    def final_leakage(self):
        """Gives the mean population that is outside the essential states at the end of the gate."""
        finals = self.finals if self._tunes_a_cosine else self.hamiltonian().final(self.starts)
        return 1 - np.linalg.norm(self.achieved(finals)) ** 2 / self.starts.shape[1]

    @cached_property
    def _trajectory(self):
        assert not self._tunes_a_cosine
        return self.hamiltonian().trajectory(self.starts)

    @cached_property
    def _populations(self):
        return abs(self._basis.conj().T @ self._trajectory) ** 2

    def _mean_over_time(self, values):
        return simpson(values, dx=1 / (len(values) - 1))

    def leakage(self):
        """Gives J2, with the default guard weights."""
        kets = self.device.kets
        in_guard = kets >= [qudit.essential_levels for qudit in self.device.qudits]
        weights = (in_guard * _GUARD_FALLOFF ** (np.array(self.device.levels) - 1 - kets)).max(axis=1)
        return self._mean_over_time(self._populations.sum(axis=2) @ weights)

    def guard_population(self):
        """Gives the population outside the essential states at each time, from the worst initial state."""
        return self._populations[:, ~self._is_essential].sum(axis=1).max(axis=1)

    def estimated_decay(self):
        """Gives the manual's estimate of what decay would add, which takes the pulse itself to be perfect."""
        states, count, rates = self._trajectory, self.starts.shape[1], 0
        for jump in self.device.jumps().values():
            jumped = jump @ states
            means = (states.conj() * jumped).sum(axis=(1, 2)) / count
            rates = rates + (abs(jumped) ** 2).sum(axis=(1, 2)) / count - abs(means) ** 2
        return -np.expm1(-self.duration * self._mean_over_time(rates))

    def decay_costs(self, phases):
        """Gives what each jump operator adds to the infidelity under the Lindblad equation, to first order in its rate.

        A jump at time t is judged against the target, evolved backwards to that time.
        """
        states, count, costs = self._trajectory, self.starts.shape[1], {}
        targets = self.hamiltonian().backwards().trajectory(self.target(phases))[::-1]

        def overlaps(kets):
            return (targets.conj() * kets).sum(axis=(1, 2)) / count

        for name, jump in self.device.jumps().items():
            lost = (overlaps(jump.conj().T @ jump @ states) * overlaps(states).conj()).real
            costs[name] = self.duration * self._mean_over_time(lost - abs(overlaps(jump @ states)) ** 2)
        return costs
