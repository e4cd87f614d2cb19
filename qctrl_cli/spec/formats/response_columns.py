"""Which columns of a table hold a step response or an S21, and in which units, going by their names."""

import logging
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qctrl_cli.spec.formats.columns import (
    FREQUENCY_WORDS,
    TIME_WORDS,
    Column,
    ColumnUse,
    is_numeral,
    listed,
    names_quantity,
    names_time,
    words_of,
)
from qctrl_cli.spec.formats.table_files import TableFile, read_table
from qctrl_cli.spec.formats.touchstone import PAIRS, complex_from
from qctrl_cli.spec.schema.units import ANGLE, FREQUENCY, TIME, Dimension
from qctrl_cli.spec.schema.wording import show

_log = logging.getLogger(__name__)

_HEADERS = "time_ns,step for a step response, and frequency_ghz,re,im or frequency_ghz,db,deg for S21"
_AXES = ((TIME_WORDS, TIME), (FREQUENCY_WORDS, FREQUENCY))
# A column is of the first of these kinds that shares a word with its name.
_KINDS = {
    "imaginary": {"im", "imag", "imaginary", "q"},
    "phase": {"deg", "degree", "degrees", "rad", "radian", "radians", "phase", "ang", "angle", "arg"},
    "db": {"db", "dbm", "dbv", "dbc", "logmag", "mlog"},
    "real": {"re", "real", "i"},
    "linear": {"mag", "magnitude", "lin", "linear", "linmag", "mlin", "abs", "amplitude"},
}
# Rohde & Schwarz's older analysers write reTrc1_S21, and people write dBS21.
_JOINED = re.compile(r"(re|im|mag|db|ang)((?:trc|mem|s)[0-9]+)")
_S_PARAMETER = re.compile(r"s[1-9][1-9]")
_TRACE = re.compile(r"(?:trc|mem)[0-9]+")


class Measurement(NamedTuple):
    """A step response at times in ns, or S21 at frequencies in GHz, in the order of the file's rows."""

    is_step: bool
    points: np.ndarray
    values: np.ndarray
    columns: tuple[ColumnUse, ...]
    ignored: tuple[str, ...] = ()


def read_response_table(path: str, text: str) -> Measurement:
    """Read a step response or an S21 from the text of a table. Raises ValueError with the cause and the fix."""
    table = read_table(text, lambda name: names_time(name) or names_quantity(name, FREQUENCY_WORDS, FREQUENCY))
    axis = _axis(table) if table.has_header and not _is_remark(table) else None
    if axis is None:
        return _without_header(path, table)
    others = [column for column in table.columns if column is not axis]
    is_step = _dimension(axis) is TIME
    dimension = TIME if is_step else FREQUENCY
    is_rohde_schwarz = any(_TRACE.fullmatch(word) for column in others for word in _words(column))
    default = "Hz" if is_rohde_schwarz and not is_step else dimension.base
    unit = axis.unit(dimension) or default
    points = dimension.units[unit] * axis.numbers()

    if len(others) > 1:
        others = [column for column in others if _kind(column) or not column.is_index]
    is_complex = len(others) > 1 and any(_kind(column) in ("imaginary", "phase") for column in others)
    if is_step and not is_complex:
        step = _step(others)
        used, values, uses = [step], step.numbers(), [ColumnUse(step.label, "step")]
    else:
        used, values, uses = _complex(_transmission(others))
    ignored = tuple(column.label for column in table.columns if column not in (axis, *used))
    axis_use = ColumnUse(axis.label, "time" if is_step else "frequency", unit)
    return Measurement(is_step, points, values, (axis_use, *uses), ignored)


def _words(column: Column) -> set[str]:
    words: set[str] = set()
    for word in column.words:
        joined = _JOINED.fullmatch(word)
        words.update(joined.groups() if joined else [word])
    if "log" in words and words & {"mag", "magnitude"}:
        words.add("logmag")
    if words & (_KINDS["real"] | _KINDS["linear"]):
        words.discard("q")  # In "q_i", q is the name of a qubit.
    return words


def _kind(column: Column) -> str | None:
    words = _words(column)
    return next((kind for kind, names in _KINDS.items() if words & names), None)


def _dimension(column: Column) -> Dimension | None:
    """Return TIME or FREQUENCY if the column's name starts with a word for one, or else ends in a unit of one."""
    words = column.words
    for quantity, dimension in _AXES:
        if words and words[0] in quantity:
            return dimension
    return next((dimension for _, dimension in _AXES if _ends_in_unit(column, dimension)), None)


