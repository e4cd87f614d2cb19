"""Checks on the arguments of a call. Each returns the value as a plain Python type, or raises InputError."""

import math
import os
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from qctrl_cli.errors import InputError, OptionError
from qctrl_cli.spec import parse_duration
from qctrl_cli.spec.overrides import Overrides

_MOST_THREADS = 4096


def file_name(value: Any, name: str, expected: str = "a file's name") -> Path:
    text = os.fsdecode(value) if isinstance(value, str | bytes | os.PathLike) else ""
    if not text or "\0" in text:
        raise InputError(f"{name}: expected {expected}, but got {_shown(value)}.")
    return Path(text)


def switch(value: Any, name: str) -> bool:
    """Accept only True, False, 1, 0 and None. A text such as "no" would otherwise count as true."""
    if value is not None and not (isinstance(value, Integral | np.bool_) and value in (0, 1)):
        raise InputError(f"{name}: expected True or False, but got {_shown(value)}.")
    return bool(value)


def picture(value: Any) -> Path | None:
    """Return the file to draw into, once it is known that nothing would be lost by that."""
    from qctrl_cli.results.replacing import check_picture

    if value is None:
        return None
    check_picture(path := file_name(value, "output"))
    return path


def function(value: Any, name: str) -> Any:
    if value is not None and not callable(value):
        raise InputError(f"{name}: expected a function, but got {_shown(value)}.")
    return value


def overrides(value: Any) -> Overrides:
    if isinstance(value, Mapping):
        if bad := [key for key in value if not isinstance(key, str)]:
            raise InputError(f'overrides: expected keys such as "gate.duration", but got {_shown(bad[0])}.')
        return value
    if isinstance(value, str):
        raise InputError(f"overrides: expected a list of texts, but got one text. Write [{value!r}].")
    texts = items(value)
    for item in texts:
        if not isinstance(item, str):
            raise InputError(f'overrides: expected a list such as ["gate.duration=200ns"], but got {_shown(item)}.')
    return texts


def whole_number(value: Any, name: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name}: expected a whole number from {least} to {most:,}, but got {_shown(value)}.")
    return int(value)


def choice(value: Any, name: str, words: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in words:
        raise InputError(f"{name}: expected one of {', '.join(words)}, but got {_shown(value)}.")
    return value


def choices(value: Any, name: str, words: Sequence[str]) -> list[str]:
    return [choice(item, name, words) for item in items(value)]


def by_name(value: Any) -> tuple[str, ...]:
    """Turn one value, or a dict of values by name, into the texts [NAME=]VALUE. The flag's own parser checks them."""
    if isinstance(value, Mapping):
        return tuple(f"{name}={item}" for name, item in value.items())
    return () if value is None else (str(value),)


def threads(value: Any) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= _MOST_THREADS:
        raise OptionError(
            "--threads: expected a whole number from 1 to {}, but got {}. Leave it out to use the available cores.",
            _MOST_THREADS,
            _shown(value),
        )
    return int(value)


def grid(value: Any) -> float | None:
    """Return the spacing of the durations to try, in ns."""
    if value is None:
        return None
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    # NaN fails this comparison too. math.isfinite would raise on an integer that is too large for a float.
    if not (isinstance(value, str) or (is_number and -math.inf < value < math.inf)):
        raise InputError(f'grid: expected a time in ns, or a text such as "4ns", but got {_shown(value)}.')
    return parse_duration(str(value), "grid")


def items(value: Any) -> tuple[Any, ...]:
    if value is None:
        return ()
    if isinstance(value, Iterable) and not isinstance(value, str):
        return tuple(value)
    return (value,)


def _shown(value: Any) -> str:
    is_plain = value is None or isinstance(value, str | bytes | Real)
    return reprlib.repr(value) if is_plain else f"an object of type {type(value).__name__}"
