"""The commands: the only code that prints or exits.

Each command imports what it needs when it runs, because start-up is most of a short run's time.
"""

import gc
import os
import sys

from qctrl_cli.importing import postponed

_BLAS_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_ALLOCATIONS_BETWEEN_COLLECTIONS = 300_000
_EXIT_CODE_OF_CTRL_C = 130
# These are M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD of glibc's malloc.h, each with its value in bytes.
_MALLOC_SETTINGS = {-1: 128 << 20, -2: 16 << 20, -3: 32 << 20}


def main() -> None:
    # Before NumPy loads: on a large node, BLAS would start a thread for each core and use none.
    os.environ.update(dict.fromkeys(_BLAS_THREAD_VARIABLES, "1"))
    # Imports make many objects and no garbage, and nothing needs collecting on the way out.
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)

    try:
        from qctrl_cli.cli.app import run

        _keep_freed_memory()
        # The argument parser uses pydantic, which would search every installed package for plugins.
        with postponed("pydantic.plugin._loader", get_plugins=lambda: ()):
            run()
    except KeyboardInterrupt:
        _leave(_EXIT_CODE_OF_CTRL_C)
    except SystemExit as ending:
        _leave(int(ending.code or 0))


def _keep_freed_memory() -> None:
    """Have glibc reuse the memory of temporary arrays. It would give that back, and fault every page in again."""
    if sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            for setting, size in _MALLOC_SETTINGS.items():
                mallopt(setting, size)


def _leave(code: int) -> None:
    gc.freeze()
    from qctrl_cli.stopping import end_if_work_is_left_behind

    end_if_work_is_left_behind(code)
    sys.exit(code)
