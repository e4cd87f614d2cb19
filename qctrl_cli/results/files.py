"""Write files so that a reader sees the old one or the new one, whole. No lock is ever taken."""

import contextlib
import csv
import errno
import io
import math
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from qctrl_cli.errors import InputError, OptionError, SystemFault
from qctrl_cli.stopping import drafts

Content = TypeVar("Content")

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# A virus scanner or another reader lets go of a file within moments.
_SECONDS_BETWEEN_RENAMES = (0.02, 0.1, 0.4, 1.5)
_READS = 3


class FileHeld(SystemFault):
    """The system refuses to change a file, as Windows does while another program has it open."""


def check_writable(path: Path) -> None:
    """Find out now, by trying, what would stop a write to `path` later."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder. Name a file in it.")
        if not _is_device(path):
            if not path.resolve().parent.is_dir():
                raise InputError(
                    f"{path}: the folder {path.parent} does not exist. Create it, or choose another place."
                )
            with _draft_of(path) as draft:
                draft.touch()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}. Choose another place.") from None


def make_folder(path: Path) -> None:
    """Make the folder that the user named for a command's files, unless it is there."""
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OptionError("{}: cannot be made a folder: {}. Choose another with -o.", path, error.strerror) from None


def write_whole(path: Path, content: bytes | str, *, only_if_new: bool = False, wait: bool = True) -> None:
    """Write a draft beside `path`, and give it that name once it is complete.

    With `only_if_new`, this raises FileExistsError if there is a file, even one that was made at this instant.
    It raises FileHeld if the old file cannot be replaced. With `wait`, it first keeps trying for two seconds.
    """
    if isinstance(content, str):
        content = content.encode(errors="surrogateescape")  # a file name need not be UTF-8
    with faults_named(path):
        if _is_device(path):
            path.write_bytes(content)
            return
        with _draft_of(final := path.resolve()) as draft:
            with draft.open("xb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            if only_if_new:
                _link_new(draft, final)
            else:
                _rename(draft, final, _SECONDS_BETWEEN_RENAMES if wait else ())


@contextlib.contextmanager
def faults_named(path: Path) -> Iterator[None]:
    """Turn an error of the operating system into a message that names the file."""
    try:
        yield
    except FileExistsError:
        raise
    except OSError as error:
        fault = FileHeld if _is_refusal(error) else SystemFault
        raise fault(
            f"{path}: could not be written: {error.strerror or error}. Any earlier version of it is still whole."
        ) from None


def read_afresh(read: Callable[[], Content]) -> Content:
    """Call `read` again if it fails. On NFS, an open file goes stale when another machine replaces it."""
    for _ in range(_READS - 1):
        with contextlib.suppress(InputError, OSError):
            return read()
    return read()


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Write rows as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([_cell(value) for value in row] for row in rows)
    return buffer.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" + value if value.startswith(_FORMULA_STARTS) else value
    return "" if isinstance(value, float) and math.isnan(value) else value


def _is_refusal(error: OSError) -> bool:
    return isinstance(error, PermissionError) or error.errno == errno.EBUSY


def _rename(draft: Path, final: Path, pauses: Sequence[float]) -> None:
    try:
        draft.replace(final)
    except OSError as error:
        if not (pauses and _is_refusal(error)):
            raise
        time.sleep(pauses[0])
        _rename(draft, final, pauses[1:])


def _link_new(draft: Path, final: Path) -> None:
    """Give the draft its name by a hard link, which, unlike a rename, fails if that name is taken."""
    try:
        final.hardlink_to(draft)
    except OSError:  # there is a file, or the file system has no hard links
        if not final.exists():
            _rename(draft, final, _SECONDS_BETWEEN_RENAMES)
        elif not final.samefile(draft):  # NFS can make the link, lose its answer, and fail on the second try
            raise FileExistsError(final) from None


@contextlib.contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    final = path.resolve()
    draft = final.with_name(f".{final.name[:60]}.{os.urandom(6).hex()}.tmp")
    drafts.add(draft)
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)
        drafts.discard(draft)


def _is_device(path: Path) -> bool:
    """Whether this is a device or a pipe, such as /dev/null, which a rename would destroy."""
    return path.exists() and not path.is_file()
