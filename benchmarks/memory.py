"""The memory that `qctrl check` estimates, against the peak of a short optimization with its verification."""

import tempfile
from pathlib import Path

from common import CONFIGS, optimize, print_header, print_row, run_process, warm_up

FREQUENCIES = (5.0, 5.1337, 4.9171, 5.2543, 4.8419, 5.0791, 4.7633, 5.1913, 4.9557)


def chain(qudits: int, guard_levels: int, decay: str = "") -> str:
    """Return the spec of an X gate on the first of a chain of transmons."""
    tables = [
        f"[[qudit]]\nfrequency = {FREQUENCIES[number]}\nself_kerr = 0.3\nguard_levels = {guard_levels}\n{decay}"
        for number in range(qudits)
    ]
    tables += [f'[[coupling]]\nqudits = ["q{n}", "q{n + 1}"]\nexchange = "0.05 MHz"' for n in range(qudits - 1)]
    tables += ['[gate]\nname = "x"\nqudits = ["q0"]\nduration = "20 ns"\nbasis = "dressed"']
    tables += ['[[drive]]\nqudit = "q0"\nmax_amplitude = "30 MHz"']
    tables += ["[optimizer]\nmax_iterations = 8\nrestarts = 0\ntarget_infidelity = 0.01"]
    return "\n".join([*tables, '[solver]\nequation = "lindblad"' * bool(decay)])


CASES = {
    "`cnot`": (CONFIGS / "cnot.toml").read_text("utf-8"),
    "`x_gate` in a million steps": (CONFIGS / "x_gate.toml").read_text("utf-8") + "[solver]\nsteps = 1000000",
    "four transmons": chain(4, 2),
    "five transmons": chain(5, 2),
    "six transmons": chain(6, 1),
    "nine two-level qubits": chain(9, 0),
    "three transmons under decay": chain(3, 1, decay='t1 = "50 us"'),
}

warm_up()
optimize(CONFIGS / "cnot.toml", 0)
optimize(CONFIGS / "lossy_transfer.toml", 0)
print_header("problem", "states", "estimate, MB", "peak, MB", "peak over estimate")
with tempfile.TemporaryDirectory() as folder:
    for name, text in CASES.items():
        (spec := Path(folder) / "spec.toml").write_text(text, "utf-8")
        checked, peak = run_process("-m", "qctrl_cli", "check", spec, "--json").figures, optimize(spec, 0).megabytes
        estimate = checked["memory_bytes"] / 2**20
        print_row(name, checked["dimension"], f"{estimate:.0f}", f"{peak:.0f}", f"{peak / estimate:.2f}")