def _ends_in_unit(column: Column, dimension: Dimension) -> bool:
    """This holds for "delay_us" and "Stimulus (Hz)", but not for "omega (rad/s)" or the remark "taken at 5 GHz"."""
    words = column.words
    is_plain = not any(map(is_numeral, words)) and not {"rad", "per"} & {*words}
    return bool(words) and is_plain and bool(dimension.scale(words[-1]))


def _is_remark(table: TableFile) -> bool:
    """Whether a comment only happens to have a word for each column, as "frequency sweep data" and "time us" do."""
    if not table.header_is_comment or any(len(column.words) != 1 or _kind(column) for column in table.columns):
        return False
    first, *others = table.columns
    if names_time(first.name):
        return any(_ends_in_unit(column, TIME) for column in others)
    return first.words[0] in FREQUENCY_WORDS and len(others) == 2


def _axis(table: TableFile) -> Column | None:
    """Find the column of times or frequencies. Return None if the header turns out to be a mere comment."""
    # With only two columns, the second is the measured value, even if that is a frequency.
    is_plain_step = len(table.columns) == 2 and names_time(table.columns[0].name)
    columns = table.columns[:1] if is_plain_step else table.columns
    named = [column for column in columns if {*column.words[:1]} & (TIME_WORDS | FREQUENCY_WORDS)]
    with_unit = [column for column in columns if (own := _dimension(column)) and _ends_in_unit(column, own)]
    bare = [column for column in named if len(column.words) == 1]
    if best := [column for column in named if column in with_unit] or bare:
        # Beside "frequency", a column called "T" is a transmission or a temperature.
        return _only_axis([column for column in best if len(column.name) > 1] or best[:1])
    for column in named:
        is_prose = " " in column.name and not column.name.endswith((")", "]"))
        if not (table.header_is_comment and is_prose):
            units = "ns, us, ms, s, ps" if _dimension(column) is TIME else "GHz, MHz, kHz, Hz"
            raise ValueError(f"the column {show(column.name)} does not end in a known unit; use one of {units}")
    if with_unit:
        return _only_axis(with_unit)
    if table.header_is_comment and not any(_kind(column) in ("db", "phase") for column in columns):
        return None
    raise ValueError(f"its columns are not known: none of {listed(columns)} is a time or a frequency; use {_HEADERS}")


def _only_axis(columns: Sequence[Column]) -> Column:
    if len(columns) > 1:
        raise ValueError(f"has several columns of times or frequencies: {listed(columns)}; keep the one that is meant")
    return columns[0]


def _without_header(path: str, table: TableFile) -> Measurement:
    """Take two columns as a step response in ns, and three as the real and imaginary parts of S21 at GHz."""
    columns = [column._replace(name="") for column in table.columns]
    numbers = [column.numbers() for column in columns]
    is_step = len(columns) == 2
    # pandas heads unnamed columns with their numbers.
    if len(columns) not in (2, 3) or [column.cells[0] for column in columns] == ["0", "1", "2"]:
        raise ValueError(f"has no header to say what its {len(columns)} columns are; add one, such as {_HEADERS}")
    if is_step:
        values, meanings = numbers[1], [("time", "ns"), ("step", "")]
    else:
        values, meanings = complex_from(numbers[1], numbers[2], "ri"), [("frequency", "GHz"), *PAIRS["ri"]]
    for comment in table.comments:
        _check_comment(path, comment, is_step)
    uses = tuple(ColumnUse(column.label, *meaning) for column, meaning in zip(columns, meanings, strict=True))
    return Measurement(is_step, numbers[0], values, uses)


def _check_comment(path: str, comment: str, is_step: bool) -> None:
    """Refuse, or warn of, a comment above bare numbers whose units are not those that bare numbers have."""
    quantity, dimension = _AXES[0] if is_step else _AXES[1]
    assumed = "time_ns,step" if is_step else "frequency_ghz,re,im"
    words = [word for word in words_of(comment) if word != "in"]
    for before, word in zip(["", *words], words, strict=False):
        is_other_unit = dimension.scale(word) not in (None, 1)
        if is_other_unit and before in quantity:
            raise ValueError(
                f"the comment {show(comment.strip())} gives a unit, but does not name the columns one by one; "
                f"replace it with a header such as {assumed.replace(dimension.base.lower(), word, 1)}"
            )
        # A lone s is more often the end of "GS/s" or "Monday's" than a unit.
        may_be_unit = (is_other_unit and word != "s") or (not is_step and word in _KINDS["db"] | _KINDS["phase"])
        if may_be_unit and not is_numeral(before):
            _log.warning(
                "%s: the comment %s is no header, so the columns were read as %s. If that is wrong, add a header.",
                *(path, show(comment.strip()), assumed),
            )
            return


