"""A calibration's page: the error by round, and the counts against the fit."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qctrl_cli.results.plots.canvas import figure_for, literal, positive


class PlottedRound(NamedTuple):
    number: int
    error: float
    uncertainty: float
    misfit: float
    observed: np.ndarray
    predicted: np.ndarray
    """These two are the shares of each experiment's outcomes."""


def draw_calibration(path: Path, title: str, rounds: Sequence[PlottedRound], goal: float | None) -> None:
    with figure_for(path, 11, 3.8) as figure:
        figure.suptitle(literal(title))
        by_round, counts, residuals = figure.subplots(1, 3)
        for each in rounds:
            color, label = f"C{each.number - 1}", f"round {each.number}, χ²/dof = {each.misfit:.2g}"
            # A bar that reaches zero would have no end on a logarithmic axis.
            bar = [[min(each.uncertainty, 0.9 * each.error)], [each.uncertainty]]
            by_round.errorbar([each.number], positive([each.error]), bar, fmt="o", color=color, capsize=3)
            predicted, observed = each.predicted.ravel(), each.observed.ravel()
            counts.plot(predicted, observed, ".", color=color, markersize=3, label=label)
            residuals.plot(predicted, observed - predicted, ".", color=color, markersize=3)
        numbers = [each.number for each in rounds]
        if goal is not None:
            by_round.axhline(goal, color="0.4", linestyle="--", label="goal")
            by_round.legend()
        by_round.set(title="measured coherent error", xlabel="round", xticks=numbers, yscale="log")
        by_round.set_xlim(0.5, max(numbers) + 0.5)
        counts.plot([0, 1], [0, 1], color="0.4", zorder=0)
        counts.set(title="counts against the fit", xlabel="fitted probability", ylabel="share of the shots")
        counts.legend()
        residuals.axhline(0, color="0.4", zorder=0)
        residuals.set(title="what the fit leaves", xlabel="fitted probability", ylabel="share − probability")
