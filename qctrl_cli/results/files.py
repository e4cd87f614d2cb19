"""Writing files so that a reader sees the old one or the new one, whole. No lock is ever taken."""

import contextlib
import csv
import io
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from qctrl_cli.errors import InputError, SystemFault

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_writable(path: Path) -> None:
    """Find out now, by trying, what would stop a write to `path` later."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder. Name a file in it.")
        if not _is_device(path):
            if not path.resolve().parent.is_dir():
                raise InputError(
                    f"{path}: the folder {path.parent} does not exist. Create it, or choose another with -o."
                )
            draft = _draft(path)
            draft.touch()
            draft.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}. Choose another place with -o.") from None


def check_replaceable(path: Path, suffixes: Sequence[str] = ()) -> None:
    """A plot or a table can be made again, so it may be replaced. A pulse file or a spec may not."""
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name says what to write, so it must end in one of {', '.join(suffixes)}.")
    check_writable(path)
    if path.is_file():
        with contextlib.suppress(OSError), path.open("rb") as stream:
            if path.suffix == ".toml" or stream.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE:
                raise InputError(f"{path}: is a pulse file or a spec, and would be lost. Choose another name with -o.")


def write_whole(path: Path, content: bytes | str, *, only_if_new: bool = False) -> None:
    """With `only_if_new`, raises FileExistsError if there is a file, even one made at this instant."""
    if isinstance(content, str):
        content = content.encode(errors="surrogateescape")  # a file name need not be UTF-8
    with faults_named(path):
        if _is_device(path):
            path.write_bytes(content)
            return
        draft, final = _draft(path), path.resolve()
        try:
            with draft.open("xb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            if only_if_new:
                _link_new(draft, final)
            else:
                draft.replace(final)
        finally:
            draft.unlink(missing_ok=True)


@contextlib.contextmanager
def faults_named(path: Path) -> Iterator[None]:
    try:
        yield
    except FileExistsError:
        raise
    except OSError as error:
        raise SystemFault(
            f"{path}: could not be written: {error.strerror or error}. Any earlier version of it is still whole."
        ) from None


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([_cell(value) for value in row] for row in rows)
    return buffer.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" + value if value.startswith(_FORMULA_STARTS) else value
    return "" if isinstance(value, float) and math.isnan(value) else value


def _link_new(draft: Path, final: Path) -> None:
    try:
        final.hardlink_to(draft)
    except OSError:  # there is a file, or the file system has no hard links
        if final.exists():
            raise FileExistsError(final) from None
        draft.replace(final)


def _draft(path: Path) -> Path:
    final = path.resolve()
    return final.with_name(f".{final.name[:60]}.{os.urandom(6).hex()}.tmp")


def _is_device(path: Path) -> bool:
    """Such as /dev/null or a pipe, which a rename would destroy."""
    return path.exists() and not path.is_file()
