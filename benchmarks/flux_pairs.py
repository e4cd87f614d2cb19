"""CZ and iSWAP by one flux line, on drawn pairs and instruments, from 1.3 to 3 times the least duration.

All runs share this process and one core. The search was tuned on the pairs below 100, so the default ones are held out.
"""

import argparse
from math import ceil, pi, sqrt
from statistics import median
from typing import Any

import numpy as np
from ablation import Outcome, solve
from common import print_header, print_row, use_cores
from suite_problems import Problem

# Each has the step in ns of the durations that it plays. The first three hold their samples, and the others are smooth.
_INSTRUMENTS: dict[str, tuple[dict[str, Any], int]] = {
    "opx+": ({"model": "opx+"}, 4),
    "qblox-qcm": ({"model": "qblox-qcm"}, 1),
    "2.4 GS/s": ({"rate": 2.4}, 5),
    "opx1000-lf": ({"model": "opx1000-lf"}, 4),
    "1 GS/s, 300 MHz": ({"rate": 1.0, "bandwidth": 0.3}, 1),
    "2 GS/s, 500 MHz": ({"rate": 2.0, "bandwidth": 0.5}, 1),
    "ideal": ({}, 1),
}


def least_duration(gate: str, exchange: float, anharmonicity: float) -> float:
    """Return the ns that plateaus with no edges would take, for frequencies in GHz.

    A CZ is one round trip from |11⟩ through |20⟩. During a swap, |20⟩ and |02⟩ give |11⟩ a phase of 2π J/α, so an iSWAP
    also needs a detuned round trip that undoes it.
    """
    round_trip = 1 / (2 * sqrt(2) * exchange)
    if gate == "cz":
        return round_trip
    phase = 2 * pi * exchange / abs(anharmonicity)
    return 1 / (4 * exchange) + round_trip * sqrt(1 - (1 - phase / pi) ** 2)


def draw_pair(number: int, multiple: float) -> tuple[Problem, str]:
    """Return a gate that lasts at least this `multiple` of the least duration, and the name of its instrument."""
    random = np.random.default_rng(number)
    low, detuning, exchange = random.uniform(4.2, 5.6), random.uniform(0.45, 1.1), 0.004 * 5 ** random.uniform()
    anharmonicities = -random.uniform(0.18, 0.3) + random.uniform(-0.01, 0.01, 2)
    qudits = [
        {"name": name, "frequency": frequency, "anharmonicity": float(anharmonicity)}
        for name, frequency, anharmonicity in zip("ab", (low + detuning, low), anharmonicities, strict=True)
    ]
    drive: dict[str, Any] = {"qudit": "a", "type": "flux"}
    if (kind := random.integers(4)) == 0:  # the control is the frequency itself
        drive["max_amplitude"] = f"{detuning + 0.3:.3f} GHz"
    else:
        qudits[0]["max_frequency"] = low + detuning
        drive["range"] = [0 if kind == 1 else "-0.33 Phi0", "0.33 Phi0"]
    gate, name = ("cz", "cz", "iswap")[number % 3], list(_INSTRUMENTS)[number % len(_INSTRUMENTS)]
    instrument, step = _INSTRUMENTS[name]
    duration = step * ceil(multiple * least_duration(gate, exchange, anharmonicities.mean()) / step)
    spec = {
        "qudit": qudits,
        "coupling": [{"qudits": ["a", "b"], "exchange": exchange}],
        "drive": [drive],
        "gate": {"name": gate, "duration": duration, "basis": "dressed", "virtual_z": True},
    }
    return Problem(f"pair-{number}", True, spec | ({"instrument": instrument} if instrument else {}), ()), name


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=100, help="the number of the first pair; default: 100")
    parser.add_argument("--pairs", type=int, default=21, help="21 have each gate on each instrument, as by default")
    parser.add_argument("--multiples", nargs="+", type=float, default=[1.3, 1.6, 2, 2.5, 3], help="of the least")
    parser.add_argument("--cap", type=float, default=30, help="seconds after which a run gives up; default: 30")
    options = parser.parse_args()
    use_cores(1)
    groups: dict[str, list[Outcome]] = {}
    for multiple in options.multiples:
        for number in range(options.first, options.first + options.pairs):
            problem, instrument = draw_pair(number, multiple)
            outcome, gate = solve(problem, number, options.cap), problem.spec["gate"]
            if not outcome.is_met:
                print(f"Missed: {problem.name}, {gate['name']} in {gate['duration']} ns, {instrument}", flush=True)
            for group in (
                f"duration {multiple:g} times the least",
                f"gate {gate['name']}",
                f"line {instrument}",
                "all",
            ):
                groups.setdefault(group, []).append(outcome)
    print_header("runs", "exit 0", "median iterations", "median processor s")
    for group, outcomes in sorted(groups.items()):
        met, iterations, seconds = zip(*outcomes, strict=True)
        print_row(group, f"{sum(met)}/{len(met)}", f"{median(iterations):.0f}", f"{median(seconds):.2f}")


if __name__ == "__main__":
    main()
