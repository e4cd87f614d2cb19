"""qctrl collect."""

from __future__ import annotations

import json
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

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
    from qctrl_cli.batch.ranking import ranked
    from qctrl_cli.results.files import csv_text, write_whole
    from qctrl_cli.results.replacing import PRODUCT, check_picture, check_replaceable

    if table is not None:
        check_replaceable(table, PRODUCT)
    if picture is not None:
        check_picture(picture)
    outcome = gather(SweepFolder(folder))
    runs = outcome["runs"]
    if table is not None:
        keys: tuple[str, ...] = ("status", "infidelity", "leakage", "iterations", "seconds", "output")
        keys += ("discrete_infidelity", "discrete_leakage")
        rows = [(run["task"], *map(_cell, run["values"].values()), *map(run.get, keys)) for run in runs]
        write_whole(table, csv_text([("task", *runs[0]["values"], *keys), *rows]))
    if picture is not None:
        from qctrl_cli.results.plots.comparisons import draw_chip, draw_sweep

        if "worst" in outcome:
            draw_chip(picture, ranked(runs))
        else:
            draw_sweep(picture, SweepFolder(folder).lists(), runs, SweepFolder(folder).goals())
    console.out_json(outcome) if as_json else print_outcome(outcome)


def gather(folder: SweepFolder, only: Collection[int] | None = None) -> dict[str, Any]:
    from qctrl_cli.batch.folder import as_ranges
    from qctrl_cli.batch.ranking import merit, ranked

    runs = list(folder.runs(only))
    finished = [run for run in runs if run["finished"]]
    best = min(finished, key=merit, default=None)
    groups = {name: as_ranges(run["task"] for run in runs if run["status"] in kinds) for name, kinds in _GROUPS.items()}
    by_qudits = ranked(runs)
    worst = {"worst": [run["task"] for run in by_qudits if run["finished"]]} if len(by_qudits) > 1 else {}
    return {"runs": runs, "best": best and best["task"], **worst, **groups}


def print_outcome(outcome: dict[str, Any]) -> None:
    from qctrl_cli.spec.sweep_axes import QUDITS_KEY

    runs = outcome["runs"]
    rows = [
        (
            str(run["task"]),
            *(_qudits(run) if key == QUDITS_KEY else str(_cell(value)) for key, value in run["values"].items()),
            run["status"],
            *(_figure(run, key) for key in ("infidelity", "leakage")),
        )
        for run in runs
    ]
    console.out(console.table([("task", *runs[0]["values"], "status", "infidelity", "leakage"), *rows]))
    if outcome["best"] is not None:
        best = next(run for run in runs if run["task"] == outcome["best"])
        console.out(f"best: task {best['task']}, {best['output']}")
    if worst := outcome.get("worst", [])[:_MOST_WORST_SHOWN]:
        by_task = {run["task"]: run for run in runs}
        console.out("worst: " + "; ".join(f"{_qudits(by_task[task])} (task {task})" for task in worst))
    for name in _GROUPS:
        if outcome[name]:
            console.out(f"{name}: {'--array=' * (name == 'rerun')}{outcome[name]}")
    for run in [run for run in runs if "error" in run][:_MOST_ERRORS_SHOWN]:
        console.say(f"task {run['task']}: {run['error'].rpartition(chr(10))[2]}")


def _qudits(run: dict[str, Any]) -> str:
    return ", ".join(run["qudits"])


def _figure(run: dict[str, Any], key: str) -> str:
    on_grid = unverified_figure(run, key)
    return console.figure(run.get(key)) if on_grid is None else f"{console.figure(on_grid)} (not verified)"


def _cell(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict | bool) else value
