"""The one reader of tables with named columns, as instruments, spreadsheets, NumPy and pandas save them.

It finds the separator, the header and the rows among titles, comments and rows of units. What the columns mean is
left to the caller, which picks them by name.
"""

import csv
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from qctrl_cli.spec.formats.cells import may_mark_thousands
from qctrl_cli.spec.formats.columns import Column, is_numeral, words_of
from qctrl_cli.spec.schema.units import ANGLE, FLUX, FREQUENCY, TIME
from qctrl_cli.spec.schema.wording import show

# Tells whether a cell is the name of a column that marks the header, such as "time_ns" or "id".
IsKey = Callable[[str], bool]

# A space stands for any run of white space. Of separators that fit equally well, the earliest is taken.
_SEPARATORS = (";", "\t", ",", " ")
# The separator is chosen from about this many lines, spread over the file.
_LINES_SAMPLED = 60
# A header is looked for among this many lines at the top.
_LONGEST_PREAMBLE = 1000
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_COMMENT_MARK = re.compile(r'\s*(?:[#%!]+|//|"(?=[#!] ))')
# A row that starts with a spreadsheet's #DIV/0!, #N/A or #### has lost a number, and is no comment.
_SPREADSHEET_ERROR = re.compile(r"\s*#(?:[^\W\da-z][^\sa-z,;]*[!?]|N/?[ADV]|#{2,})\s*(?:[,;\t]|[+-]?[0-9.]+(?:\s|$))")
# These lines hold nothing: bare separators, Keysight's BEGIN and END, and the fence of text pasted from Markdown.
_FILLER = re.compile(r'[\s,;"]*+(?:(?:BEGIN(?: \w+)?|END|```\w*)[\s,;"]*)?')
# A comment such as "Time: 12:00" or "f = 5" records a setting, and is no header.
_SETTING = re.compile(r"[^,;\t:=]*+(?::\s|=)")
# Where spaces separate the columns, a unit in brackets still belongs to the name before it.
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?:\s+[(\[][^\W\d][^\s)\]]*[)\]])?)')
_OTHER_UNITS = re.compile(r"db[mvc]?|[mu]?v|volts?|a|u|au|arb|units?|none|counts?|lin(ear)?|mag|re(al)?|im(ag)?")


class TableFile(NamedTuple):
    """The columns of a file, each with at least one row."""

    columns: list[Column]
    has_header: bool
    header_is_comment: bool
    """A comment may be a header, as NumPy writes one, but it may also be a remark that only looks like one."""
    comments: list[str]
    """The comments above the first row."""


class _Line(NamedTuple):
    number: int
    text: str
    """The line without the mark that makes it a comment."""
    is_comment: bool


class _Layout(NamedTuple):
    separator: str
    names: list[str]
    header: _Line | None
    rows: list[_Line]


def read_table(text: str, is_key: IsKey) -> TableFile:
    """Cut a file's text into named columns. Raises ValueError with the line, the cause and the fix.

    The header is a line above the numbers that has a cell for which `is_key` is true. If there is no such line,
    it is the line just above the numbers, provided that it has a name for each column.
    """
    lines = _lines(text)
    separator, names, header, rows = _layout(lines, _separator(text, lines), is_key)
    if not rows:
        raise ValueError("has a header, but no rows of numbers below it" if header else "holds no rows of numbers")
    cells = [_split(row.text, separator) for row in rows]
    if not header:
        _check_bare(rows[0], cells)
    width = len(names) if header else _filled_width(cells[0])
    # A row may stop short of a column of remarks. If it lacks a number, there is no telling which one.
    least = max((place + 1 for place, cell in enumerate(cells[0][:width]) if is_numeral(cell)), default=0)
    if separator == " ":
        least = width
    for row, own in zip(rows, cells, strict=True):
        if not is_numeral(own[0]) and any(map(is_key, own)):
            raise ValueError(f"line {row.number} is the header of a second table; save each table in its own file")
        if len(own) < least or any(own[width:]):
            raise _width_error(row, own, header or rows[0], width, separator)
        own += [""] * (width - len(own))

    with_comma = (cell for own in cells for cell in own if "," in cell and is_numeral(cell))
    has_decimal_commas = not all(map(may_mark_thousands, with_comma))
    numbers = [row.number for row in rows]
    columns = [
        Column(name, place + 1, [own[place] for own in cells], numbers, has_decimal_commas)
        for place, name in enumerate(names or [""] * width)
    ]
    return TableFile(
        [column for column in columns if column.name or any(column.cells)],
        has_header=header is not None,
        header_is_comment=header is not None and header.is_comment,
        comments=[line.text for line in lines if line.is_comment and line.number < rows[0].number],
    )


def _check_bare(first: _Line, cells: Sequence[Sequence[str]]) -> None:
    """A table without a header must start with its numbers, in two columns or more."""
    if all(_filled_width(own) < 2 for own in cells):
        raise ValueError("has only one column; expected several, with a comma, semicolon, tab or space between them")
    if not any(map(is_numeral, cells[0])):
        raise ValueError(
            f"line {first.number}: {show(first.text.strip())} is no header with a name for each column; "
            "add such a header, or start the line with # if it is a remark"
        )


def column_names(text: str, is_key: IsKey) -> list[str]:
    """Return the names in the header that `read_table` would find, from the top of the file alone."""
    top = "\n".join(text.split("\n", _LONGEST_PREAMBLE)[:_LONGEST_PREAMBLE])
    lines = _lines(top)
    try:
        return _layout(lines, _separator(top, lines), is_key).names
    except ValueError:
        return []


