"""Reads states that are written as kets, such as "0,1", or as lists of amplitudes."""

import re
from collections.abc import Sequence
from typing import Any

from qctrl_cli.errors import InputError
from qctrl_cli.spec.formats.arithmetic import read_entry
from qctrl_cli.spec.limits import MAX_DIMENSION
from qctrl_cli.spec.schema.kinds import Kind
from qctrl_cli.spec.schema.python_values import as_amplitudes
from qctrl_cli.spec.schema.scalars import write_complex
from qctrl_cli.spec.schema.wording import show

State = str | tuple[complex, ...]
# A transfer that starts from this is a reset, and is judged by the mean over the essential states.
ANY = "any"


def _numerals(text: str) -> list[str]:
    numerals = text.strip().removeprefix("|").rstrip(">⟩").replace(",", " ").split()
    if not numerals or not all(re.fullmatch("[0-9]{1,16}", numeral) for numeral in numerals):
        raise InputError(f'expected a ket such as "0,1", with a level for each qudit, got {show(text)}')
    return numerals


def parse_ket(text: str) -> tuple[int, ...]:
    """Read the levels of a ket such as "0,1" or "|0,1>", with the first qudit first.

    >>> parse_ket("|0,2>")
    (0, 2)
    """
    return tuple(map(int, _numerals(text)))


def ket_levels(text: str, qudit_count: int) -> tuple[int, ...]:
    """Read the levels of a ket. Here "01" is understood too, if it has a digit for each qudit."""
    numerals = _numerals(text)
    run_together = len(numerals) == 1 and len(numerals[0]) == qudit_count
    return tuple(map(int, numerals[0] if run_together else numerals))


def fit_ket(text: str, names: Sequence[str], sizes: Sequence[int], which: str) -> str:
    """Check that a ket lies within `sizes`, and write it plainly. `which` says what levels the sizes count."""
    levels = ket_levels(text, len(names))
    if len(levels) != len(names):
        raise ValueError(f"{show(text)} must give one level for each of {', '.join(names)}, in that order")
    for name, level, size in zip(names, levels, sizes, strict=True):
        if level >= size:
            raise ValueError(f"{show(text)} puts {name} in level {level}, but its {which} are 0 to {size - 1}")
    return ",".join(map(str, levels))


class StateKind(Kind):
    def read(self, value: Any) -> State:
        if isinstance(value := as_amplitudes(value), list):
            if len(value) > MAX_DIMENSION:
                raise ValueError(f"has {len(value):,} amplitudes, above the limit of {MAX_DIMENSION:,}")
            return tuple(read_entry(amplitude) for amplitude in value)
        text = value if isinstance(value, str) else show(value)
        if text.strip().casefold() == ANY:
            return ANY
        parse_ket(text)
        return text

    def write(self, value: State) -> Any:
        return value if isinstance(value, str) else [write_complex(amplitude) for amplitude in value]

    def schema(self) -> dict[str, Any]:
        return {"type": ["string", "integer", "array"], "items": {"type": ["number", "string"]}}
