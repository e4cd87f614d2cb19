"""The time to a finished gate, beside another checkout of qctrl and tuned GRAPE programs.

    python benchmarks/speed.py --against CHECKOUT --save runs.json
    python benchmarks/speed_plots.py runs.json --qubits qubits.png --traces peers.png

Each run is a whole process on one core, unless its name says otherwise. The programs take turns at each seed, so that
all meet the same load. Every figure is measured anew.
"""

import argparse
import json
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median
from typing import NamedTuple

from common import CONFIGS, CORES, Run, optimize, print_header, print_row, run_process, use_cores, warm_up

HERE = Path(__file__).resolve().parent
PROBLEMS = HERE / "problems"
PEERS = {"numpy": "NumPy GRAPE", "qutip": "QuTiP GRAPE"}
OTHER = "other checkout"


class Variant(NamedTuple):
    """A way to run qctrl on a case."""

    overrides: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()
    cores: int = 1
    is_first_run: bool = False
    """If so, it starts with an empty kernel cache."""


class Tuning(NamedTuple):
    """The fastest settings known for the peers. Their propagators are exact on a slot, so few slots are enough."""

    slots: int
    start: float
    memory: int


class Case(NamedTuple):
    title: str
    spec: Path
    tuning: Tuning | None = None
    """This is None where the peers cannot state the problem."""
    usual: Variant = Variant()
    """The ratios compare with this run, which the other checkout makes too."""
    variants: tuple[tuple[str, Variant], ...] = ()
    is_for_other_checkout: bool = True


_SPLITTING = ("solver.integrator=auto",)
_TWO_THREADS = ("qctrl, two threads", Variant(flags=("--threads=2",), cores=2))
CASES = {
    "cnot": Case(
        "CNOT",
        CONFIGS / "cnot.toml",
        Tuning(125, 0.05, 100),
        Variant(_SPLITTING),
        (("qctrl, Störmer-Verlet", Variant()),),
    ),
    "first_run": Case(
        "CNOT, with an empty kernel cache", CONFIGS / "cnot.toml", usual=Variant(_SPLITTING, is_first_run=True)
    ),
    "swap3": Case("SWAP 0↔3", CONFIGS / "swap3.toml", Tuning(110, 0.5, 30)),
    "shortest": Case(
        "CNOT on a real pair",
        PROBLEMS / "real_cnot.toml",
        variants=(("qctrl, --shortest", Variant(flags=("--shortest",))),),
    ),
    "decay": Case("CNOT under decay", PROBLEMS / "cnot_under_decay.toml"),
    "cat_x": Case("X on a cat code", PROBLEMS / "cat_x.toml"),
    "toffoli": Case("Toffoli on real transmons", PROBLEMS / "real_toffoli.toml", variants=(_TWO_THREADS,)),
    "neighbours": Case("CNOT beside two driven neighbours", PROBLEMS / "two_neighbours.toml", variants=(_TWO_THREADS,)),
    "qft2": Case("QFT on two qubits", PROBLEMS / "qft2.toml", Tuning(24, 0.5, 30)),
    "qft3": Case("QFT on three qubits", PROBLEMS / "qft3.toml", Tuning(64, 1, 30)),
    "qft4": Case("QFT on four qubits", PROBLEMS / "qft4.toml", Tuning(125, 1, 30)),
    # A slot spans the same phase of the largest detuning as on four qubits. Release 0.2 never finishes this gate.
    "qft5": Case(
        "QFT on five qubits",
        PROBLEMS / "qft5.toml",
        Tuning(440, 1, 30),
        variants=(_TWO_THREADS,),
        is_for_other_checkout=False,
    ),
}
HARD_GATES = ("decay", "cat_x", "toffoli", "neighbours", "qft4")

Results = dict[str, list[Run]]
"""The runs of each program on one case."""


def run_qctrl(case: Case, variant: Variant, checkout: Path, cap: float, seed: int) -> Run:
    use_cores(variant.cores)
    run = partial(
        optimize, case.spec, seed, [*variant.overrides, f"optimizer.time_limit={cap}"], checkout, variant.flags
    )
    if not variant.is_first_run:
        return run()
    with tempfile.TemporaryDirectory() as cache:
        return run(empty_cache=Path(cache))


def run_peer(peer: str, spec: Path, tuning: Tuning, cap: float, seed: int) -> Run:
    use_cores(1)
    settings = tuning._asdict() | {"cap": cap, "seed": seed}
    return run_process(
        HERE / "peers" / f"grape_{peer}.py", spec, *(f"--{key}={value}" for key, value in settings.items())
    )


