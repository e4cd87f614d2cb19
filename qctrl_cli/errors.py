"""The two kinds of failure that reach a user as a message instead of a traceback."""


class InputError(ValueError):
    """Bad input or usage (exit code 2). The message names the file, the key, the cause and the mend."""


class SystemFault(RuntimeError):
    """A fault outside the input, such as a full disk (exit code 1)."""
