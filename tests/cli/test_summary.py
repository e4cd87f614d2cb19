import csv
import logging
import math
import re
import shlex
import signal
import subprocess
from pathlib import Path

import h5py
import pytest
from support import COMMAND, CONFIGS, X_GATE, write

import qctrl_cli
from qctrl_cli.batch.folder import SweepFolder
from qctrl_cli.batch.pool import task_job
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.spec import load_sweep

SWEEP = '[sweep]\n"optimizer.seed" = [1, 2]\n'
TOO_FEW_STEPS = ["solver.steps=3", "optimizer.max_iterations=1"]


@pytest.mark.parametrize("stored", [0.0123, math.nan])
def test_an_unverified_pulse_shows_the_grids_figures_or_else_the_logs(stored, qctrl):
    sweep = load_sweep(write("s.toml", (CONFIGS / "swap3.toml").read_text("utf-8") + SWEEP))
    folder, workers = SweepFolder(Path("runs")), Workers(1)
    folder.prepare(sweep)
    result = task_job(sweep, folder, 0).run(workers, lambda row: row.iteration == 2 and workers.stop(signal.SIGTERM))
    with h5py.File(path := folder.pulse_path(0), "r+") as file:
        file.attrs["discrete_infidelity"] = file.attrs["discrete_leakage"] = stored
    last = result.history[-1]
    expected = (last.infidelity, last.leakage) if math.isnan(stored) else (stored, stored)
    shown, collected = qctrl("show", path).out, qctrl("collect", "runs", "--csv=runs.csv").out
    for figure in expected:
        assert f"{figure:.2e}  (not verified" in shown and f"{figure:.2e} (not verified)" in collected
    for entry in (qctrl("show", path, "--json").json, qctrl("collect", "runs", "--json").json["runs"][0]):
        assert (entry["infidelity"], entry["discrete_infidelity"], entry["discrete_leakage"]) == (None, *expected)
    row = next(csv.DictReader(Path("runs.csv").read_text().splitlines()))
    assert (row["infidelity"], float(row["discrete_infidelity"])) == ("", expected[0])


def test_the_warnings_of_check_come_first_in_every_way_to_optimize(qctrl, caplog, monkeypatch):
    flags = [f"--set={override}" for override in TOO_FEW_STEPS]
    spec = write("s.toml", X_GATE.read_text() + SWEEP)
    (warning,) = qctrl("check", X_GATE, *flags, "--json").json["warnings"]
    assert qctrl("optimize", X_GATE, *flags).err.startswith(f"warning: {warning}")
    assert qctrl("sweep", spec, "-o", "runs", "--task=0", *flags).err.count("cannot follow") == 1
    assert qctrl("sweep", spec, "-o", "runs", "--slurm", *flags).err.startswith("warning: task 0-1: s.toml")
    monkeypatch.setattr(logging.getLogger("qctrl_cli"), "handlers", [caplog.handler])
    qctrl_cli.optimize(X_GATE, overrides=TOO_FEW_STEPS)
    assert warning in caplog.messages


def test_the_summary_says_when_decay_was_left_out(solved, qctrl):
    assert "decay" not in qctrl("show", solved("x_gate")).out
    assert qctrl("optimize", X_GATE, "--set=qudit.q.t2=50us", "--json").json["decay_left_out"]
    assert "left out" in qctrl("show", "x_gate.h5").out
    assert "left out" not in qctrl("simulate", "x_gate.h5", "--lindblad").out


def test_what_the_user_must_act_on_comes_first_and_the_searchs_changes_on_request(qctrl):
    # Six nanoseconds are too few for this amplitude, so the search adds splines in vain.
    flags = ["--set=gate.duration=6", "--set=optimizer.restarts=1"]
    done = subprocess.run(
        [*COMMAND, "optimize", X_GATE, *flags], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    lines = done.stdout.partition("x_gate.h5: goal missed\n")[2].splitlines()
    assert done.returncode == 3 and lines[0].startswith("Likely cause") and lines[1].split()[0] == "gate"

    notes = qctrl("show", "x_gate.h5", "--json").json["notes"]
    changes = [note for note in notes if "splines" in note]
    detailed = qctrl(*shlex.split(re.search("for details, run: qctrl (.*)", done.stdout)[1]))
    assert changes and detailed.err.splitlines() == notes
    assert not any(change in done.stdout for change in changes)
    assert "solver's grid" in detailed.out and "solver's grid" not in done.stdout
