"""The commands: the only code that prints or exits.

Each command imports what it needs when it runs, because start-up is most of a short run's time.
"""

import gc
import os
import sys

_BLAS_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_ALLOCATIONS_BETWEEN_COLLECTIONS = 300_000
_EXIT_CODE_OF_CTRL_C = 130


def main() -> None:
    # Before NumPy loads: on a large node, BLAS would start a thread for each core and use none.
    os.environ.update(dict.fromkeys(_BLAS_THREAD_VARIABLES, "1"))
    # The argument parser would otherwise search every installed package for plugins of pydantic.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    # Imports make many objects and no garbage, and nothing needs collecting on the way out.
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)

    try:
        from qctrl_cli.cli.app import run

        run()
    except KeyboardInterrupt:
        _leave(_EXIT_CODE_OF_CTRL_C)
    except SystemExit as ending:
        _leave(int(ending.code or 0))


def _leave(code: int) -> None:
    gc.freeze()
    from qctrl_cli.stopping import end_if_work_is_left_behind

    end_if_work_is_left_behind(code)
    sys.exit(code)
