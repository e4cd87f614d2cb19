"""Coupled qudits, as docs/conventions.md, docs/devices.md and docs/chips.md describe them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment
from truth.laboratory import circuits
from truth.laboratory.operators import charge, lowering, number, on, oscillator
from truth.laboratory.tables import quantities, quantity

_LEAST_TRANSMON_KERR = 0.05
_FIT_TOLERANCE, _MOST_FIT_STEPS = 1e-10, 200


@dataclass(frozen=True)
class Qudit:
    """The keys of a `[[qudit]]` table. With `ej` and `ec`, it is a circuit."""

    name: str
    frequency: float | None = None
    self_kerr: float = 0.0
    essential_levels: int = 2
    guard_levels: int = 2
    max_frequency: float | None = None
    asymmetry: float = 0.0
    ej: float | None = None
    ec: float | None = None
    el: float | None = None
    ng: float = 0.0
    flux: float = 0.5
    t1: float = np.inf
    t2: float | None = None

    @classmethod
    def from_table(cls, table):
        values = quantities(table, *(key for key in cls.__annotations__ if key != "name"))
        if "anharmonicity" in table:
            values["self_kerr"] = -quantity(table["anharmonicity"])
        if "max_frequency" in values:
            values.setdefault("frequency", values["max_frequency"])
        return cls(table["name"], **values)

    @property
    def levels(self):
        return self.essential_levels + self.guard_levels

    @cached_property
    def circuit(self):
        return circuits.circuit(self.ej, self.ec, self.el, self.ng, self.flux, self.levels)

    @cached_property
    def energies_and_charge(self):
        if self.ej is None:
            return oscillator(self.frequency, self.self_kerr, self.levels).diagonal(), charge(self.levels)
        energies, operator = circuits.energies_and_charge(self.circuit)
        return energies, np.real_if_close(operator)

    @property
    def fastest_transition(self):
        """The highest frequency of a transition that a drive excites strongly. A fluxonium's is far above its 0-1."""
        energies, operator = self.energies_and_charge
        return np.subtract.outer(energies, energies)[abs(operator) > 0.3].max()

    def as_transmon(self):
        """Gives a cosine transmon whose transitions are roughly this oscillator's, as a step of a fit."""
        return replace(self, ec=self.self_kerr, ej=(self.frequency + self.self_kerr) ** 2 / (8 * self.self_kerr))

    def tuning(self):
        """Says what a flux drive adds to the Hamiltonian: an operator, and its factor as a function of the drive."""
        if self.max_frequency is None:
            return number(self.levels), lambda shift: shift
        if self.ej is None:
            operator, power = number(self.levels), 1 / 4
            idle, top = self.frequency + self.self_kerr, self.max_frequency + self.self_kerr
        else:
            operator, power = -circuits.cosine(self.circuit), 1 / 2
            at_sweet_spot = self.frequency == self.max_frequency
            idle, top = self.ej, self.ej if at_sweet_spot else circuits.josephson_energy(self.max_frequency, self.ec)
        depth = 1 - self.asymmetry**2
        idle_angle = np.arcsin(np.sqrt((1 - (idle / top) ** (1 / power)) / depth))
        return operator, lambda flux: top * (1 - depth * np.sin(idle_angle + np.pi * flux) ** 2) ** power - idle


@dataclass(frozen=True)
class Coupling:
    qudits: tuple[str, str]
    exchange: float = 0.0
    cross_kerr: float = 0.0


