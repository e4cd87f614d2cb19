"""`qctrl calibrate` on drawn devices of the practice laboratory: true errors, rounds, time and error bars.

    python benchmarks/calibration.py [cnot] [cz] [x]

The command runs as a user would run it, one process for each round, and exits 5 in between.
"""

import json
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import CONFIGS, print_header, print_row, run_process, warm_up

EXAMPLES = CONFIGS.parent / "examples"
sys.path.insert(0, str(EXAMPLES))
from practice_lab import Laboratory  # noqa: E402

# Each gate's spec, and how many devices are drawn. The seeds start beyond those on which the method was developed.
GATES = {
    "cnot": (EXAMPLES / "cnot.toml", 20),
    "cz": (CONFIGS / "flux_cz.toml", 10),
    "x": (EXAMPLES / "fast_x.toml", 10),
}
FIRST_SEED, GOAL, ROUNDS, WAITING = 200, 3e-4, 4, 5


class Outcome(NamedTuple):
    code: int
    rounds: int
    shots: int
    before: float
    after: float
    """These two are the true coherent errors."""
    measured: float
    seconds: float
    """This is the processor time of the slowest call, with its start-up."""
    misses: list[float]
    """Each fitted value is this many of its error bars from the truth."""


def designed(gate: str, folder: Path) -> Path:
    pulse = folder / f"{gate}.h5"
    assert run_process("-m", "qctrl_cli", "optimize", GATES[gate][0], "-o", pulse, "--json").code == 0
    return pulse


def true_values(laboratory: Laboratory) -> dict[str, float]:
    """Give the hidden values under the names of `fitted`. The benchmark's flux qubit is meant to idle at zero flux."""
    values = {f"coupling.{number}.exchange": each["exchange"] for number, each in enumerate(laboratory.couplings)}
    for name, qudit in laboratory.qudits.items():
        values |= {f"qudit.{name}.frequency": qudit["frequency"], f"qudit.{name}.anharmonicity": -qudit["self_kerr"]}
    for name, drive in laboratory.drives.items():
        own = {"gain": abs(drive["gain"]), "phase": np.angle(drive["gain"]), "bandwidth": drive.get("bandwidth")}
        own["flux_offset"] = laboratory.qudits[drive["qudit"]].get("idle_flux")
        for other, share in drive["crosstalk"].items():
            own |= {f"crosstalk.{other}.real": share.real, f"crosstalk.{other}.imag": share.imag}
        values |= {f"drive.{name}.{key}": value for key, value in own.items()}
    return values


def calibrated(pulse: Path, seed: int) -> Outcome:
    laboratory, folder, seconds = Laboratory(pulse, seed), pulse.with_name(f"{pulse.stem}-{seed}"), []
    while True:
        run = run_process("-m", "qctrl_cli", "calibrate", pulse, "-o", folder, f"--rounds={ROUNDS}", "--json")
        seconds.append(run.processor_seconds)
        if run.code != WAITING:
            break
        laboratory.measure(Path(run.figures["round"]))
    first, found, truth = folder / "round-1", run.figures, true_values(laboratory)
    before = laboratory.true_error(first, json.loads((first / "experiments.json").read_text())["pulses"]["gate"])
    after = laboratory.true_error(folder, found["pulse"])
    misses = [(each["value"] - truth[name]) / each["error"] for name, each in found["fitted"].items() if name in truth]
    figures = before, after, found["measured_infidelity"], max(seconds)
    return Outcome(run.code, found["rounds"], found["shots"], *figures, misses)


def main() -> None:
    warm_up()
    print_header(
        *("gate", "true error before: median", "after: median, worst", "below the goal", "exit 0"),
        *("exit 0 above twice the goal", "rounds: mean, most", "most shots", "slowest call (s)", "within one bar"),
    )
    for gate in sys.argv[1:] or GATES:
        with tempfile.TemporaryDirectory() as folder:
            pulse, runs = designed(gate, Path(folder)), []
            for seed in range(FIRST_SEED, FIRST_SEED + GATES[gate][1]):
                runs.append(calibrated(pulse, seed))
                print(gate, seed, runs[-1]._replace(misses=np.round(runs[-1].misses, 1).tolist()), file=sys.stderr)
        after, rounds = [run.after for run in runs], [run.rounds for run in runs]
        misses = abs(np.concatenate([run.misses for run in runs]))
        print_row(
            gate,
            f"{np.median([run.before for run in runs]):.1e}",
            f"{np.median(after):.1e}, {max(after):.1e}",
            f"{sum(error < GOAL for error in after)} of {len(runs)}",
            sum(run.code == 0 for run in runs),
            sum(run.code == 0 and run.after > 2 * GOAL for run in runs),
            f"{np.mean(rounds):.1f}, {max(rounds)}",
            f"{max(run.shots for run in runs):,}",
            f"{max(run.seconds for run in runs):.1f}",
            f"{(misses <= 1).mean():.0%} of {len(misses)}",
        )


if __name__ == "__main__":
    main()
