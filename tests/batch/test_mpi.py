import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import CONFIGS, ENDLESS, ROOT, X_GATE, finish, has_rows, run, wait_until, write

import qctrl_cli

pytest.importorskip("mpi4py", reason="mpi4py is in the extra 'mpi'")
MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
pytestmark = pytest.mark.skipif(MPIEXEC is None, reason="needs mpiexec, such as that of PyPI's mpich")
ROBUST, LARGE = CONFIGS / "swap02_risk_neutral.toml", ROOT / "benchmarks" / "four_qudits.toml"
# A block of work for each rank.
NOISE = '[[noise]]\nparameter = "amplitude"\nwidth = "0.1%"\npoints = 2\n'
DECAY = '[solver]\nequation = "lindblad"\n[[jump]]\noperator = { size = 4, entries = [[0, 1, 1]] }\ntime = "9 us"\n'

GRADIENT = """
import sys
import numpy as np
from qctrl_cli import load_spec
from qctrl_cli.dynamics import StormerVerlet
from qctrl_cli.model import build_problem
from qctrl_cli.solver.parallel.mpi import MpiWorkers
from qctrl_cli.solver.objective.discrete import Objective
from qctrl_cli.solver.parallel.workers import Workers

workers = MpiWorkers()
if workers.rank > 0:
    sys.exit(workers.serve())
results = {}
for spec in sys.argv[1:]:
    problem = build_problem(load_spec(spec))
    vector = np.random.default_rng(0).uniform(-0.02, 0.02, len(problem.shape.vector))
    for each in (workers, Workers(1)):
        objective = Objective(problem, StormerVerlet, 1500, each)
        evaluation = objective.evaluate(vector)
        results.setdefault(spec, []).append([workers.ranks, evaluation.value(), *objective.gradient(evaluation)])
np.savez("results.npz", *results.values())
workers.finish(0)
"""


def test_two_ranks_give_the_serial_objective_and_gradient():
    """They share the noise nodes of one problem, and the columns of the other."""
    subprocess.run([MPIEXEC, "-n", "2", sys.executable, "-c", GRADIENT, ROBUST, LARGE], check=True, timeout=120)
    with np.load("results.npz") as results:
        assert len(results) == 2
        for shared, serial in results.values():
            assert shared[0] == 2
            np.testing.assert_allclose(shared, serial, rtol=0, atol=1e-12)


@pytest.mark.parametrize("decay", ["", DECAY], ids=["closed", "open"])
def test_one_rank_writes_the_serial_pulse(decay):
    spec = write("noisy.toml", X_GATE.read_text() + NOISE + decay)
    done = run("optimize", spec, "--mpi", "--json", "-o", "out.h5", prefix=[MPIEXEC, "-n", "2"])
    assert (done.code, done.json["status"]) == (0, "goal-met")
    serial = qctrl_cli.optimize(spec)
    np.testing.assert_allclose(qctrl_cli.read_pulse("out.h5").pulse.vector, serial.pulse.vector, atol=1e-12)


def test_bad_input_is_reported_once():
    done = run("optimize", "gone.toml", "--mpi", prefix=[MPIEXEC, "-n", "2"])
    assert (done.code, done.err.count("no such file")) == (2, 1)


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_copy_from_another_librarys_launcher_refuses_to_run(variable):
    done = run("optimize", X_GATE, "--mpi", env={variable: "4"})
    assert (done.code, "has started 4 copies" in done.err, [*Path().iterdir()]) == (2, True, [])


def test_one_rank_of_its_own_launcher_runs_within_a_step_of_srun():
    assert run("optimize", X_GATE, "--mpi", env={"SLURM_STEP_NUM_TASKS": "4"}, prefix=[MPIEXEC, "-n", "1"]).code == 0


def test_the_time_limit_stops_every_rank():
    spec = write("endless.toml", ENDLESS + NOISE)
    done = run("optimize", spec, "--mpi", "--json", "--set=optimizer.time_limit=0.5", prefix=[MPIEXEC, "-n", "2"])
    assert (done.code, done.json["stopped_by"]) == (4, "time_limit")


def test_an_error_on_a_serving_rank_ends_them_all():
    fail = "import qctrl_cli.solver.parallel.mpi as m, qctrl_cli.cli as c\n"
    fail += "m.MpiWorkers._share = lambda *_: 1 / 0\nc.main()"
    done = subprocess.run(
        [MPIEXEC, "-n", "2", sys.executable, "-c", fail, "optimize", ROBUST, "--mpi"], capture_output=True, timeout=120
    )
    assert (done.returncode, Path("swap02_risk_neutral.h5").exists()) == (1, False)


@pytest.mark.parametrize(("rank", "number"), [(1, signal.SIGKILL), (0, signal.SIGUSR1), (1, signal.SIGTERM)])
def test_a_signal_to_one_rank_ends_them_all(rank, number):
    write(
        "rank.py",
        "import os, pathlib, qctrl_cli.cli as c\nfrom mpi4py import MPI\n"
        "pathlib.Path(f'{MPI.COMM_WORLD.rank}.pid').write_text(str(os.getpid()))\nc.main()",
    )
    spec = write("endless.toml", ENDLESS + NOISE)
    command = [MPIEXEC, "-n", "2", sys.executable, "rank.py", "optimize", spec, "--mpi", "-o", "out.h5"]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    wait_until(lambda: has_rows("out.convergence.csv", 2))
    os.kill(int(Path(f"{rank}.pid").read_text()), number)
    code = finish(process).code
    if number == signal.SIGKILL:
        assert code != 0
    else:
        assert (code, qctrl_cli.read_pulse("out.h5").status) == (128 + number, "unfinished-unverified")
