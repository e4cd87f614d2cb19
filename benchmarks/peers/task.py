"""What both peers share: their arguments, the problem as dense arrays, and their report. None of it uses qctrl."""

import argparse
import ctypes
import json
import time
import tomllib
from math import prod, sqrt, tau
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

GOAL = 1e-4
_UNITS = {"GHz": 1.0, "MHz": 1e-3, "ns": 1.0}


class Task(NamedTuple):
    """A problem with N states, in rad/ns and ns."""

    drift: np.ndarray
    controls: np.ndarray
    """The operators as [control, N, N], scaled so that each amplitude lies within ±1."""
    target: np.ndarray
    """The gate as [N, N] in the rotating frame, with zero columns for the guard states."""
    essential: int
    """The number E in the infidelity 1 − |tr(target† U)/E|²."""
    duration: float


def keep_freed_memory() -> None:
    """Have glibc reuse the memory of temporary arrays, as qctrl does. It saves up to a quarter of the time."""
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(-1, 1 << 30)  # M_TRIM_THRESHOLD
        mallopt(-3, 32 << 20)  # M_MMAP_THRESHOLD


def parse_arguments(description: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("spec", type=Path)
    parser.add_argument("--slots", type=int, required=True, help="intervals on which the controls are constant")
    parser.add_argument("--start", type=float, required=True, help="the random start's share of the bound")
    parser.add_argument("--memory", type=int, required=True, help="of L-BFGS")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--cap", type=float, default=300, help="seconds after which to give up")
    return parser.parse_args()


def _number(text: str) -> float:
    value, unit = text.split()
    return float(value) * _UNITS[unit]


def _gate(table: dict[str, Any], size: int) -> np.ndarray:
    if table["name"] == "qft":
        return np.fft.ifft(np.eye(size), norm="ortho")
    exchanged = {"cnot": [2, 3], "swap": table.get("levels")}[table["name"]]
    gate = np.eye(size)
    gate[exchanged] = gate[exchanged[::-1]]
    return gate


def read_task(path: Path) -> Task:
    """Read only the keys that the benchmark's specs use, with a unit on each quantity."""
    spec = tomllib.loads(path.read_text("utf-8"))
    qudits, limits, duration = spec["qudit"], spec["controls"], _number(spec["gate"]["duration"])
    essential = np.array([qudit.get("essential_levels", 2) for qudit in qudits])
    levels = essential + [qudit["guard_levels"] for qudit in qudits]
    frequencies = np.array([_number(qudit["frequency"]) for qudit in qudits])
    kerr = np.array([_number(qudit.get("self_kerr", "0 GHz")) for qudit in qudits])
    quanta = np.array(list(np.ndindex(*levels)))
    lowering = {
        qudit["name"]: np.diag(np.sqrt(quanta[(stride := prod(levels[place + 1 :])) :, place]), stride)
        for place, qudit in enumerate(qudits)
    }

    detunings = frequencies - frequencies.mean()
    drift = np.diag(quanta @ detunings - (quanta * (quanta - 1)) @ kerr / 2)
    for coupling in spec.get("coupling", []):
        first, second = (lowering[name] for name in coupling["qudits"])
        drift += _number(coupling["exchange"]) * (first.T @ second + second.T @ first)

    # GRAPE bounds each quadrature: this is the largest square within `max_amplitude`.
    is_box = "max_coefficient" in limits
    bound = _number(limits["max_coefficient"]) if is_box else _number(limits["max_amplitude"]) / sqrt(2)
    controls = [phase * a + np.conj(phase) * a.T for a in lowering.values() for phase in (1, 1j)]

    inside = np.flatnonzero((quanta < essential).all(axis=1))
    target = np.zeros(drift.shape, complex)
    target[np.ix_(inside, inside)] = _gate(spec["gate"], len(inside))
    frame = detunings - frequencies if spec["gate"].get("frame") == "lab" else detunings
    target *= np.exp(-1j * tau * duration * (quanta @ frame))[:, None]
    return Task(tau * drift, tau * bound * np.array(controls), target, len(inside), duration)


class Trace:
    """The infidelity after each iteration, and the seconds since the search began."""

    def __init__(self) -> None:
        self._began = time.perf_counter()
        self._points: list[tuple[float, float]] = []

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def add(self, infidelity: float) -> None:
        self._points.append((self.seconds, float(infidelity)))

    def finish(self, cap: float) -> int:
        """Print one JSON object, and return the exit code that qctrl would give: goal met, out of time, or missed."""
        infidelity = self._points[-1][1]
        print(json.dumps({"infidelity": infidelity, "iterations": len(self._points), "trace": self._points}))
        return 0 if infidelity <= GOAL else 4 if self.seconds >= cap else 3
