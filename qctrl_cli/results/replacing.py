"""What a command may write over: an empty file, or qctrl's own earlier output. A file is judged by its content."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import BinaryIO, NamedTuple

import h5py

from qctrl_cli.errors import InputError
from qctrl_cli.model.result import Iteration
from qctrl_cli.results.files import HDF5_SIGNATURE, check_writable
from qctrl_cli.results.pulse_writer import FORMAT

_PICTURE_SUFFIXES = (".png", ".pdf", ".svg")
# This many bytes hold the header even of a scan of hundreds of pulses.
_HEAD_BYTES = 2**16
# A pulse file names its format within this many bytes.
_BYTES_BEFORE_THE_FORMAT = 4096


class FileKind(NamedTuple):
    """A kind of output. A file may replace another only if both are of the same kind."""

    name: str
    recognizes: Callable[[bytes, BinaryIO], bool]
    """It is given the first bytes of a file, and the open file in case those are not enough."""


def _begins(*patterns: bytes) -> Callable[[bytes, BinaryIO], bool]:
    return lambda head, _stream: any(re.match(pattern, head, re.DOTALL) for pattern in patterns)


def _is_pulse(head: bytes, stream: BinaryIO) -> bool:
    if not head.startswith(HDF5_SIGNATURE):
        return False
    try:
        with h5py.File(stream, "r") as file:
            return str(file.attrs.get("format")) == FORMAT
    except (OSError, ValueError, TypeError, RuntimeError, OverflowError):  # it may be a damaged pulse file
        return FORMAT.encode() in head or len(head) < _BYTES_BEFORE_THE_FORMAT


def _is_coefficients(head: bytes) -> bool:
    """Recognize an export for Juqbox. It has no header, but few programs spell every number as Python does."""
    lines = head.decode("latin-1").split("\n")[:-1]
    try:
        return len(lines) >= 6 and all(line == repr(float(line)) for line in lines)
    except ValueError:
        return False


_has_header = _begins(
    rb'time_ns,[^\n]*_i"?,[^\n]*_q"?\r?\n',
    rb'OPENQASM 3\.0;\s+defcalgrammar "openpulse";\s+// Samples last ',
    rb'\{"pulses": \{"[^\n]*?_pulse": \{"operation": "control", "length": ',
    rb"gate,drive,time_ns,i,q\r?\n",
    rb'\{"qblox_sequences": \{',
    rb'\{"local_rotations": \{',
    rb'\{"waveforms": \{"i": \{"data": \[',
    rb'shift(_ghz)?,.*? infidelity"?,.*? leakage',
    rb"task,[^\n]*,status,infidelity,leakage,iterations,seconds,output\b",
    rb"\x89PNG.{,200}Software\0Matplotlib",
    rb"%PDF-1\.4\n%\xac\xdc \xab\xba\n",  # matplotlib's own mark
    rb"<\?xml.{,2000}<dc:title>Matplotlib",
)

PULSE = FileKind("a pulse file", _is_pulse)
LOG = FileKind("a convergence log", _begins(",".join(Iteration._fields).encode()))
SCRIPT = FileKind("a job script from qctrl", _begins(rb"#!/bin/bash\n#SBATCH '?--job-name=qctrl-"))
# These can all be made again from a pulse file, and a script may use one scratch name for several of them.
PRODUCT = FileKind(
    "an export, a table or a plot from qctrl", lambda head, stream: _has_header(head, stream) or _is_coefficients(head)
)


def check_replaceable(path: Path, kind: FileKind, inputs: Iterable[str] = ()) -> None:
    """Raise InputError unless a file of this kind can be written to `path`, and nothing else is lost by it.

    `inputs` are files that the spec needs as they are, whatever they look like.
    """
    check_writable(path)
    if not path.is_file():
        return
    try:
        with path.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
            is_empty = not head.strip() and not stream.read(1)
            cause = None if is_empty or kind.recognizes(head, stream) else f"is not {kind.name}"
        if any(Path(name).exists() and path.samefile(name) for name in inputs):
            cause = "is an input of the spec"
    except OSError as error:
        cause = f"cannot be read ({error.strerror})"
    if cause is not None:
        raise InputError(f"{path}: {cause}, and what it holds would be lost. Move it away, or choose another name.")


def check_picture(path: Path, *other_suffixes: str, inputs: Iterable[str] = ()) -> None:
    """Check that the extension names a known format, and that the file may be replaced."""
    suffixes = (*other_suffixes, *_PICTURE_SUFFIXES)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name says what to write, so it must end in one of {', '.join(suffixes)}.")
    check_replaceable(path, PRODUCT, inputs)
