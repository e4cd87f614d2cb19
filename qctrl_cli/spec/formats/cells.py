"""How a matrix in text is cut into cells, given the separators, decimal commas and labels that programs write."""

import csv
import logging
import re
from collections.abc import Sequence
from itertools import islice

from qctrl_cli.spec.schema.scalars import UNSIGNED

# A line, and its cells, come with the words that locate them in a message, such as "line 3".
Line = tuple[str, str]
Cells = tuple[str, list[str]]

_FILLED_LINE = re.compile(r"^(?:[^\S\n]|[,;\"])*[^\s,;\"].*", re.MULTILINE)
# "0.5 + 0.5im" is one entry, but "0.5 -0.5i" is two, as in MATLAB.
_SPACED_IMAGINARY_PART = re.compile(rf" ([+-]) (?={UNSIGNED}[ij])")
_SPACED_OPERATOR = re.compile(r" ([+-]) | ?([*/^]) ?|(\() | (\))")
_EMPTY_CELL = re.compile(r"[,;] ?[,;]")
_SEPARATING_COMMA = re.compile(r"(?<![0-9]),|,(?![0-9])")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_NAME = re.compile(r"(?!nan|inf|im?$|j$|pi$)[a-z_][\w ]*|\|.*", re.IGNORECASE)


def filled_lines(text: str, most: int) -> list[Line]:
    """Return the lines that hold more than separators. Stop at `most` + 1, which shows that there are too many."""
    lines, number, position = [], 1, 0
    for match in islice(_FILLED_LINE.finditer(text), most + 1):
        number += text.count("\n", position, match.start())
        position = match.start()
        lines.append((f"line {number}", match[0]))
    return lines


def plain_cells(line: str, most: int) -> list[str]:
    """Cut a line at any mix of separators. Stop at `most` + 1 entries, which shows that there are too many."""
    line = " ".join(line.replace('"', "").split(None, 4 * most)).strip(",; ")
    if _EMPTY_CELL.search(line):
        raise ValueError("a row has an empty cell; write 0 in it")
    line = _SPACED_IMAGINARY_PART.sub(r"\1", line)
    # Beside semicolons, a comma is a decimal mark: it stays in its cell.
    return line.replace(";" if ";" in line else ",", " ").split(None, most)


def table_cells(lines: Sequence[Line], most: int) -> list[Cells]:
    """Cut lines that share one separator into cells. Empty cells are kept, unless their whole column is empty."""
    texts = [_SPACED_OPERATOR.sub(r"\1\2\3\4", re.sub(" +", " ", text)).strip(" ") for _, text in lines]
    separator = _separator("\n".join(texts))
    # To save time, a line that is far above the limit is shortened. It stays long enough to be refused.
    texts = [separator.join(text.split(separator, 4 * most)[: 4 * most]) for text in texts]
    try:
        rows = [[cell.strip() for cell in next(csv.reader([text], delimiter=separator))] for text in texts]
    except csv.Error:
        raise ValueError("has a cell that is far too long for a number") from None
    used = {column for row in rows for column, cell in enumerate(row) if cell}
    kept = ([cell for column, cell in enumerate(row) if column in used] for row in rows)
    return [(place, row) for (place, _), row in zip(lines, kept, strict=True)]


def _separator(text: str) -> str:
    if ";" in text:
        return ";"
    if "," in text and (_SEPARATING_COMMA.search(text) or not re.search("[ \t]", text)):
        return ","
    return "\t" if "\t" in text else " "


def with_decimal_points(rows: list[Cells]) -> list[Cells]:
    """Turn decimal commas into points. If any cell has a point, the commas stay, and are later reported as faults."""
    commas = [(place, cell) for place, row in rows for cell in row if "," in cell]
    if not commas or any("." in cell for _, row in rows for cell in row):
        return rows
    if all(may_mark_thousands(cell) for _, cell in commas):
        raise thousands_error(*commas[0])
    return [(place, [cell.replace(",", ".") for cell in row]) for place, row in rows]


def may_mark_thousands(cell: str) -> bool:
    """Whether the comma in a number may be either a decimal mark or a separator of thousands, as in 1,250."""
    return bool(_THOUSANDS.fullmatch(cell))


def thousands_error(place: str, cell: str) -> ValueError:
    return ValueError(
        f"{place}: the comma in {cell} may mark decimals or thousands; "
        f"write {cell.replace(',', '.')} or {cell.replace(',', '')}"
    )


def without_labels(rows: list[Cells], path: str) -> list[Cells]:
    """Remove the header and the index that pandas or R gave a square table. Any other table is unchanged."""
    (place, header), *body = rows
    size = len(body)
    widths = {len(row) for _, row in body}
    if size < 2:
        return rows
    labels = header[1:] if header[:1] == [""] else header
    are_names = all(map(_NAME.fullmatch, labels))
    if len(labels) == size and widths == {size + 1}:
        index = [row[0] for _, row in body]
        if index != labels and sorted(index) == sorted(labels) and are_names:
            raise ValueError(f"{place} labels the columns in another order than the rows; put both in one order")
        if are_names or (index == labels and _count_from_zero(labels)):
            return [(place, row[1:]) for place, row in body]
    if len(header) == size and widths == {size} and header == [str(column) for column in range(size)]:
        # Nothing but the shape tells this header from a row.
        logging.getLogger(__name__).warning(
            "%s: %s was read as pandas' column numbers, not as a row. To leave them out, save with header=False.",
            path,
            place,
        )
        return body
    return rows


def _count_from_zero(labels: list[str]) -> bool:
    """Whether the labels rise from zero, as 0, 1, 2 and the states 00, 01, 10, 11 do."""
    numbers = [int(label) for label in labels if re.fullmatch("[0-9]{1,12}", label)]
    return len(numbers) == len(labels) and numbers[0] == 0 and numbers == sorted(set(numbers))
