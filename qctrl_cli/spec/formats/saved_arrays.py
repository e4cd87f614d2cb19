"""Arrays in formats that state their own shape: .npy, .npz, .mat and Matrix Market.

Each reader gives the shape to `check`, which raises ValueError to refuse it, before it reads the numbers.
"""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from qctrl_cli.spec.formats.matrix_limits import check_entry_count
from qctrl_cli.spec.limits import MAX_MATRIX_ENTRIES, MEGABYTE
from qctrl_cli.spec.schema.scalars import UNSIGNED
from qctrl_cli.spec.schema.wording import show

ShapeCheck = Callable[[tuple[int, ...]], None]

# This leaves room for a complex value and two indices for each entry, and for the headers.
_MAX_SPARSE_BYTES = 32 * MAX_MATRIX_ENTRIES + MEGABYTE
_MATLAB_NUMBERS = re.compile(r"double|single|sparse|u?int[0-9]+")
_MARKET_VALUES = {"pattern": [], "integer": ["[+-]?[0-9]+"], "complex": [f"[+-]?{UNSIGNED}"] * 2}


def read_binary(stream: IO[bytes], check: ShapeCheck) -> np.ndarray | None:
    """Return the array in a binary file, or None if the file starts like none that is known."""
    start = stream.peek(8)  # type: ignore[attr-defined]
    for signature, read in ((b"\x93NUMPY", _read_npy), (b"PK\x03\x04", _read_npz), (b"MATLAB ", _read_mat)):
        if start.startswith(signature):
            return read(stream, check)
    return None


@contextmanager
def _parsing(kind: str, passed: type[Exception] | tuple[()] = ()) -> Iterator[None]:
    """Turn a library's many ways of failing on a damaged file into one. Errors of the type `passed` go through."""
    try:
        yield
    except passed:
        raise
    except Exception as error:
        raise ValueError(f"the {kind} is damaged or cut short ({show(str(error))}); save it again") from None


def _check_type(dtype: np.dtype) -> None:
    if dtype.kind not in "iufc" or dtype.itemsize > 16:
        raise ValueError(f"holds {dtype} values; save a plain array of float64 or complex128")


def _check_single(names: Sequence[str]) -> None:
    if len(names) != 1:
        raise ValueError(f"holds {len(names)} arrays, {show(names)}; save the one that is meant in a file of its own")


def _dense(array: Any) -> np.ndarray:
    _check_type(array.dtype)
    if isinstance(array, np.ndarray):
        return array
    with _parsing("sparse matrix"):
        # SciPy's compiled loops trust the indices.
        if hasattr(array, "check_format"):
            array.check_format(full_check=True)
        return array.toarray()


def _read_npy(stream: IO[bytes], check: ShapeCheck) -> np.ndarray:
    npy = np.lib.format
    try:
        first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, column_major, dtype = read_header(stream)
    except Exception:  # The header is parsed as a Python literal, which fails in many ways.
        raise ValueError("the .npy header is damaged; save the matrix again with numpy.save") from None
    _check_type(dtype)
    check(shape)
    length = int(np.prod(shape)) * dtype.itemsize
    content = stream.read(length)
    if len(content) < length:
        raise ValueError(f"is cut short: it has {len(content):,} of its {length:,} bytes of data")
    return np.frombuffer(content, dtype).reshape(shape, order="F" if column_major else "C")


def _read_npz(stream: IO[bytes], check: ShapeCheck) -> np.ndarray:
    import zipfile

    with _parsing("zip archive", passed=ValueError), zipfile.ZipFile(stream) as archive:
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise ValueError("is a zip archive with no NumPy array, such as an Excel file; save the numbers as CSV")
        if not {"format", "shape", "data"} <= set(names):
            _check_single(names)
            with archive.open(f"{names[0]}.npy") as member:
                return _read_npy(member, check)
        if sum(member.file_size for member in archive.infolist()) > _MAX_SPARSE_BYTES:
            raise ValueError(f"the sparse matrix is above the limit of {MAX_MATRIX_ENTRIES:,} entries")

    from scipy.sparse import load_npz

    stream.seek(0)
    with _parsing("sparse matrix"):
        sparse = load_npz(stream)
    check(sparse.shape)
    return _dense(sparse)


def _read_mat(stream: IO[bytes], check: ShapeCheck) -> np.ndarray:
    from scipy.io import loadmat, whosmat

    if stream.read(10) == b"MATLAB 7.3":
        raise ValueError("is a .mat file of version 7.3, which is not read; in MATLAB, use save('u.mat', 'U', '-v7')")
    with _parsing(".mat file"):
        variables = whosmat(stream)
    _check_single([name for name, _, _ in variables])
    name, shape, kind = variables[0]
    if not _MATLAB_NUMBERS.fullmatch(kind):
        raise ValueError(f"{show(name)} is of class {kind}; save a plain array of numbers")
    check(shape)
    with _parsing(".mat file"):
        array = loadmat(stream)[name]
    return _dense(array)


def read_market(text: str, check: ShapeCheck) -> np.ndarray | None:
    """Return the array in the text of a Matrix Market file, or None for any other text."""
    if not re.match(r"\s*%%MatrixMarket", text):
        return None
    from scipy.io import mminfo, mmread

    content = text.strip().encode() + b"\n"
    with _parsing("Matrix Market header"):
        rows, columns, count, layout, field, _ = mminfo(io.BytesIO(content))
    check((rows, columns))
    check_entry_count(count)
    # SciPy ignores what follows a number, and so would read 0,5 as 0.
    indices = ["[0-9]+", "[0-9]+"] if layout == "coordinate" else []
    parts = indices + _MARKET_VALUES.get(field, [f"[+-]?{UNSIGNED}"])
    entry = re.compile(r"\s+".join(parts))
    lines = ((number, line.strip()) for number, line in enumerate(io.StringIO(text), 1))
    filled = ((number, line) for number, line in lines if line and not line.startswith("%"))
    next(filled, None)  # The first line gives the shape.
    for number, line in filled:
        if not entry.fullmatch(line):
            raise ValueError(
                f"line {number}: the header, {layout} {field}, asks for {len(parts)} plain numbers a line "
                f"(decimals with a point), got {show(line)}"
            )
    with _parsing("Matrix Market file"):
        array = mmread(io.BytesIO(content))
    if layout == "coordinate" and array.tocsr().nnz < array.nnz:
        raise ValueError("gives an entry twice; give each once, and only the lower triangle of a symmetric matrix")
    return _dense(array)
