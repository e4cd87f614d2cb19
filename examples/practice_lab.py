"""A practice laboratory for `qctrl calibrate`: a simulated device whose errors are hidden from qctrl.

    qctrl calibrate gate.h5 -o calibration --run "python practice_lab.py gate.h5"
    python practice_lab.py gate.h5 calibration      # the true error of the calibrated pulse

It reads the nominal device from the pulse file, and draws the errors from a seed. It uses QuTiP and none of qctrl's
code, so it also shows all that a real laboratory must read and write. The device is made of Kerr oscillators in the
rotating-wave approximation, and its generators hold their samples. Frequencies are in GHz and times in ns.
"""

import argparse
import csv
import functools
import itertools
import json
import tomllib
from collections.abc import Callable
from math import pi, tau
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import qutip
from scipy.ndimage import gaussian_filter1d
from scipy.sparse import csr_matrix

ROTATIONS = {"x": (pi, 0), "y": (pi, 1), "x90": (pi / 2, 0), "-x90": (-pi / 2, 0), "y90": (pi / 2, 1)}
ROTATIONS["-y90"] = (-pi / 2, 1)
PAULIS = qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()
GATES = {"x": qutip.sigmax(), "sx": qutip.gates.sqrtnot(), "cnot": qutip.gates.cnot(), "cz": qutip.gates.cz_gate()}
GATES["identity"] = qutip.qeye(2)
# A signal is kept at this many points in each sample, and decay acts between this many slices of a pulse.
POINTS, SLICES = 20, 8

Table = dict[str, Any]
Channel = Callable[[np.ndarray], np.ndarray]


