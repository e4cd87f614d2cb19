"""Reads real and complex numbers as people and their programs write them.

Like every reader of a single value, these functions raise a ValueError with the cause and the fix. The caller adds the
file, the line and the key.
"""

import re
from typing import Any

from qctrl_cli.spec.limits import MAX_MAGNITUDE
from qctrl_cli.spec.schema.wording import show

UNSIGNED = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,4})?"
PLAIN_SIGNS = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-") | dict.fromkeys("\u00a0\u2009\u202f", " ")
)

_FORTRAN_EXPONENT = re.compile(r"(?<=[0-9.])d(?=[+-]?[0-9])")
_IMAGINARY_UNIT = re.compile(r" ?\*? ?(?:im|i|j)(?=\)?$)")
_SPACED_SIGN = re.compile(r" ?([+-]) ?")
_BRACKETED_REAL = re.compile(rf"\s*\(\s*{UNSIGNED}\s*\)\s*")
_DECIMAL_COMMA = re.compile(r"\s*[+-]?[0-9]+,[0-9]+[^,]*")


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def bounded(number: Any, written: Any) -> Any:
    """Return `number`, or refuse it if it is NaN, infinite or absurdly large."""
    if not (abs(number.real) <= MAX_MAGNITUDE and abs(number.imag) <= MAX_MAGNITUDE):
        raise ValueError(f"expected a finite number of size at most {MAX_MAGNITUDE:g}, got {show(written)}")
    return number


def not_a_number(value: Any, expected: str) -> ValueError:
    comma = isinstance(value, str) and _DECIMAL_COMMA.fullmatch(value.translate(PLAIN_SIGNS))
    fix = "; write decimals with a point, not a comma, and no thousands separator" if comma else ""
    return ValueError(f"expected {expected}, got {show(value)}{fix}")


def read_complex(value: Any, expected: str = 'a number such as 1 or "0.5-0.5j"') -> complex:
    """Read a number, or text such as "0.5-0.5j", "(1+0j)", "1i" and "0.5 + 0.5im"."""
    if is_number(value) or isinstance(value, complex):
        return complex(bounded(value, value))
    if not isinstance(value, str):
        raise not_a_number(value, expected)
    if "(" in value and _BRACKETED_REAL.fullmatch(value):
        raise ValueError(f"{show(value)} may be a spreadsheet's negative; write it without the parentheses")
    try:
        number = complex(value)
    except ValueError:
        try:
            number = complex(_as_python(value))
        except ValueError:
            raise not_a_number(value, expected) from None
    return bounded(number, value)


def _as_python(text: str) -> str:
    text = " ".join(text.translate(PLAIN_SIGNS).lower().split())
    # Older NumPy writes 1+-2j.
    text = _SPACED_SIGN.sub(r"\1", text).replace("+-", "-")
    return _IMAGINARY_UNIT.sub("j", _FORTRAN_EXPONENT.sub("e", text))


def read_real(value: Any) -> float:
    number = read_complex(value, "a number")
    if number.imag:
        raise not_a_number(value, "a real number")
    return number.real


def write_complex(number: complex) -> float | str:
    """Write a number in the form that `read_complex` turns back into exactly that number."""
    number = complex(number)
    return f"{number.real!r}{number.imag:+}j" if number.imag else number.real