def _step(columns: Sequence[Column]) -> Column:
    """Choose the column called "step", or else the only one with numbers."""
    if not columns:
        raise ValueError("has times, but no column of values; add one, called step")
    named = [column for column in columns if {*column.words} - {"response", "v", "mv"} == {"step"}]
    best = named or [column for column in columns if column.has_numbers] or columns
    if len(best) > 1:
        raise ValueError(f'any of {listed(best)} may be the step response; call the right one, and no other, "step"')
    if _kind(best[0]) == "db":
        raise ValueError(f"the column {show(best[0].name)} is in dB; give a step response on a linear scale")
    return best[0]


def _transmission(columns: Sequence[Column]) -> Sequence[Column]:
    """Where an analyser has saved several S parameters, keep the columns of S21."""
    parameters = sorted({word for column in columns for word in _words(column) if _S_PARAMETER.fullmatch(word)})
    if "s21" in parameters:
        unwanted = set(parameters) - {"s21"}
        return [column for column in columns if not _words(column) & unwanted]
    if len(parameters) > 1 or any(name[1] == name[2] for name in parameters):
        raise ValueError(f"holds {', '.join(parameters).upper()}, but no S21; save the line's transmission alone")
    return columns


def _complex(columns: Sequence[Column]) -> tuple[list[Column], np.ndarray, list[ColumnUse]]:
    """Join a real and an imaginary part, or a magnitude and a phase. Return the columns, the values and their uses."""
    first, second, pair = _pair(columns)
    words = _words(first)
    firsts, seconds = first.numbers(), second.numbers()
    uses = [ColumnUse(column.label, *half) for column, half in zip((first, second), PAIRS[pair], strict=True)]
    if pair == "ri":
        return [first, second], complex_from(firsts, seconds, pair), uses

    if words & {"loss", "attenuation"} or (pair == "ma" and words & {"power", "log", "log10", "ln"}):
        raise ValueError(
            f"the column {show(first.name)} may not be the size of S21 itself; "
            'give 20 log10 |S21| as "db", or |S21| as "mag"'
        )
    if pair == "ma" and (firsts < 0).any():
        raise ValueError(
            f"line {first.lines[int(firsts.argmin())]}: {first.label} is negative, which a linear magnitude "
            'cannot be; if it is in dB, say so in its name, as in "mag_db"'
        )
    unit = second.unit(ANGLE)
    if unit is None and "ang" in _words(second) and any(map(_TRACE.fullmatch, _words(second))):
        unit = "deg"  # Rohde & Schwarz's analysers write degrees, and do not say so.
    if unit is None:
        raise ValueError(
            f'the column {show(second.name)} may be in degrees or radians; add "_deg" or "_rad" to its name'
        )
    uses[1] = uses[1]._replace(unit=unit)
    return [first, second], complex_from(firsts, np.degrees(seconds) if unit == "rad" else seconds, pair), uses


def _pair(columns: Sequence[Column]) -> tuple[Column, Column, str]:
    """Find the two columns that make a complex number, and which of Touchstone's `PAIRS` they are."""

    def of_kind(kind: str | None) -> list[Column]:
        return [column for column in columns if _kind(column) == kind and (kind or column.has_numbers)]

    # The first half may go unnamed, as in "frequency,S21,deg".
    ways = (
        ("real", "imaginary", "ri"),
        ("db", "phase", "db"),
        ("linear", "phase", "ma"),
        (None, "imaginary", "ri"),
        (None, "phase", "ma"),
    )
    for first_kind, second_kind, pair in ways:
        firsts, seconds = of_kind(first_kind), of_kind(second_kind)
        if len(firsts) == len(seconds) == 1:
            return firsts[0], seconds[0], pair
        if firsts and seconds:
            raise ValueError(f"has several traces: {listed([*firsts, *seconds])}; keep the two columns that are meant")
    raise ValueError(
        f"needs a real and an imaginary part, or a magnitude and a phase, but the names of its other columns "
        f"({listed(columns) or 'none'}) give no such pair; name them re,im or db,deg or mag,deg"
    )
