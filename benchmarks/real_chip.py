"""CNOTs on the pairs of a real chip: how fragile they are, and what it costs to design them for that chip.

    python benchmarks/real_chip.py DEVICE.toml default --baseline CHECKOUT
    python benchmarks/real_chip.py DEVICE.toml transmons --baseline CHECKOUT
    python benchmarks/real_chip.py DEVICE.toml all-effects --replay 3

The times are those of the processor, for whole processes on one core. A baseline is a checkout of an earlier release,
and runs in turn with this one.
"""

import argparse
import math
import statistics
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomli_w
from common import CONFIGS, Run, optimize, print_header, print_row, run_process, use_cores, warm_up

from qctrl_cli.model.device.transmons import fitted_transmon

Tables = dict[str, Any]
ALL_EFFECTS: Tables = {
    "model": {"transmons": True, "frequencies": "measured"},
    "optimizer": {"target_infidelity": 1e-3},
    "noise": [
        {"parameter": "amplitude", "qudit": "each", "width": "0.5%"},
        {"parameter": "frequency", "qudit": "each", "width": "50 kHz"},
    ],
}


def cnot_on(device: Path, pair: list[str], **gate: str) -> Tables:
    gate = {"name": "cnot", "duration": "320 ns", "basis": "dressed"} | gate
    controls = {"max_amplitude": "50 MHz"}
    return {"device": str(device.resolve()), "controls": controls, "gate": gate | {"qudits": pair, "virtual_z": True}}


