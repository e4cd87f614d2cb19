"""The two kinds of failure that reach a user as a message instead of a traceback."""

import re

# How a message to a Python caller writes each flag.
_ARGUMENTS = {
    "-o": "`output`",
    "--force": "force=True",
    "--resume": "resume=True",
    "--shortest": "shortest=True",
    "--best-duration": "best_duration=True",
    "--grid": "grid",
    "--threads": "threads",
    "--pulse": "`pulse`",
    "--parameter": "parameter",
    "--qudit": "qudit",
    "--qudits": "qudits",
    "--pattern": "pattern",
    "--range": "range",
    "--points": "points",
}


class InputError(ValueError):
    """The input or the usage is wrong (exit code 2). The message names the file, the key, the cause and the fix."""


class OptionError(InputError):
    """Bad input whose message names options. Python callers see them as arguments, and the commands show flags.

    The template is written with flags. The values fill its braces afterwards, so that they stay as they are.

    >>> str(OptionError("{}: exists already. Use --force.", "--force.h5"))
    '--force.h5: exists already. Use force=True.'
    """

    def __init__(self, template: str, *values: object) -> None:
        super().__init__(template, *values)

    def __str__(self) -> str:
        template, *values = self.args
        return for_python(template).format(*values)


class SystemFault(RuntimeError):
    """Something other than the input has failed, such as a full disk (exit code 1)."""


def for_python(text: str) -> str:
    """Write the flags in a text as the arguments that they are in Python."""
    return re.sub(r"(?<![\w-])-[\w-]+", lambda flag: _ARGUMENTS.get(flag[0], flag[0]), text)


def for_the_command_line(error: BaseException) -> str:
    """Return the message of an error, with any options in it written as flags."""
    return error.args[0].format(*error.args[1:]) if isinstance(error, OptionError) else str(error)
