"""Ending a call early, by its callback, by an exception or by Ctrl-C, so that no work is lost."""

import contextlib
import logging
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from qctrl_cli.api import arguments
from qctrl_cli.api.result import Result
from qctrl_cli.api.watching import progress_shown
from qctrl_cli.errors import InputError
from qctrl_cli.model import result as plain
from qctrl_cli.solver.parallel.workers import Workers

_log = logging.getLogger(__name__)
_kept: plain.Result | None = None


class Callback:
    """The user's `callback`. An exception in it stops the work too, and waits in `error` until the work is saved."""

    def __init__(self, function: Callable[[Any], object] | None) -> None:
        self._function = arguments.function(function, "callback")
        self.has_stopped = False
        self.error: BaseException | None = None

    def __call__(self, news: Any) -> bool:
        """Pass the news on, and say whether to stop."""
        if self._function is not None and not self.has_stopped:
            try:
                # Only True itself stops the work, since a lambda that writes or plots returns something too.
                answer = self._function(news)
                self.has_stopped = answer is True or answer is np.True_
            except StopIteration:
                self.has_stopped = True
            except BaseException as error:
                self.has_stopped, self.error = True, error
        return self.has_stopped


def keep_for_recovery(result: plain.Result, error: BaseException) -> None:
    """Keep the result of a call that is about to raise, and say so in the traceback."""
    global _kept
    if result.has_progress:
        _kept = result
        error.add_note("The best pulse so far has been kept. qctrl_cli.recover() returns it.")


def recover() -> Result:
    """Return the best pulse of the last search that ended in Ctrl-C, an error of its callback, or a failed save.

    A notebook's stop button is a Ctrl-C. The pulse is verified now, if the search had no time for that.

    Raises:
        InputError: If no search of this process has ended so after its first iteration.

    Examples:
        >>> import qctrl_cli
        >>> try:
        ...     result = qctrl_cli.optimize("x_gate.toml", callback=lambda step: 1 / (2 - step.iteration))
        ... except (KeyboardInterrupt, ZeroDivisionError):
        ...     result = recover()
        >>> print(result.status, result.iterations)
        unfinished 2
    """
    from qctrl_cli.batch.finishing import verified

    if _kept is None:
        raise InputError("There is nothing to recover: no search that had a pulse has been interrupted.")
    with progress_shown(None):
        return Result.of(verified(_kept, Workers()))


@contextlib.contextmanager
def working_in(output: Any, work: str) -> Iterator[Path]:
    """Yield the folder that `output` names, or else a new temporary one, which is left there.

    The caller does not know the name of that one, so any exception of the block says it.
    """
    if output is not None:
        yield arguments.file_name(output, "output", "a folder's name")
        return
    folder = Path(tempfile.mkdtemp(prefix=f"qctrl-{work}-"))
    _log.info("The %s's files are in %s.", work, folder)
    try:
        yield folder
    except BaseException as error:
        if any(folder.iterdir()):
            error.add_note(f"The {work} so far has been kept. To go on with it, add output={str(folder)!r}.")
        else:
            folder.rmdir()
        raise
