"""The kinds of value a key can hold. Each knows how it is read, written back and described."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from qctrl_cli.spec.limits import MAX_NAME_LENGTH
from qctrl_cli.spec.schema.scalars import is_number, read_real
from qctrl_cli.spec.schema.wording import show, suggest


class Kind(ABC):
    """A kind reads, writes and describes values. Most are plain classes, as a dataclass adds 1 ms to start-up."""

    # If this is true, a text is the name of a file, and is made absolute before `read` sees it.
    names_file: ClassVar[bool] = False

    @abstractmethod
    def read(self, value: Any) -> Any:
        """Convert a TOML value to what the model holds. A ValueError gives the cause and the fix."""

    def exact(self) -> "Kind":
        """Return this kind for values that are already in the model's units, so that no bare number is a slip."""
        return self

    def write(self, value: Any) -> Any:
        """Return the TOML value that `read` turns back into exactly `value`."""
        return value

    @abstractmethod
    def schema(self) -> dict[str, Any]:
        """Describe the TOML values by a JSON Schema."""


class Integer(Kind):
    def __init__(self, least: int, most: int) -> None:
        self.least, self.most = least, most

    def read(self, value: Any) -> int:
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if not is_number(value) or isinstance(value, float):
            fix = "; write it without quotes" if isinstance(value, str) and value.isdigit() else ""
            raise ValueError(f"expected a whole number, got {show(value)}{fix}")
        if value < self.least:
            raise ValueError(f"must be at least {self.least}, got {show(value)}")
        if value > self.most:
            raise ValueError(f"{show(value)} is above the limit of {self.most:,}")
        return value

    def write(self, value: int) -> int:
        return int(value)

    def schema(self) -> dict[str, Any]:
        return {"type": "integer", "minimum": self.least, "maximum": self.most}


class Real(Kind):
    """Reads a plain number in a range. With `strict`, the ends of the range are excluded."""

    def __init__(self, least: float = -math.inf, most: float = math.inf, strict: bool = False) -> None:
        self.least, self.most, self.strict = least, most, strict

    def read(self, value: Any) -> float:
        number = read_real(value)
        if number < self.least or (self.strict and number == self.least):
            bound = "above" if self.strict else "at least"
            raise ValueError(f"must be {bound} {self.least:g}, got {number:g}")
        if number > self.most or (self.strict and number == self.most):
            bound = "below" if self.strict else "at most"
            raise ValueError(f"must be {bound} {self.most:g}, got {number:g}")
        return number

    def write(self, value: float) -> float:
        return float(value)

    def schema(self) -> dict[str, Any]:
        names = ("exclusiveMinimum", "exclusiveMaximum") if self.strict else ("minimum", "maximum")
        ends = zip(names, (self.least, self.most), strict=True)
        return {"type": ["number", "string"]} | {name: end for name, end in ends if math.isfinite(end)}


class Switch(Kind):
    def read(self, value: Any) -> bool:
        if not isinstance(value, bool):
            raise ValueError(f"expected true or false, in lower case and without quotes, got {show(value)}")
        return value

    def schema(self) -> dict[str, Any]:
        return {"type": "boolean"}


def _loosely(word: str) -> str:
    return word.strip().casefold().replace("ö", "o").replace("-", "_").replace(" ", "_")


class Choice(Kind):
    """Reads one of some words. Case does not matter, and a hyphen, an underscore and a space are alike."""

    def __init__(self, words: tuple[str, ...], aliases: Mapping[str, str] | None = None) -> None:
        self.words, self.aliases = words, aliases or {}

    def read(self, value: Any) -> str:
        if isinstance(value, str):
            if value in self.words:
                return value
            spelling = _loosely(value)
            for word, meaning in (*zip(self.words, self.words, strict=True), *self.aliases.items()):
                if _loosely(word) == spelling:
                    return meaning
        fix = suggest(value if isinstance(value, str) else "", self.words)
        raise ValueError(f"{show(value)} is not known; {fix}")

    def schema(self) -> dict[str, Any]:
        words = [*self.words, *self.aliases]
        # The enumeration feeds an editor's completion; the pattern lets other spellings pass.
        pattern = "|".join("".join(map(_any_spelling, _loosely(word))) for word in words)
        return {"type": "string", "anyOf": [{"enum": words}, {"pattern": f"^({pattern})$"}]}


def _any_spelling(char: str) -> str:
    return {"_": "[-_ ]", "o": "[oOöÖ]"}.get(char, f"[{char}{char.upper()}]")


