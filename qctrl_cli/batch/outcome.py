"""What has come of a sweep: its runs by their state, their table, and their picture."""

from __future__ import annotations

import json
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qctrl_cli.batch.folder import SweepFolder, as_ranges
from qctrl_cli.batch.ranking import CHECKS, Run, gate_label, merit, ranked
from qctrl_cli.display.text import figure, unverified_figure
from qctrl_cli.spec.sweep_axes import GATE_KEY, QUDITS_KEY

if TYPE_CHECKING:
    from matplotlib.figure import Figure

GROUPS = {
    "missed": ("goal-missed",),
    "missing": ("missing",),
    "failed": ("failed",),
    "unfinished": ("unfinished", "unfinished-unverified"),
    "rerun": ("missing", "failed", "unfinished", "unfinished-unverified"),
}


def gather(folder: SweepFolder, only: Collection[int] | None = None) -> dict[str, Any]:
    """Read the state of a sweep's tasks, under the keys that `--json` prints."""
    runs = list(folder.runs(only))
    best = min((run for run in runs if run["finished"]), key=merit, default=None)
    outcome: dict[str, Any] = {"runs": runs, "best": None if best is None else best["task"]}
    by_gate = ranked(runs)
    if len(by_gate) > 1:
        outcome["worst"] = [run["task"] for run in by_gate if run["finished"]]
    for name, statuses in GROUPS.items():
        outcome[name] = as_ranges(run["task"] for run in runs if run["status"] in statuses)
    return outcome


def draw(path: Path | None, folder: SweepFolder, outcome: dict[str, Any]) -> Figure:
    """Rank the gates of a chip, or else plot the figures against a swept key."""
    from qctrl_cli.results.plots.comparisons import draw_chip, draw_sweep

    if "worst" in outcome:
        return draw_chip(path, [run | {"label": gate_label(run)} for run in ranked(outcome["runs"])])
    return draw_sweep(path, folder.lists(), outcome["runs"], folder.goals())


def table_of(runs: list[Run]) -> list[tuple[str, ...]]:
    """Return the names of the columns, and then a row for each run."""
    checks = [check for check in CHECKS if any(f"worst_{check}" in run for run in runs)]
    rows = [
        (
            str(run["task"]),
            *(_swept(run, key) for key in run["values"]),
            run["status"],
            *(_figure(run, key) for key in ("infidelity", "leakage")),
            *(_worst(run, check) for check in checks),
        )
        for run in runs
    ]
    return [("task", *runs[0]["values"], "status", "infidelity", "leakage", *checks), *rows]


def _worst(run: Run, check: str) -> str:
    key = f"worst_{check}"
    return f"{figure(run[key])} ({run[f'{key}_cause']})" if key in run else "-"


def _swept(run: Run, key: str) -> str:
    """Write a run's value of a swept key. A gate of a set is written as in `sx on q0; duration = 20ns`."""
    value = run["values"][key]
    if key == QUDITS_KEY:
        return ", ".join(run["qudits"])
    if key == GATE_KEY:
        others = (f"{name} = {as_cell(item)}" for name, item in value.items() if name not in ("name", "qudits"))
        return "; ".join([gate_label(run), *others])
    return str(as_cell(value))


def _figure(run: Run, key: str) -> str:
    on_grid = unverified_figure(run, key)
    return figure(run.get(key)) if on_grid is None else f"{figure(on_grid)} (not verified)"


def as_cell(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict | bool) else value
