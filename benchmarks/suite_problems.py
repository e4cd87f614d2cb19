"""The suite's problems. Each states only a device, a gate, a duration and limits, in GHz and ns.

A kind is a function from a random generator to a spec. Its ranges are those of today's hardware, and its duration is a
few times what the weakest coupling or the amplitude needs.
"""

import zlib
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

Table = dict[str, Any]
_AS_CALIBRATED = {"basis": "dressed", "virtual_z": True}


def _transmon(random: Generator, name: str, frequency: float, **keys: Any) -> Table:
    return {"name": name, "frequency": frequency, "self_kerr": random.uniform(0.29, 0.34)} | keys


def _exchange(first: str, second: str, strength: float) -> Table:
    return {"qudits": [first, second], "exchange": strength}


def _matrix(array: np.ndarray) -> list[list[str]]:
    return [[f"{entry:.14f}" for entry in row] for row in array.astype(complex)]


def _spec(qudits: list[Table], couplings: list[Table], gate: Table, amplitude: float) -> Table:
    tables = {"qudit": qudits, "coupling": couplings, "gate": gate, "controls": {"max_amplitude": amplitude}}
    return {name: table for name, table in tables.items() if table}


def _chain(random: Generator, offsets: Sequence[float], gate: Table, periods: float) -> Table:
    """Fixed transmons in a row, for `periods` of the weakest exchange."""
    base, names = random.uniform(4.8, 5.1), "abc"[: len(offsets)]
    qudits = [_transmon(random, name, base + offset) for name, offset in zip(names, offsets, strict=True)]
    couplings = [_exchange(*pair, random.uniform(0.002, 0.003)) for pair in pairwise(names)]
    duration = round(periods / min(coupling["exchange"] for coupling in couplings))
    return _spec(qudits, couplings, gate | _AS_CALIBRATED | {"duration": duration}, 0.05)


def cross_resonance_near(random: Generator) -> Table:
    return _chain(random, [random.uniform(0.06, 0.13), 0], {"name": "cnot"}, 0.65)


def cross_resonance_far(random: Generator) -> Table:
    """Outside the straddling regime, where the interaction is weak."""
    return _chain(random, [random.uniform(0.39, 0.44), 0], {"name": "cnot"}, 0.9)


def idle_neighbour(random: Generator) -> Table:
    offsets = [0, random.uniform(0.18, 0.21), random.uniform(0.07, 0.11)]
    return _chain(random, offsets, {"name": "cnot", "qudits": ["b", "a"]}, 0.85)


def toffoli(random: Generator) -> Table:
    return _chain(random, [random.uniform(0.2, 0.24), 0, random.uniform(0.09, 0.13)], {"name": "toffoli"}, 1.7)


def robust_cnot(random: Generator) -> Table:
    spec = _chain(random, [random.uniform(0.07, 0.12), 0], {"name": "cnot"}, 0.75)
    drifts = [
        {"parameter": "frequency", "qudit": name, "distribution": "normal", "width": random.uniform(4e-5, 8e-5)}
        for name in "ab"
    ]
    noise = [source | {"points": 3} for source in (*drifts, {"parameter": "amplitude", "width": 0.006})]
    return spec | {"noise": noise, "optimizer": {"target_infidelity": 3e-4}}


def flux_cz(random: Generator) -> Table:
    """The upper qubit's flux line can bring |11⟩ to |20⟩."""
    low, detuning, exchange = random.uniform(4.6, 5.0), random.uniform(0.55, 0.7), random.uniform(0.011, 0.016)
    return {
        "qudit": [_transmon(random, "a", low + detuning), _transmon(random, "b", low)],
        "coupling": [_exchange("a", "b", exchange)],
        "drive": [{"qudit": "a", "type": "flux", "max_amplitude": detuning - 0.15}],
        "gate": {"name": "cz", "duration": round(1 / (2 * sqrt(2) * exchange) + 20)} | _AS_CALIBRATED,
    }


def coupler_cz(random: Generator) -> Table:
    low, gap = random.uniform(4.3, 4.7), random.uniform(1.15, 1.3)
    high = low + random.uniform(0.13, 0.17)
    return {
        "qudit": [
            _transmon(random, "a", high, self_kerr=random.uniform(0.2, 0.23)),
            _transmon(random, "coupler", high + gap, self_kerr=random.uniform(0.1, 0.14), essential_levels=1),
            _transmon(random, "b", low, self_kerr=random.uniform(0.2, 0.23)),
        ],
        "coupling": [
            *(_exchange(name, "coupler", random.uniform(0.07, 0.085)) for name in "ab"),
            _exchange("a", "b", random.uniform(0.004, 0.006)),
        ],
        "drive": [
            {"qudit": "coupler", "type": "flux", "max_amplitude": f"{gap - 0.1:.3f} GHz"},
            {"qudit": "b", "type": "flux", "max_amplitude": 0.12},
        ],
        "gate": {"name": "cz", "duration": 64} | _AS_CALIBRATED,
    }


