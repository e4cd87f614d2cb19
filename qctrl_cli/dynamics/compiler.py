"""Compiling kernels, in a process of its own.

There numba's settings, such as NUMBA_DISABLE_JIT, cannot change what is cached, and its memory is given back.
"""

import json
import os
import sys
import threading
from typing import Any

from llvmlite import binding as llvm

from qctrl_cli.errors import SystemFault


def host() -> tuple[str, str, str]:
    """This machine's triple, processor and features."""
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
    """A line of JSON with the argument kinds of each entry point, and then the machine code."""
    import subprocess

    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment |= {"NUMBA_DISABLE_JIT": "0", "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    lifeline, ours = os.pipe()
    try:
        # In a session of its own, since what a signal means is for this process to decide.
        command = [sys.executable, "-P", "-m", __name__, module]
        done = subprocess.run(command, stdin=lifeline, capture_output=True, env=environment, start_new_session=True)
    finally:
        os.close(lifeline)
        os.close(ours)
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or f"status {done.returncode}"
        raise SystemFault(f"the kernels could not be compiled ({cause}). It takes numba, and 200 MB of free memory.")
    return done.stdout


def _serve(module: str) -> None:
    def end_with_the_caller() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=end_with_the_caller, daemon=True).start()
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)  # whatever a library prints is no part of the answer
        from qctrl_cli.dynamics.kernels.build import build

        signatures, code = build(module, host_machine())
        answer.write(json.dumps(signatures).encode() + b"\n" + code)
    os._exit(0)


if __name__ == "__main__":
    _serve(sys.argv[1])
