"""Parsing TOML, explaining its syntax errors, and finding the line on which each key stands."""

import re
from collections import Counter
from typing import Any

import tomli

from qctrl_cli.errors import InputError
from qctrl_cli.spec.limits import MAX_NESTING
from qctrl_cli.spec.schema.scalars import PLAIN_SIGNS
from qctrl_cli.spec.schema.wording import shorten

# A key path gives the place of a value, as in ("qudit", 0, "frequency").
KeyPath = tuple[str | int, ...]

# An unclosed string matches too, so that scanning invalid TOML takes linear time.
_STRING_OR_COMMENT = "|".join(
    [
        r'"{3}(?:\\.?|[^\\])*?(?:"{3,5}|\Z)',
        r"'{3}.*?(?:'{3,5}|\Z)",
        r'"(?:\\.|[^"\\\n])*+"?',
        r"'[^'\n]*+'?",
        r"#[^\n]*+",
    ]
)
_KEY_PART = re.compile(r"""\s*+(?:"([^"]*)"|'([^']*)')\s*+(?![^.])|([^.]+)""")
_LONG_DOTTED_KEY = re.compile(
    rf"""(?:^|[{{,])[ \t\[]{{0,80}}+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{MAX_NESTING}}}""", re.M
)
_TOO_DEEP = f"is nested deeper than the limit of {MAX_NESTING} levels"
# The first pattern that matches a faulty line gives the advice.
_SYNTAX_FIXES = (
    (r"[“”‘’]", 'use straight quotes (") in place of the curly ones'),
    (r"=\s*(True|False|TRUE|FALSE|yes|no)\b", "write true or false, in lower case"),
    (r'"[^"]*\\', "write a path with forward slashes, or in 'single quotes'"),
    (r"=\s*[+-]?[0-9]+,[0-9]", "write decimals with a point, not a comma"),
    (r"[=\[,]\s*[+-]?(\.[0-9]|[0-9]+\.(?![0-9]))", "write a digit on both sides of the decimal point"),
    (r"[0-9](j|i|im)\b", 'put a complex number in quotes, as in "0.5-0.5j"'),
    (r"[=\[,]\s*[+-]?[0-9.]+(e[+-]?[0-9]+)?\s*[^\W\de]", 'put a value and its unit in quotes, as in "40 MHz"'),
    (r"=[\s\[]*[^\W\d]", 'put text in quotes, as in name = "cnot"'),
    (r"^\s*(//|;|%)", "start a comment with #"),
    (r"^\s*[\w-]+\s*:", "write key = value, with an equals sign"),
)


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    try:
        return nested_within_limit(text)
    except tomli.TOMLDecodeError as error:
        # A minus sign or no-break space pasted from a paper can mean only one thing outside a string.
        plain = re.sub(rf"(?s)({_STRING_OR_COMMENT})|[^\0-\x7f]", _plain_outside_strings, text)
        if plain != text:
            return parse_toml(plain, origin)
        raise InputError(_explain(str(error), text, origin)) from None
    except ValueError as error:
        raise InputError(f"{origin}: {str(error).partition(';')[0]}") from None


def _plain_outside_strings(match: re.Match[str]) -> str:
    return match[1] or match[0].translate(PLAIN_SIGNS)


def nested_within_limit(text: str) -> dict[str, Any]:
    """Parse TOML. Raises TOMLDecodeError for its syntax, and ValueError if it is too deep."""
    # The parser takes quadratic time over a dotted key, so a long one must not reach it.
    if _LONG_DOTTED_KEY.search(text):
        raise ValueError(_TOO_DEEP)
    try:
        data = tomli.loads(text)
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    level: list[Any] = [data]
    for _ in range(MAX_NESTING):
        children = (parent.values() if isinstance(parent, dict) else parent for parent in level)
        level = [child for group in children for child in group if isinstance(child, dict | list)]
    if level:
        raise ValueError(_TOO_DEEP)
    return data


def _explain(message: str, text: str, origin: str) -> str:
    place = re.search(r" \(at line ([0-9]+), column [0-9]+\)", message)
    if not place:
        return f"{origin}: is not valid TOML: {message[:200]}; look for an unclosed bracket or quote"
    line = text.split("\n")[int(place[1]) - 1].strip()[:200]
    if re.search("overwrite|twice|redefine", message):
        fix = "give each key and [table] once, and repeat a table as [[qudit]], with double brackets"
    else:
        code = line.partition("#")[0]
        fix = next((fix for pattern, fix in _SYNTAX_FIXES if re.search(pattern, code)), "")
    cause = f"{origin}:{place[1]}: is not valid TOML ({shorten(message[: place.start()])}): {shorten(line)}"
    return f"{cause}; {fix}" if fix else cause


def split_key(key: str) -> tuple[str, ...]:
    """Return the parts of a dotted key, some of which may be quoted."""
    return tuple(double or single or bare.strip() for double, single, bare in _KEY_PART.findall(key))


def key_lines(text: str) -> dict[KeyPath, int]:
    """Find the line of each table header and key of valid TOML. Keys within an inline table are left out."""
    lines: dict[KeyPath, int] = {}
    repeats: Counter[str] = Counter()
    table: KeyPath = ()
    number, depth, start, in_value = 1, 0, 0, False
    text += "\n"
    for match in re.finditer(rf"(?s){_STRING_OR_COMMENT}|[\[\]{{}}=\n]", text):
        token = match[0]
        if token in "[{":
            depth += 1
        elif token in "]}":
            depth -= 1
            if not depth and not in_value:
                header = text[start : match.start()].strip()
                name, *rest = split_key(header.strip("[]")) or ("",)
                if header.startswith("[[") and not rest:
                    repeats[name] += 1
                table = (name, repeats[name] - 1, *rest) if repeats[name] else (name, *rest)
                lines.setdefault(table, number)
                lines.setdefault((name,), number)
        elif token == "=" and not depth:
            in_value = True
            parts = split_key(text[start : match.start()])
            for length in range(1, len(parts) + 1):
                lines.setdefault((*table, *parts[:length]), number)
        elif token == "\n" and not depth:
            start, in_value = match.end(), False
        number += token.count("\n")
    return lines
