"""qctrl against a calibrated DRAG pulse on one transmon under decay, at each of several durations.

DRAG is favoured. At every duration its amplitude, its coefficient and its detuning are tuned on the very figure that is
compared, from several starts and without shot noise. A second DRAG pulse also has a flat top, whose width is tuned
too. All pulses keep to one amplitude limit, get the best virtual Z, and are judged by the same simulation in QuTiP.
Frequencies are in rad/ns and times in ns.
"""

import argparse
import itertools
from collections.abc import Callable
from math import pi, tau
from pathlib import Path

from common import print_header, print_row  # isort: skip (it limits BLAS to one thread before NumPy loads)

import matplotlib.pyplot as plt
import numpy as np
import qutip
from scipy.linalg import expm
from scipy.optimize import minimize

import qctrl_cli

ANHARMONICITY, LIMIT, T1, T2 = -tau * 0.25, tau * 0.1, 100e3, 100e3
ANGLES = {"x": pi, "sx": pi / 2}
DURATIONS = (4, 5, 6, 7, 8, 10, 12, 16, 24, 40)
# This is one level more than qctrl searches with.
LEVELS = 5
# DRAG is tuned on this many time steps. QuTiP's own steps then give its figure.
STEPS = 100

LOWERING, NUMBER = qutip.destroy(LEVELS), qutip.num(LEVELS)
DRIFT = ANHARMONICITY / 2 * NUMBER * (NUMBER - 1)
JUMPS = [LOWERING / T1**0.5, (2 / T2 - 1 / T1) ** 0.5 * NUMBER]
# These are the places of |0><0|, |1><0|, |0><1| and |1><1| in a density matrix that is stacked by columns.
QUBIT = [0, 1, LEVELS, LEVELS + 1]

Drive = Callable[[np.ndarray], np.ndarray]


def error_of(channel: np.ndarray, angle: float) -> float:
    """Return the average gate infidelity with the best virtual Z. Population that has leaked counts as lost."""
    gate = (-0.5j * angle * qutip.sigmax()).expm().full()
    on_qubit = channel[np.ix_(QUBIT, QUBIT)]
    # A final Z rotation turns the two coherences in opposite directions, so the best one aligns both.
    overlaps = np.diag(on_qubit @ np.kron(gate.conj(), gate).conj().T)
    process_fidelity = abs(overlaps).sum() / 4
    kept = on_qubit[np.ix_([0, 3], [0, 3])].sum().real / 2
    return float(1 - (2 * process_fidelity + kept) / 3)


def in_qutip(drive: Drive, duration: float) -> np.ndarray:
    times = np.linspace(0, duration, 2001)
    values = drive(times)
    assert abs(values).max() <= 1.001 * LIMIT
    hamiltonian = qutip.QobjEvo([DRIFT, [LOWERING, values], [LOWERING.dag(), values.conj()]], tlist=times)
    options = {"atol": 1e-11, "rtol": 1e-10, "nsteps": 10**6, "method": "vern7"}
    return qutip.propagator(hamiltonian, duration, JUMPS, options=options).full()


def drag(knobs: np.ndarray, duration: float) -> Drive:
    """Make a DRAG pulse with cosine ramps, cut back to the limit. A fourth knob shortens the ramps."""
    area, coefficient, detuning, *share = knobs
    ramp = duration / 2 * np.clip(share[0] if share else 1, 0.05, 1)

    def shape(times: np.ndarray) -> np.ndarray:
        phase = pi * np.minimum(np.minimum(times, duration - times) / ramp, 1)
        slope = np.sign(duration / 2 - times) * pi / (2 * ramp) * np.sin(phase)
        return (1 - np.cos(phase)) / 2 + 1j * coefficient * slope / ANHARMONICITY

    highest = LIMIT / abs(shape(np.linspace(0, ramp, 200))).max()
    height = np.clip(area / (2 * (duration - ramp)), -highest, highest)
    return lambda times: height * shape(times) * np.exp(1j * detuning * (times / duration - 0.5))


