"""Reads factors on an amplitude, such as a line's crosstalk and gain: as numbers, as formulas, or in decibels."""

import re
from typing import Any

from qctrl_cli.spec.formats.arithmetic import evaluate
from qctrl_cli.spec.schema.kinds import Kind
from qctrl_cli.spec.schema.scalars import PLAIN_SIGNS, UNSIGNED, bounded, read_complex, write_complex
from qctrl_cli.spec.schema.wording import show

# A level in decibels may be multiplied by a formula, which gives it a sign or a phase.
_DECIBELS = re.compile(rf"\s*([+-]?{UNSIGNED})\s*dB\s*(\*.*)?", re.IGNORECASE)
# A formula such as exp(i*pi) is real, but for an imaginary part below this share.
_ROUNDING = 1e-15


class Share(Kind):
    """Reads a complex number whose modulus is at most 1."""

    def read(self, value: Any) -> complex:
        number = _read_factor(value, 'a share such as 0.05, "0.04-0.01j" or "-20 dB"')
        if abs(number) > 1:
            fix = 'write 5% as 0.05, and an isolation of 20 dB as "-20 dB"'
            raise ValueError(f"a share is at most 1 in size, got {show(value)}; {fix}")
        return number

    def write(self, value: complex) -> float | str:
        return write_complex(value)

    def schema(self) -> dict[str, Any]:
        return {"type": ["number", "string"]}


class NonzeroFactor(Share):
    """Reads a complex number of any size but zero."""

    def read(self, value: Any) -> complex:
        number = _read_factor(value, 'a factor such as 1.02, "0.99+0.05j" or "-0.5 dB"')
        if not number:
            raise ValueError("is zero, so the line would deliver nothing; give a factor, which is 1 for an ideal line")
        return number


def _read_factor(value: Any, expected: str) -> complex:
    try:
        return read_complex(value, expected)
    except ValueError:
        if not isinstance(value, str) or (number := _from_formula(value.translate(PLAIN_SIGNS))) is None:
            raise
    return bounded(complex(number.real) if abs(number.imag) < _ROUNDING * abs(number.real) else number, value)


def _from_formula(text: str) -> complex | None:
    if not (found := _DECIBELS.fullmatch(text)):
        return evaluate(text)
    # These are amplitudes and not powers, so 20 dB are a factor of ten.
    size, rest = bounded(10 ** min(float(found[1]) / 20, 99), text), evaluate(f"1{found[2] or ''}")
    return None if rest is None else size * rest
