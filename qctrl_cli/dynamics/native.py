"""The compiled kernels: their cache on disk, and calls into them.

Each combination of kernel, source, compiler and processor has one immutable file, which appears by an atomic rename.
So machines with different processors can share a cache, and write to it together.
"""

import contextlib
import ctypes
import functools
import hashlib
import json
import logging
import os
import stat
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from qctrl_cli.stopping import off_the_clock
from qctrl_cli.waiting import phase

_log = logging.getLogger(__name__)
_lock = threading.Lock()
_SCALARS: dict[str, Any] = {"int": ctypes.c_int64, "float": ctypes.c_double}
_ARRAYS: dict[str, np.dtype] = {
    "Reals": np.dtype(float),
    "Indices": np.dtype(np.int32),
}


def kernel(name: str, lanes: int, precision: Any = float) -> Callable[..., float]:
    """Find a compiled function, such as "splitting_forward", for blocks of this many lanes. Calls release the GIL."""
    with _lock:
        return _load(name, lanes, np.dtype(precision))


@functools.cache
def _load(name: str, lanes: int, precision: np.dtype) -> Callable[..., float]:
    """Each kernel is compiled only once it is needed, which takes a fraction of a second."""
    from qctrl_cli.dynamics import compiler

    file_name = f"{name}-{lanes}x{precision}-{_version()}.bin"
    content = _find(file_name)
    if content is None:
        with off_the_clock(), phase("compiling"):
            content = compiler.compile_kernel(name, lanes, precision == np.float32)
        if not any(_write(folder / file_name, content) for folder in _cache_folders()):
            _warn_of_missing_cache()
    header, _, code = content.partition(b"\n")
    return bind(json.loads(header), code, precision)


@functools.cache
def _version() -> str:
    """Name the processor, with a digest of all that the machine code depends on."""
    import llvmlite

    from qctrl_cli.dynamics import compiler

    triple, processor, features = compiler.host()
    key = hashlib.sha256(f"{llvmlite.__version__} {triple} {processor} {features}".encode())
    here = Path(__file__).parent
    for source in (here / "blocks.py", here / "compiler.py", *sorted((here / "kernels").glob("*.py"))):
        key.update(source.read_bytes())
    return f"{processor}-{key.hexdigest()[:20]}"


@functools.cache
def _warn_of_missing_cache() -> None:
    _log.warning("No folder can hold the compiled kernels. Set QCTRL_CACHE_DIR to a writable one.")


def bind(kinds: list[str], code: bytes, precision: np.dtype) -> Callable[..., float]:
    """Load a kernel's object file. The function that is returned checks each array before it passes its address."""
    from llvmlite import binding as llvm

    from qctrl_cli.dynamics import compiler

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), compiler.host_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    prototype = ctypes.CFUNCTYPE(ctypes.c_double, *(_SCALARS.get(kind, ctypes.c_void_p) for kind in kinds))
    # Asking for the address links the code. `finalize_object` would also compile the empty module.
    function = prototype(engine.get_function_address("kernel"))
    function.engine = engine  # type: ignore[attr-defined]  # the code lives as long as its engine
    dtypes = [precision if kind == "Vectors" else _ARRAYS.get(kind) for kind in kinds]

    def address(array: np.ndarray, dtype: np.dtype) -> int:
        if array.dtype != dtype or not array.flags.c_contiguous:
            raise TypeError(f"a kernel expected a contiguous array of {dtype}, got one of {array.dtype}")
        return array.ctypes.data

    def call(*arguments: Any) -> float:
        pairs = zip(arguments, dtypes, strict=True)
        return function(*[value if dtype is None else address(value, dtype) for value, dtype in pairs])

    return call


def _cache_folders() -> Iterator[Path]:
    if chosen := os.environ.get("QCTRL_CACHE_DIR"):
        yield Path(chosen)
    elif shared := os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME"):
        yield Path(shared) / "qctrl"
    else:
        with contextlib.suppress(RuntimeError):  # a batch account may have no home
            yield Path.home() / ".cache" / "qctrl"
    with contextlib.suppress(OSError):
        yield _private_temporary_folder()


def _private_temporary_folder() -> Path:
    """Machine code is loaded from this folder, so OSError is raised if anyone else could write to it."""
    if not hasattr(os, "getuid"):
        # Windows has neither user ids nor modes to check. It gives each user a temporary directory of their own.
        folder = Path(tempfile.gettempdir()) / f"qctrl-{os.environ.get('USERNAME', 'user')}"
        folder.mkdir(mode=0o700, exist_ok=True)
        return folder
    folder = Path(tempfile.gettempdir()) / f"qctrl-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        raise PermissionError(f"{folder} is not private")
    return folder


def _find(name: str) -> bytes | None:
    for folder in _cache_folders():
        if content := _read(folder / name):
            return content
    return None


def _read(path: Path) -> bytes | None:
    """Return the file's content, or None if it is missing or fails its checksum."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:32], stored[32:]
    return content if hashlib.sha256(content).digest() == checksum else None


def _write(path: Path, content: bytes) -> bool:
    draft = path.with_name(f".{path.name}.{os.urandom(6).hex()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        draft.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()
        return False
    return True
