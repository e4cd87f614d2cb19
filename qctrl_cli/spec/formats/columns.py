"""Columns of numbers from a CSV file, as instruments, spreadsheets and qctrl's own export write them."""

import csv
import re

import numpy as np

from qctrl_cli.spec.schema.scalars import read_real


def read_columns(text: str) -> tuple[list[str], np.ndarray]:
    """The header, if there is one, and the numbers as [row, column], with NaN for an empty cell. Raises ValueError."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip() and line[0] not in "#%"]
    if len(lines) < 2:
        raise ValueError("has fewer than two rows")
    separator = next((mark for mark in ";\t," if mark in lines[-1][1]), None)
    try:
        rows = [next(csv.reader([line], delimiter=separator)) if separator else line.split() for _, line in lines]
    except csv.Error as error:
        raise ValueError(f"is not CSV: {error}") from None
    has_header = not re.match(r"\s*[-+.0-9]", rows[0][0])
    table = np.empty((len(rows), len(rows[0])))
    for place in range(has_header, len(rows)):
        try:
            if len(rows[place]) != len(rows[0]):
                raise ValueError(f"has {len(rows[place])} cells, but the first line has {len(rows[0])}")
            table[place] = [read_real(cell) if cell.strip() else np.nan for cell in rows[place]]
        except ValueError as error:
            raise ValueError(f"line {lines[place][0]}: {error}") from None
    return [cell.strip() for cell in rows[0]] * has_header, table[int(has_header) :]