def calibrated_drag(angle: float, duration: float, *, flat_top: bool) -> Drive:
    step = duration / STEPS
    times, lowering, drift = (np.arange(STEPS) + 0.5) * step, LOWERING.full(), DRIFT.full()
    decay = expm(step * qutip.liouvillian(None, JUMPS).full())

    def log_error(knobs: np.ndarray) -> float:
        driven = drag(knobs, duration)(times)[:, None, None] * lowering
        energies, states = np.linalg.eigh(drift + driven + driven.conj().mT)
        unitaries = (states * np.exp(-1j * step * energies)[:, None, :]) @ states.conj().mT
        channels = decay @ np.einsum("tij,tkl->tikjl", unitaries.conj(), unitaries).reshape(STEPS, LEVELS**2, -1)
        channel = np.eye(LEVELS**2)[:, : QUBIT[-1] + 1]
        for each in channels:
            channel = each @ channel
        return np.log(error_of(channel, angle))

    shares = [(0.3,), (0.6,), (0.9,)] if flat_top else [()]
    starts = [(angle, coefficient, 0, *share) for coefficient, share in itertools.product((0.5, 1), shares)]
    fits = [minimize(log_error, start, method="BFGS", options={"gtol": 1e-3, "maxiter": 60}) for start in starts]
    return drag(min(fits, key=lambda fit: fit.fun).x, duration)


def optimized(gate: str, duration: float, equation: str) -> Drive:
    qubit = {"name": "q", "frequency": 5, "anharmonicity": ANHARMONICITY / tau, "t1": T1, "t2": T2}
    spec = {
        "qudit": [qubit],
        "gate": {"name": gate, "duration": duration, "virtual_z": True},
        "controls": {"max_amplitude": LIMIT / tau},
        "solver": {"equation": equation},
    }
    return qctrl_cli.optimize(spec, threads=1).pulse.waveforms[0]


PULSES: dict[str, Callable[[str, float], Drive]] = {
    "DRAG": lambda gate, duration: calibrated_drag(ANGLES[gate], duration, flat_top=False),
    "DRAG with a flat top": lambda gate, duration: calibrated_drag(ANGLES[gate], duration, flat_top=True),
    "qctrl, by default": lambda gate, duration: optimized(gate, duration, "schroedinger"),
    "qctrl, under decay": lambda gate, duration: optimized(gate, duration, "lindblad"),
}


def compare(gate: str, axes: plt.Axes) -> None:
    print_header(f"{gate}, ns", *PULSES, "idling")
    rows = []
    for duration in DURATIONS:
        errors = [error_of(in_qutip(make(gate, duration), duration), ANGLES[gate]) for make in PULSES.values()]
        rows.append([*errors, error_of(in_qutip(np.zeros_like, duration), 0)])
        print_row(duration, *(f"{error:.2e}" for error in rows[-1]))
    print()
    *curves, idling = np.transpose(rows)
    for name, curve, style in zip(PULSES, curves, ("C1o-", "C3s-", "C9^:", "C0.-"), strict=True):
        axes.loglog(DURATIONS, curve, style, label=name)
    axes.loglog(DURATIONS, idling, "k--", linewidth=1, label="decay of an idle qubit")
    axes.set(title=f"{gate} gate", xlabel="duration (ns)")
    axes.set_xticks(DURATIONS, map(str, DURATIONS))
    axes.set_xticks([], minor=True)
    axes.grid(alpha=0.3)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--plot", type=Path, help="where to save the picture, such as docs/pictures/drag.png")
picture = parser.parse_args().plot

figure, panels = plt.subplots(1, len(ANGLES), figsize=(9, 3.8), sharey=True, layout="constrained")
for gate_name, panel in zip(ANGLES, panels, strict=True):
    compare(gate_name, panel)
panels[0].set_ylabel("average gate infidelity")
panels[-1].legend()
if picture:
    figure.savefig(picture, dpi=110)
