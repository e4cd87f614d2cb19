"""A run's checkpoints and its final save."""

import itertools
import logging
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from qctrl_cli.errors import OptionError, SystemFault
from qctrl_cli.model.result import Result
from qctrl_cli.results.files import FileHeld
from qctrl_cli.results.pulse_writer import write_pulse

_log = logging.getLogger(__name__)


def with_request(result: Result, request: str) -> Result:
    return replace(result, state=replace(result.state, request=request))


class Saver:
    """A saver writes one run's pulse file. It stores `request` there, so that a resumed run can recognize it."""

    def __init__(self, path: Path, request: str, seconds_between_checkpoints: float, *, may_replace: bool) -> None:
        self.path, self._request, self._may_replace = path, request, may_replace
        self._pause, self._tried_at = seconds_between_checkpoints, time.monotonic()
        self._has_warned = False

    def checkpoint(self, snapshot: Callable[[], Result]) -> None:
        """Save, if it is time to. While another program holds the file, checkpoints are skipped."""
        if time.monotonic() - self._tried_at < self._pause:
            return
        try:
            self._write(with_request(snapshot(), self._request), wait=False)
        except FileHeld as refusal:
            if not self._has_warned:
                _log.warning("%s Close any program that has it open; the search goes on meanwhile.", refusal)
            self._has_warned = True
        self._tried_at = time.monotonic()

    def save(self, result: Result) -> None:
        """Write the final result.

        If another program keeps holding the file, the result is written beside it, and SystemFault is raised.
        """
        result = with_request(result, self._request)
        try:
            self._write(result, wait=True)
        except FileHeld as refusal:
            names = (self.path.with_stem(f"{self.path.stem}.new{number or ''}") for number in itertools.count())
            spare = next(name for name in names if not name.exists())
            write_pulse(spare, result, only_if_new=True)
            raise SystemFault(
                f"{refusal} The result is in {spare}. Close any program that has the old file open, and rename "
                "the new one to take its place."
            ) from None

    def _write(self, result: Result, *, wait: bool) -> None:
        try:
            write_pulse(self.path, result, only_if_new=not self._may_replace, wait=wait)
        except FileExistsError:
            raise OptionError(
                "{}: another run has just written it. Give each run its own name with -o.", self.path
            ) from None
        self._may_replace = True
