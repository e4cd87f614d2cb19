"""Specs, processes and documentation snippets for the tests."""

import json
import multiprocessing
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from qctrl_cli.cli import main
from qctrl_cli.model import build_problem
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.spec import parse_spec

ROOT = Path(__file__).parent.parent
CONFIGS, SHARED = ROOT / "configs", ROOT.parent / "shared"
COMMAND = [sys.executable, "-m", "qctrl_cli"]
X_GATE, CNOT = CONFIGS / "x_gate.toml", CONFIGS / "cnot.toml"
# No test may reach a real cluster. Without a file, Slurm's commands would look for one through DNS.
os.environ["SLURM_CONF"] = os.devnull

QUBIT = """
[[qudit]]
name = "q"
frequency = 5.0
guard_levels = 0
[gate]
name = "x"
duration = 20
[controls]
max_amplitude = "25 MHz"
zero_at_ends = false
"""

# For the tests that stop a run. The gate takes 10 ns at its amplitude, so no search ends this, however quick.
ENDLESS = (
    QUBIT.replace("duration = 20", "duration = 5")
    + "[solver]\nsteps = 2000\n[optimizer]\nrestarts = 1000000\nmax_iterations = 1000000\n"
)

PAIR = """
[[qudit]]
name = "a"
frequency = 5.1
self_kerr = 0.3
guard_levels = 1
[[qudit]]
name = "b"
frequency = 5.0
self_kerr = 0.27
guard_levels = 2
[[coupling]]
qudits = ["a", "b"]
exchange = 0.008
cross_kerr = 0.002
[gate]
name = "cnot"
duration = 40
[controls]
splines = 7
max_amplitude = 0.06
"""


def skip_unless_required(group, reason):
    """`.ci/run` names the groups of optional tests that can run on its machine. Those fail instead of skipping."""
    if group in os.environ.get("QCTRL_TESTS_REQUIRE", "").split():
        pytest.fail(reason)
    pytest.skip(reason)


class Done(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def run(*arguments, env=None, prefix=(), **options):
    command = [*prefix, *COMMAND, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | (env or {}), timeout=200, **options)
    return Done(done.returncode, done.stdout, done.stderr)


def start(*arguments, env=None):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=os.environ | (env or {})
    )


class Forked:
    """The command in a fork of this process, which saves starting Python. It is used as `start`'s process is.

    The fork has this process's imports and patches. `prepare` runs in it first.
    """

    def __init__(self, *arguments, prepare=lambda: None):
        self._outputs = [tempfile.TemporaryFile("w+", encoding="utf-8") for _ in range(2)]  # noqa: SIM115
        self._process = multiprocessing.get_context("fork").Process(target=self._run, args=(arguments, prepare))
        self._process.start()
        self.pid, self.terminate, self.kill = self._process.pid, self._process.terminate, self._process.kill

    def _run(self, arguments, prepare):
        sys.argv, (sys.stdout, sys.stderr) = ["qctrl", *map(str, arguments)], self._outputs
        prepare()
        main()

    def send_signal(self, number):
        os.kill(self.pid, number)

    def communicate(self, timeout):
        self._process.join(timeout)
        self.returncode, texts = self._process.exitcode, []
        assert self.returncode is not None, "the command never ended"
        for output in self._outputs:
            with output:
                output.seek(0)
                texts.append(output.read())
        return texts

    def __enter__(self):
        return self

    def __exit__(self, *_):
        """A test that fails leaves no endless run behind."""
        self.terminate()
        self._process.join(30)


def run_until(job, condition):
    """Stops a job, as a signal would, after the first row of its log for which `condition(rows of this run)` holds."""
    workers, rows = Workers(1), []

    def progress(row):
        rows.append(row)
        if condition(rows):
            workers.stop(signal.SIGTERM)

    return job.run(workers, progress)


def finish(process):
    out, err = process.communicate(timeout=200)
    return Done(process.returncode, out, err)


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)


def has_rows(log, count):
    return Path(log).exists() and Path(log).read_text().count("\n") > count


def write(name, text):
    Path(name).write_text(text, encoding="utf-8")
    return Path(name)


def problem_of(text, *overrides):
    return build_problem(parse_spec(text, overrides, origin="test"))


def random_pulse(problem, size=0.08, seed=0):
    return problem.shape.with_vector(np.random.default_rng(seed).uniform(-size, size, len(problem.shape.vector)))


def code_blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.M | re.S)
