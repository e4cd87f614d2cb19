import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import QUBIT, X_GATE, write

import qctrl_cli
from qctrl_cli import InputError

NOT_SWITCHES, NOT_FILES = ["no", 2, math.nan, [True]], [3, "", "a\0b", ["x.h5"], 1.5]
COMMON = {
    "threads": [0, -1, 10**6, 1.5, math.nan, True, "2"],
    "overrides": ["gate.duration=30", b"gate.duration=30", 7, [("gate.duration", 30)], [None]],
}
BAD = {
    "optimize": COMMON
    | dict.fromkeys(["force", "resume", "shortest"], NOT_SWITCHES)
    | {"spec": [None, *NOT_FILES], "output": [True, *NOT_FILES]}
    | {"grid": [0, -2, math.nan, math.inf, 1e300, 10**400, True, "soon", "4 MHz", [4], 4j]},
    "simulate": COMMON
    | dict.fromkeys(["gradient", "lab_frame", "extra_level", "lindblad"], NOT_SWITCHES)
    | {"source": [None, *NOT_FILES], "pulse": [np.zeros(20), *NOT_FILES]},
    "load_spec": {"path": [None, *NOT_FILES], "overrides": COMMON["overrides"]},
    "read_pulse": {"path": [None, *NOT_FILES]},
}


@pytest.mark.parametrize(("function", "name"), [(function, name) for function in BAD for name in BAD[function]])
def test_a_bad_argument_is_refused_by_name(function, name, solved):
    good = {
        "optimize": {"spec": X_GATE, "output": "out.h5", "shortest": True},
        "simulate": {"source": solved("x_gate")},
        "load_spec": {"path": X_GATE},
        "read_pulse": {},
    }[function]
    for value in BAD[function][name]:
        with pytest.raises(InputError, match=f"^{name}: ") as refusal:
            getattr(qctrl_cli, function)(**good | {name: value})
        assert "--" not in str(refusal.value) and "\n" not in str(refusal.value)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("keywords", "flags", "in_python", "as_flags"),
    [
        ({"grid": 4}, ["--grid=4"], "grid: applies to shortest=True", "--grid: applies to --shortest"),
        ({"grid": 0, "shortest": True}, ["--grid=0", "--shortest"], "grid: ", "--grid: "),
        ({"threads": 0}, ["--threads=0"], "threads: expected", "--threads: expected"),
        ({"force": True, "resume": True}, ["--force", "--resume"], "force=True starts", "--force starts"),
    ],
)
def test_each_caller_hears_its_own_names(keywords, flags, in_python, as_flags, qctrl):
    with pytest.raises(InputError) as refusal:
        qctrl_cli.optimize(X_GATE, **keywords)
    assert str(pickle.loads(pickle.dumps(refusal.value))).startswith(in_python)
    done = qctrl("optimize", X_GATE, *flags)
    assert done.code == 2 and done.err.startswith(f"error: {as_flags}")


@pytest.mark.parametrize("grid", [4, np.float32(4), "0.004us"])
def test_arguments_may_come_from_numpy_and_generators(grid):
    overrides = (f"optimizer.{key}=0" for key in ("restarts", "seed"))
    result = qctrl_cli.optimize(
        write("x.toml", QUBIT), overrides=overrides, shortest=np.True_, grid=grid, threads=np.int64(1), force=0
    )
    assert (result.pulse.duration, result.spec.optimizer.seed) == (12, 0)  # 25 MHz takes 10 ns


def test_a_simulated_pulse_says_so(solved):
    simulation = qctrl_cli.simulate(solved("x_gate"))
    assert simulation.result.status == simulation.summary()["status"] == "simulated"


def test_the_package_lists_its_api_and_loads_it_late():
    script = "import sys, qctrl_cli; print(*dir(qctrl_cli), 'numpy' in sys.modules)"
    *names, has_numpy = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert ([name for name in names if name[0] != "_"], has_numpy) == (sorted(qctrl_cli.__all__), "False")
    assert isinstance(qctrl_cli.load_spec(X_GATE), qctrl_cli.Spec)


# The first call ends while the second is inside IPOPT: the order in which separate restores go wrong.
OVERLAPPING_CALLS = """
import contextvars, gc, logging, os, signal, sys, threading, warnings
import cyipopt, matplotlib, numpy, scipy.linalg, threadpoolctl

def state():
    return {
        "streams": [(os.fstat(number).st_ino, stream) for number, stream in ((1, sys.stdout), (2, sys.stderr))],
        "blas": [pool["num_threads"] for pool in threadpoolctl.threadpool_info()],
        "logs": [(log.level, log.handlers[:]) for log in map(logging.getLogger, ("", "matplotlib", "qctrl_cli"))],
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        "numpy": (numpy.geterr(), numpy.random.get_state()[1].tolist()),
        "python": (dict(os.environ), os.getcwd(), gc.get_threshold(), warnings.filters[:], threading.active_count()),
    }

threadpoolctl.threadpool_limits(3)
before = state()
import qctrl_cli, qctrl_cli.results.plots.canvas

inside, first_has_ended, results = [threading.Event(), threading.Event()], threading.Event(), []
caller = contextvars.ContextVar("caller")

class Meeting(cyipopt.Problem):
    def solve(self, start):
        if len(start) > 1:  # not the trial of the options
            place = caller.get()
            inside[place].set()
            assert (first_has_ended if place else inside[1]).wait(60)
        return super().solve(start)

def call(place):
    caller.set(place)
    results.append(qctrl_cli.optimize(sys.argv[1], overrides=sys.argv[2:], threads=2))
    first_has_ended.set()

cyipopt.Problem = Meeting
threads = [threading.Thread(target=call, args=[place]) for place in range(2)]
for thread, event in zip(threads, inside):
    thread.start()
    assert event.wait(60)
for thread in threads:
    thread.join()
qctrl_cli.simulate(results[0], threads=2)
print([key for key, value in state().items() if value != before[key]], *(result.status for result in results))
"""


@pytest.mark.parametrize("overrides", [[], ["optimizer.ipopt.print_level=5"]])
def test_overlapping_calls_leave_the_process_as_they_found_it(overrides, solved):
    pytest.importorskip("cyipopt")
    solved("x_gate")  # so that the kernel cache is warm
    command = [sys.executable, "-c", OVERLAPPING_CALLS, X_GATE, *overrides]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.stdout == "[] goal-met goal-met\n", done.stderr[-2000:]
    assert ("Number of Iterations" in done.stderr) == bool(overrides)
