"""Draw the runs that `speed.py --save` has written. Nothing is timed here."""

import argparse
import json
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from common import Run
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

QUBITS = {"qft2": 2, "qft3": 3, "qft4": 4, "qft5": 5}
TRACED = ("cnot", "swap3", "qft4")
COLOURS = {"qctrl": "C0", "qctrl, Störmer-Verlet": "C9", "NumPy GRAPE": "C1", "QuTiP GRAPE": "C2"}


class Race(NamedTuple):
    title: str
    runs: dict[str, list[Run]]


def read_races(paths: list[Path]) -> dict[str, Race]:
    """Read the programs that the pictures show. A later file's case replaces an earlier one's whole."""
    cases: dict[str, Any] = {}
    for path in paths:
        cases |= json.loads(path.read_text("utf-8"))
    return {
        name: Race(
            case["title"], {key: [Run(**run) for run in runs] for key, runs in case["runs"].items() if key in COLOURS}
        )
        for name, case in cases.items()
    }


def time_against_qubits(races: dict[str, Race]) -> Figure:
    """Draw the medians with their ranges. Where a run missed the goal, an arrow marks the time as a lower bound."""
    figure = Figure(figsize=(5.6, 3.8), layout="constrained")
    panel = figure.subplots()
    for program, colour in COLOURS.items():
        by_size = {QUBITS[name]: race.runs[program] for name, race in races.items() if program in race.runs}
        if not by_size:
            continue
        medians = {size: median(run.seconds for run in runs) for size, runs in by_size.items()}
        met = [size for size, runs in by_size.items() if all(run.code == 0 for run in runs)]
        panel.plot(medians.keys(), medians.values(), ":", color=colour)
        panel.plot(met, [medians[size] for size in met], "o-", color=colour, label=program)
        for size, runs in by_size.items():
            if size in met:
                panel.vlines(size, min(run.seconds for run in runs), max(run.seconds for run in runs), color=colour)
                continue
            panel.errorbar(size, medians[size], medians[size] / 2, lolims=True, marker="_", color=colour)
            if reached := [run.trace[-1][1] for run in runs if run.trace]:
                text = f"stopped at an\ninfidelity of {max(reached):.2g}"
                place = {"xytext": (-8, 4), "textcoords": "offset points", "ha": "right", "fontsize": "small"}
                panel.annotate(text, (size, medians[size]), color=colour, **place)
    panel.set(title="The quantum Fourier transform on a chain of qubits", yscale="log")
    panel.set(xlabel="qubits", xticks=[QUBITS[name] for name in races], ylabel="wall time to an infidelity of 1e-4, s")
    panel.yaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter=StrMethodFormatter("{x:g}"))
    panel.yaxis.set_minor_formatter(NullFormatter())
    panel.grid(axis="y", alpha=0.3)
    panel.legend(loc="upper left")
    return figure


def infidelity_against_time(races: dict[str, Race]) -> Figure:
    """Draw each run, the median one in bold. A line ends when its process did, so start-up shifts it right."""
    figure = Figure(figsize=(4.2 * len(races), 3.6), layout="constrained")
    panels = figure.subplots(1, len(races), sharey=True, squeeze=False)[0]
    for panel, race in zip(panels, races.values(), strict=True):
        for program, runs in race.runs.items():
            runs = sorted((run for run in runs if run.trace), key=lambda run: run.seconds)
            for place, run in enumerate(runs):
                seconds, infidelities = zip(*run.trace, strict=True)
                is_median = place == len(runs) // 2
                style = {"label": program, "linewidth": 2} if is_median else {"alpha": 0.3, "linewidth": 0.8}
                wall = [run.seconds - seconds[-1] + second for second in seconds]
                panel.semilogy(wall, infidelities, color=COLOURS[program], **style)
        panel.axhline(1e-4, color="gray", linestyle=":")
        panel.set(title=race.title, xlabel="wall time, s", xlim=(0, None), ylim=(3e-5, 1.5))
        panel.legend(loc="upper right", fontsize="small")
    panels[0].set_ylabel("infidelity")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="+", type=Path, help="if several files have a case, the last one counts")
    parser.add_argument("--qubits", type=Path, metavar="FILE", help="draw the time against the number of qubits")
    parser.add_argument("--traces", type=Path, metavar="FILE", help="draw the infidelity against time")
    options = parser.parse_args()
    if not (options.qubits or options.traces):
        parser.error("give --qubits or --traces")
    races = read_races(options.runs)
    for path, names, draw in (
        (options.qubits, QUBITS, time_against_qubits),
        (options.traces, TRACED, infidelity_against_time),
    ):
        if path is None:
            continue
        if not (shown := {name: races[name] for name in names if name in races}):
            parser.error(f"{path} needs runs of {', '.join(names)}")
        draw(shown).savefig(path, dpi=110)


if __name__ == "__main__":
    main()