@dataclass(frozen=True)
class Device:
    """Qudits and couplings as a spec gives them. Every changed copy is fitted afresh to the given frequencies."""

    qudits: tuple[Qudit, ...]
    couplings: tuple[Coupling, ...] = ()
    measured: bool = False
    rotating_wave: bool = True
    transmons: bool = False

    @classmethod
    def from_tables(cls, tables):
        model, qudits = tables.get("model", {}), tuple(map(Qudit.from_table, tables["qudit"]))
        couplings = tuple(
            Coupling(tuple(table["qudits"]), **quantities(table, "exchange", "cross_kerr"))
            for table in tables.get("coupling", ())
        )
        transmons = model.get("transmons", False)
        rotating_wave = model.get("rotating_wave", not (transmons or any(qudit.ej for qudit in qudits)))
        return cls(qudits, couplings, model.get("frequencies") == "measured", rotating_wave, transmons)

    @property
    def names(self):
        return [qudit.name for qudit in self.qudits]

    @property
    def levels(self):
        return [qudit.levels for qudit in self.qudits]

    def with_guard_levels(self, counts):
        """Gives a copy in which the named qudits have these numbers of guard levels."""
        qudits = (replace(qudit, guard_levels=counts.get(qudit.name, qudit.guard_levels)) for qudit in self.qudits)
        return replace(self, qudits=tuple(qudits))

    def only(self, names):
        """Gives a copy with just these qudits, each with the values that it is given here."""
        qudits = tuple(qudit for qudit in self.qudits if qudit.name in names)
        couplings = tuple(coupling for coupling in self.couplings if set(coupling.qudits) <= set(names))
        return replace(self, qudits=qudits, couplings=couplings)

    def part(self, names):
        """Gives just these qudits, with the frequencies that one would measure for them on the whole device."""
        if self.measured or set(names) == set(self.names):
            return self.only(names)
        transitions, qudits = self.transitions(), []
        for qudit in self.only(names).qudits:
            first, second = transitions[qudit.name][:2]
            top = first if qudit.max_frequency == qudit.frequency else qudit.max_frequency
            qudits.append(replace(qudit, frequency=first, self_kerr=first - second, max_frequency=top))
        return replace(self.only(names), qudits=tuple(qudits), measured=True)

    @cached_property
    def bare(self):
        """The qudits of the Hamiltonian. Each one's frequency and Kerr term are moved until they give the spec's."""
        trials = list(self.qudits)
        for _ in range(_MOST_FIT_STEPS):
            qudits = tuple(trial.as_transmon() if self._is_transmon(trial.name) else trial for trial in trials)
            seen = self._transitions(qudits, self.couplings if self.measured else ())
            worst = 0.0
            for place, (given, trial) in enumerate(zip(self.qudits, trials, strict=True)):
                if given.ej is None:
                    trials[place], miss = _corrected(trial, given, seen[given.name])
                    worst = max(worst, miss)
            if worst < _FIT_TOLERANCE:
                return qudits
        raise ArithmeticError("No bare device has these frequencies.")

    def _is_transmon(self, name):
        given = self.qudits[self.names.index(name)]
        return self.transmons and given.ej is None and given.self_kerr >= _LEAST_TRANSMON_KERR

    def drive_operator(self, qudit):
        """Gives the A with which a laboratory signal s adds s A + h.c. to a bare qudit's Hamiltonian."""
        operator = qudit.energies_and_charge[1]
        return np.diag(operator.diagonal(1), 1) if self.rotating_wave else operator

    def over_all(self, name, operator):
        return on(self.names.index(name), operator, self.levels)

    def _drift(self, qudits, couplings):
        drift = sum(self.over_all(qudit.name, np.diag(qudit.energies_and_charge[0])) for qudit in qudits)
        for coupling in couplings:
            pair = [qudits[self.names.index(name)] for name in coupling.qudits]
            p, q = (self.over_all(qudit.name, self.drive_operator(qudit)) for qudit in pair)
            hop = p.conj().T @ q
            drift = drift + coupling.exchange * (hop + hop.conj().T if self.rotating_wave else hop)
            n_p, n_q = (self.over_all(qudit.name, number(qudit.levels)) for qudit in pair)
            drift = drift - coupling.cross_kerr * n_p * n_q
        return drift

    @cached_property
    def drift(self):
        return self._drift(self.bare, self.couplings)

    @cached_property
    def eigensystem(self):
        """The dressed energies and states, in the order of the bare states that label them."""
        return _labelled(self.drift)

    @cached_property
    def kets(self):
        """Each bare state's level of each qudit, as [state, qudit]."""
        return np.array(list(np.ndindex(*self.levels)))

    def energy(self, **levels):
        """Gives a dressed state's energy above the ground state. Qudits that are not named are in |0⟩."""
        return self.eigensystem[0][np.ravel_multi_index([levels.get(name, 0) for name in self.names], self.levels)]

    def transitions(self, *, coupled=True):
        """Gives each qudit's transitions 0-1, 1-2 and so on, with the others in |0⟩."""
        return self._transitions(self.bare, self.couplings if coupled else ())

    def _transitions(self, qudits, couplings):
        if not couplings:
            return {qudit.name: np.diff(qudit.energies_and_charge[0]) for qudit in qudits}
        energies = _labelled(self._drift(qudits, couplings))[0]
        excitations = self.kets.sum(axis=1)
        return {name: np.diff(energies[self.kets[:, place] == excitations]) for place, name in enumerate(self.names)}

    def jumps(self):
        """Gives the jump operators of docs/open-systems.md, by the name of their part of the budget."""
        found = {}
        for qudit in self.qudits:
            if qudit.t1 < np.inf:
                found[f"{qudit.name}.t1"] = self.over_all(qudit.name, lowering(qudit.levels)) / qudit.t1**0.5
            if qudit.t2 is not None:
                rate = 2 / qudit.t2 - 1 / qudit.t1
                found[f"{qudit.name}.dephasing"] = self.over_all(qudit.name, number(qudit.levels)) * rate**0.5
        return found


def _labelled(drift):
    energies, vectors = np.linalg.eigh(drift)
    labels, order = linear_sum_assignment(abs(vectors) ** 2, maximize=True)
    return energies[order] - energies[order[0]], vectors[:, order] * np.exp(-1j * np.angle(vectors[labels, order]))


def _corrected(trial, given, seen):
    """Moves a trial by what its transitions lack of the given ones, and also says how much that was."""
    frequency_miss = given.frequency - seen[0]
    # A resonator stays linear, and a qubit with two levels has no second transition to fit.
    kerr_miss = given.self_kerr - (seen[0] - seen[1]) if given.self_kerr and given.levels > 2 else 0.0
    trial = replace(trial, frequency=trial.frequency + frequency_miss, self_kerr=trial.self_kerr + kerr_miss)
    if given.frequency == given.max_frequency:
        trial = replace(trial, max_frequency=trial.frequency)
    return trial, max(abs(frequency_miss), abs(kerr_miss))
