"""All that a figure of a signal includes beyond a simulation of the gate's own qudits during the gate."""

from dataclasses import replace

from qctrl_cli.controls import Signal
from qctrl_cli.model import Problem
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.corrections.neighbours import NeighbourEffect, with_neighbours_counted
from qctrl_cli.solver.simulation.corrections.tail import with_tail_counted


def with_only_neighbours(problem: Problem, neighbours: NeighbourEffect | None) -> Problem:
    """Put the neighbours' effect into the target, and leave the tail to be simulated on each variant of the model."""
    return replace(problem, neighbours=()).corrected(neighbours.correction) if neighbours else problem


def with_all_counted(problem: Problem, arriving: Signal, workers: Workers) -> tuple[Problem, NeighbourEffect | None]:
    """Put the idle neighbours and the line's tail into the target. Doing so a second time changes nothing."""
    problem, neighbours = with_neighbours_counted(problem, arriving, workers)
    # Corrections do not commute, and the tail acts last.
    return with_tail_counted(problem, arriving, workers), neighbours
