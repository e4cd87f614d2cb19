"""Seeded specs that combine the features of a real laboratory, each with a pulse that nearly solves it.

A search for a named gate would take most of a test's time. So the pulse is drawn first, and the gate is what that
pulse does in the independent laboratory, with a small error added. The infidelity is then small, and a slip anywhere
in the model changes it by a large factor.
"""

from dataclasses import replace
from math import tau

import numpy as np
from scipy.linalg import expm, polar
from truth.laboratory import Device, Experiment
from truth.laboratory.drives import Waveform

SPLINES = 8


def has_flux_curve(qudit):
    """Under flux, the laboratory's true transmons need many levels. So test_real_chip.py has those, and no draw."""
    return "max_frequency" in qudit


class Draw:
    """Holds a spec's `tables`, and writes the files that they name into the current folder.

    Where the qudits are a chip, `part` names those that the gate needs, and `with_neighbours` adds its neighbours.
    """

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.duration = self.one_of(12, 16, 20)
        self.tables, self.part, self.with_neighbours = {"model": self.model()}, "", ""
        layouts = (self.one_qudit, self.pair, self.tunable_coupler, self.part_of_a_chip)
        self.tables["qudit"], self.tables["coupling"] = layouts[seed % len(layouts)]()
        if not any(map(has_flux_curve, self.tables["qudit"])) and self.chance(0.4):
            self.tables["model"]["transmons"] = True
        self.add_decay_and_noise()
        self.add_drives_and_their_gate()

    def write(self, spec_file):
        """Writes the spec, with a file of its own for a chip, and gives its path."""
        if not self.part:
            return spec_file(**self.tables)
        chip = {key: self.tables[key] for key in ("qudit", "coupling", "model", "drive")}
        spec_file(**chip).rename("chip.toml")
        return spec_file(device="chip.toml", **{key: self.tables[key] for key in self.tables if key not in chip})

    def one_of(self, *options):
        return options[self.random.integers(len(options))]

    def chance(self, probability):
        return self.random.random() < probability

    def between(self, low, high):
        return round(self.random.uniform(low, high), 5)

    def model(self):
        choice = self.one_of({}, {"rotating_wave": True}, {"rotating_wave": False}, {"rotating_wave": False})
        return choice | {"frequencies": self.one_of("bare", "measured", "measured")}

    def transmon(self, name, frequency, *, tunable=None, circuit=0.25):
        """Draws an oscillator, an oscillator with a flux curve, or with the given probability a circuit."""
        kerr, table = self.between(0.17, 0.26), {"name": name, "guard_levels": self.one_of(1, 1, 2)}
        tunable = self.chance(0.35) if tunable is None else tunable
        if not tunable and self.chance(circuit):
            return table | {"ej": (frequency + kerr) ** 2 / (8 * kerr), "ec": kerr, "ng": self.between(0, 0.5)}
        table |= {"frequency": frequency, "anharmonicity": -kerr}
        if tunable:
            table["max_frequency"] = frequency + self.one_of(0, self.between(0.1, 0.3))
            table["asymmetry"] = self.one_of(0, self.between(0.1, 0.5))
        return table

    def one_qudit(self):
        if self.chance(0.3):
            energies = {"ej": self.between(3.5, 4.5), "ec": self.between(0.9, 1.1), "el": self.between(0.9, 1.2)}
            return [{"name": "a", "guard_levels": 3, "flux": self.one_of(0.5, 0.47)} | energies], []
        return [self.transmon("a", self.between(3.5, 5.5))], []

    def pair(self):
        """The qubits are detuned by less than their anharmonicity, or by much more."""
        frequency, detuning = self.between(3.5, 4.5), self.one_of(self.between(0.07, 0.11), self.between(0.5, 0.7))
        qudits = [self.transmon("a", frequency + detuning), self.transmon("b", frequency)]
        coupling = {"qudits": ["a", "b"], "exchange": self.one_of(1, -1) * self.between(0.03, 0.06) * detuning}
        return qudits, [coupling | {"cross_kerr": self.one_of(0, 0, self.between(0, 0.002))}]

    def tunable_coupler(self, circuit=0.25):
        frequency = self.between(3.5, 4.2)
        qudits = [
            self.transmon("a", frequency + self.between(0.08, 0.11), tunable=False, circuit=circuit),
            self.transmon("c", frequency + self.between(1.1, 1.4), tunable=True) | {"essential_levels": 1},
            self.transmon("b", frequency, tunable=False, circuit=circuit),
        ]
        for qudit in qudits:
            qudit["guard_levels"] = 3 - qudit.get("essential_levels", 2)
        couplings = [{"qudits": [name, "c"], "exchange": self.between(0.05, 0.08)} for name in "ab"]
        return qudits, [*couplings, {"qudits": ["a", "b"], "exchange": self.between(0.002, 0.006)}]

    def part_of_a_chip(self):
        """The chip is the row a, c, b, d, in which c is a coupler."""
        qudits, couplings = self.tunable_coupler(circuit=0)
        qudits.append(self.transmon("d", qudits[-1]["frequency"] - self.between(0.4, 0.5), circuit=0, tunable=False))
        couplings.append({"qudits": ["b", "d"], "exchange": self.between(0.005, 0.02)})
        if self.chance(0.5):
            del qudits[1]["max_frequency"], qudits[1]["asymmetry"]
        self.part, self.with_neighbours = self.one_of(("a", "acb"), ("b", "acbd"), ("bd", "acbd"), ("acb", "acbd"))
        return qudits, couplings

    def add_decay_and_noise(self):
        """Each multiplies the work of a simulation, so only small devices get them."""
        qudits = self.tables["qudit"]
        if len(qudits) < 3 and self.chance(0.3):
            self.one_of(*qudits).update(t1=self.between(40e3, 90e3), t2=self.between(20e3, 60e3))
        if len(qudits) < 3 and self.chance(0.3):
            parameter, width = self.one_of(("frequency", 3e-4), ("amplitude", 0.003))
            # Only the first qudit is sure to have a drive, whose amplitude could vary.
            name = self.one_of(*qudits)["name"]
            source = {"parameter": parameter, "qudit": "a" if parameter == "amplitude" else name}
            source |= {"width": width, "points": 3}
            self.tables["noise"] = [source | {"distribution": self.one_of("uniform", "normal")}]

    def add_drives_and_their_gate(self):
        chip = Device.from_tables(self.tables)
        device = chip.part(self.part or chip.names)
        frequencies = {name: transitions[0] for name, transitions in device.transitions().items()}
        frame = np.mean([qudit.frequency or qudit.energies_and_charge[0][1] for qudit in device.qudits])
        if self.part or self.chance(0.3):
            frame = self.between(frame - 0.1, frame + 0.1)
            for qudit in self.tables["qudit"]:
                qudit["rotating_frequency"] = frame
        drives, waveforms = [], {}
        for qudit in device.qudits:
            if qudit.essential_levels > 1 and (not drives or self.chance(0.6)):
                drives.append(self.microwave_drive(qudit, frequencies[qudit.name], frame, chip))
                waveforms[qudit.name] = self.waveform(frame, drives[-1]["carriers"], 0.012)
            if qudit.max_frequency or (qudit.el is None and self.chance(0.1)):
                drives.append(self.flux_drive(qudit, device))
                waveforms[f"{qudit.name}_flux"] = self.plateau(drives[-1]["max_amplitude"] / 2)
        self.tables |= {"drive": drives, "controls": {"splines": SPLINES}}
        self.add_gate(device, waveforms)
        self.write_first_guess(waveforms.values())

    def microwave_drive(self, qudit, frequency, frame, device):
        carriers = [frequency - frame + offset for offset in self.one_of([0], [0, self.between(-0.05, 0.05)])]
        drive = {"qudit": qudit.name, "carriers": carriers, "max_amplitude": 0.05}
        others = [name for name in device.names if name != qudit.name]
        if others and self.chance(0.5):
            drive["crosstalk"] = {self.one_of(*others): f"{self.between(-0.1, 0.1)}{self.between(-0.1, 0.1):+}j"}
        if self.chance(0.3):
            drive["gain"] = f"{self.between(0.8, 1.1)}{self.between(-0.3, 0.3):+}j"
        if self.chance(0.7):
            drive |= self.instrument(qudit.name, 0.06, lo=round(frequency + self.between(-0.08, 0.08), 3))
            drive["intermediate_frequency"] = self.one_of(0, self.between(-0.15, 0.15))
        return drive

    def flux_drive(self, qudit, device):
        """The drive moves a coupler by a few hundred MHz, and a qubit by some tens."""
        if qudit.max_frequency is None:
            limit = 0.04
        else:
            limit = 0.14 if qudit.frequency == qudit.max_frequency else 0.025
            limit *= 1 if qudit.essential_levels > 1 else 2.5 if qudit.frequency == qudit.max_frequency else 6
        drive = {"qudit": qudit.name, "type": "flux", "carriers": [0], "max_amplitude": limit}
        if self.chance(0.3):
            drive["gain"] = self.between(0.8, 1.1)
        alike = [other.name for other in device.qudits if bool(other.max_frequency) == bool(qudit.max_frequency)]
        alike.remove(qudit.name)
        if alike and self.chance(0.5):
            drive["crosstalk"] = {self.one_of(*alike): self.between(-0.1, 0.1)}
        return drive | (self.instrument(f"{qudit.name}_flux", 0.5, lo=None) if self.chance(0.7) else {})

    def instrument(self, name, full_scale, lo):
        table = {"rate": self.one_of(1, 2, 2.5)}
        table["reconstruction"] = self.one_of("hold", "hold", "interpolate")
        if lo is not None:
            table["lo"] = lo
        if self.chance(0.5):
            table["bandwidth"] = self.between(0.3, 0.6)
        if self.chance(0.5):
            table |= {"full_scale": full_scale, "bits": self.one_of(9, 12, 14)}
        if self.chance(0.2):
            table["exponentials"] = [{"amplitude": self.between(-0.03, 0.03), "time": self.between(3, 40)}]
        if lo is None and self.chance(0.2):
            table["high_pass"] = self.between(5e3, 30e3)
        if self.chance(0.15):
            table["filter"] = {"feedforward": [0.95, self.between(-0.1, 0.1)], "feedback": [self.between(-0.1, 0.1)]}
        if self.chance(0.3):
            table["response"] = self.one_of(self.write_step, self.write_s21)(f"{name}_line.csv", lo or 0.0)
        return table

    def write_step(self, path, _lo):
        """The step rises quickly, and overshoots a little."""
        times = np.linspace(0, 10, 101)
        step = 1 - np.exp(-times / self.between(0.15, 0.3))
        step *= 1 + self.between(-0.05, 0.05) * np.exp(-times / 0.6)
        np.savetxt(path, np.c_[times, 0.4 * step], delimiter=",", header="time_ns,step", comments="")
        return path

    def write_s21(self, path, lo):
        """The line is a Gaussian band-pass with a little delay. For a flux, the band is centred on zero."""
        frequencies = np.linspace(max(lo - 4, 0), lo + 4, 2001)
        offsets = frequencies - lo - (self.between(-0.1, 0.1) if lo else 0)
        width = min(self.between(0.5, 0.8), lo / 4 or 1)
        s21 = 0.1 * np.exp(-((offsets / width) ** 2) / 2 - 1j * tau * frequencies * self.between(0, 0.3))
        np.savetxt(
            path, np.c_[frequencies, s21.real, s21.imag], delimiter=",", header="frequency_ghz,re,im", comments=""
        )
        return path

    def waveform(self, frame, carriers, size):
        shape = np.zeros(SPLINES)
        shape[2:-2] = 0.4, 1, 1, 0.4
        amplitudes = size * np.exp(1j * self.random.uniform(0, tau, (len(carriers), 1)))
        wiggles = self.random.uniform(0.8, 1.2, (len(carriers), SPLINES))
        return Waveform(self.duration, frame, np.array(carriers), amplitudes * wiggles * shape)

    def plateau(self, height):
        waveform = self.waveform(0.0, [0.0], height)
        return replace(waveform, coefficients=abs(waveform.coefficients))

    def add_gate(self, device, waveforms):
        qubits = [qudit.name for qudit in device.qudits if qudit.essential_levels > 1]
        gate = {"qudits": qubits, "matrix": np.eye(2 ** len(qubits)), "duration": self.duration}
        gate["basis"] = "dressed" if len(self.tables["qudit"]) > 2 else self.one_of("dressed", "dressed", "bare")
        gate |= {"frame": self.one_of("qudit", "qudit", "qudit", "lab"), "virtual_z": bool(self.chance(0.6))}
        self.tables["gate"] = gate
        experiment = Experiment.from_waveforms(self.tables, waveforms).only(self.part)
        error = self.random.normal(size=(len(gate["matrix"]),) * 2) * 0.003
        gate["matrix"] = expm(1j * (error + error.T)) @ polar(experiment.achieved())[0]
        for qubit in range(len(qubits)) if gate["virtual_z"] else ():
            excited = np.array([ket[qubit] for ket in np.ndindex(*[2] * len(qubits))])
            gate["matrix"] = np.exp(1j * self.between(-3, 3) * excited)[:, None] * gate["matrix"]
        # The goal is within reach, since `optimize` checks more levels only for a pulse that meets it.
        goal = min(1e-3 + 2 * experiment.final_leakage(), 0.1)
        self.tables["optimizer"] = {"target_infidelity": goal, "max_iterations": self.one_of(0, 2), "restarts": 0}

    def write_first_guess(self, waveforms):
        """The order is that of the vector α in docs/conventions.md."""
        rows = [[row.real, row.imag] for waveform in waveforms for row in waveform.coefficients]
        np.savetxt("first_guess.txt", tau * np.ravel(rows))
        self.tables["optimizer"]["initial"] = "first_guess.txt"
