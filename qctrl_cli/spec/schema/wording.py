"""These functions word the pieces of error messages."""

from collections.abc import Iterable, Sequence
from typing import Any

_LONGEST_QUOTE = 60
_MOST_LISTED = 30


def shorten(text: str) -> str:
    """Cut text to a length that fits in a message, and escape its unprintable characters."""
    if len(text) > _LONGEST_QUOTE:
        text = text[:_LONGEST_QUOTE] + "..."
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def show(value: Any) -> str:
    """Write a value as it would stand in TOML, shortened."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return f'"{shorten(value)}"'
    if isinstance(value, list | tuple):
        return shorten(f"[{', '.join(show(item) for item in value[:_MOST_LISTED])}]")
    if isinstance(value, dict):
        return "a table"
    if isinstance(value, int) and value.bit_length() > 128:
        return "a number of more than 38 digits"
    return shorten(str(value))


def closest(word: str, choices: Iterable[str]) -> str | None:
    """Find the choice of which `word` is probably a misspelling."""
    import difflib

    by_spelling = {choice.lower(): choice for choice in choices}
    matches = difflib.get_close_matches(word[:_LONGEST_QUOTE].lower(), by_spelling, n=1, cutoff=0.65)
    return by_spelling[matches[0]] if matches else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """Word the fix for an unknown word: offer the nearest choice, and list all of them."""
    choices = list(choices)
    match = closest(word, choices)
    listing = ", ".join(choices[:_MOST_LISTED])
    return f'did you mean "{match}"? The choices are {listing}' if match else f"use one of {listing}"


def itemize(heading: str, lines: Sequence[str]) -> str:
    """Put a heading over indented lines. A very long list is cut."""
    shown = list(lines[:_MOST_LISTED])
    if len(lines) > len(shown):
        shown.append(f"... and {len(lines) - len(shown):,} more")
    return "\n  ".join([heading, *shown])