def _lowest_levels(hamiltonian: np.ndarray, charge: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A circuit's Hamiltonian and charge in its own eigenbasis."""
    energies, states = np.linalg.eigh(hamiltonian)
    states = states[:, :count]
    states = states * np.sign(states[abs(states).argmax(axis=0), range(count)])  # the same on every machine
    return np.diag(energies[:count] - energies[0]), states.T @ charge @ states


def _fluxonium(ec: float, el: float, ej: float) -> tuple[np.ndarray, np.ndarray]:
    """4 E_C n² + E_L φ²/2 + E_J cos φ, which is half a flux quantum, in the states of its oscillator."""
    lowering, spread = np.diag(np.sqrt(np.arange(1, 60)), 1), (2 * ec / el) ** 0.25
    phases, states = np.linalg.eigh(spread * (lowering + lowering.T))
    hamiltonian = sqrt(8 * ec * el) * lowering.T @ lowering + ej * (states * np.cos(phases)) @ states.T
    return _lowest_levels(hamiltonian, 0.5j / spread * (lowering.T - lowering), 4)


def two_fluxonia(random: Generator) -> Table:
    """Their capacitor splits |11⟩-|21⟩ from |10⟩-|20⟩, so that a full turn on one of them gives a CZ."""
    first, first_charge = _fluxonium(random.uniform(1.0, 1.1), random.uniform(0.9, 1.0), random.uniform(4.6, 4.9))
    second, second_charge = _fluxonium(random.uniform(1.0, 1.1), random.uniform(1.1, 1.2), random.uniform(5.2, 5.5))
    drift = np.kron(first, np.eye(4)) + np.kron(np.eye(4), second)
    drift = drift + random.uniform(0.25, 0.3) * np.kron(first_charge, second_charge)
    return {
        "qudit": [{"name": name, "guard_levels": 2} for name in "ab"],
        "hamiltonian": {"drift": _matrix(drift)},
        "drive": [{"qudit": "a", "type": "real", "operator": _matrix(first_charge), "max_amplitude": 0.1}],
        "gate": {"name": "cz", "duration": 80} | _AS_CALIBRATED,
    }


def transmon_eigenbasis(random: Generator) -> Table:
    """A fast gate with no rotating frame: 4 E_C n² − E_J cos φ, driven through its charge."""
    ec, ej, charges = random.uniform(0.22, 0.28), random.uniform(12, 15), np.arange(-25.0, 26)
    hamiltonian = np.diag(4 * ec * charges**2) - ej / 2 * (np.eye(51, k=1) + np.eye(51, k=-1))
    drift, charge = _lowest_levels(hamiltonian, np.diag(charges), 8)
    return {
        "qudit": [{"name": "q", "guard_levels": 6}],
        "hamiltonian": {"drift": _matrix(drift)},
        "drive": [{"type": "real", "operator": _matrix(charge), "max_amplitude": 0.3}],
        "gate": {"name": str(random.choice(["x", "h"])), "duration": 12},
    }


def ququart_with_flux(random: Generator) -> Table:
    qudit = _transmon(random, "q", random.uniform(4.6, 5.4), self_kerr=random.uniform(0.19, 0.24), essential_levels=4)
    return {
        "qudit": [qudit],
        "drive": [{"max_amplitude": 0.07}, {"type": "flux", "max_amplitude": 0.8}],
        "gate": {"name": "swap", "levels": [2, 3], "duration": int(random.integers(14, 18))},
    }


def fock_state(random: Generator) -> Table:
    photons, shift = int(random.integers(2, 6)), random.uniform(0.0018, 0.003)
    cavity = {"name": "cavity", "frequency": random.uniform(4.2, 4.6), "self_kerr": random.uniform(2e-6, 6e-6)}
    qudits = [
        _transmon(random, "q", random.uniform(5.5, 6.0), guard_levels=1),
        cavity | {"essential_levels": photons + 1, "guard_levels": 12},
    ]
    gate = {"from_state": "0,0", "to_state": f"0,{photons}", "duration": round((0.9 + 0.15 * photons) / shift)}
    spec = _spec(qudits, [{"qudits": ["q", "cavity"], "cross_kerr": shift}], gate, 0.008)
    return spec | {"optimizer": {"target_infidelity": 1e-3}}


def cavity_bus(random: Generator) -> Table:
    """The qubits interact only through their dispersive shifts of an empty cavity."""
    qudits = [
        _transmon(random, "a", random.uniform(4.2, 4.5), guard_levels=1),
        _transmon(random, "b", random.uniform(4.9, 5.2), guard_levels=1),
        {"name": "bus", "frequency": random.uniform(7, 8), "self_kerr": 2e-5, "essential_levels": 1, "guard_levels": 9},
    ]
    couplings = [{"qudits": [name, "bus"], "cross_kerr": random.uniform(0.0025, 0.0035)} for name in "ab"]
    return _spec(qudits, couplings, {"name": "cnot", "duration": 640}, 0.015)


def qft(random: Generator, qubits: int) -> Table:
    names, exchange = "abcd"[:qubits], random.uniform(0.0045, 0.006)
    frequencies = random.uniform(4.6, 5.0) + np.cumsum(random.uniform(0.05, 0.08, qubits))
    qudits = [{"name": name, "frequency": f, "guard_levels": 0} for name, f in zip(names, frequencies, strict=True)]
    gate = {"name": "qft", "duration": round(0.32 * qubits**2 / exchange)}
    return _spec(qudits, [_exchange(*pair, exchange) for pair in pairwise(names)], gate, 0.03)


def _one_qudit(random: Generator, levels: int, gate: Table, amplitude: float, periods: float) -> Table:
    qudit = _transmon(random, "q", random.uniform(4.5, 5.5), essential_levels=levels)
    return _spec([qudit], [], gate | {"duration": round(periods / amplitude)}, amplitude)


def swap_ladder(random: Generator) -> Table:
    top = int(random.integers(3, 7))
    return _one_qudit(random, top + 1, {"name": "swap", "levels": [0, top]}, random.uniform(0.008, 0.012), 0.55 * top)


def qutrit_gate(random: Generator) -> Table:
    return _one_qudit(random, 3, {"name": str(random.choice(["qft", "shift"]))}, random.uniform(0.015, 0.03), 1.2)


def _haar(random: Generator, size: int) -> Table:
    q, r = np.linalg.qr(random.normal(size=(size, size)) + 1j * random.normal(size=(size, size)))
    return {"matrix": _matrix(q * np.exp(1j * np.angle(r.diagonal())))}


def haar_ququart(random: Generator) -> Table:
    return _one_qudit(random, 4, _haar(random, 4), random.uniform(0.015, 0.03), 2)


def haar_pair(random: Generator) -> Table:
    return _chain(random, [random.uniform(0.07, 0.13), 0], _haar(random, 4), 1.2)


def _with_decay(random: Generator, spec: Table) -> Table:
    lifetimes = {"t1": random.uniform(4e4, 8e4), "t2": random.uniform(3e4, 6e4)}
    return spec | {"qudit": [qudit | lifetimes for qudit in spec["qudit"]], "solver": {"equation": "lindblad"}}


def qutrit_under_decay(random: Generator) -> Table:
    return _with_decay(random, qutrit_gate(random))


def flux_cz_under_decay(random: Generator) -> Table:
    spec = flux_cz(random)
    return _with_decay(random, spec | {"qudit": [qudit | {"guard_levels": 1} for qudit in spec["qudit"]]})


def lossy_transfer(random: Generator) -> Table:
    """From |0⟩ to |2⟩, past a level that decays within the gate."""
    spec = _one_qudit(random, 3, {"from_state": "0", "to_state": "2"}, random.uniform(0.03, 0.04), 3)
    jump = {"operator": {"size": 4, "entries": [[0, 1, 1]]}, "time": f"{random.uniform(40, 80):.0f} ns"}
    qudits = [qudit | {"guard_levels": 1} for qudit in spec["qudit"]]
    return spec | {"qudit": qudits, "jump": [jump], "solver": {"equation": "lindblad"}}


def qubit_reset(random: Generator) -> Table:
    """A flux line brings the qubit to a lossy resonator."""
    frequency, detuning = random.uniform(4.8, 5.2), random.uniform(0.3, 0.4)
    resonator = {"name": "r", "frequency": frequency, "essential_levels": 1, "guard_levels": 1, "t1": "12 ns"}
    return {
        "qudit": [_transmon(random, "q", frequency + detuning, guard_levels=1), resonator],
        "coupling": [_exchange("q", "r", random.uniform(0.015, 0.025))],
        "drive": [{"qudit": "q", "type": "flux", "max_amplitude": detuning + 0.1}],
        "gate": {"from_state": "any", "to_state": "0", "duration": 80},
        "solver": {"equation": "lindblad"},
    }


def _instrument(random: Generator) -> Table:
    return {"instrument": {"rate": 1.0, "bandwidth": random.uniform(0.25, 0.4)}}


def filtered_cnot(random: Generator) -> Table:
    return cross_resonance_near(random) | _instrument(random)


def filtered_flux_cz(random: Generator) -> Table:
    return flux_cz(random) | _instrument(random)


def free_samples(random: Generator) -> Table:
    spec = qutrit_gate(random) | _instrument(random)
    return spec | {"controls": spec["controls"] | {"shape": "samples"}}


def least_energy(random: Generator) -> Table:
    return qutrit_gate(random) | {"optimizer": {"minimize": "energy"}}


def least_roughness(random: Generator) -> Table:
    return flux_cz(random) | {"optimizer": {"minimize": "roughness"}}


def bounded_leakage(random: Generator) -> Table:
    spec = _one_qudit(random, 3, {"name": "swap", "levels": [0, 2]}, random.uniform(0.02, 0.03), 1.6)
    return spec | {"optimizer": {"max_leakage": random.uniform(2e-4, 4e-4)}}


def encoded_x(random: Generator) -> Table:
    """A logical X in the smallest binomial code, whose words are (|0⟩ + |4⟩)/√2 and |2⟩."""
    shift, zero = random.uniform(0.0025, 0.0035), ["1/sqrt(2)", 0, 0, 0, "1/sqrt(2)"]
    cavity = {"name": "cavity", "frequency": 6.5, "self_kerr": 1e-5, "essential_levels": 5, "guard_levels": 7}
    states = [{"from": zero, "to": "2"}, {"from": "2", "to": zero}]
    gate = {"qudits": ["cavity"], "states": states, "duration": round(3 / shift)}
    qudits = [_transmon(random, "q", random.uniform(4.8, 5.2), guard_levels=1), cavity]
    spec = _spec(qudits, [{"qudits": ["q", "cavity"], "cross_kerr": shift}], gate, 0.006)
    return spec | {"guard": {"falloff": 0.01}, "optimizer": {"target_infidelity": 1e-3}}


def shortest_x(random: Generator) -> Table:
    return _one_qudit(random, 2, {"name": "x"}, random.uniform(0.025, 0.04), 0.7)


_FLAGS = {"shortest_x": ("--shortest", "--grid=1")}


class Problem(NamedTuple):
    name: str
    is_held_out: bool
    spec: Table
    flags: tuple[str, ...]
    """Further arguments of `qctrl optimize`."""


_KINDS: dict[str, Callable[[Generator], Table]] = {
    kind.__name__: kind
    for kind in (
        cross_resonance_near,
        cross_resonance_far,
        idle_neighbour,
        toffoli,
        robust_cnot,
        flux_cz,
        coupler_cz,
        two_fluxonia,
        transmon_eigenbasis,
        ququart_with_flux,
        fock_state,
        cavity_bus,
        swap_ladder,
        qutrit_gate,
        haar_ququart,
        haar_pair,
        qutrit_under_decay,
        flux_cz_under_decay,
        lossy_transfer,
        qubit_reset,
        filtered_cnot,
        filtered_flux_cz,
        free_samples,
        least_energy,
        least_roughness,
        bounded_leakage,
        encoded_x,
        shortest_x,
    )
} | {"qft3": partial(qft, qubits=3), "qft4": partial(qft, qubits=4)}


def _rounded(value: Any) -> Any:
    """Numbers as a person would type them: to the kHz."""
    if isinstance(value, dict):
        return {key: _rounded(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_rounded(entry) for entry in value]
    return round(float(value), 6) if isinstance(value, float) else value


def draw_problems() -> list[Problem]:
    """Three of each kind, of which the third is held out. The name is the seed, so a new kind changes no other."""
    problems = []
    for kind, draw in _KINDS.items():
        for number in (1, 2, 3):
            name = f"{kind}-{number}"
            spec = _rounded(draw(np.random.default_rng(zlib.crc32(name.encode()))))
            problems.append(Problem(name, number == 3, spec, _FLAGS.get(kind, ())))
    return problems