def programs_for(case: Case, options: argparse.Namespace) -> dict[str, Callable[[int], Run]]:
    programs: dict[str, Callable[[int], Run]] = {}
    for name, variant in (("qctrl", case.usual), *case.variants):
        if variant.cores <= len(CORES):
            programs[name] = partial(run_qctrl, case, variant, CONFIGS.parent, options.cap)
    if options.against and case.is_for_other_checkout:
        programs[OTHER] = partial(run_qctrl, case, case.usual, options.against, options.cap)
    if case.tuning:
        for peer in options.peers:
            programs[PEERS[peer]] = partial(run_peer, peer, case.spec, case.tuning, options.peer_cap)
    return programs


def race(case: Case, options: argparse.Namespace) -> Results:
    """Run the programs in turns. One that has run out of time gets no further seed, which would cost as much again."""
    programs = programs_for(case, options)
    results: Results = {name: [] for name in programs}
    for seed in options.seeds:
        for name, program in programs.items():
            if not any(run.is_capped for run in results[name]):
                results[name].append(run := program(seed))
                if not run.figures:
                    raise SystemExit(f"{name} failed on {case.spec}.")
    return results


def seconds_of(runs: list[Run]) -> float:
    return median(run.seconds for run in runs)


def have_all_met(*programs: list[Run]) -> bool:
    return all(run.code == 0 for runs in programs for run in runs)


def print_rows(title: str, results: Results) -> None:
    """Print medians. A run that missed the goal counts with the time that it took, so that gives a lower bound."""
    usual = results["qctrl"]
    for name, runs in results.items():
        seconds, bound = [run.seconds for run in runs], "" if have_all_met(runs) else "over "
        infidelities = [run.figures["infidelity"] for run in runs]
        durations = [run.figures["duration_ns"] for run in runs if "duration_ns" in run.figures]
        print_row(
            title,
            name,
            f"{sum(run.code == 0 for run in runs)}/{len(runs)}",
            "" if None in infidelities else f"{max(infidelities):.1e}",
            f"{max(durations):g}" if durations else "",
            f"{median(run.figures['iterations'] for run in runs):.0f}",
            f"{median(run.processor_seconds for run in runs):.2f}",
            f"{bound}{seconds_of(runs):.2f} ({min(seconds):.2f} to {max(seconds):.2f})",
            f"{bound}{seconds_of(runs) / seconds_of(usual):.2f}" if have_all_met(usual) else "",
        )


def print_mean_gain(results: dict[str, Results]) -> None:
    pairs = [(results[name]["qctrl"], results[name][OTHER]) for name in HARD_GATES if OTHER in results.get(name, ())]
    if len(pairs) == len(HARD_GATES) and all(have_all_met(*pair) for pair in pairs):
        gain = geometric_mean(seconds_of(other) / seconds_of(own) for own, other in pairs)
        print(f"\nOn {', '.join(HARD_GATES)}, the other checkout takes {gain:.2f} times as long in the geometric mean.")


def save(results: dict[str, Results], path: Path) -> None:
    record = {
        name: {"title": CASES[name].title, "runs": {key: [run._asdict() for run in runs] for key, runs in each.items()}}
        for name, each in results.items()
    }
    path.write_text(json.dumps(record), "utf-8")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), help="default: all")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3], help="default: 1 to 3")
    parser.add_argument("--against", type=Path, metavar="DIR", help="another checkout of qctrl")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=["numpy"], help="default: numpy; empty for none")
    parser.add_argument("--cap", type=float, default=70, help="seconds after which qctrl gives up; default: 70")
    parser.add_argument("--peer-cap", type=float, default=90, help="the same for a peer; default: 90")
    parser.add_argument("--save", type=Path, metavar="FILE", help="write every run there as JSON, for speed_plots.py")
    options = parser.parse_args()
    if options.save and not options.save.parent.is_dir():
        parser.error(f"--save: there is no folder {options.save.parent}")
    return options


def main() -> None:
    options = parse_arguments()
    for checkout in filter(None, (CONFIGS.parent, options.against)):
        warm_up(checkout)
    titles = "goal met", "worst infidelity", "longest ns", "iterations", "processor s", "wall s (range)", "over qctrl's"
    print_header("gate", "program", *titles)
    results = {}
    for name in options.cases:
        results[name] = race(CASES[name], options)
        print_rows(CASES[name].title, results[name])
        if options.save:
            save(results, options.save)
    print_mean_gain(results)


if __name__ == "__main__":
    main()
