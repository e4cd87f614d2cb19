"""The compiler's process and the cache's fallback. Windows is only imitated."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from support import write

from qctrl_cli import SystemFault
from qctrl_cli.dynamics import compiler, native


@pytest.fixture
def instead_of_numba(monkeypatch):
    """Makes the compiler's process run some code where it would import numba."""

    def replace(code):
        write("numba.py", code)
        monkeypatch.syspath_prepend(Path.cwd())
        monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))

    return replace


def test_libraries_can_use_stdin_while_they_load_and_a_failure_gives_its_cause(instead_of_numba):
    """On Windows, a read that is pending on stdin blocks every other use of it. Here stdin must be at its end."""
    instead_of_numba("import os, time\nos.set_blocking(0, False)\ntime.sleep(0.3)\nexit(os.read(0, 1) or 'end')")
    with pytest.raises(SystemFault, match=r"compiled \(end\)"):
        compiler.compile_kernels("splitting")


def test_the_compiler_ends_when_its_caller_is_killed(instead_of_numba):
    os.mkfifo("alive")
    instead_of_numba("import time\nalive = open('alive', 'w')\ntime.sleep(60)\nalive.write('outlived')\nalive.close()")
    code = "from qctrl_cli.dynamics.compiler import compile_kernels; compile_kernels('splitting')"
    with subprocess.Popen([sys.executable, "-c", code]) as caller, Path("alive").open() as alive:
        caller.kill()
        assert alive.read() == ""


@pytest.fixture
def unwritable_cache(monkeypatch):
    monkeypatch.setenv("QCTRL_CACHE_DIR", str(write("file", "") / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(Path.cwd()))


def stores_and_finds():
    return any(native._write(folder / "k.bin", b"code") for folder in native._cache_folders()), native._find("k.bin")


def test_the_cache_falls_back_without_user_ids_as_on_windows(unwritable_cache, monkeypatch):
    monkeypatch.delattr(os, "getuid")
    monkeypatch.setenv("USERNAME", "lab")
    assert stores_and_finds() == (True, b"code")
    assert Path("qctrl-lab/k.bin").exists()


def test_a_fallback_that_others_can_write_to_is_not_used(unwritable_cache):
    assert stores_and_finds() == (True, b"code")
    Path(f"qctrl-{os.getuid()}").chmod(0o777)
    assert stores_and_finds() == (False, None)