def _lines(text: str) -> list[_Line]:
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        mark = None if _SPREADSHEET_ERROR.match(line) else _COMMENT_MARK.match(line)
        content = line[mark.end() :] if mark else line
        if not (_FILLER.fullmatch(content) or _DECLARED_SEPARATOR.fullmatch(content)):
            lines.append(_Line(number, content, is_comment=mark is not None))
    return lines


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        raise ValueError("has a cell that is far too long for a table of numbers") from None


def _filled_width(cells: Sequence[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


def _separator(text: str, lines: Sequence[_Line]) -> str:
    """Take the separator that Excel's first line declares, or else the one that best cuts the lines into numbers."""
    if declared := _DECLARED_SEPARATOR.fullmatch(text.partition("\n")[0]):
        return declared[1]
    plain = [line.text for line in lines if not line.is_comment]
    sample = plain[:: len(plain) // _LINES_SAMPLED + 1]

    def fit(separator: str) -> tuple[int, float, int]:
        rows = [[*filter(None, _split(line, separator))] for line in sample]
        counts = [sum(map(is_numeral, row)) for row in rows]
        shares = [count / len(row) for count, row in zip(counts, rows, strict=True) if count > 1]
        return len(shares), sum(shares), sum(len(row) > 1 for row in rows)

    return max(_SEPARATORS, key=fit)


def _layout(lines: Sequence[_Line], separator: str, is_key: IsKey) -> _Layout:
    start = _first_numbers(lines, separator, is_key)
    above = lines[: min(start, _LONGEST_PREAMBLE)]
    row = _split(lines[start].text, separator) if start < len(lines) else []
    place, names = _header(above, row, separator, is_key)
    if place is None:
        return _Layout(separator, [], None, [line for line in lines if not line.is_comment])

    header, below = lines[place], lines[place + 1 :]
    if below and (units := _units(below[0], len(names), separator)):
        names = [f"{name} {unit}".strip() for name, unit in zip(names, units, strict=True)]
        below = below[1:]
    return _Layout(separator, names, header, [line for line in below if not line.is_comment])


def _first_numbers(lines: Sequence[_Line], separator: str, is_key: IsKey) -> int:
    """Find the first row of numbers. A lone line such as "Range,0,40" is an instrument's setting, and no row."""
    run: list[int] = []
    for place, line in enumerate(lines):
        if line.is_comment:
            continue
        cells = [*filter(None, _split(line.text, separator))]
        if sum(map(is_numeral, cells)) < 2 or any(map(is_key, cells)):
            run = []
            continue
        run.append(place)
        if is_numeral(cells[0]):
            return place
        if len(run) == 3:
            break
    return run[0] if run else len(lines)


def _header(above: Sequence[_Line], row: Sequence[str], separator: str, is_key: IsKey) -> tuple[int | None, list[str]]:
    """Choose the header among the lines above the first `row` of numbers, and return its place and its names."""
    width = _filled_width(row)
    candidates = []
    for place, line in enumerate(above):
        if line.is_comment and _SETTING.match(line.text):
            continue
        names = _names(line, separator, width)
        keys = [name for name in names if is_key(name)]
        fits = _filled_width(names) == width or width <= _filled_width(names) <= len(row)
        is_text = not any(map(is_numeral, names))
        if keys and len(names) > 1:
            # A remark may well start with "time". One that states a unit too is a header, even if it does not fit.
            states_unit = bool(row) and is_text and any(len(words_of(key)) > 1 for key in keys)
            is_header = fits or states_unit or not line.is_comment
        else:
            is_header = fits and is_text and place == len(above) - 1
        if is_header:
            rank = bool(keys) and fits, bool(keys), is_text, not line.is_comment
            candidates.append((rank, place, names))
    if not candidates:
        return None, []
    _, place, names = max(candidates)
    return place, names


def _names(line: _Line, separator: str, width: int) -> list[str]:
    """Cut a line into names. A header that was typed by hand may have another separator than the rows below it."""
    own = _split(line.text, separator)
    if separator != " " and len(own) > 1:
        return own
    ways = [_split(line.text, other) for other in _SEPARATORS[:-1]]
    ways += [own, _split(line.text, " "), re.split(r"\s{2,}", line.text.strip())]
    return next((names for names in ways if len(names) == width > 1), own)


def _units(line: _Line, count: int, separator: str) -> list[str] | None:
    """Return the cells of a row of units, or None if the line holds anything else."""
    cells = _names(line, separator, count)
    if any(cells[count:]) or (separator == " " and len(cells) < count):
        return None
    for word in words_of(" ".join(cells)):
        if not (_OTHER_UNITS.fullmatch(word) or any(kind.scale(word) for kind in (TIME, FREQUENCY, ANGLE, FLUX))):
            return None
    if "#" in line.text:
        return None
    units = [cell if words_of(cell) else "" for cell in cells[:count]]
    return units + [""] * (count - len(units))


def _width_error(row: _Line, cells: Sequence[str], first: _Line, width: int, separator: str) -> ValueError:
    fix = "give every row one cell for each column"
    if not any(map(is_numeral, cells)):
        fix = f"if {show(row.text.strip())} is a remark, start it with #"
    elif separator == "," and len(cells) > width > 1:
        fix += ", and write decimals with a point"
    return ValueError(f"line {row.number} has {len(cells)} cells, but line {first.number} has {width}; {fix}")
