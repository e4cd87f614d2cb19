"""Draw a pulse on one page, or draw only some of its panels."""

import math
from collections.abc import Sequence
from pathlib import Path

from qctrl_cli.results.plots import line_panel, panels, state_panels
from qctrl_cli.results.plots.canvas import Figure, figure_for, literal
from qctrl_cli.results.plots.subject import Subject

PANELS = {
    panel.__name__: panel
    for panel in (
        panels.controls,
        panels.envelopes,
        panels.spectrum,
        state_panels.populations,
        state_panels.guard,
        panels.convergence,
        line_panel.line,
    )
}
_PAGE = (("controls", "spectrum"), ("populations",), ("guard", "convergence"))


def draw_pulse(path: Path | None, title: str, subject: Subject, chosen: Sequence[str] = ()) -> Figure:
    rows: list[tuple[str, ...]] = [(name,) for name in chosen] or list(_PAGE)
    if not chosen and any(response.fit for response in line_panel.responses(subject).values()):
        rows.append(("line",))
    heights = [_height(row[0], subject) for row in rows]
    result = subject.result
    if math.isnan(result.infidelity):
        figures = "not verified"
    else:
        figures = f"infidelity {result.infidelity:.2e}, leakage {result.leakage:.2e}"
    with figure_for(path, 9 if chosen else 12, sum(heights) + 0.4) as figure:
        figure.suptitle(f"{literal(title)}: {result.pulse.duration:g} ns, {figures}", fontsize=12)
        strips = figure.subfigures(len(rows), height_ratios=heights, squeeze=False)
        for strip, row in zip(strips.flat, rows, strict=True):
            for area, name in zip(strip.subfigures(1, len(row), squeeze=False).flat, row, strict=True):
                PANELS[name](area, subject)
    return figure


def _height(panel: str, subject: Subject) -> float:
    if panel == "populations":
        return 1.6 * state_panels.population_grid(subject)[0] + 0.5
    if panel == "line":
        return 2.4 * max(len(line_panel.responses(subject)), 1)
    return 2.5 if panel in ("guard", "convergence") else 1.4 * len(subject.problem.drives) + 0.9
