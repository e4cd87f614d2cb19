"""Time to an infidelity of 1e-4, beside two tuned GRAPE programs: whole processes, on one core, in turns."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

from common import CONFIGS, Run, optimize, print_header, print_row, run_process, use_cores, warm_up

HERE = Path(__file__).resolve().parent
PEERS = {"NumPy GRAPE": HERE / "peers" / "grape_numpy.py", "QuTiP GRAPE": HERE / "peers" / "grape_qutip.py"}


class Case(NamedTuple):
    title: str
    spec: Path
    tuning: tuple[str, ...]
    """The fastest settings known for the peers. Their propagators are exact on a slot, so few slots are enough."""
    variants: dict[str, list[str]]
    """The overrides of each of qctrl's runs. The ratios compare with the first."""


CASES = {
    "cnot": Case(
        "CNOT",
        CONFIGS / "cnot.toml",
        ("--slots=125", "--start=0.05", "--memory=100"),
        {"qctrl": ["solver.integrator=auto"], "qctrl, Störmer-Verlet": []},
    ),
    "swap3": Case("SWAP 0↔3", CONFIGS / "swap3.toml", ("--slots=110", "--start=0.5", "--memory=30"), {"qctrl": []}),
    "qft4": Case(
        "QFT on four qubits",
        HERE / "problems" / "qft4.toml",
        ("--slots=225", "--start=0.25", "--memory=30"),
        {"qctrl": []},
    ),
}


def run_peer(script: Path, case: Case, cap: float, seed: int) -> Run:
    return run_process(script, case.spec.resolve(), *case.tuning, f"--cap={cap}", f"--seed={seed}")


def race(case: Case, seeds: list[int], cap: float) -> dict[str, list[Run]]:
    programs: dict[str, Callable[[int], Run]] = {
        name: partial(optimize, case.spec, overrides=[*overrides, f"optimizer.time_limit={cap}"])
        for name, overrides in case.variants.items()
    } | {name: partial(run_peer, script, case, cap) for name, script in PEERS.items()}
    runs: dict[str, list[Run]] = {name: [] for name in programs}
    for seed in seeds:  # in turns, so that all meet the same load
        for name, program in programs.items():
            runs[name].append(program(seed))
            if not runs[name][-1].figures:
                raise SystemExit(f"{name} failed on {case.spec}.")
    return runs


def print_rows(title: str, results: dict[str, list[Run]]) -> None:
    """Print medians. A run that missed the goal counts with the time that it took, which is less than it needed."""
    medians = {name: median(run.processor_seconds for run in runs) for name, runs in results.items()}
    for name, runs in results.items():
        seconds = [run.seconds for run in runs]
        print_row(
            title,
            name,
            f"{sum(run.code == 0 for run in runs)}/{len(runs)}",
            f"{median(run.figures['iterations'] for run in runs):.0f}",
            f"{median(seconds):.2f} ({min(seconds):.2f} to {max(seconds):.2f})",
            f"{medians[name]:.2f}",
            f"{medians[name] / next(iter(medians.values())):.2f}",
        )


def plot(results: dict[str, dict[str, list[Run]]], path: Path) -> None:
    """Draw each run, the median one in bold. A line ends when its process did, so start-up shifts it right."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.2 * len(results), 3.6), layout="constrained")
    panels = figure.subplots(1, len(results), sharey=True, squeeze=False)[0]
    names = list(dict.fromkeys(name for programs in results.values() for name in programs))
    for panel, (title, programs) in zip(panels, results.items(), strict=True):
        for name, runs in programs.items():
            runs = sorted((run for run in runs if run.trace), key=lambda run: run.seconds)
            for place, run in enumerate(runs):
                seconds, infidelities = zip(*run.trace, strict=True)
                style = {"label": name, "linewidth": 2} if place == len(runs) // 2 else {"alpha": 0.3, "linewidth": 0.8}
                wall = [run.seconds - seconds[-1] + second for second in seconds]
                panel.semilogy(wall, infidelities, color=f"C{names.index(name)}", **style)
        panel.axhline(1e-4, color="gray", linestyle=":")
        panel.set(title=title, xlabel="wall time, s", xlim=(0, None), ylim=(3e-5, 1.5))
        panel.legend(loc="upper right", fontsize="small")
    panels[0].set_ylabel("infidelity")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3, 4, 5], help="default: 1 to 5")
    parser.add_argument("--cap", type=float, default=300, help="seconds after which a run gives up; default: 300")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the infidelity against time")
    options = parser.parse_args()
    if options.plot and not options.plot.parent.is_dir():
        parser.error(f"--plot: there is no folder {options.plot.parent}")

    use_cores(1)
    warm_up()
    print_header("gate", "program", "goal met", "iterations", "wall s (range)", "processor s", "over qctrl's")
    results = {}
    for case in map(CASES.get, options.cases):
        results[case.title] = race(case, options.seeds, options.cap)
        print_rows(case.title, results[case.title])
    if options.plot:
        plot(results, options.plot)


if __name__ == "__main__":
    main()
