"""Time to an infidelity of 1e-4, beside QuTiP's GRAPE: whole processes, one core, the median of five seeds."""

from pathlib import Path
from statistics import median

from common import CONFIGS, Run, optimize, run_process, use_cores

SEEDS = range(1, 6)
# The time slots and the bound on each quadrature (GHz) that GRAPE gets; 6.364 MHz keeps |d| within 9 MHz.
CASES = {"cnot": (1000, 0.040, ("auto", "stormer-verlet")), "swap3": (4480, 0.006364, ("auto",))}


def describe(runs: list[Run]) -> str:
    seconds, worst = [run.seconds for run in runs], max(run.figures["infidelity"] for run in runs)
    return f"{median(seconds):.2f} s ({min(seconds):.2f} to {max(seconds):.2f}), infidelity at most {worst:.2e}"


use_cores(1)
optimize(CONFIGS / "x_gate.toml", 0)  # fills the kernel cache
for name, (slots, bound, integrators) in CASES.items():
    spec = CONFIGS / f"{name}.toml"
    peer, ours = [], {integrator: [] for integrator in integrators}
    for seed in SEEDS:  # in turns, so that both meet the same load
        peer.append(run_process(Path(__file__).with_name("grape.py"), spec, str(slots), str(bound), str(seed)))
        for integrator, runs in ours.items():
            runs.append(optimize(spec, seed, [f"solver.integrator={integrator}"]))
    print(f"{name}, GRAPE: {describe(peer)}")
    for integrator, runs in ours.items():
        ratio = median(run.seconds for run in peer) / median(run.seconds for run in runs)
        print(f"{name}, qctrl with {integrator}: {describe(runs)}: {ratio:.1f} times faster", flush=True)
