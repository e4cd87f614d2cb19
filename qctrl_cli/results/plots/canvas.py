"""The style that all figures share, and how a figure is saved."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qctrl_cli.results.files import write_whole
from qctrl_cli.waiting import phase

__all__ = ["Axes", "Figure", "figure_for", "literal", "positive"]


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Jupyter shows Matplotlib's own figures only once pyplot has been used, which qctrl never does."""
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def literal(text: str) -> str:
    """Escape a user's text, so that a dollar sign starts no formula and a leading underscore hides no label."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def positive(values: Sequence[float | None]) -> np.ndarray:
    """Keep the values that a logarithmic axis can show. Any other value leaves a gap."""
    numbers = np.array(values, float)
    return np.where(numbers > 0, numbers, np.nan)


@contextlib.contextmanager
def figure_for(path: Path | None, width: float, height: float) -> Iterator[Figure]:
    """Give a figure of this size in inches. If there is a path, the figure is saved when the block ends."""
    with phase("drawing"), matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rc("font", size=9)
        matplotlib.rc("axes", titlesize=10, titlelocation="left", xmargin=0, titley=1.0)
        matplotlib.rc("axes.spines", top=False, right=False)
        matplotlib.rc("legend", fontsize=8, frameon=False, handlelength=1.2, handletextpad=0.3, columnspacing=0.8)
        matplotlib.rc("lines", linewidth=1.0)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = _NotebookFigure((width, height), layout="constrained")
        yield figure
        if path is None:
            return
        picture = io.BytesIO()
        figure.savefig(picture, format=path.suffix[1:].lower(), dpi=130)
    write_whole(path, picture.getvalue())
