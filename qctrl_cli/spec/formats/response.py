"""A line's measured response: from a CSV or Touchstone file, or as a pulse file's spec holds it."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from qctrl_cli.errors import InputError
from qctrl_cli.spec.formats.files import read_text
from qctrl_cli.spec.limits import MAX_MATRIX_TEXT_BYTES, MAX_RESPONSE_POINTS
from qctrl_cli.spec.schema.kinds import Kind
from qctrl_cli.spec.schema.scalars import read_real
from qctrl_cli.spec.schema.units import FREQUENCY, TIME
from qctrl_cli.spec.schema.wording import show

_FEWEST_POINTS = 5
# A step has settled if the last part of its record varies by no more than this share of its height.
_LAST_PART, _SETTLED = 0.2, 0.005
# Beyond these, in ns and GHz, bare numbers were meant in seconds or hertz.
_SHORTEST_RECORD, _HIGHEST_FREQUENCY = 1e-2, 500.0
_HEADERS = "time_ns,step for a step response, and frequency_ghz,re,im or frequency_ghz,db,deg for S21"


class MeasuredResponse:
    """A step response at rising times in ns, or S21 at rising frequencies in GHz."""

    def __init__(self, is_step: bool, points: np.ndarray, values: np.ndarray) -> None:
        if not _FEWEST_POINTS <= len(points) <= MAX_RESPONSE_POINTS:
            raise ValueError(f"has {len(points):,} points; give from {_FEWEST_POINTS} to {MAX_RESPONSE_POINTS:,}")
        if not (np.isfinite(points).all() and np.isfinite(values).all() and values.any()):
            raise ValueError("has empty cells, or only zeros; give a value at each point")
        if (np.diff(points) <= 0).any():
            raise ValueError("its first column must rise from row to row; sort it, and give each point once")
        if is_step:
            _check_step(points, values)
        elif points[0] < 0 or points[-1] > _HIGHEST_FREQUENCY:
            raise ValueError(
                f"spans {points[0]:g} to {points[-1]:g} GHz; give the unit in the header, as in frequency_hz"
            )
        self.is_step, self.points, self.values = is_step, tuple(points.tolist()), tuple((values + 0j).tolist())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MeasuredResponse) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(self.values)


def _check_step(times: np.ndarray, values: np.ndarray) -> None:
    if (span := times[-1] - times[0]) < _SHORTEST_RECORD:
        raise ValueError(f"spans only {span:g} ns; give the unit in the header, as in time_s")
    last = np.interp(times[-1] - _LAST_PART * span, times, values), *values[times > times[-1] - _LAST_PART * span]
    if (change := abs(np.array(last) - values[-1]).max()) >= _SETTLED * abs(values[-1]):
        size = f"varies by {change / abs(values[-1]):.1%} of its last value" if values[-1] else "ends at zero"
        raise ValueError(
            f"the step response does not settle: after {times[-1] - _LAST_PART * span:.4g} ns it still {size}. Give a "
            f"record whose last fifth is flat to {_SETTLED:.1%}: a longer one, or a smooth fit of a noisy one"
        )


class ResponseKind(Kind):
    names_file = True

    def read(self, value: Any) -> MeasuredResponse:
        if isinstance(value, MeasuredResponse):
            return value
        if isinstance(value, str) and value:
            text = read_text(value, MAX_MATRIX_TEXT_BYTES)
            try:
                return _from_touchstone(text) if re.search(r"\.(s\d+p|ts)$", value.lower()) else _from_csv(text)
            except ValueError as error:
                raise InputError(f"{value}: {error}") from None
        if isinstance(value, dict) and list(value) in (["step"], ["s21"]):
            (rows,) = value.values()
            if isinstance(rows, list) and rows and all(isinstance(row, list) and len(row) == 3 for row in rows):
                points, real, imaginary = np.array([[*map(read_real, row)] for row in rows]).T
                return MeasuredResponse("step" in value, points, real + 1j * imaginary)
        raise ValueError(f"expected the name of a CSV or Touchstone file in quotes, got {show(value)}")

    def write(self, value: MeasuredResponse) -> dict[str, Any]:
        rows = [[point, it.real, it.imag] for point, it in zip(value.points, value.values, strict=True)]
        return {"step" if value.is_step else "s21": rows}

    def schema(self) -> dict[str, Any]:
        return {"type": ["string", "object"]}


def _complex(first: np.ndarray, second: np.ndarray, form: str) -> np.ndarray:
    """By Touchstone's names: ri, ma or db. Angles are in degrees."""
    if form == "ri":
        return first + 1j * second
    with np.errstate(all="ignore"):
        return (10 ** (first / 20) if form == "db" else first) * np.exp(1j * np.radians(second))


def _from_csv(text: str) -> MeasuredResponse:
    from qctrl_cli.spec.formats.columns import read_columns

    header, table = read_columns(text)
    words = [re.findall(r"[^\W_]+", name.casefold()) or [""] for name in header]
    is_step = words[0][0] in ("t", "time") if words else table.shape[1] == 2
    is_known = is_step or not words or words[0][0] in ("f", "freq", "frequency")
    scale = (TIME if is_step else FREQUENCY).scale(words[0][-1]) if words and len(words[0]) > 1 else 1.0
    if not (is_known and scale and table.shape[1] in ((2, 3) if is_step else (3,))):
        raise ValueError(f"its columns are not known; use {_HEADERS}")
    if table.shape[1] == 2:
        return MeasuredResponse(is_step, scale * table[:, 0], table[:, 1])
    return MeasuredResponse(is_step, scale * table[:, 0], _complex(*_pair(table, words[1:])))


def _pair(table: np.ndarray, words: Sequence[list[str]]) -> tuple[np.ndarray, np.ndarray, str]:
    first, second = table[:, 1], table[:, 2]
    if not words or {*words[1]} & {"im", "imag", "imaginary", "q"}:
        return first, second, "ri"
    if not {*words[1]} & {"deg", "degrees", "rad"}:
        raise ValueError(f"its third column is neither an imaginary part nor an angle with its unit; use {_HEADERS}")
    return first, np.degrees(second) if "rad" in words[1] else second, "db" if "db" in words[0] else "ma"


def _from_touchstone(text: str) -> MeasuredResponse:
    scale, form, column, numbers = 1.0, "ma", 3, []
    for line in (raw.partition("!")[0].strip().casefold() for raw in text.split("\n")):
        if line.startswith("#"):
            for word in line[1:].split():
                if word in ("y", "z", "h", "g"):
                    raise ValueError(f"holds {word.upper()} parameters; save S parameters")
                scale, form = FREQUENCY.scale(word) or scale, word if word in ("ri", "ma", "db") else form
        elif line.startswith("["):
            column = 5 if "12_21" in line else column
        elif line:
            numbers.append([*map(read_real, line.split())])
    if not numbers or any(len(row) != 9 for row in numbers):
        raise ValueError("expected two ports, with nine numbers a line; save the line alone as an .s2p file")
    table = np.array(numbers)
    return MeasuredResponse(False, scale * table[:, 0], _complex(table[:, column], table[:, column + 1], form))
