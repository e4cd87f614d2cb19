"""The user's own command, which `--run` calls to measure a round."""

import os
import shlex
import shutil
from collections.abc import Callable
from pathlib import Path

from qctrl_cli.errors import InputError, SystemFault

_STDERR = 2


def laboratory(command: str) -> Callable[[Path], None]:
    """Return a function that runs the user's command. No shell reads it, so a folder's name cannot become code."""
    import subprocess

    try:
        # On Windows a backslash belongs to a path, and escapes nothing.
        words = shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
    except ValueError as error:
        raise InputError(f"--run: cannot be split into words ({error}). Close its quotation marks.") from None
    if shutil.which(command):  # this is one program, even if its path has spaces
        words = [command]
    if not words or not shutil.which(words[0]):
        raise InputError(
            f"--run: there is no program {words[0] if words else ''!r} that can be run. Give one, with its "
            'interpreter if it needs that, as in "python lab.py". No shell reads the command.'
        )

    def measure(folder: Path) -> None:
        # What it prints goes to stderr, which keeps stdout for the result.
        code = subprocess.run([*words, str(folder.absolute())], stdout=_STDERR, check=False).returncode
        if code:
            raise SystemFault(
                f"{folder}: {words[0]} has failed with exit code {code}. Nothing is lost: once it works, give the same "
                "command again."
            )

    return measure
