"""The exit codes that scripts rely on."""

import traceback
from enum import IntEnum

from qctrl_cli.cli import console
from qctrl_cli.errors import InputError, SystemFault, for_the_command_line


class ExitCode(IntEnum):
    DONE = 0
    FAULT = 1
    BAD_INPUT = 2
    SHORT_OF_GOAL = 3
    OUT_OF_TIME = 4
    WAITING_FOR_COUNTS = 5
    SIGNAL = 128
    """The signal's number is added to this, as a shell does."""


def report_failure(error: BaseException) -> ExitCode:
    """Print an error for the user, and return its exit code. Only a bug in qctrl gets a traceback."""
    if isinstance(error, InputError | SystemFault | OSError):
        console.say(f"error: {for_the_command_line(error)}")
    elif isinstance(error, MemoryError):
        console.say("error: out of memory. `qctrl check` shows what a problem needs.")
    else:
        console.say(f"{''.join(traceback.format_exception(error))}error: this is a fault in qctrl, not in your input.")
    return ExitCode.BAD_INPUT if isinstance(error, InputError) else ExitCode.FAULT
