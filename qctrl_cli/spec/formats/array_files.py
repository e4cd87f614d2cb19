"""Matrices and coefficient lists from files, as programs save or print them."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from qctrl_cli.matrix import Matrix
from qctrl_cli.spec.formats.arithmetic import read_entry
from qctrl_cli.spec.formats.cells import (
    Cells,
    filled_lines,
    plain_cells,
    table_cells,
    with_decimal_points,
    without_labels,
)
from qctrl_cli.spec.formats.files import FileName, faults_of, opened, read_text
from qctrl_cli.spec.formats.matrix_limits import check_shape, checked_matrix
from qctrl_cli.spec.formats.printed_arrays import Printed, check_whole, unwrap
from qctrl_cli.spec.formats.saved_arrays import ShapeCheck, read_binary, read_market
from qctrl_cli.spec.limits import MAX_COEFFICIENT_BYTES, MAX_GATE_MATRIX_SIZE, MAX_MATRIX_TEXT_BYTES, MAX_PARAMETERS
from qctrl_cli.spec.schema.scalars import bounded, not_a_number
from qctrl_cli.spec.schema.wording import itemize

Row = tuple[str, Sequence[Any]]


def read_rows(rows: Sequence[Row]) -> Matrix:
    """Make a matrix from rows of entries. Each row comes with the words that locate it in a message."""
    return checked_matrix(_numbers(rows))


def _numbers(rows: Sequence[Row]) -> np.ndarray:
    numbers: list[np.ndarray] = []
    for place, entries in rows:
        try:
            numbers.append(np.array([read_entry(entry) for entry in entries], complex))
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None
        if len(entries) != len(numbers[0]):
            raise ValueError(f"{place} has {len(entries)} entries, but {rows[0][0]} has {len(numbers[0])}")
    return np.array(numbers)


def read_matrix(path: str) -> Matrix:
    """Read a matrix from a .npy, .npz, .mat, Matrix Market or text file. Its content tells which it is."""
    with opened(path):
        status = Path(path).stat()
    return _read_version(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@lru_cache(maxsize=32)
def _read_version(path: str, version: tuple[int, ...]) -> Matrix:
    """Read a matrix once for all tasks of a sweep. `version` is there so that a changed file is read again."""
    with faults_of(path):
        return checked_matrix(_read_array(path, MAX_MATRIX_TEXT_BYTES, check_shape, _text_matrix))


def read_coefficients(path: FileName) -> np.ndarray:
    """Read a pulse in Juqbox's form: one real number a line, or one row or column in any form of a matrix file.

    Returns the numbers in the file at `path` as a vector, in rad/ns. An InputError names every bad line.
    """
    with faults_of(path):
        values = _read_array(str(path), MAX_COEFFICIENT_BYTES, _check_vector, _text_vector).ravel()
        return _reals([(f"entry {number}", [value]) for number, value in enumerate(values.tolist(), 1)])


def _read_array(
    path: str, max_text_bytes: int, check: ShapeCheck, read_printed: Callable[[Printed, str], np.ndarray]
) -> np.ndarray:
    with opened(path) as stream:
        if (array := read_binary(stream, check)) is not None:
            return array
    text = read_text(path, max_text_bytes)
    if (array := read_market(text, check)) is not None:
        return array
    try:
        printed = unwrap(text, MAX_PARAMETERS)
        array = read_printed(printed, path)
        check(array.shape)
    except ValueError:
        check_whole(text)
        raise
    return array if printed.factor == 1 else array * bounded(printed.factor, printed.factor)


def _text_matrix(printed: Printed, path: str) -> np.ndarray:
    most = MAX_GATE_MATRIX_SIZE
    lines = filled_lines(printed.text, most + 1)
    if not lines:
        raise ValueError("holds no numbers; expected a matrix, one row a line")
    if printed.has_brackets:
        lines = [(f"row {number}", line) for number, (_, line) in enumerate(lines, 1)]
    # Two ways to cut the same lines cannot give two square matrices, so the first that fits is the one.
    with suppress(ValueError):
        rows = [(place, plain_cells(line, most)) for place, line in lines]
        if len(rows) <= most and all(len(row) == len(rows) for _, row in rows):
            return _numbers(rows)
    rows = table_cells(lines, most)
    rows = rows if printed.has_brackets else without_labels(rows, path)
    if max(len(rows), *(len(row) for _, row in rows)) > most:
        raise ValueError(f"a matrix in text is limited to size {most:,}; save a larger one as .npy")
    rows = with_decimal_points(rows)
    _check_filled(rows)
    return _numbers(rows)


def _check_filled(rows: Sequence[Cells]) -> None:
    for number, (place, row) in enumerate(rows):
        if "" in row:
            column = row.index("")
            # An earlier fault, such as a title, may be why this cell is empty.
            _numbers(rows[:number])
            _numbers([(place, row[:column])])
            fix = "write 0 in it"
            if number == column == 0:
                fix += ", unless this row and column are labels: those must both count from 0"
            raise ValueError(f"{place} has an empty cell, in column {column + 1}; {fix}")


def _check_vector(shape: tuple[int, ...]) -> None:
    count = math.prod(shape)
    if count not in shape or min(shape) < 1:
        raise ValueError(f"expected one row or column of coefficients, got the shape {' x '.join(map(str, shape))}")
    if count > MAX_PARAMETERS:
        raise ValueError(f"holds more than the limit of {MAX_PARAMETERS:,} coefficients")


def _text_vector(printed: Printed, path: str) -> np.ndarray:
    lines = filled_lines(printed.text, MAX_PARAMETERS + 1)
    if not lines:
        raise ValueError("holds no numbers; expected the coefficients, one a line, in rad/ns")
    rows = [(place, [line.strip(',;" \t')]) for place, line in lines]
    # One comma alone may be a decimal mark, so it does not make a row.
    if printed.has_brackets or (len(lines) == 1 and lines[0][1].strip(',;" \t').count(",") != 1):
        rows = [(place, plain_cells(line, MAX_PARAMETERS)) for place, line in lines]
        if len(rows) > 1 and printed.has_rows:
            _check_vector((len(rows), max(len(row) for _, row in rows)))
    elif re.fullmatch(r"[,;\t]\w+\s*", lines[0][1]) and _is_indexed(rows[1:]):
        # This is a series from pandas, so its header and its index are dropped.
        rows = [(place, [row[0][len(str(number)) + 1 :]]) for number, (place, row) in enumerate(rows[1:])]
    elif _is_indexed(rows) and all("." not in row[0] and "," in row[0] for _, row in rows):
        raise ValueError(f"{rows[0][0]}: the comma may mark decimals or a second column; write decimals with a point")
    _check_vector((sum(len(row) for _, row in rows),))
    return _reals(with_decimal_points(rows) if len(rows) > 1 or len(rows[0][1]) > 1 else rows)


def _is_indexed(rows: Sequence[Cells]) -> bool:
    """Whether the lines start with 0, 1, 2 and so on, as pandas numbers them."""
    starts = (re.match("([0-9]+)[,;\t]", row[0]) for _, row in rows)
    return bool(rows) and all(start and start[1] == str(number) for number, start in enumerate(starts))


def _reals(rows: Sequence[Row]) -> np.ndarray:
    values, faults = [], []
    for place, row in rows:
        for cell in row:
            try:
                if (value := read_entry(cell)).imag:
                    raise not_a_number(cell, "a real number")
                values.append(value.real)
            except ValueError as error:
                faults.append(f"{place}: {error}")
    if faults:
        raise ValueError(itemize("expected one real number a line (a # starts a comment):", faults))
    return np.array(values)