class Laboratory:
    """The device of a pulse file with errors drawn at random. `size` scales them all, so 0 gives the nominal device."""

    def __init__(self, pulse_file: Path | str, seed: int = 0, size: float = 1.0, *, reads_two: bool = False) -> None:
        with h5py.File(pulse_file) as file:
            self.spec = tomllib.loads(file["spec"][()].decode())
        self.qudits = {qudit["name"]: qudit for qudit in self.spec["qudit"]}
        self.couplings = self.spec.get("coupling", [])
        self.drives = {drive["name"]: self.spec.get("instrument", {}) | drive for drive in self.spec["drive"]}
        self.levels = [qudit["essential_levels"] + qudit["guard_levels"] for qudit in self.qudits.values()]
        self.qubits = [name for name, qudit in self.qudits.items() if qudit["essential_levels"] == 2]
        self.kets = np.array(list(np.ndindex(*self.levels)))
        self.outcomes = [
            "".join(digits) for digits in itertools.product("012"[: 2 + reads_two], repeat=len(self.qubits))
        ]
        self.random = np.random.default_rng(seed)
        self.draw_device(size)
        self.draw_lines(size)
        self.draw_apparatus(size, reads_two)

    def draw_device(self, size: float) -> None:
        normal = self.random.normal
        for qudit in self.qudits.values():
            if "max_frequency" in qudit:
                top, idle = (qudit[key] + qudit["self_kerr"] for key in ("max_frequency", "frequency"))
                depth = (1 - (idle / top) ** 4) / (1 - qudit.get("asymmetry", 0) ** 2)
                qudit["idle_flux"] = np.arcsin(depth**0.5) / pi + size * normal(0, 0.003)
            qudit["frequency"] += size * normal(0, 50e-6)
            qudit["self_kerr"] += size * normal(0, 1e-3)
            qudit["t1"], qudit["t2"] = self.random.uniform(60e3, 120e3), self.random.uniform(50e3, 100e3)
        for coupling in self.couplings:
            coupling["exchange"] *= 1 + size * normal(0, 0.04)

    def draw_lines(self, size: float) -> None:
        normal = self.random.normal
        for drive in self.drives.values():
            drive["gain"] = complex(drive.get("gain", 1)) * (1 + size * normal(0, 0.02))
            drive["crosstalk"] = {name: complex(share) for name, share in drive.get("crosstalk", {}).items()}
            if drive["type"] == "microwave":
                drive["gain"] *= np.exp(1j * size * normal(0, 0.03))
                drive["echo"] = size * 0.014 * np.exp(1j * self.random.uniform(0, tau))
                for name in self.qubits:
                    if name != drive["qudit"]:
                        stray = size * complex(*normal(0, 0.02 / 2**0.5, 2))
                        drive["crosstalk"][name] = drive["crosstalk"].get(name, 0) + stray
            else:
                drive["echo"] = size * 0.014 * self.random.choice([-1, 1])
                if "bandwidth" in drive:
                    drive["bandwidth"] *= 1 + size * normal(0, 0.05)
            drive["echo_delay"], drive["skew"] = self.random.uniform(2, 10), 0.0
        drive["skew"] = size * 0.1  # the last line is late

    def draw_apparatus(self, size: float, reads_two: bool) -> None:
        """Draw a readout that errs by a few percent, and rotations that are 0.3° off about a random axis."""
        self.rotations, confusions = {}, []
        for name, levels in zip(self.qudits, self.levels, strict=True):
            if name not in self.qubits:
                confusions.append(np.ones((1, levels)))
                continue
            up, down = self.random.uniform(0.01, 0.02), self.random.uniform(0.02, 0.04)
            read = np.array([[1 - up, down, 0.01], [up, 0.99 - down, 0.05], [0, 0.01, 0.94]])
            read = read if reads_two else np.array([read[0], read[1] + read[2]])
            confusions.append(read[:, np.minimum(np.arange(levels), 2)])
            self.rotations[name, "i"] = np.eye(self.kets.shape[0])
            for label, (angle, axis) in ROTATIONS.items():
                direction = self.random.normal(size=3)
                direction *= size * np.radians(0.3) / np.linalg.norm(direction)
                error = sum(part * pauli for part, pauli in zip(direction.tolist(), PAULIS, strict=True))
                turn = np.eye(levels, dtype=complex)
                turn[:2, :2] = ((-0.5j * error).expm() * (-0.5j * angle * PAULIS[axis]).expm()).full()
                self.rotations[name, label] = self.on(name, qutip.Qobj(turn)).full()
        self.confusion = functools.reduce(np.kron, confusions)

    def on(self, name: str, operator: qutip.Qobj) -> qutip.Qobj:
        return qutip.expand_operator(operator, self.levels, list(self.qudits).index(name))

    def lowering(self, name: str) -> qutip.Qobj:
        return self.on(name, qutip.destroy(self.levels[list(self.qudits).index(name)]))

    def number(self, name: str) -> qutip.Qobj:
        return self.on(name, qutip.num(self.levels[list(self.qudits).index(name)]))

    def drift(self) -> tuple[qutip.Qobj, np.ndarray]:
        """Return the idle Hamiltonian in the rotating frames, and its dressed states in the order of the kets."""
        uncoupled, coupled = 0, 0
        for name, qudit in self.qudits.items():
            n = self.number(name)
            uncoupled += (qudit["frequency"] - qudit["rotating_frequency"]) * n - qudit["self_kerr"] / 2 * n * (n - 1)
        for coupling in self.couplings:
            first, second = coupling["qudits"]
            hop = self.lowering(first).dag() * self.lowering(second)
            coupled += coupling["exchange"] * (hop + hop.dag())
            coupled -= coupling["cross_kerr"] * self.number(first) * self.number(second)
        hamiltonian, wanted = uncoupled + coupled, uncoupled.diag().real
        if self.spec.get("model", {}).get("frequencies") == "measured":
            # Move the bare levels 1 and 2 of each qudit until its dressed ones have the given values.
            for _, (place, name) in itertools.product(range(8), enumerate(self.qudits)):
                alone = self.kets.sum(axis=1) == self.kets[:, place]
                _, first, second, *_ = (wanted - self.dressed(hamiltonian)[0])[alone]
                n = self.number(name)
                hamiltonian += first * n + (second - 2 * first) / 2 * n * (n - 1)
        return hamiltonian, self.dressed(hamiltonian)[1]

    def dressed(self, hamiltonian: qutip.Qobj) -> tuple[np.ndarray, np.ndarray]:
        # States with different numbers of excitations may be degenerate in the rotating frame, so they are set apart.
        apart = 10.0 * self.kets.sum(axis=1)
        energies, states = np.linalg.eigh(hamiltonian.full() + np.diag(apart))
        order = abs(states).argmax(axis=1)
        states = states[:, order]
        return energies[order] - apart, states * np.exp(-1j * np.angle(states.diagonal()))

    def arriving(self, drive: Table, samples: np.ndarray, rate: float) -> np.ndarray:
        """Send samples through the generator and the cable, and return their envelope at lo, point by point."""
        mixed_in = tau * drive.get("intermediate_frequency", 0) if drive["type"] == "microwave" else 0
        step = 1 / (rate * POINTS)

        def through(values: np.ndarray) -> np.ndarray:
            held = np.repeat(values * np.exp(1j * mixed_in * (np.arange(len(values)) + 0.5) / rate), POINTS)
            if "bandwidth" in drive:
                width = np.log(2) ** 0.5 / (tau * drive["bandwidth"] * step)
                held = gaussian_filter1d(held, width, mode="constant", truncate=6)
            signal = held * np.exp(-1j * mixed_in * (np.arange(len(held)) + 0.5) * step)
            signal = delayed(signal, round(drive["skew"] / step))
            return signal + drive["echo"] * delayed(signal, round(drive["echo_delay"] / step))

        # As in a Rabi experiment, the gain is that of a steady tone at lo.
        steady = through(np.ones(round(60 * rate), complex)).reshape(-1, POINTS)[round(30 * rate)].mean()
        return drive["gain"] * through(samples) / steady

    def controls(self, folder: Path, pulse: Table) -> tuple[np.ndarray, list[list]]:
        """Return the times, and each driven term of the Hamiltonian with its coefficient at those times."""
        with (folder / pulse["samples"]).open(encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
        times = (np.arange(len(rows) * POINTS) + 0.5) / (pulse["rate_ghz"] * POINTS)
        reaching: dict[tuple[str, str], Any] = {}
        for name, drive in self.drives.items():
            samples = np.array([complex(float(row[f"{name}_i"]), float(row[f"{name}_q"])) for row in rows])
            signal = self.arriving(drive, samples, pulse["rate_ghz"])
            for qudit, share in ({drive["qudit"]: 1} | drive["crosstalk"]).items():
                is_microwave = drive["type"] == "microwave"
                beat = pulse["lo_ghz"][name] - self.qudits[qudit]["rotating_frequency"] if is_microwave else 0
                key = qudit, drive["type"]
                reaching[key] = reaching.get(key, 0) + share * signal * np.exp(1j * tau * beat * times)
        terms = []
        for (name, kind), signal in reaching.items():
            if kind == "microwave":
                terms += [[self.lowering(name), signal], [self.lowering(name).dag(), signal.conj()]]
            else:
                terms.append([self.number(name), flux_shift(self.qudits[name], signal.real)])
        return times, terms

    def slices(self, folder: Path, pulse: Table) -> list[np.ndarray]:
        """Return unitaries on the dressed states whose product, from right to left, is one play of the pulse."""
        (hamiltonian, dressed), (times, terms) = self.drift(), self.controls(folder, pulse)
        duration = pulse["duration_ns"]
        evolving = qutip.QobjEvo([hamiltonian, *terms], tlist=times, order=3).to("csr")
        options = {"method": "vern7", "atol": 1e-6, "rtol": 1e-6, "nsteps": 10**7, "max_step": 1 / pulse["rate_ghz"]}
        until = qutip.propagator(tau * evolving, np.linspace(0, duration, SLICES + 1), options=options)
        until = [dressed.conj().T @ each.full() @ dressed for each in until]
        slices = [later @ np.linalg.inv(earlier) for earlier, later in itertools.pairwise(until)]
        slices[-1] = self.frame_turn(pulse)[:, None] * slices[-1]
        return slices

    def frame_turn(self, pulse: Table) -> np.ndarray:
        """Return the phase factors that take each state from the rotating frames to those of the play."""
        angles = [
            tau * pulse["duration_ns"] * (pulse["frame_frequency_ghz"][name] - qudit["rotating_frequency"])
            - pulse["virtual_z_rad"][name]
            for name, qudit in self.qudits.items()
        ]
        return np.exp(1j * self.kets @ angles)

    def decay(self) -> csr_matrix:
        """Return the generator of T1 and T2, for density matrices that are stacked by rows."""
        jumps = []
        for name, qudit in self.qudits.items():
            dephasing = 1 / qudit["t2"] - 0.5 / qudit["t1"]
            jumps += [self.lowering(name) / qudit["t1"] ** 0.5, (2 * dephasing) ** 0.5 * self.number(name)]
        # These jumps are real, so it makes no difference that QuTiP stacks by columns.
        return qutip.liouvillian(None, [jump.to("csr") for jump in jumps]).to("csr").data_as("csr_matrix")

    def channel(self, folder: Path, pulse: Table) -> Channel:
        """Return what one play does to a density matrix. Decay is weak within a slice, so it acts to first order."""
        slices = self.slices(folder, pulse)
        decay = pulse["duration_ns"] / len(slices) * self.decay()

        def play(state: np.ndarray) -> np.ndarray:
            for unitary in slices:
                state = unitary @ (state + (decay @ state.ravel()).reshape(state.shape)) @ unitary.conj().T
            return state

        return play

    def probabilities(self, experiment: Table, channel: Channel | None) -> np.ndarray:
        def rotated(state: np.ndarray, labels: list[str]) -> np.ndarray:
            for name, label in zip(self.qubits, labels, strict=True):
                state = self.rotations[name, label] @ state @ self.rotations[name, label].conj().T
            return state

        state = np.zeros((len(self.kets),) * 2, complex)
        state[0, 0] = 1
        state = rotated(state, experiment["prepare"])
        for _ in range(experiment["repeat"]):
            if channel is not None:
                state = channel(state)
            state = rotated(state, experiment["between"])
        read = np.maximum(self.confusion @ rotated(state, experiment["measure"]).diagonal().real, 0)
        return read / read.sum()

    def measure(self, folder: Path) -> None:
        """Run the experiments of a round's folder, and write counts.csv there."""
        plan = json.loads((folder / "experiments.json").read_text(encoding="utf-8"))
        assert plan["qudits"] == self.qubits, "these experiments are for another device"
        channels = {name: self.channel(folder, pulse) for name, pulse in plan["pulses"].items()}
        rows = [["id", *self.outcomes]]
        for experiment in plan["experiments"]:
            probabilities = self.probabilities(experiment, channels.get(experiment["pulse"]))
            rows.append([experiment["id"], *self.random.multinomial(experiment["shots"], probabilities)])
        with (folder / "counts.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)

    def true_error(self, folder: Path, pulse: Table) -> float:
        """Return the coherent error of a play. No real laboratory can: it knows neither its device nor its gate."""
        play = functools.reduce(np.matmul, reversed(self.slices(folder, pulse)))
        essential = np.flatnonzero(
            (self.kets < [each["essential_levels"] for each in self.qudits.values()]).all(axis=1)
        )
        gate = self.spec["gate"]
        names = gate["name"] if isinstance(gate["name"], list) else [gate["name"]]
        places = [self.qubits.index(name) for name in gate["qudits"]]
        target = qutip.expand_operator(qutip.tensor([GATES[name] for name in names]), [2] * len(self.qubits), places)
        return 1 - abs(np.vdot(target.full(), play[np.ix_(essential, essential)]) / len(essential)) ** 2


def delayed(signal: np.ndarray, points: int) -> np.ndarray:
    return np.concatenate([np.zeros(points), signal])[: len(signal)]


def flux_shift(qudit: Table, flux: np.ndarray) -> np.ndarray:
    """Return how far a flux moves a split transmon. Without a flux curve, the drive is that shift already."""
    if "idle_flux" not in qudit:
        return flux

    def curve(total: np.ndarray) -> np.ndarray:
        return (np.cos(pi * total) ** 2 + (qudit.get("asymmetry", 0) * np.sin(pi * total)) ** 2) ** 0.25

    return (qudit["frequency"] + qudit["self_kerr"]) * (
        curve(qudit["idle_flux"] + flux) / curve(qudit["idle_flux"]) - 1
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="A simulated laboratory for qctrl calibrate.")
    parser.add_argument("pulse", type=Path, help="the pulse file as it was designed, which gives the nominal device")
    parser.add_argument("folder", type=Path, help="a round's folder to measure, or a finished calibration to judge")
    parser.add_argument("--seed", type=int, default=0, help="which device is drawn")
    parser.add_argument("--reads-two", action="store_true", help="give the readout an outcome for level 2")
    arguments = parser.parse_args()
    laboratory, folder = Laboratory(arguments.pulse, arguments.seed, reads_two=arguments.reads_two), arguments.folder
    if (folder / "summary.json").exists():
        pulse = json.loads((folder / "summary.json").read_text(encoding="utf-8"))["pulse"]
        print(f"true coherent error {laboratory.true_error(folder, pulse):.1e}")
    else:
        # The device is the same in every round, but its shots are not.
        laboratory.random = np.random.default_rng([arguments.seed, *folder.name.encode()])
        laboratory.measure(folder)


if __name__ == "__main__":
    main()
