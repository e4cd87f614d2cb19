"""Checks on the arguments of a call. Each gives the value in its plain form, or raises InputError."""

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
    if not isinstance(value, str | bytes | os.PathLike) or not (text := os.fsdecode(value)) or "\0" in text:
        raise InputError(f"{name}: expected {expected}, but got {_shown(value)}.")
    return Path(text)


def switch(value: Any, name: str) -> bool:
    """Text is refused above all: "no" would count as true."""
    if value is not None and not (isinstance(value, Integral | np.bool_) and value in (0, 1)):
        raise InputError(f"{name}: expected True or False, but got {_shown(value)}.")
    return bool(value)


def overrides(value: Any) -> Overrides:
    if isinstance(value, Mapping):
        if bad := [key for key in value if not isinstance(key, str)]:
            raise InputError(f'overrides: expected keys such as "gate.duration", but got {_shown(bad[0])}.')
        return value
    if isinstance(value, str):
        raise InputError(f"overrides: expected a list of texts, but got one text. Write [{value!r}].")
    items = _items(value)
    for item in items:
        if not isinstance(item, str):
            raise InputError(f'overrides: expected a list such as ["gate.duration=200ns"], but got {_shown(item)}.')
    return items


def whole_number(value: Any, name: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name}: expected a whole number from {least} to {most:,}, but got {_shown(value)}.")
    return int(value)


def choice(value: Any, name: str, words: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in words:
        raise InputError(f"{name}: expected one of {', '.join(words)}, but got {_shown(value)}.")
    return value


def choices(value: Any, name: str, words: Sequence[str]) -> list[str]:
    return [choice(item, name, words) for item in _items(value)]


def by_name(value: Any) -> tuple[str, ...]:
    """One value for all, or a dict of them, as the texts [NAME=]VALUE that a flag takes. Its reader checks them."""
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
    """In ns."""
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real | str) or value in (math.inf, -math.inf) or value != value:
        raise InputError(f'grid: expected a time in ns, or a text such as "4ns", but got {_shown(value)}.')
    return parse_duration(value if isinstance(value, str) else str(value), "grid")


def _items(value: Any) -> tuple[Any, ...]:
    return (
        ()
        if value is None
        else tuple(value)
        if isinstance(value, Iterable) and not isinstance(value, str)
        else (value,)
    )


def _shown(value: Any) -> str:
    is_plain = value is None or isinstance(value, str | bytes | Real)
    return reprlib.repr(value) if is_plain else f"an object of type {type(value).__name__}"
