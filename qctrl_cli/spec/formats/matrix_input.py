"""The ways to give a matrix: rows, a file name, or a table of nonzero entries; and Python's arrays."""

from typing import Any

import numpy as np

from qctrl_cli.matrix import Matrix
from qctrl_cli.spec.formats.arithmetic import read_entry
from qctrl_cli.spec.formats.matrix_limits import check_entry_count, check_shape, checked_matrix, finite
from qctrl_cli.spec.limits import MAX_DIMENSION
from qctrl_cli.spec.schema.kinds import Integer, Kind
from qctrl_cli.spec.schema.python_values import as_array, is_sparse
from qctrl_cli.spec.schema.scalars import write_complex
from qctrl_cli.spec.schema.wording import show

# A matrix up to this size is written as rows, even if most of its entries are zero.
_LARGEST_ALWAYS_DENSE = 8
_SIZE = Integer(1, MAX_DIMENSION)


class MatrixKind(Kind):
    """The value of a key that takes a matrix, in any of those forms."""

    names_file = True

    def read(self, value: Any) -> Matrix:
        from qctrl_cli.spec.formats.array_files import read_matrix, read_rows  # most specs have no matrix

        if is_sparse(value := as_array(value)):
            check_shape(value.shape)
            entries = value.tocoo()
            value = Matrix.from_entries(value.shape[0], entries.row.astype(int), entries.col.astype(int), entries.data)
        if isinstance(value, Matrix):
            check_shape((value.size, value.size))
            check_entry_count(len(value.values))
            return finite(value)
        if isinstance(value, np.ndarray) and value.dtype.kind in "iufc":
            return checked_matrix(np.asarray(value))
        if isinstance(value, str) and value:
            return read_matrix(value)
        if isinstance(value, dict):
            return _read_entries(value)
        if isinstance(value, list) and value and all(isinstance(row, list) for row in value):
            return read_rows([(f"row {number}", row) for number, row in enumerate(value, 1)])
        raise ValueError(f"expected a list of rows such as [[0, 1], [1, 0]] or a file name, got {show(value)}")

    def write(self, value: Matrix) -> Any:
        if value.size <= _LARGEST_ALWAYS_DENSE or len(value.values) == value.size**2:
            return [[write_complex(entry) for entry in row] for row in value.array.tolist()]
        entries = zip(value.rows.tolist(), value.columns.tolist(), value.values.tolist(), strict=True)
        return {"size": value.size, "entries": [[row, column, write_complex(entry)] for row, column, entry in entries]}

    def schema(self) -> dict[str, Any]:
        rows = {"type": "array", "items": {"type": "array", "items": {"type": ["number", "string"]}}}
        sparse = {
            "type": "object",
            "properties": {
                "size": _SIZE.schema() | {"description": "The number of rows and of columns."},
                "entries": rows | {"description": "[row, column, value] for each nonzero entry, from 0."},
            },
            "required": ["size", "entries"],
            "additionalProperties": False,
        }
        return {"anyOf": [rows, {"type": "string"}, sparse]}


def _read_entries(table: dict[str, Any]) -> Matrix:
    if table.keys() != {"size", "entries"} or not isinstance(table["entries"], list):
        raise ValueError("a matrix given as a table is { size = N, entries = [[row, column, value], ...] }")
    try:
        size = _SIZE.read(table["size"])
    except ValueError as error:
        raise ValueError(f"size: {error}") from None
    check_entry_count(len(table["entries"]))
    index = Integer(0, size - 1)
    entries: dict[tuple[int, int], complex] = {}
    for entry in table["entries"]:
        try:
            if not isinstance(entry, list) or len(entry) != 3:
                raise ValueError("expected [row, column, value]")
            place = (index.read(entry[0]), index.read(entry[1]))
            if place in entries:
                raise ValueError("this row and column were given before")
            entries[place] = read_entry(entry[2])
        except ValueError as error:
            raise ValueError(f"entry {show(entry)} (rows and columns count from 0): {error}") from None
    rows, columns = np.array(list(entries), int).reshape(-1, 2).T
    return Matrix.from_entries(size, rows, columns, np.array(list(entries.values()), complex))
