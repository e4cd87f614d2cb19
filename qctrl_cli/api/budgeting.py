"""The error budget from Python."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from qctrl_cli.api import arguments
from qctrl_cli.api.functions import simulate
from qctrl_cli.display.cards import Card, Shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qctrl_cli.api.subjects import SpecLike
    from qctrl_cli.model.result import Result
    from qctrl_cli.spec.formats.files import FileName
    from qctrl_cli.spec.overrides import Overrides


@dataclass(frozen=True, eq=False, repr=False)
class ErrorBudget(Shown):
    """What `qctrl_cli.budget` returns. `budget["leakage"]` is the part of one effect."""

    effects: tuple[str, ...]
    infidelity: np.ndarray
    """Each of the effects adds this much. One that cancels part of another is negative."""
    total: float
    """The infidelity with all effects at once. It is the sum of the parts only while they are small."""
    notes: tuple[str, ...]
    """These say what was left out, and what would spoil the pulse."""

    def __getitem__(self, effect: str) -> float:
        return self.summary()[effect]

    def summary(self) -> dict[str, float]:
        """Give the parts and the "total" by name, as under the JSON key `budget`."""
        return dict(zip(self.effects, self.infidelity.tolist(), strict=True)) | {"total": self.total}

    def plot(self, output: FileName | None = None) -> Figure:
        """Draw the bar chart of `qctrl simulate --plot`. With `output`, also write a .png, .pdf or .svg file."""
        from qctrl_cli.results.plots.budget import draw_budget

        return draw_budget(arguments.picture(output), "Error budget", self.summary())

    def _card(self) -> Card:
        largest_first = sorted(zip(self.effects, self.infidelity, strict=True), key=lambda part: -abs(part[1]))
        rows = [(effect, f"{added:.2e}") for effect, added in largest_first]
        return Card(f"Error budget: {self.total:.2e} in all", rows, ("effect", "adds"), self.notes)


def budget(
    source: Result | SpecLike,
    pulse: Result | FileName | None = None,
    *,
    overrides: Overrides = (),
    threads: int | None = None,
    progress: bool | None = None,
) -> ErrorBudget:
    """Find what each effect adds to a pulse's infidelity, as `qctrl simulate --budget` does.

    The arguments are those of `simulate`.

    Examples:
        >>> found = budget("x_gate.h5", overrides={"qudit.q.t1": "50 us"})
        >>> found.effects[found.infidelity.argmax()]
        'q.t1'
    """
    simulation = simulate(source, pulse, overrides=overrides, budget=True, threads=threads, progress=progress)
    parts = dict(simulation.budget or {})
    total = parts.pop("total")
    return ErrorBudget(tuple(parts), np.array(list(parts.values())), total, simulation.result.notes)
