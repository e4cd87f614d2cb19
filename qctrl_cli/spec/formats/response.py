"""A line's measured response: from a table or a Touchstone file, or as a pulse file's spec holds it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qctrl_cli.errors import InputError
from qctrl_cli.spec.formats.files import read_text
from qctrl_cli.spec.limits import MAX_MATRIX_TEXT_BYTES, MAX_RESPONSE_POINTS
from qctrl_cli.spec.schema.kinds import Kind
from qctrl_cli.spec.schema.scalars import read_real
from qctrl_cli.spec.schema.wording import show

if TYPE_CHECKING:
    from qctrl_cli.spec.formats.columns import Reading

_FEWEST_POINTS = 5
# A step has settled if the last part of its record varies by no more than this share of its height.
_LAST_PART, _SETTLED = 0.2, 0.005
# A record shorter than this, in ns, was meant in seconds.
SHORTEST_RECORD = 1e-2
# A frequency higher than this, in GHz, was meant in a smaller unit.
_HIGHEST_FREQUENCY = 500.0


class MeasuredResponse:
    """A step response at rising times in ns, or S21 at rising frequencies in GHz."""

    reading: "Reading | None" = None
    """How the file was understood, if the response came from one. Two responses can be equal without sharing this."""

    def __init__(self, is_step: bool, points: np.ndarray, values: np.ndarray) -> None:
        if not _FEWEST_POINTS <= len(points) <= MAX_RESPONSE_POINTS:
            raise ValueError(f"has {len(points):,} points; give from {_FEWEST_POINTS} to {MAX_RESPONSE_POINTS:,}")
        if not (np.isfinite(points).all() and np.isfinite(values).all()):
            raise ValueError("has values that are not finite; check their unit")
        if not values.any():
            raise ValueError("has only zeros, so the line would pass nothing")
        _check_rising(points, *(("times", "ns") if is_step else ("frequencies", "GHz")))
        if is_step:
            _check_step(points, values)
        elif points[0] < 0 or points[-1] > _HIGHEST_FREQUENCY:
            raise ValueError(
                f"spans {points[0]:g} to {points[-1]:g} GHz; give the unit in the header, as in frequency_hz"
            )
        self.is_step = is_step
        self.points = tuple(points.tolist())
        self.values = tuple((values + 0j).tolist())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, MeasuredResponse):
            return False
        return (self.is_step, self.points, self.values) == (other.is_step, other.points, other.values)

    def __hash__(self) -> int:
        return hash(self.values)


def _check_rising(points: np.ndarray, quantity: str, unit: str) -> None:
    for place in np.flatnonzero(np.diff(points) <= 0):
        raise ValueError(
            f"its {quantity} must rise or fall throughout, but {points[place]:.9g} and {points[place + 1]:.9g} {unit} "
            "are out of order or repeated; sort the rows, and give each point once"
        )


def _check_step(times: np.ndarray, values: np.ndarray) -> None:
    span = times[-1] - times[0]
    if span < SHORTEST_RECORD:
        raise ValueError(f"spans only {span:g} ns; give the unit in the header, as in time_s")
    since = times[-1] - _LAST_PART * span
    last_part = np.append(np.interp(since, times, values), values[times > since])
    change, height = abs(last_part - values[-1]).max(), abs(values[-1])
    if change >= _SETTLED * height:
        fault = f"varies by {change / height:.1%} of its last value" if height else "ends at zero"
        raise ValueError(
            f"the step response does not settle: after {since:.4g} ns it still {fault}. Give a "
            f"record whose last fifth is flat to {_SETTLED:.1%}: a longer one, or a smooth fit of a noisy one"
        )


def read_response(path: str) -> MeasuredResponse:
    """Read a table or a Touchstone file. Raises InputError with the file, the cause and the fix."""
    # Most specs name no response, and need not wait for these modules to load.
    from qctrl_cli.spec.formats.columns import Reading
    from qctrl_cli.spec.formats.response_columns import Measurement, read_response_table
    from qctrl_cli.spec.formats.touchstone import is_touchstone, read_touchstone

    text = read_text(path, MAX_MATRIX_TEXT_BYTES)
    try:
        if is_touchstone(path, text):
            found = Measurement(False, *read_touchstone(path, text))
        else:
            found = read_response_table(path, text)
        rising = slice(None, None, -1 if found.points[0] > found.points[-1] else 1)
        response = MeasuredResponse(found.is_step, found.points[rising], found.values[rising])
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    content, unit = ("step response", "ns") if found.is_step else ("S21", "GHz")
    span = response.points[0], response.points[-1]
    response.reading = Reading(path, content, found.columns, found.ignored, len(response.points), span, unit)
    return response


class ResponseKind(Kind):
    """The value of a `response` key: a file's name, or the table of points that a pulse file's spec keeps."""

    names_file = True

    def read(self, value: Any) -> MeasuredResponse:
        if isinstance(value, MeasuredResponse):
            return value
        if isinstance(value, str) and value:
            return read_response(value)
        if isinstance(value, dict) and list(value) in (["step"], ["s21"]):
            (rows,) = value.values()
            if isinstance(rows, list) and rows and all(isinstance(row, list) and len(row) == 3 for row in rows):
                points, real, imaginary = np.array([[*map(read_real, row)] for row in rows]).T
                return MeasuredResponse("step" in value, points, real + 1j * imaginary)
        raise ValueError(f"expected the name of a CSV or Touchstone file in quotes, got {show(value)}")

    def write(self, value: MeasuredResponse) -> dict[str, Any]:
        pairs = zip(value.points, value.values, strict=True)
        rows = [[point, number.real, number.imag] for point, number in pairs]
        return {"step" if value.is_step else "s21": rows}

    def schema(self) -> dict[str, Any]:
        return {"type": ["string", "object"]}
