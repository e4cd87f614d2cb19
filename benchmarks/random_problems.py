"""Random problems that state only device, gate, duration and amplitude. Optional argument: the first number."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import tomli_w
from common import optimize, use_cores

_NAMED = {1: ["x", "y", "h", "sx", "t"], 2: ["cnot", "cz", "swap", "iswap", "sqrt_iswap", "qft"], 3: ["toffoli", "qft"]}


def draw(seed: int) -> str:
    """A spec. Its duration is a few times what the weakest coupling or the amplitude needs."""
    random = np.random.default_rng([2024, seed])
    count = 1 + seed % 3
    levels = int(random.integers(2, 5)) if count == 1 else 2
    is_exchange = random.random() < 0.5
    # Neighbours lie between each other's 0-1 and 1-2 transitions, as cross-resonance devices do.
    gaps = random.uniform(0.07, 0.16, count - 1) if is_exchange else random.uniform(0.3, 0.7, count - 1)
    frequencies = random.uniform(4.2, 5.2) + np.append(0, np.cumsum(gaps))
    qudits = [
        {
            "name": f"q{number}",
            "frequency": round(float(frequency), 4),
            "essential_levels": levels,
            "self_kerr": round(random.uniform(0.22, 0.34), 4),
        }
        for number, frequency in enumerate(frequencies)
    ]
    strengths = random.uniform(0.003, 0.008, count - 1) if is_exchange else random.uniform(0.004, 0.02, count - 1)
    couplings = [
        {"qudits": [f"q{number}", f"q{number + 1}"], "exchange" if is_exchange else "cross_kerr": round(strength, 5)}
        for number, strength in enumerate(strengths.tolist())
    ]
    amplitude = round(random.uniform(0.015, 0.05), 4)
    duration = 0.5 * levels / amplitude
    if count > 1:
        duration += (1.2 if is_exchange else 2.0) * (count - 1) / strengths.min()

    gate: dict = {"duration": round(float(duration))}
    if random.random() < 0.5:
        gate["name"] = str(random.choice(_NAMED[count] if levels == 2 else ["qft", "shift"]))
    else:
        size = levels**count
        q, r = np.linalg.qr(random.normal(size=(size, size)) + 1j * random.normal(size=(size, size)))
        haar = q * (r.diagonal() / abs(r.diagonal()))
        gate["matrix"] = [[f"{entry.real:.15f}{entry.imag:+.15f}j" for entry in row] for row in haar]
    tables = {"qudit": qudits, "coupling": couplings, "gate": gate, "controls": {"max_amplitude": amplitude}}
    return tomli_w.dumps({name: table for name, table in tables.items() if table})


def solve_twenty(first: int) -> None:
    use_cores(1)
    met = 0
    with tempfile.TemporaryDirectory() as folder:
        for number in range(first, first + 20):
            spec = Path(folder) / "drawn.toml"
            spec.write_text(draw(number))
            run = optimize(spec, 0)
            met += run.code == 0
            print(
                f"problem {number}, {1 + number % 3} qudit(s): exit {run.code}, {run.figures['infidelity']:.1e}, "
                f"{run.seconds:.1f} s",
                flush=True,
            )
    print(f"{met} of 20 exit 0")


if __name__ == "__main__":
    solve_twenty(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
