"""Handing a result from the search on a simpler model over to the problem that was asked."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qctrl_cli.model import Problem
from qctrl_cli.model.result import Figures, Iteration, Result, Status
from qctrl_cli.solver.search.record import Observer


def as_unverified(problem: Problem, found: Result) -> Result:
    """Return a result of the simpler model as one of `problem`, with no figures, from which a search can go on."""
    state = replace(found.state, iterate=found.pulse.vector) if found.status.is_finished else found.state
    asked = problem.spec
    return replace(
        found,
        spec=found.spec.unchecked(model=asked.model, solver=asked.solver, optimizer=asked.optimizer),
        status=Status.UNVERIFIED,
        figures=Figures(found.figures.integrator, found.figures.steps),
        unitary=np.full_like(found.unitary, math.nan),
        notes=(),
        state=state,
    )


def observing(problem: Problem, observer: Observer | None) -> Observer | None:
    """Return an observer for the search on a simpler model, whose checkpoints belong to `problem`."""
    if observer is None:
        return None

    def observe(row: Iteration, snapshot: Callable[[], Result]) -> None:
        observer(row, lambda: as_unverified(problem, snapshot()))

    return observe
