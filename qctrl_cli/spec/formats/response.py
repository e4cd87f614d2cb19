"""A line's measured response: from a table or a Touchstone file, or as a pulse file's spec holds it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qctrl_cli.spec.formats.files import faults_of, read_text
from qctrl_cli.spec.formats.fits.fit import RecordFit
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

    def __init__(self, is_step: bool, points: np.ndarray, values: np.ndarray, fit: RecordFit | None = None) -> None:
        """With a `fit`, the values are the smoothed S21, or the edge of a step without the fit's exponentials."""
        _check_record(is_step, points, values)
        if is_step and (fault := _unsettled(points, values)):
            raise ValueError(fault)
        self.is_step, self.fit = is_step, fit
        self.points = tuple(points.tolist())
        self.values = tuple((values + 0j).tolist())

    @classmethod
    def of_record(cls, is_step: bool, points: np.ndarray, values: np.ndarray) -> "MeasuredResponse":
        """Take a clean record as it is. Fit a step that is noisy or does not settle, and smooth a noisy S21."""
        from qctrl_cli.spec.formats.fits.s21 import smoothed
        from qctrl_cli.spec.formats.fits.step import fit_step, is_noisy

        _check_record(is_step, points, values)
        if not is_step:
            if (smooth := smoothed(points, values)) is not None:
                return cls(False, points, smooth, RecordFit.of(points, values, smooth))
        elif (is_noisy(values) or _unsettled(points, values)) and (found := fit_step(points, values)):
            return cls(True, *found)
        return cls(is_step, points, values)

    @property
    def delay(self) -> float:
        """The time in ns by which the line delays a pulse: until half of a step has arrived, or the group delay."""
        from qctrl_cli.spec.formats.fits.s21 import group_delay
        from qctrl_cli.spec.formats.fits.step import half_height_time

        points, values = np.array(self.points), np.array(self.values)
        return (half_height_time if self.is_step else group_delay)(points, values / abs(values).max())

    @property
    def treatment(self) -> str:
        """Say what the fit did to the record. This is empty for a record that is used as it is."""
        if self.fit is None:
            return ""
        residual = f"which leaves a residual of {100 * self.fit.residual:.2g}% rms"
        if not self.is_step:
            return f"was smoothed to its noise, {residual}"
        count = len(self.fit.exponentials)
        terms = {0: "a constant", 1: "1 exponential"}.get(count, f"{count} exponentials")
        if self.fit.high_pass:
            terms = f"{terms} and a bias tee" if count else "a bias tee"
        return f"was fitted with {terms}{' after its edge' if self.has_edge else ''}, {residual}"

    @property
    def has_edge(self) -> bool:
        """Whether a step has more to it than the exponentials of its fit."""
        return len(set(self.values)) > 1 or self.points[0] > 0

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, MeasuredResponse):
            return False
        ours, theirs = ((each.is_step, each.points, each.values, each.fit) for each in (self, other))
        return ours == theirs

    def __hash__(self) -> int:
        return hash(self.values)


def _check_record(is_step: bool, points: np.ndarray, values: np.ndarray) -> None:
    if not _FEWEST_POINTS <= len(points) <= MAX_RESPONSE_POINTS:
        raise ValueError(f"has {len(points):,} points; give from {_FEWEST_POINTS} to {MAX_RESPONSE_POINTS:,}")
    if not (np.isfinite(points).all() and np.isfinite(values).all()):
        raise ValueError("has values that are not finite; check their unit")
    if not values.any():
        raise ValueError("has only zeros, so the line would pass nothing")
    _check_rising(points, *(("times", "ns") if is_step else ("frequencies", "GHz")))
    if is_step and (span := points[-1] - points[0]) < SHORTEST_RECORD:
        raise ValueError(f"spans only {span:g} ns; give the unit in the header, as in time_s")
    if not is_step and (points[0] < 0 or points[-1] > _HIGHEST_FREQUENCY):
        raise ValueError(f"spans {points[0]:g} to {points[-1]:g} GHz; give the unit in the header, as in frequency_hz")


def _check_rising(points: np.ndarray, quantity: str, unit: str) -> None:
    for place in np.flatnonzero(np.diff(points) <= 0):
        raise ValueError(
            f"its {quantity} must rise or fall throughout, but {points[place]:.9g} and {points[place + 1]:.9g} {unit} "
            "are out of order or repeated; sort the rows, and give each point once"
        )


