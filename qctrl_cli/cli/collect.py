"""The command `qctrl collect`, and the report on a sweep, which `qctrl sweep` prints too."""

from pathlib import Path
from typing import Annotated, Any

import typer

from qctrl_cli.cli import console
from qctrl_cli.cli.options import Json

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
    from qctrl_cli.batch.outcome import as_cell, draw, gather
    from qctrl_cli.results.files import csv_text, write_whole
    from qctrl_cli.results.replacing import PRODUCT, check_picture, check_replaceable

    if table is not None:
        check_replaceable(table, PRODUCT)
    if picture is not None:
        check_picture(picture)
    outcome = gather(SweepFolder(folder))
    runs = outcome["runs"]
    if table is not None:
        rows = [(run["task"], *map(as_cell, run["values"].values()), *map(run.get, _CSV_COLUMNS)) for run in runs]
        write_whole(table, csv_text([("task", *runs[0]["values"], *_CSV_COLUMNS), *rows]))
    if picture is not None:
        draw(picture, SweepFolder(folder), outcome)
    print_outcome(outcome, as_json)


def print_outcome(outcome: dict[str, Any], as_json: bool) -> None:
    from qctrl_cli.batch.folder import as_ranges
    from qctrl_cli.batch.outcome import GROUPS, table_of
    from qctrl_cli.batch.ranking import gate_label

    if as_json:
        console.out_json(outcome)
        return
    runs = outcome["runs"]
    by_task = {run["task"]: run for run in runs}
    console.out(console.table(table_of(runs)))
    if outcome["best"] is not None:
        console.out(f"best: task {outcome['best']}, {by_task[outcome['best']]['output']}")
    if worst := outcome.get("worst", [])[:_MOST_WORST_SHOWN]:
        console.out("worst: " + "; ".join(f"{gate_label(by_task[task])} (task {task})" for task in worst))
    for name in GROUPS:
        if tasks := outcome[name]:
            console.out(f"rerun: --array={tasks}" if name == "rerun" else f"{name}: {tasks}")
    if worst and (tasks := as_ranges(run["task"] for run in runs if run.get("skipped_checks"))):
        console.say(f"Checks were skipped for task {tasks}, because of their cost. The ranking does not include them.")
    for run in [run for run in runs if "error" in run][:_MOST_ERRORS_SHOWN]:
        last_line = run["error"].rpartition("\n")[2]
        console.say(f"task {run['task']}: {last_line}")
