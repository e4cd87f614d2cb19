"""Entries written as formulas, such as 3/5 and exp(i*pi/4). Python parses them, and nothing is executed."""

import ast
import cmath
import operator
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from qctrl_cli.spec.schema.scalars import UNSIGNED, bounded, read_complex
from qctrl_cli.spec.schema.wording import show

# A formula may have this many characters, which also bounds the depth of the parser's recursion.
_LONGEST = 200
_CONSTANTS = {"i": 1j, "j": 1j, "im": 1j, "pi": cmath.pi, "π": cmath.pi}
_FUNCTIONS = {"sqrt": cmath.sqrt, "exp": cmath.exp, "cos": cmath.cos, "sin": cmath.sin}
_OPERATORS: dict[type, Callable[..., complex]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    # Plain negation gives -1 - 0j, whose square root is -i.
    ast.USub: lambda value: 0 - value,
}
_SPELLINGS = (
    (r"\b(?:np|numpy|c?math)\.", ""),
    (r"\*\^", "e"),  # Mathematica's exponent
    (r"//", "/"),  # Julia's fraction
    (r"\*\*", "^"),
    (r"\be(?= ?\^)", repr(cmath.e)),
    (rf"√({UNSIGNED})", r"√(\1)"),
    (r"√", " sqrt"),
)
_TOKEN = re.compile(rf"({UNSIGNED})|([a-z]+|\S)")
# Such text is no formula, but a date, columns that have run together, or an accountant's negative number.
_NO_FORMULA = re.compile(rf"\s*(?:[+-]?{UNSIGNED}(?:[+-]{UNSIGNED})+|[0-9]+/[0-9]+/[0-9]+|\(\s*{UNSIGNED}\s*\))\s*")


def read_entry(value: Any) -> complex:
    """Read a real or complex number, or a formula such as "1/sqrt(2)"."""
    try:
        return read_complex(value)
    except ValueError:
        number = evaluate(value) if isinstance(value, str) else None
        if number is None:
            raise
    return bounded(number, value)


@lru_cache(maxsize=256)
def evaluate(text: str) -> complex | None:
    """Return the value of a formula, or None for other text. Raises ValueError if it has no single value."""
    if len(text) > _LONGEST or _NO_FORMULA.fullmatch(text):
        return None
    try:
        return _value(ast.parse(_as_python(text), mode="eval").body)
    except SyntaxError:
        return None
    except (ZeroDivisionError, OverflowError):
        raise ValueError(f"{show(text)} divides by zero or overflows; expected a finite number") from None


def _as_python(text: str) -> str:
    """Rewrite a formula in Python's syntax, with a * wherever one is implied, as in 2pi."""
    plain = text.lower()
    for pattern, spelling in _SPELLINGS:
        plain = re.sub(pattern, spelling, plain)
    tokens: list[str] = []
    after_value = False
    for number, word in _TOKEN.findall(plain):
        if not (number or word in _CONSTANTS or word in _FUNCTIONS or word in "+-*/^()"):
            raise SyntaxError
        if after_value and (word.isalpha() or word == "("):
            if tokens[-2:-1] in (["/"], ["**"]):
                raise ValueError(f"{show(text)} can be read in two ways; add parentheses, as in (1/2)*i or 1/(2*i)")
            tokens.append("*")
        tokens.append(repr(float(number)) if number else word.replace("^", "**"))
        after_value = bool(number) or word in _CONSTANTS or word == ")"
    return " ".join(tokens)


def _value(node: ast.expr) -> complex:
    match node:
        case ast.Constant(value=float(number)):
            return complex(number)
        case ast.Name(id=name) if name in _CONSTANTS:
            return _CONSTANTS[name]
        case ast.UnaryOp(op=sign, operand=operand):
            return _OPERATORS[type(sign)](_value(operand))
        case ast.BinOp(left=left, op=sign, right=right):
            return _OPERATORS[type(sign)](_value(left), _value(right))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_value(argument))
    raise SyntaxError