def pairs_of(device: Path, count: int) -> Iterator[list[str]]:
    """Take evenly spaced couplings of the file. The first qubit of each is the control, be it the higher or not."""
    couplings = tomllib.loads(device.read_text("utf-8"))["coupling"]
    return (coupling["qudits"] for coupling in couplings[:: max(len(couplings) // count, 1)][:count])


def written(tables: Tables, folder: Path) -> Path:
    (folder / "spec.toml").write_text(tomli_w.dumps(tables), "utf-8")
    return folder / "spec.toml"


def solved_into(pulse: Path, spec: Path, checkout: Path = CONFIGS.parent) -> Run:
    return run_process("-m", "qctrl_cli", "optimize", spec, "-o", pulse, "--force", "--json", checkout=checkout)


def worst_line(figures: Tables) -> float:
    return max(value for key, value in figures["sensitivity"].items() if key.endswith(".amplitude"))


def print_medians(rows: list[tuple[float, ...]]) -> None:
    print_row("median", *(f"{statistics.median(column):.2g}" for column in zip(*rows, strict=True)))


def default(options: argparse.Namespace, folder: Path) -> None:
    """The baseline reports no sensitivity, so its pulses are measured by this release, on the model that they carry."""
    print_header("pair", "worst line", "baseline's", "seconds", "baseline's", "ratio")
    rows = []
    for pair in pairs_of(options.device, options.pairs):
        spec = written(cnot_on(options.device, pair), folder)
        new, old = optimize(spec, 0), solved_into(folder / "old.h5", spec, options.baseline)
        assert new.code == 0 and "skipped_checks" not in new.figures, pair
        measured = run_process("-c", _SENSITIVITY, folder / "old.h5").figures
        seconds = new.processor_seconds, old.processor_seconds
        rows.append((worst_line(new.figures), worst_line(measured), *seconds, seconds[0] / seconds[1]))
        print_row("-".join(pair), *(f"{value:.2g}" for value in rows[-1]))
    print_medians(rows)


_SENSITIVITY = """
import json, sys, qctrl_cli
from qctrl_cli.model import build_problem
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.checks.spoilers import sensitivity_of
result = qctrl_cli.read_pulse(sys.argv[1])
print(json.dumps({"sensitivity": sensitivity_of(build_problem(result.spec), result.pulse, Workers(1))}))
"""


def transmons(options: argparse.Namespace, folder: Path) -> None:
    """The baseline has no `model.transmons`, so it gets the pair as the two circuits that this key fits."""
    device, rows = tomllib.loads(options.device.read_text("utf-8")), []
    print_header("pair", "seconds", "baseline's, as circuits", "ratio", "baseline's, as oscillators")
    for pair in pairs_of(options.device, options.pairs):
        tables = cnot_on(options.device, pair)
        new = optimize(written(tables | {"model": {"transmons": True}}, folder), 0)
        plain = optimize(written(tables, folder), 0, checkout=options.baseline)
        qudits = [qudit for qudit in device["qudit"] if qudit["name"] in pair]
        circuits = [fitted_transmon(qudit["frequency"], -qudit["anharmonicity"]) for qudit in qudits]
        tables["qudit"] = [{"name": q["name"], "ej": c.ej, "ec": c.ec} for q, c in zip(qudits, circuits, strict=True)]
        tables["coupling"] = [coupling for coupling in device["coupling"] if coupling["qudits"] == pair]
        del tables["device"]
        old = optimize(written(tables, folder), 0, checkout=options.baseline)
        assert new.code == old.code == 0, pair
        seconds = new.processor_seconds, old.processor_seconds
        rows.append((*seconds, seconds[0] / seconds[1], plain.processor_seconds))
        print_row("-".join(pair), *(f"{value:.2g}" for value in rows[-1]))
    print_medians(rows)


def all_effects(options: argparse.Namespace, folder: Path) -> None:
    print_header("pair", "exit code", "infidelity", "without drift", "seconds", "iterations", "in QuTiP, or the cause")
    runs, replays = [], options.replay
    for pair in pairs_of(options.device, options.pairs):
        tables = cnot_on(options.device, pair, idle="neighbours") | ALL_EFFECTS
        tables["optimizer"] = tables["optimizer"] | {"time_limit": options.time_limit}
        runs.append(run := solved_into(folder / "pulse.h5", written(tables, folder)))
        figures, remark = run.figures, " ".join(run.figures["notes"][:1]) if run.code else ""
        if replays and run.code == 0:
            replays, remark = replays - 1, f"{replayed(options.device, tables, folder / 'pulse.h5', figures):.2e}"
        infidelities = (f"{figures.get(key) or math.nan:.2e}" for key in ("infidelity", "noise_free_infidelity"))
        print_row(
            "-".join(pair), run.code, *infidelities, f"{run.processor_seconds:.1f}", figures["iterations"], remark
        )
    met, seconds = sum(run.code == 0 for run in runs), statistics.median(run.processor_seconds for run in runs)
    print(f"\n{met} of {len(runs)} meet their goal. The median of all is {seconds:.1f} s.")


def replayed(device: Path, tables: Tables, pulse: Path, figures: Tables) -> float:
    """Return the infidelity without drift in QuTiP, on cosine transmons with all of their neighbours at once."""
    sys.path.insert(0, str(CONFIGS.parent / "tests"))
    from truth.laboratory import Experiment

    # The frequencies are measured ones, so qubits further away change nothing.
    chip, names = tomllib.loads(device.read_text("utf-8")), set(figures["virtual_z_rad"])
    guard_levels = dict.fromkeys(names, 1) | dict.fromkeys(tables["gate"]["qudits"], 2)
    qudits = [each | {"guard_levels": guard_levels[each["name"]]} for each in chip["qudit"] if each["name"] in names]
    couplings = [each for each in chip["coupling"] if names.issuperset(each["qudits"])]
    experiment = Experiment.from_tables(tables | {"qudit": qudits, "coupling": couplings}, pulse)
    return float(experiment.infidelity(figures["virtual_z_rad"], experiment.finals_in_qutip()))


def main() -> None:
    parts = {"default": default, "transmons": transmons, "all-effects": all_effects}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("device", type=Path)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--pairs", type=int, default=20)
    parser.add_argument("--baseline", type=Path, default=CONFIGS.parent)
    parser.add_argument("--replay", type=int, default=0, help="so many pulses are played again in QuTiP")
    parser.add_argument("--time-limit", default="10 min")
    options = parser.parse_args()
    use_cores(1)
    warm_up()
    warm_up(options.baseline)
    with tempfile.TemporaryDirectory() as folder:
        parts[options.part](options, Path(folder))


if __name__ == "__main__":
    main()