class Name(Kind):
    """Reads the name of a qudit or drive, which becomes an HDF5 group and a part of a key for --set."""

    def read(self, value: Any) -> str:
        if not isinstance(value, str):
            raise ValueError(f'expected a name in quotes, such as "q5", got {show(value)}')
        if len(value) > MAX_NAME_LENGTH:
            raise ValueError(f"{show(value)} is longer than the limit of {MAX_NAME_LENGTH} characters")
        if value in ("", ".", "..") or value != value.strip() or not value.isprintable() or {*value} & {*'/="'}:
            raise ValueError(
                f"{show(value)} cannot be a name; use printable text with no slash, equals sign or "
                "double quote, and no space at either end"
            )
        return value

    def schema(self) -> dict[str, Any]:
        return {"type": "string", "minLength": 1, "maxLength": MAX_NAME_LENGTH}


class FilePath(Kind):
    names_file = True

    def read(self, value: Any) -> str:
        if not isinstance(value, str) or not value:
            raise ValueError(f"expected a file name in quotes, got {show(value)}")
        return value

    def write(self, value: str) -> str:
        # A name that the locale could not decode holds surrogates, which TOML cannot.
        return value.encode(errors="surrogateescape").decode(errors="replace")

    def schema(self) -> dict[str, Any]:
        return {"type": "string"}


class ListOf(Kind):
    """Reads a list into a tuple. Where one item is enough, it may be written without brackets."""

    def __init__(self, item: Kind, fewest: int, most: int, distinct: bool = False) -> None:
        self.item, self.fewest, self.most, self.distinct = item, fewest, most, distinct

    def read(self, value: Any) -> tuple[Any, ...]:
        items = value if isinstance(value, list | tuple) else [value]
        if len(items) > self.most > self.fewest:
            raise ValueError(f"has {len(items):,} entries, above the limit of {self.most:,}")
        if not self.fewest <= len(items) <= self.most:
            count = f"{self.fewest}" if self.fewest == self.most else f"{self.fewest} or more"
            raise ValueError(f"expected a list of {count} entries in brackets, got {show(value)}")
        result = tuple(self.item.read(item) for item in items)
        if self.distinct and len(set(result)) < len(result):
            raise ValueError(f"{show(value)} has the same entry twice; give each once")
        return result

    def exact(self) -> Kind:
        return ListOf(self.item.exact(), self.fewest, self.most, self.distinct)

    def write(self, value: tuple[Any, ...]) -> list[Any]:
        return [self.item.write(item) for item in value]

    def schema(self) -> dict[str, Any]:
        array = {"type": "array", "items": self.item.schema(), "minItems": self.fewest, "maxItems": self.most}
        return {"anyOf": [array, self.item.schema()]} if self.fewest <= 1 else array


class AutoOr(Kind):
    def __init__(self, other: Kind) -> None:
        self.other = other

    def read(self, value: Any) -> Any:
        if isinstance(value, str) and value.strip().isalpha():
            return Choice(("auto",)).read(value)
        return self.other.read(value)

    def exact(self) -> Kind:
        return AutoOr(self.other.exact())

    def write(self, value: Any) -> Any:
        return value if isinstance(value, str) else self.other.write(value)

    def schema(self) -> dict[str, Any]:
        return {"anyOf": [{"const": "auto"}, self.other.schema()]}


class Option(Kind):
    """Reads a value that is handed to IPOPT as it is."""

    def read(self, value: Any) -> int | float | str:
        if isinstance(value, bool):
            raise ValueError(f'IPOPT takes "yes" or "no", got {show(value)}')
        if isinstance(value, int):
            return Integer(-(2**31), 2**31 - 1).read(value)
        if (isinstance(value, str) and value.isprintable()) or (is_number(value) and math.isfinite(value)):
            return value
        raise ValueError(f"expected a finite number or text, got {show(value)}")

    def schema(self) -> dict[str, Any]:
        return {"type": ["number", "string"]}


class TableOf(Kind):
    """Reads a table whose keys the user chooses."""

    def __init__(self, item: Kind) -> None:
        self.item = item

    def read(self, value: Any) -> dict[str, Any]:
        if not isinstance(value, dict):
            raise ValueError(f"expected a table such as {{ key = value }}, got {show(value)}")
        result, faults = {}, []
        for key, item in value.items():
            try:
                result[key] = self.item.read(item)
            except ValueError as error:
                faults.append(f"{show(key)}: {error}")
        if faults:
            raise ValueError("; ".join(faults[:10]))
        return result

    def exact(self) -> Kind:
        return TableOf(self.item.exact())

    def write(self, value: Mapping[str, Any]) -> dict[str, Any]:
        return {key: self.item.write(item) for key, item in value.items()}

    def schema(self) -> dict[str, Any]:
        return {"type": "object", "additionalProperties": self.item.schema()}
