"""The command `qctrl collect`, and the table of a sweep's runs, which `qctrl sweep` prints too."""

from __future__ import annotations

import json
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qctrl_cli.batch.ranking import CHECKS, Run, gate_label, merit, ranked
from qctrl_cli.cli import console
from qctrl_cli.cli.options import Json
from qctrl_cli.cli.summary import unverified_figure

if TYPE_CHECKING:
    from qctrl_cli.batch.folder import SweepFolder

_GROUPS = {
    "missed": ("goal-missed",),
    "missing": ("missing",),
    "failed": ("failed",),
    "unfinished": ("unfinished", "unfinished-unverified"),
    "rerun": ("missing", "failed", "unfinished", "unfinished-unverified"),
}
# Scripts may count the columns, so new ones go at the end.
_CSV_COLUMNS = (
    *("status", "infidelity", "leakage", "iterations", "seconds", "output", "discrete_infidelity", "discrete_leakage"),
    *("worst_sensitivity", "worst_sensitivity_cause", "worst_beyond_model", "worst_beyond_model_cause"),
)
_MOST_ERRORS_SHOWN = 5
_MOST_WORST_SHOWN = 3


def collect(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a sweep.")],
    table: Annotated[
        Path | None, typer.Option("-o", "--csv", metavar="FILE", help="Also write the table as CSV.")
    ] = None,
    picture: Annotated[
        Path | None, typer.Option("--plot", metavar="FILE", help="Also draw it, as .png, .pdf or .svg.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Tabulate a sweep, name its best run and its worst qudits, and list the tasks that are left."""
    from qctrl_cli.batch.folder import SweepFolder
    from qctrl_cli.results.files import csv_text, write_whole
    from qctrl_cli.results.replacing import PRODUCT, check_picture, check_replaceable

    if table is not None:
        check_replaceable(table, PRODUCT)
    if picture is not None:
        check_picture(picture)
    outcome = gather(SweepFolder(folder))
    runs = outcome["runs"]
    if table is not None:
        rows = [(run["task"], *map(_cell, run["values"].values()), *map(run.get, _CSV_COLUMNS)) for run in runs]
        write_whole(table, csv_text([("task", *runs[0]["values"], *_CSV_COLUMNS), *rows]))
    if picture is not None:
        from qctrl_cli.results.plots.comparisons import draw_chip, draw_sweep

        if "worst" in outcome:
            draw_chip(picture, [run | {"label": gate_label(run)} for run in ranked(runs)])
        else:
            draw_sweep(picture, SweepFolder(folder).lists(), runs, SweepFolder(folder).goals())
    print_outcome(outcome, as_json)


def gather(folder: SweepFolder, only: Collection[int] | None = None) -> dict[str, Any]:
    """Read the state of a sweep's tasks, under the keys that `--json` prints."""
    from qctrl_cli.batch.folder import as_ranges

    runs = list(folder.runs(only))
    best = min((run for run in runs if run["finished"]), key=merit, default=None)
    outcome: dict[str, Any] = {"runs": runs, "best": None if best is None else best["task"]}
    by_gate = ranked(runs)
    if len(by_gate) > 1:
        outcome["worst"] = [run["task"] for run in by_gate if run["finished"]]
    for name, statuses in _GROUPS.items():
        outcome[name] = as_ranges(run["task"] for run in runs if run["status"] in statuses)
    return outcome


def print_outcome(outcome: dict[str, Any], as_json: bool) -> None:
    from qctrl_cli.batch.folder import as_ranges

    if as_json:
        console.out_json(outcome)
        return
    runs = outcome["runs"]
    by_task = {run["task"]: run for run in runs}
    console.out(_table(runs))
    if outcome["best"] is not None:
        console.out(f"best: task {outcome['best']}, {by_task[outcome['best']]['output']}")
    if worst := outcome.get("worst", [])[:_MOST_WORST_SHOWN]:
        console.out("worst: " + "; ".join(f"{gate_label(by_task[task])} (task {task})" for task in worst))
    for name in _GROUPS:
        if tasks := outcome[name]:
            console.out(f"rerun: --array={tasks}" if name == "rerun" else f"{name}: {tasks}")
    if worst and (tasks := as_ranges(run["task"] for run in runs if run.get("skipped_checks"))):
        console.say(f"Checks were skipped for task {tasks}, because of their cost. The ranking does not include them.")
    for run in [run for run in runs if "error" in run][:_MOST_ERRORS_SHOWN]:
        last_line = run["error"].rpartition("\n")[2]
        console.say(f"task {run['task']}: {last_line}")


def _table(runs: list[Run]) -> str:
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
    return console.table([("task", *runs[0]["values"], "status", "infidelity", "leakage", *checks), *rows])


def _worst(run: Run, check: str) -> str:
    key = f"worst_{check}"
    return f"{console.figure(run[key])} ({run[f'{key}_cause']})" if key in run else "-"


def _swept(run: Run, key: str) -> str:
    """Write a run's value of a swept key. A gate of a set is written as in `sx on q0; duration = 20ns`."""
    from qctrl_cli.spec.sweep_axes import GATE_KEY, QUDITS_KEY

    value = run["values"][key]
    if key == QUDITS_KEY:
        return ", ".join(run["qudits"])
    if key == GATE_KEY:
        others = (f"{name} = {_cell(item)}" for name, item in value.items() if name not in ("name", "qudits"))
        return "; ".join([gate_label(run), *others])
    return str(_cell(value))


def _figure(run: Run, key: str) -> str:
    on_grid = unverified_figure(run, key)
    return console.figure(run.get(key)) if on_grid is None else f"{console.figure(on_grid)} (not verified)"


def _cell(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict | bool) else value
