"""What each rule and each start of the search gains: the suite's tuning problems are solved again without it.

Runs are seeded, so a rule is switched off only on the runs in which it fired. All runs share this process and one core.
A rule that saves no problem and gains less than about 5% should be deleted.
"""

import argparse
import contextlib
import functools
import importlib
import itertools
import time
from collections.abc import Callable, Iterator
from fnmatch import fnmatch
from typing import Any, NamedTuple
from unittest.mock import patch

import tomli_w
from common import print_header, print_row, use_cores
from suite_problems import Problem, draw_problems

from qctrl_cli.batch.job import Job
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.spec import parse_spec

# Each of these functions of qctrl_cli.solver.search is switched off by making it return nothing.
SWITCHES = {
    "policy.rules": (
        "_check_first_grid",
        "_check_grid_after_a_fall",
        "_stiffen_limits",
        "_let_limits_settle",
        "_spare_the_next_gate",
        "_return_guard_population",
        "_balance_leakage",
        "_allow_more_leakage",
        "_give_up_on_levels",
        "_refine_early",
        "_add_freedom",
        "_would_take_too_long",
        "_is_hopeless_trial",
    ),
    "starts.tones": ("turns_through_guard_states", "cross_resonance_tones"),
    "starts.choice": ("flux_plateaus", "pumping_pulses"),
    "loop": ("has_weak_decay", "has_coarse_flux"),
}
# A run without a rule is stopped at this multiple of the time with it, but not before so many seconds.
_MOST_SLOWDOWN, _LEAST_SECONDS = 3.0, 3.0


class Outcome(NamedTuple):
    is_met: bool
    iterations: int
    seconds: float


class OutOfTime(Exception):
    pass


def solve(problem: Problem, seed: int, cap: float) -> Outcome:
    """The `cap` is in seconds of processor time."""
    spec = parse_spec(tomli_w.dumps(problem.spec), [f"optimizer.seed={seed}"], origin=problem.name)
    options = dict(flag.removeprefix("--").partition("=")[::2] for flag in problem.flags)
    job = Job(spec, None, shortest="shortest" in options, grid=float(options["grid"]) if "grid" in options else None)
    began, iterations = time.process_time(), itertools.count()

    def count_and_stop(_row: object) -> None:
        next(iterations)
        if time.process_time() - began > cap:
            raise OutOfTime

    try:
        is_met = job.run(Workers(1), count_and_stop).status.is_met
    except OutOfTime:
        is_met = False
    return Outcome(is_met, next(iterations), time.process_time() - began)


@contextlib.contextmanager
def noting_what_fires(modules: dict[str, Any]) -> Iterator[set[str]]:
    fired: set[str] = set()

    def noted(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        answer = function(*arguments)
        if isinstance(answer, Iterator):
            answer = list(answer)
        if answer:
            fired.add(name)
        return answer

    with contextlib.ExitStack() as stack:
        for name, module in modules.items():
            stack.enter_context(patch.object(module, name, functools.partial(noted, name, getattr(module, name))))
        yield fired


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--names", nargs="+", default=["*"], metavar="PATTERN", help="problems, such as 'flux_cz-*'")
    parser.add_argument("--rules", nargs="+", default=["*"], metavar="PATTERN", help="such as '*leakage'")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2], help="default: 1 and 2")
    parser.add_argument("--cap", type=float, default=30, help="seconds after which a run gives up; default: 30")
    options = parser.parse_args()
    modules = {
        name: importlib.import_module(f"qctrl_cli.solver.search.{module}")
        for module, names in SWITCHES.items()
        for name in names
        if any(fnmatch(name, pattern) for pattern in options.rules)
    }
    problems = [
        problem
        for problem in draw_problems()
        if not problem.is_held_out and any(fnmatch(problem.name, pattern) for pattern in options.names)
    ]
    if not modules or not problems:
        parser.error("--rules or --names matches nothing")
    use_cores(1)
    pairs: dict[str, list[tuple[Outcome, Outcome]]] = {name: [] for name in modules}
    for problem in problems:
        solve(problem, 0, cap=0)  # this loads the kernels and the modules that the problem needs
        for seed in options.seeds:
            with noting_what_fires(modules) as fired:
                whole = solve(problem, seed, options.cap)
            for name in fired:
                with patch.object(modules[name], name, lambda *_: ()):
                    cap = min(max(_MOST_SLOWDOWN * whole.seconds, _LEAST_SECONDS), options.cap)
                    pairs[name].append((whole, solve(problem, seed, cap)))
    print_header("rule", "runs in which it fired", "goals met", "without", "iterations", "without", "s", "without")
    for name, runs in pairs.items():
        totals = (sum(pair[side][field] for pair in runs) for field in range(3) for side in range(2))
        print_row(name.strip("_"), len(runs), *(f"{round(total, 1):g}" for total in totals))


if __name__ == "__main__":
    main()
