"""What the benchmarks share. Each is run from the checkout, as `python benchmarks/NAME.py`."""

import csv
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
    processor_seconds: float
    """This leaves out the time spent waiting for a core that others use."""
    megabytes: float
    figures: dict[str, Any]
    """The JSON that the process printed. It is empty after an error."""
    trace: list[tuple[float, float]]
    """The seconds since its search began, and the infidelity, for each iteration."""


def use_cores(count: int) -> None:
    """Pin this process, and all that it starts, to the last cores of those that its affinity mask allowed."""
    os.sched_setaffinity(0, CORES[-count:])


def run_process(*arguments: str | Path, checkout: Path = CONFIGS.parent) -> Run:
    """Time a Python process from start to exit, in an empty folder. It must print one JSON object."""
    # An installed package has its byte code, and so must a checkout, or compiling it would count as start-up.
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve()), "PYTHONDONTWRITEBYTECODE": ""}
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        with (Path(folder) / "stderr").open("w+") as messages:
            process = subprocess.Popen(
                [sys.executable, *arguments], cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=messages
            )
            assert process.stdout is not None
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.perf_counter() - began
            if not output:
                messages.seek(0)
                sys.stderr.write(messages.read())
        figures = json.loads(output or "{}")
        trace = figures.pop("trace", [])
        for log in Path(folder).glob("*.convergence.csv"):
            rows = csv.DictReader(log.read_text().splitlines())
            trace = [(float(row["seconds"]), float(row["infidelity"])) for row in rows]
    code = os.waitstatus_to_exitcode(status)
    return Run(code, seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, figures, trace)


def optimize(
    spec: Path, seed: int, overrides: Sequence[str] = (), checkout: Path = CONFIGS.parent, flags: Sequence[str] = ()
) -> Run:
    settings = [f"--set={setting}" for setting in (f"optimizer.seed={seed}", *overrides)]
    return run_process("-m", "qctrl_cli", "optimize", spec.resolve(), "--json", *settings, *flags, checkout=checkout)


def warm_up(checkout: Path = CONFIGS.parent) -> None:
    """Fill the kernel cache, so that no timed run compiles."""
    optimize(CONFIGS / "x_gate.toml", 0, checkout=checkout)


def print_row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_header(*titles: str) -> None:
    """Print the head of a Markdown table."""
    print_row(*titles)
    print("|---" * len(titles) + "|")


def median_seconds(action: Callable[[], object], repeats: int) -> float:
    """Time an action, after one call to warm up."""
    action()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return statistics.median(times)
