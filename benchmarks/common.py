"""What the benchmarks share. Each is run from the checkout, as `python benchmarks/NAME.py`."""

import compileall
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
KERNEL_CACHE = Path(os.environ.setdefault("QCTRL_CACHE_DIR", str(Path.home() / ".cache" / "qctrl")))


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

    @property
    def is_capped(self) -> bool:
        """Whether it ran out of time."""
        return self.code == 4


def use_cores(count: int) -> None:
    """Pin this process, and all that it starts, to the last cores of those that its affinity mask allowed."""
    os.sched_setaffinity(0, CORES[-count:])


def run_process(*arguments: str | Path, checkout: Path = CONFIGS.parent, cache: Path = KERNEL_CACHE) -> Run:
    """Time a Python process from start to exit, in an empty folder. It must print one JSON object."""
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve()), "QCTRL_CACHE_DIR": str(cache)}
    with tempfile.TemporaryDirectory() as folder:
        environment["TMPDIR"] = folder  # qctrl would look for kernels there too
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
    spec: Path,
    seed: int,
    overrides: Sequence[str] = (),
    checkout: Path = CONFIGS.parent,
    flags: Sequence[str] = (),
    empty_cache: Path | None = None,
) -> Run:
    """Time `qctrl optimize`. A run that had to compile a kernel is made again, unless it is given an `empty_cache`."""
    settings = [f"--set={setting}" for setting in (f"optimizer.seed={seed}", *overrides)]
    command = "-m", "qctrl_cli", "optimize", spec.resolve(), "--json", *settings, *flags
    if empty_cache:
        return run_process(*command, checkout=checkout, cache=empty_cache)
    kernels = set(KERNEL_CACHE.glob("*"))
    run = run_process(*command, checkout=checkout)
    return run if set(KERNEL_CACHE.glob("*")) == kernels else run_process(*command, checkout=checkout)


def warm_up(checkout: Path = CONFIGS.parent) -> None:
    """Give a checkout its byte code, as an installed package has it, and bring the libraries into memory."""
    if not (checkout / "qctrl_cli").is_dir():  # Python would silently take the installed package
        raise SystemExit(f"{checkout} is no checkout of qctrl: it has no folder qctrl_cli.")
    compileall.compile_dir(checkout / "qctrl_cli", quiet=1)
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
