"""Compiling kernels, in a process of its own.

In that process, the user's settings for numba, such as NUMBA_DISABLE_JIT, cannot change the code that is cached.
The compiler's memory is also given back when it ends.
"""

import json
import os
import sys
import threading
import time
from typing import Any

from llvmlite import binding as llvm

from qctrl_cli.errors import SystemFault

_HEARTBEAT = b"\0"
_SECONDS_BETWEEN_HEARTBEATS = 0.2


def host() -> tuple[str, str, str]:
    """Describe this machine as LLVM does: its target triple, its processor and that processor's features."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every platform
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def host_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, processor, features = host()
    return llvm.Target.from_triple(triple).create_target_machine(processor, features, opt=3, jit=True)


def compile_kernels(module: str) -> bytes:
    """Return a line of JSON with the kinds of each entry point's arguments, followed by the machine code."""
    import subprocess

    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= {"NUMBA_DISABLE_JIT": "0", "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    done = subprocess.run(
        [sys.executable, "-P", "-m", __name__, module],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        env=environment,
        # These keep Ctrl-C from the child, on POSIX and on Windows. This process decides what a signal means.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    if done.returncode:
        messages = done.stderr.replace(_HEARTBEAT, b"").decode(errors="replace").strip()
        cause = messages.rpartition("\n")[2] or f"status {done.returncode}"
        raise SystemFault(f"the kernels could not be compiled ({cause}). It takes numba, and 200 MB of free memory.")
    return done.stdout


def _end_with_the_caller() -> None:
    """Write to the caller's pipe now and then. That fails once the caller has gone, and this process then ends.

    Waiting for stdin to close would deadlock on Windows, where SciPy's OpenBLAS cannot load while another
    thread is reading stdin (https://github.com/numpy/numpy/issues/24290).
    """
    try:
        while True:
            os.write(2, _HEARTBEAT)
            time.sleep(_SECONDS_BETWEEN_HEARTBEATS)
    except OSError:
        os._exit(1)


def _serve(module: str) -> None:
    threading.Thread(target=_end_with_the_caller, daemon=True).start()
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # whatever a library prints is no part of the answer
        from qctrl_cli.dynamics.kernels.build import build

        signatures, code = build(module, host_machine())
        answer.write(json.dumps(signatures).encode() + b"\n" + code)
    os._exit(0)


if __name__ == "__main__":
    _serve(sys.argv[1])
