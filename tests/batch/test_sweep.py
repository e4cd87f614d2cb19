import csv
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from support import CNOT, X_GATE, finish, has_rows, run, start, wait_until, write

import qctrl_cli
from qctrl_cli.batch.folder import as_ranges

SWEEP = '[sweep]\n"qudit.q.anharmonicity" = ["-250 MHz", "-300 MHz"]\n"optimizer.seed" = [1, 2, 3, 4]\n'


@pytest.fixture
def spec():
    return write("sweep.toml", X_GATE.read_text() + SWEEP)


def test_a_task_is_the_same_however_it_is_run(spec, qctrl):
    pooled = run("sweep", spec, "-o", "pool", "--jobs=2", "--json")
    assert (pooled.code, len(pooled.json["runs"])) == (0, 8)
    assert pooled.json["runs"][6]["values"] == {"qudit.q.anharmonicity": "-300 MHz", "optimizer.seed": 3}
    assert qctrl("sweep", spec, "-o", "single", "--task=6").code == 0
    by_hand = qctrl_cli.optimize(spec, overrides=["qudit.q.anharmonicity=-300MHz", "optimizer.seed=3"])
    for folder in ("pool", "single"):
        np.testing.assert_allclose(
            qctrl_cli.read_pulse(f"{folder}/task-000006.h5").pulse.vector, by_hand.pulse.vector, rtol=1e-14
        )
    assert pooled.json["best"] == np.argmin([entry["infidelity"] for entry in pooled.json["runs"]])


def test_a_failed_task_stops_no_other_and_a_second_run_does_what_is_left(spec, qctrl):
    Path("runs/task-000002.convergence.csv").mkdir(parents=True)
    first = run("sweep", spec, "-o", "runs", "--json")
    assert (first.code, first.json["failed"], first.json["rerun"]) == (1, "2", "2")
    assert "is a folder" in first.json["runs"][2]["error"]
    stamps = {path: path.stat().st_mtime_ns for path in Path("runs").glob("*.h5")}
    Path("runs/task-000002.convergence.csv").rmdir()
    assert run("sweep", spec, "-o", "runs").code == 0
    assert (len(stamps), {path: path.stat().st_mtime_ns for path in stamps}) == (7, stamps)
    assert qctrl("collect", "runs", "--json").json["rerun"] == ""


def test_collect_lists_what_is_left_as_table_csv_and_plot(spec, qctrl):
    for task in (1, 4):
        qctrl("sweep", spec, "-o", "runs", "--task", task)
    assert qctrl("sweep", spec, "-o", "runs", "--task=7", "--set=optimizer.time_limit=1e-6").code == 4
    write("runs/task-000005.h5", "cut off")
    done = qctrl("collect", "runs", "--csv=runs.csv", "--plot=runs.svg")
    assert done.out.splitlines()[-4:] == ["missing: 0,2-3,6", "failed: 5", "unfinished: 7", "rerun: --array=0,2-3,5-7"]
    row = list(csv.DictReader(Path("runs.csv").read_text().splitlines()))[4]
    assert (row["qudit.q.anharmonicity"], row["status"]) == ("'-300 MHz", "goal-met")
    assert float(row["infidelity"]) == qctrl_cli.read_pulse("runs/task-000004.h5").infidelity
    assert "optimizer.seed = 4" in Path("runs.svg").read_text("utf-8")


@pytest.mark.parametrize("way", [[], ["--task=0"], ["--slurm"], ["--count"]])
@pytest.mark.parametrize("axis", ["gate.name=[x, cnot]", "solver.steps_per_period=[40, 1e9]"])
def test_every_task_is_validated_before_any_starts(way, axis, spec, qctrl):
    done = qctrl("sweep", spec, "-o", "runs", f"--set=sweep.{axis}", *way)
    assert (done.code, Path("runs").exists()) == (2, False)
    assert "task 1" in done.err


def test_a_folder_holds_one_sweep(spec, qctrl):
    qctrl("sweep", spec, "-o", "runs", "--task=0")
    for change in ("sweep.optimizer.seed=[1, 2]", "gate.duration=30"):
        assert "different sweep" in qctrl("sweep", spec, "-o", "runs", "--task=1", "--set", change).err
    assert "not a sweep's folder" in qctrl("collect", ".").err


def test_ten_thousand_tasks(spec, qctrl):
    seeds = f"--set=sweep.optimizer.seed={list(range(5000))}"
    assert qctrl("sweep", spec, "--count", seeds).out == "10000\n"
    assert qctrl("sweep", spec, "-o", "runs", "--task=9999", seeds).code == 0
    assert qctrl("sweep", spec, "-o", "runs", "--task=10000", seeds).code == 2
    assert qctrl("collect", "runs", "--json").json["missing"] == "0-9998"


@pytest.fixture
def slow_sweep():
    spec = write("slow.toml", CNOT.read_text("utf-8") + '[sweep]\n"solver.steps" = [60000, 60001, 60002]\n')
    process = start("sweep", spec, "-o", "runs", "--jobs=2", "--json")
    wait_until(lambda: all(has_rows(f"runs/task-00000{task}.convergence.csv", 2) for task in (0, 1)))
    return process


def test_a_signal_saves_the_running_tasks(slow_sweep):
    slow_sweep.terminate()
    done = finish(slow_sweep)
    assert (done.code, done.json["unfinished"], done.json["missing"]) == (128 + signal.SIGTERM, "0-1", "2")


@pytest.mark.skipif(not shutil.which("pgrep"), reason="needs pgrep to find the task's process")
def test_a_killed_task_costs_only_itself(slow_sweep):
    os.kill(int(os.popen(f"pgrep -o -P {slow_sweep.pid}").read()), signal.SIGKILL)
    wait_until(lambda: has_rows("runs/task-000002.convergence.csv", 2))
    slow_sweep.terminate()
    outcome = finish(slow_sweep).json
    assert sorted(entry["status"] for entry in outcome["runs"]) == ["failed", *["unfinished-unverified"] * 2]


def test_eight_tasks_start_together_on_an_empty_kernel_cache(spec):
    cache = {"QCTRL_CACHE_DIR": str(Path("cache").absolute()), "TMPDIR": str(Path.cwd())}
    results = [
        finish(process)
        for process in [start("sweep", spec, "-o", "runs", "--task", task, env=cache) for task in range(8)]
    ]
    assert [done.code for done in results] == [0] * 8
    assert any("Compiling" in done.err for done in results)
    assert len(list(Path("cache").iterdir())) == 1
    assert "Compiling" not in run("optimize", CNOT, "--set=optimizer.max_iterations=1", env=cache).err


def test_ranges():
    assert [as_ranges(tasks) for tasks in ([], [3], [0, 1, 2, 5, 7, 8])] == ["", "3", "0-2,5,7-8"]
