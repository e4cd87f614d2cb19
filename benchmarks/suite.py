"""Successes, iterations and times on problems of many kinds, with qctrl's defaults: whole processes on one core.

A third are held out. Tune the search on `--tuning` alone, so that `--held-out` shows whether a gain is general.
"""

import argparse
import tempfile
from collections.abc import Callable
from fnmatch import fnmatch
from pathlib import Path
from statistics import median

import tomli_w
from common import CONFIGS, Run, optimize, print_header, print_row, use_cores, warm_up
from suite_problems import Problem, draw_problems


def parse_arguments() -> tuple[argparse.Namespace, list[Problem]]:
    parser = argparse.ArgumentParser(description=__doc__)
    part = parser.add_mutually_exclusive_group()
    part.add_argument("--tuning", action="store_true", help="leave out the held-out problems")
    part.add_argument("--held-out", action="store_true", help="only those")
    parser.add_argument(
        "--names", nargs="*", default=["*"], metavar="PATTERN", help="such as flux_cz-1 or 'qft*'; empty for none"
    )
    parser.add_argument("--specs", nargs="+", type=Path, default=[], metavar="FILE", help="run these as well")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3, 4, 5], help="default: 1 to 5")
    parser.add_argument("--cap", type=float, default=120, help="seconds after which a run gives up; default: 120")
    parser.add_argument("--write", type=Path, metavar="DIR", help="write the specs there, and run nothing")
    parser.add_argument("--against", type=Path, metavar="DIR", help="also run another checkout of qctrl, in turns")
    options = parser.parse_args()

    left_out = {True: options.tuning, False: options.held_out}
    problems = [problem for problem in draw_problems() if not left_out[problem.is_held_out]]
    for pattern in options.names:
        if not any(fnmatch(problem.name, pattern) for problem in problems):
            parser.error(f"--names: {pattern} matches none of {', '.join(problem.name for problem in problems)}")
    for path in options.specs:
        if not path.is_file():
            parser.error(f"--specs: there is no file {path}")
    return options, [problem for problem in problems if any(fnmatch(problem.name, name) for name in options.names)]


def write_spec(problem: Problem, folder: Path) -> Path:
    path = folder / f"{problem.name}.toml"
    path.write_text(tomli_w.dumps(problem.spec), "utf-8")
    return path


def cells(runs: list[Run], summary: Callable[[list[float]], float]) -> list[str]:
    """Return the successes, iterations and processor time of some runs. The runs that missed count too."""
    iterations = [run.figures["iterations"] for run in runs if run.figures]
    return [
        f"{sum(run.code == 0 for run in runs)}/{len(runs)}",
        f"{summary(iterations):.0f}" if iterations else "",
        f"{summary([run.processor_seconds for run in runs]):.1f}",
    ]


def solve(specs: list[tuple[Path, str, tuple[str, ...]]], seeds: list[int], cap: float, other: Path | None) -> None:
    """Print the medians of each spec, and the totals of each part of the suite."""
    use_cores(1)
    checkouts = [CONFIGS.parent, *filter(None, [other])]
    for checkout in checkouts:
        warm_up(checkout)
    titles = ["exit 0", "iterations", "processor s"]
    print_header("problem", "part", *titles, *(f"other: {title}" for title in titles if other))
    parts: dict[str, list[list[Run]]] = {}
    for path, part, flags in specs:
        limit = [f"optimizer.time_limit={cap}"]
        turns = [[optimize(path, seed, limit, checkout, flags) for checkout in checkouts] for seed in seeds]
        parts.setdefault(part, []).extend(turns)
        print_row(path.stem, part, *(cell for runs in zip(*turns, strict=True) for cell in cells(list(runs), median)))
    for part, turns in parts.items():
        print_row("**total**", part, *(cell for runs in zip(*turns, strict=True) for cell in cells(list(runs), sum)))


def main() -> None:
    options, problems = parse_arguments()
    if options.write:
        options.write.mkdir(parents=True, exist_ok=True)
        for problem in problems:
            print(write_spec(problem, options.write))
        return
    with tempfile.TemporaryDirectory() as folder:
        specs = [
            (write_spec(problem, Path(folder)), "held out" if problem.is_held_out else "tuning", problem.flags)
            for problem in problems
        ]
        solve(specs + [(path, "extra", ()) for path in options.specs], options.seeds, options.cap, options.against)


if __name__ == "__main__":
    main()
