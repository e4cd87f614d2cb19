import csv
import multiprocessing
import os
import signal
import tempfile
from pathlib import Path

import numpy as np
import pytest
from support import ENDLESS, QUBIT, X_GATE, Forked, finish, has_rows, start, wait_until, write

import qctrl_cli
from qctrl_cli.batch import validation
from qctrl_cli.batch.folder import as_ranges
from qctrl_cli.batch.job import Job
from qctrl_cli.dynamics import compiler, native
from qctrl_cli.spec import Sweep

SWEEP = '[sweep]\n"qudit.q.anharmonicity" = ["-250 MHz", "-300 MHz"]\n"optimizer.seed" = [1, 2, 3, 4]\n'


@pytest.fixture
def spec():
    return write("sweep.toml", X_GATE.read_text() + SWEEP)


def run(*arguments):
    return finish(Forked(*arguments))


def test_a_task_is_the_same_however_it_is_run(spec, qctrl):
    pooled = run("sweep", spec, "-o", "pool", "--jobs=2", "--json")
    assert (pooled.code, len(pooled.json["runs"])) == (0, 8)
    assert pooled.json["runs"][6]["values"] == {"qudit.q.anharmonicity": "-300 MHz", "optimizer.seed": 3}
    assert qctrl("sweep", spec, "-o", "single", "--task=6").code == 0
    assert run("sweep", spec, "-o", "pack", "--tasks=3,5-6", "--jobs=1").code == 0
    by_hand = qctrl_cli.optimize(spec, overrides=["qudit.q.anharmonicity=-300MHz", "optimizer.seed=3"])
    for folder in ("pool", "single", "pack"):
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


def test_ten_thousand_tasks(spec, qctrl, monkeypatch):
    monkeypatch.setattr("qctrl_cli.batch.validation._MOST_TASKS_PLANNED", 10)
    seeds = f"--set=sweep.optimizer.seed={list(range(5000))}"
    assert qctrl("sweep", spec, "--count", seeds).out == "10000\n"
    monkeypatch.setattr(Sweep, "validate", lambda *_: None)  # counting has just done that
    assert qctrl("sweep", spec, "-o", "runs", "--task=9999", seeds).code == 0
    assert qctrl("sweep", spec, "-o", "runs", "--task=10000", seeds).code == 2
    assert qctrl("collect", "runs", "--json").json["missing"] == "0-9998"


def test_chosen_tasks_run_alone_and_each_has_its_log(spec):
    Path("runs/task-000006.convergence.csv").mkdir(parents=True)
    done = run("sweep", spec, "-o", "runs", "--tasks=2,6-7")
    assert (done.code, "failed: 6" in done.out, "missing" in done.out) == (1, True, False)
    logs = {path.name: path.read_text("utf-8") for path in Path("runs/logs").iterdir()}
    assert sorted(logs) == ["task-2.log", "task-6.log", "task-7.log"]
    assert "is a folder" in logs["task-6.log"]
    assert "task-000007.h5" in logs["task-7.log"] and "task-000002.h5" not in logs["task-7.log"]


@pytest.mark.parametrize("tasks", ["", "3-1", "1,,2", "-1", "0-8", "0-99999999999999", "a", "1%2"])
def test_a_bad_list_of_tasks_is_refused(tasks, spec, qctrl):
    done = qctrl("sweep", spec, "-o", "runs", f"--tasks={tasks}")
    assert (done.code, Path("runs").exists()) == (2, False)
    assert "such as 0-3,7" in done.err or "its tasks are 0 to 7" in done.err


@pytest.fixture
def process_of(monkeypatch):
    """The id of the process that began a task."""
    plain = Job.run

    def noting(job, *arguments):
        job.output.with_suffix(".pid").write_text(str(os.getpid()))
        return plain(job, *arguments)

    monkeypatch.setattr(Job, "run", noting)
    return lambda task: int(Path(f"runs/task-{task:06d}.pid").read_text())


@pytest.fixture
def slow_sweep(process_of):
    """Tasks 0, 1 and 5 are quick, and the others never end. Two run at once."""
    axis = '[sweep]\n"gate.duration" = [20, 21, 5, 5.1, 5.2, 22]\n'
    with Forked("sweep", write("slow.toml", ENDLESS + axis), "-o", "runs", "--jobs=2", "--json") as process:
        wait_until(lambda: all(has_rows(f"runs/task-00000{task}.convergence.csv", 2) for task in (2, 3)))
        yield process


def test_tasks_share_processes_and_a_signal_saves_the_running_ones(slow_sweep, process_of):
    slow_sweep.terminate()
    done = finish(slow_sweep)
    assert (done.code, done.json["unfinished"], done.json["missing"]) == (128 + signal.SIGTERM, "2-3", "4-5")
    assert {process_of(2), process_of(3)} == {process_of(0), process_of(1)}


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, "failed"), (signal.SIGTERM, "unfinished-unverified")])
def test_a_killed_task_costs_only_itself(number, status, slow_sweep, process_of):
    os.kill(process_of(2), number)
    wait_until(lambda: has_rows("runs/task-000004.convergence.csv", 2))
    slow_sweep.terminate()
    statuses = [entry["status"] for entry in finish(slow_sweep).json["runs"]]
    assert statuses == ["goal-met", "goal-met", status, *["unfinished-unverified"] * 2, "missing"]


def test_eight_tasks_start_together_on_an_empty_kernel_cache(spec):
    """All eight finish compiling their first kernel at once, and race to store it."""
    cache = {"QCTRL_CACHE_DIR": str(Path("cache").absolute()), "TMPDIR": str(Path.cwd())}
    together, compile_kernel = multiprocessing.get_context("fork").Barrier(8), compiler.compile_kernel

    def compile_together(*kernel):
        compiler.compile_kernel, content = compile_kernel, compile_kernel(*kernel)
        together.wait(60)
        return content

    def without_kernels():
        os.environ.update(cache)
        tempfile.tempdir = None
        compiler.compile_kernel = compile_together
        native._load.cache_clear()

    processes = [Forked("sweep", spec, "-o", "runs", "--task", task, prepare=without_kernels) for task in range(8)]
    assert [done.code for done in map(finish, processes)] == [0] * 8
    stored = {path: path.stat().st_ino for path in Path("cache").iterdir()}
    assert stored and all(map(native._read, stored))
    assert finish(start("sweep", spec, "-o", "later", "--task", 0, env=cache)).code == 0
    assert {path: path.stat().st_ino for path in Path("cache").iterdir()} == stored


def test_ranges():
    assert [as_ranges(tasks) for tasks in ([], [3], [0, 1, 2, 5, 7, 8])] == ["", "3", "0-2,5,7-8"]


def test_a_million_tasks_are_counted_from_a_sample_that_has_every_value(qctrl, monkeypatch):
    monkeypatch.setattr(validation, "_MOST_TASKS_VALIDATED", 40)
    lists = f'"gate.duration" = {[*range(20, 1020)]}\n"optimizer.seed" = {[*range(1000)]}\n'
    done = qctrl("sweep", write("large.toml", f"{QUBIT}[sweep]\n{lists}"), "--count")
    assert (done.out, "of the 1,000,000 tasks were validated" in done.err) == ("1000000\n", True)
    done = qctrl("sweep", write("large.toml", f"{QUBIT}[sweep]\n{lists.replace(' 777,', ' -777,', 1)}"), "--count")
    assert (done.code, "-777" in done.err) == (2, True)