def _unsettled(times: np.ndarray, values: np.ndarray) -> str | None:
    """Describe how a step fails to settle within its record, if it does."""
    since = times[-1] - _LAST_PART * (times[-1] - times[0])
    last_part = np.append(np.interp(since, times, values), values[times > since])
    change, height = abs(last_part - values[-1]).max(), abs(values[-1])
    if change < _SETTLED * height:
        return None
    fault = f"varies by {change / height:.1%} of its last value" if height else "ends at zero"
    return (
        f"the step response does not settle: after {since:.4g} ns it still {fault}, and a few exponentials do not fit "
        f"it. Give a longer record, whose last fifth is flat to {_SETTLED:.1%}, or describe the line by the keys "
        "exponentials and high_pass"
    )


def read_response(path: str) -> MeasuredResponse:
    """Read a table or a Touchstone file. Raises InputError with the file, the cause and the fix."""
    # Most specs name no response, and need not wait for these modules to load.
    from qctrl_cli.spec.formats.columns import Reading
    from qctrl_cli.spec.formats.response_columns import Measurement, read_response_table
    from qctrl_cli.spec.formats.touchstone import is_touchstone, read_touchstone

    text = read_text(path, MAX_MATRIX_TEXT_BYTES)
    with faults_of(path):
        if is_touchstone(path, text):
            found = Measurement(False, *read_touchstone(path, text))
        else:
            found = read_response_table(path, text)
        rising = slice(None, None, -1 if found.points[0] > found.points[-1] else 1)
        points = found.points[rising]
        response = MeasuredResponse.of_record(found.is_step, points, found.values[rising])
    content, unit = ("step response", "ns") if found.is_step else ("S21", "GHz")
    span = float(points[0]), float(points[-1])
    response.reading = Reading(path, content, found.columns, found.ignored, len(points), span, unit)
    return response


class ResponseKind(Kind):
    """The value of a `response` key: a file's name, or the table of points that a pulse file's spec keeps."""

    names_file = True

    def read(self, value: Any) -> MeasuredResponse:
        if isinstance(value, MeasuredResponse):
            return value
        if isinstance(value, str) and value:
            return read_response(value)
        # A table is never fitted, so that a pulse file always gives the line for which its pulse was made.
        if isinstance(value, dict) and (names := [key for key in value if key != "fit"]) in (["step"], ["s21"]):
            points, real, imaginary = _columns(value[names[0]], 3)
            fit = _read_fit(value["fit"]) if "fit" in value else None
            return MeasuredResponse("step" in value, points, real + 1j * imaginary, fit)
        raise _no_file_name(value)

    def write(self, value: MeasuredResponse) -> dict[str, Any]:
        table: dict[str, Any] = {"step" if value.is_step else "s21": _rows(value.points, value.values)}
        if fit := value.fit:
            table["fit"] = {"record": _rows(fit.points, fit.measured, fit.fitted)}
            if fit.exponentials:
                table["fit"]["exponentials"] = [list(term) for term in fit.exponentials]
            if fit.high_pass:
                table["fit"]["high_pass"] = fit.high_pass
        return table

    def schema(self) -> dict[str, Any]:
        return {"type": ["string", "object"]}


def _no_file_name(value: Any) -> ValueError:
    return ValueError(f"expected the name of a CSV or Touchstone file in quotes, got {show(value)}")


def _rows(points: tuple[float, ...], *columns: tuple[complex, ...]) -> list[list[float]]:
    """Write each point with the real and the imaginary part of its value in every column."""
    parts = (part(column) for column in columns for part in (np.real, np.imag))
    return list(np.column_stack([points, *parts]).tolist())


def _columns(rows: Any, width: int) -> np.ndarray:
    if not (isinstance(rows, list) and rows and all(isinstance(row, list) and len(row) == width for row in rows)):
        raise _no_file_name(rows)
    return np.array([[*map(read_real, row)] for row in rows]).T


def _read_fit(table: Any) -> RecordFit:
    if not isinstance(table, dict):
        raise _no_file_name(table)
    points, *parts = _columns(table.get("record"), 5)
    terms = _columns(table["exponentials"], 2).T.tolist() if "exponentials" in table else []
    high_pass = read_real(table["high_pass"]) if "high_pass" in table else None
    if any(time <= 0 for _, time in terms) or (high_pass is not None and high_pass <= 0):
        raise ValueError("the times of its fit must be above zero")
    fit = RecordFit.of(points, parts[0] + 1j * parts[1], parts[2] + 1j * parts[3])
    return fit._replace(exponentials=tuple((amplitude, time) for amplitude, time in terms), high_pass=high_pass)
