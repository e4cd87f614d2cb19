"""One column of a measured table: the words and units in its name, its numbers, and the record of how it was read."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qctrl_cli.spec.formats.cells import may_mark_thousands, thousands_error
from qctrl_cli.spec.limits import MAX_MAGNITUDE
from qctrl_cli.spec.schema.scalars import PLAIN_SIGNS, read_real
from qctrl_cli.spec.schema.units import TIME, Dimension
from qctrl_cli.spec.schema.wording import shorten, show

TIME_WORDS, FREQUENCY_WORDS = frozenset({"t", "time", "times"}), frozenset({"f", "freq", "frequency", "frequencies"})

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN = PLAIN_SIGNS | _FULL_WIDTH
_NUMBER = re.compile(r"\(?[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+)?[-)]?")
_SPELT_OUT = {"nanosecond": "ns", "microsecond": "us", "millisecond": "ms", "picosecond": "ps", "hertz": "hz"}


def words_of(name: str) -> list[str]:
    """Cut a column's name into words in lower case, so that "Time (ns)" and "time_ns" are the same."""
    words = re.findall(r"[^\W_]+", name.casefold().replace("°", " deg "))
    return [_SPELT_OUT.get(word.removesuffix("s"), word) for word in words]


def is_numeral(cell: str) -> bool:
    """Whether a cell looks like a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell.translate(_PLAIN)))


def names_quantity(name: str, quantity: frozenset[str], dimension: Dimension) -> bool:
    """Whether a name is a word for the quantity, alone or ending in one of its units, as "t" and "Time (us)" are."""
    words = words_of(name)
    return bool(words) and words[0] in quantity and (len(words) == 1 or bool(dimension.scale(words[-1])))


def names_time(name: str) -> bool:
    return names_quantity(name, TIME_WORDS, TIME)


class Column(NamedTuple):
    """A column of text cells. Its methods raise ValueError with the line, the cause and the fix."""

    name: str
    """The name as it was written, followed by the column's cell in a row of units. It is empty without a header."""
    position: int
    """The place among the file's columns, counted from 1."""
    cells: Sequence[str]
    lines: Sequence[int]
    """The line of the file on which each cell stands."""
    has_decimal_commas: bool = False
    """Whether some number in the file shows that its commas mark decimals, and not thousands."""

    @property
    def words(self) -> list[str]:
        return words_of(self.name)

    @property
    def label(self) -> str:
        """What a message calls this column."""
        return shorten(self.name) or f"column {self.position}"

    @property
    def is_index(self) -> bool:
        """Whether the column only counts the rows, from 0 or 1, as pandas and spreadsheets add one."""
        first = 1 if self.cells[0] == "1" else 0
        return all(cell == str(number) for number, cell in enumerate(self.cells, first))

    @property
    def has_numbers(self) -> bool:
        return any(map(is_numeral, self.cells))

    def unit(self, dimension: Dimension) -> str | None:
        """Return the unit of this dimension that the name states, in its usual spelling, or None if it states none."""
        scales = {dimension.scale(word) for word in self.words}
        units = [unit for unit, scale in dimension.units.items() if scale in scales]
        if len(units) > 1:
            raise ValueError(f"the column {show(self.name)} has two units, {' and '.join(units)}; keep the right one")
        return units[0] if units else None

    def numbers(self, *, may_be_empty: bool = False) -> np.ndarray:
        """Return the cells as real numbers. With `may_be_empty`, an empty cell gives NaN."""
        cells = self._with_decimal_points()
        try:
            numbers = np.array(cells, float)
            if (abs(numbers) <= MAX_MAGNITUDE).all():
                return numbers
        except ValueError:
            pass  # Reading cell by cell is slower, but knows more spellings and says where the fault is.
        return np.array([self._number(*place, may_be_empty) for place in zip(self.lines, cells, strict=True)])

    def _with_decimal_points(self) -> Sequence[str]:
        """Turn commas into points, unless the column has both. Then the commas stay, and are reported as faults."""
        with_comma = [row for row, cell in enumerate(self.cells) if "," in cell and is_numeral(cell)]
        if not with_comma or any("." in cell for cell in self.cells):
            return self.cells
        if not self.has_decimal_commas and all(may_mark_thousands(self.cells[row]) for row in with_comma):
            raise thousands_error(f"line {self.lines[with_comma[0]]}", self.cells[with_comma[0]])
        return [cell.replace(",", ".") if is_numeral(cell) else cell for cell in self.cells]

    def _number(self, line: int, cell: str, may_be_empty: bool) -> float:
        if not cell and may_be_empty:
            return np.nan
        if not cell:
            raise ValueError(f"line {line}, {self.label}: the cell is empty; fill it in, or remove the row")
        text = cell.translate(_PLAIN)
        if text.startswith("(") and is_numeral(text):
            raise ValueError(
                f"line {line}, {self.label}: {show(cell)} may be an accountant's negative number; "
                f"write -{text.strip('()+-')} or {text.strip('()+-')}"
            )
        # Some programs write the minus sign last.
        if text.endswith("-") and text[0] not in "+-" and is_numeral(text):
            text = f"-{text[:-1]}"
        try:
            return read_real(text)
        except ValueError as error:
            raise ValueError(f"line {line}, {self.label}: {error}") from None


def listed(columns: Sequence[Column]) -> str:
    """Name some columns in a message."""
    most = 12
    labels = [column.label for column in columns[:most]]
    return ", ".join(labels if len(columns) <= most else [*labels, "..."])


class ColumnUse(NamedTuple):
    """What one column of a file was taken to hold."""

    name: str
    quantity: str
    unit: str = ""


class Reading(NamedTuple):
    """How a measured file was understood, for `qctrl check` to show."""

    file: str
    content: str
    """This is "step response", "S21" or "samples"."""
    columns: tuple[ColumnUse, ...]
    ignored: tuple[str, ...]
    """The names of the columns that were not used."""
    points: int
    span: tuple[float, float]
    span_unit: str
