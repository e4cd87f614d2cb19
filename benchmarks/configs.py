"""Every config over several seeds: whole processes on one core."""

import argparse
from statistics import median

from common import CONFIGS, optimize, print_header, print_row, use_cores, warm_up

CASES = {path.stem: (path, []) for path in sorted(CONFIGS.glob("*.toml"))}
CASES["cnot, splitting"] = (CONFIGS / "cnot.toml", ["solver.integrator=auto"])
CASES["cnot, both goals"] = (
    CONFIGS / "cnot.toml",
    ["optimizer.target_infidelity=2.68e-4", "optimizer.max_leakage=6.5e-5"],
)
CASES["cnot, L-BFGS"] = (CONFIGS / "cnot.toml", ["solver.integrator=auto", "optimizer.hessian=limited-memory"])

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seeds", nargs="+", type=int, default=range(1, 11), help="default: 1 to 10")
seeds = parser.parse_args().seeds

use_cores(1)
warm_up()
print_header(
    "config", "exit 0", "processor s", "median iterations", "worst infidelity", "worst leakage", "peak MHz", "MB"
)
for name, (path, overrides) in CASES.items():
    runs = [optimize(path, seed, overrides) for seed in seeds]
    cells = [
        f"{sum(run.code == 0 for run in runs)}/{len(runs)}",
        f"{median(run.processor_seconds for run in runs):.1f}",
        f"{median(run.figures['iterations'] for run in runs):.0f}",
        *(f"{max(run.figures[key] for run in runs):.2e}" for key in ("infidelity", "leakage")),
        f"{1e3 * max(max(run.figures['peak_amplitude_ghz'].values()) for run in runs):.3f}",
        f"{max(run.megabytes for run in runs):.0f}",
    ]
    print_row(name, *cells)
