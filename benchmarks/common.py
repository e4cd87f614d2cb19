"""What the benchmarks share. Each is run from the checkout, as `python benchmarks/NAME.py`."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

CONFIGS = Path(__file__).parent.parent / "configs"
CORES = sorted(os.sched_getaffinity(0))
os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")


class Run(NamedTuple):
    code: int
    seconds: float
    megabytes: float
    figures: dict[str, Any]


def use_cores(count: int) -> None:
    """For this process and all that it starts."""
    os.sched_setaffinity(0, CORES[-count:])


def run_process(*arguments: str | Path) -> Run:
    """A Python process from start to exit, in an empty folder; it prints one JSON object."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *arguments], cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
    return Run(os.waitstatus_to_exitcode(status), seconds, usage.ru_maxrss / 1024, json.loads(output))


def optimize(spec: Path, seed: int, overrides: Sequence[str] = ()) -> Run:
    settings = [f"--set={setting}" for setting in (f"optimizer.seed={seed}", *overrides)]
    return run_process("-m", "qctrl_cli", "optimize", spec, "--json", *settings)


def median_seconds(action: Callable[[], object], repeats: int) -> float:
    """After one call to warm up."""
    action()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return statistics.median(times)
