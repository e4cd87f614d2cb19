"""The one place where files are opened and decoded."""

import codecs
import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from qctrl_cli.errors import InputError
from qctrl_cli.spec.limits import MAX_SPEC_BYTES, MEGABYTE
from qctrl_cli.spec.schema.wording import closest, show

FileName = str | os.PathLike[str]

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SIGNATURES = {
    b"\x89HDF": "an HDF5 file, such as a pulse file",
    b"\x93NUMPY": "a NumPy .npy file",
    b"PK\x03\x04": "a zip archive, such as an .npz, Word or Excel file",
    b"\x1f\x8b": "a gzip archive",
    b"MATLAB ": "a MATLAB .mat file",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "a rich-text document",
}


@contextmanager
def opened(path: FileName) -> Iterator[BinaryIO]:
    """Open a file for reading bytes. Every failure to read it becomes an InputError."""
    if "\0" in str(path):
        raise InputError(f"{str(path)!r}: a file name cannot hold a NUL character")
    try:
        with Path(path).open("rb") as stream:
            yield stream
    except FileNotFoundError:
        raise InputError(f"{path}: no such file{_similar_file(Path(path))}") from None
    except IsADirectoryError:
        raise InputError(f"{path}: is a folder; name a file in it") from None
    except (OSError, UnicodeEncodeError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None


@contextmanager
def faults_of(path: FileName) -> Iterator[None]:
    """The readers of formats raise ValueError with a cause and a fix. This block adds the name of the file."""
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _similar_file(path: Path) -> str:
    try:
        match = closest(path.name, (entry.name for entry in path.parent.glob(f"*{path.suffix}")))
    except (OSError, ValueError):
        return ""
    return f"; did you mean {path.with_name(match)}?" if match and match != path.name else ""


def read_text(path: FileName, max_bytes: int = MAX_SPEC_BYTES) -> str:
    """Return a file's text, with no byte-order mark and with "\\n" for every kind of line end.

    Raises InputError if the file at `path` cannot be read, is not text, or has more than `max_bytes` bytes.
    """
    with opened(path) as stream:
        content = stream.read(max_bytes + 1)
    for signature, description in _SIGNATURES.items():
        if content.startswith(signature):
            raise InputError(f"{path}: is {description}, but plain text is expected here")
    if len(content) > max_bytes:
        raise InputError(f"{path}: is larger than the limit of {max_bytes // MEGABYTE} MB for such a file")
    try:
        text = _decode(content, path)
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: is cut short or is not {error.encoding} text; save it as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: holds NUL bytes, so it is binary or damaged; plain text is expected here")
    # DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes, path: FileName) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    # Unmarked UTF-16 of mostly ASCII text has a zero in every other byte.
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return content.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, and µ and ° are the same bytes in all of Windows-1250 to 1258.
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if guessed := re.search(r"^[^#%\r\n]*[^\0-\x7fµ°–][^#\r\n]*", text, re.M):
        logging.getLogger(__name__).warning(
            "%s: is not UTF-8, so it was read as Windows-1252. If %s is garbled, save the file as UTF-8.",
            path,
            show(guessed[0].strip()),
        )
    return text
