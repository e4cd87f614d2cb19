"""The panel that shows each measured response: the record, its fit, and what the fit leaves out."""

from typing import Any

import numpy as np

from qctrl_cli.results.plots.canvas import Axes, literal
from qctrl_cli.results.plots.subject import Subject
from qctrl_cli.spec.formats.response import MeasuredResponse


def responses(subject: Subject) -> dict[str, MeasuredResponse]:
    """Return each measured response, under the names of the drives that have it."""
    spec, names = subject.result.spec, dict[MeasuredResponse, list[str]]()
    for drive in spec.drives:
        if (own := spec.instrument_of(drive)) and own.response:
            names.setdefault(own.response, []).append(drive.name)
    return {", ".join(drives): response for response, drives in names.items()}


def line(area: Any, subject: Subject) -> None:
    if not (found := responses(subject)):
        area.text(0.5, 0.5, "No drive has a measured response.", ha="center")
        return
    for (left, right), (name, response) in zip(area.subplots(len(found), 2, squeeze=False), found.items(), strict=True):
        left.set_title(f"{'Step response' if response.is_step else '|S21|'} of {literal(name)}")
        for axes in (left, right):
            axes.set_xlabel("time (ns)" if response.is_step else "frequency (GHz)")
        _draw(left, right, response)


def _draw(record: Axes, residual: Axes, response: MeasuredResponse) -> None:
    def shown(values: tuple[complex, ...]) -> np.ndarray:
        return np.real(values) if response.is_step and not np.imag(values).any() else np.abs(values)

    if (fit := response.fit) is None:
        record.plot(response.points, shown(response.values))
        residual.set_axis_off()
        return
    record.plot(fit.points, shown(fit.measured), ".", color="0.6", markersize=2.5, label="measured")
    record.plot(fit.points, shown(fit.fitted), color="C0", label="fit")
    record.legend()
    left_out = 100 * np.subtract(fit.measured, fit.fitted) / np.abs(fit.fitted).max()
    residual.plot(fit.points, left_out.real, linewidth=0.6, label="real part")
    if left_out.imag.any():
        residual.plot(fit.points, left_out.imag, linewidth=0.6, alpha=0.7, label="imaginary part")
        residual.legend()
    residual.set(title=f"Residual: {100 * fit.residual:.2g}% rms", ylabel="% of the largest value")
