"""Collects everything that is wrong with a spec, so that one message can list it all, with lines."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from qctrl_cli.errors import InputError
from qctrl_cli.spec.formats.toml_text import KeyPath, key_lines
from qctrl_cli.spec.schema.wording import itemize, shorten

# Past this many problems the input is no spec at all, and explaining each would only take time.
_MOST_PROBLEMS = 200


@dataclass(frozen=True)
class Source:
    """Holds a spec's name for messages, its text if it has one, and the folder that its paths start from."""

    origin: str
    text: str = ""
    folder: Path = Path()
    # This holds the absolute path of the file that the text came from, if there is one.
    files: tuple[str, ...] = ()

    @classmethod
    def of_file(cls, path: str, text: str, origin: str) -> "Source":
        absolute = Path(path).absolute()
        return cls(origin, text, absolute.parent, (str(absolute),))

    @cached_property
    def lines(self) -> dict[KeyPath, int]:
        return key_lines(self.text)


# This maps a path to the text and the place where its value is written, for a device's tables and for the spec's keys
# that are laid over them.
Elsewhere = dict[KeyPath, tuple[Source, KeyPath]]


def _longest_prefix(path: KeyPath, among: Mapping[KeyPath, Any]) -> KeyPath | None:
    return next((path[:length] for length in range(len(path), 0, -1) if path[:length] in among), None)


@dataclass
class Report:
    """Gathers the problems and notes of one spec, and knows where each of its keys was written."""

    source: Source
    # Each overridden value maps to its key in [sweep], or to None if it came from --set.
    overridden: dict[KeyPath, KeyPath | None] = field(default_factory=dict)
    # Messages call a table of a list, such as ("qudit", 0), by its name here.
    names: dict[KeyPath, str] = field(default_factory=dict)
    problems: list[tuple[KeyPath, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    elsewhere: Elsewhere = field(default_factory=dict)
    # A table that has moved, as in the part of a chip, maps to the place where it stood.
    places: Mapping[KeyPath, KeyPath] = field(default_factory=dict)
    # This holds the absolute path of the device file, if there is one.
    files: tuple[str, ...] = ()
    # If the data come from a Spec or its dump, their qudits and drives are settled.
    is_of_resolved_spec: bool = False
    _unreliable: set[KeyPath] = field(default_factory=set)

    @property
    def is_full(self) -> bool:
        return len(self.problems) >= _MOST_PROBLEMS

    def for_same_text(self) -> "Report":
        """Make an empty report that finds the same lines and files as this one."""
        return Report(self.source, self.overridden, dict(self.names), elsewhere=self.elsewhere, places=self.places)

    def refuse(self, path: KeyPath, message: str) -> None:
        if not self.is_full:
            self.problems.append((path, message))
        self.distrust(path)

    def note(self, path: KeyPath, message: str) -> None:
        self.notes.append(f"{self._key(path)}: {message}")

    def distrust(self, path: KeyPath) -> None:
        """Record that the value at `path` is not what the user meant, so that no check builds on it."""
        self._unreliable.add(path)

    def trusts(self, table: KeyPath, *keys: str) -> bool:
        """Whether the table and these keys of it have been free of problems so far."""
        return not self._unreliable or self._unreliable.isdisjoint([table[:1], table, *((*table, key) for key in keys)])

    @contextmanager
    def checking(self, *path: str | int) -> Iterator[None]:
        """Turn a ValueError in the block into a problem at `path`."""
        try:
            yield
        except ValueError as error:
            self.refuse(path, str(error))

    def absolute(self, path: KeyPath, name: str) -> str:
        """Find the file that `name`, the value at `path`, refers to."""
        written = self._written_at(path)
        folder = written[0].folder if written else Path()
        home = name.startswith("~/")
        return str(Path(name).expanduser() if home else (folder / name).absolute())

    def short_name(self, path: KeyPath, name: str) -> str:
        """Name that file for messages, starting from the same folder as the spec's own name."""
        written = self._written_at(path)
        is_beside = written and written[0].files and not name.startswith("~/")
        return str(Path(self.source.origin).parent / name) if is_beside else name

    def overridden_keys(self, table: KeyPath, keys: set[str]) -> set[str]:
        """Select the table's `keys` that an override has set, whole or in part, or with their section."""
        return {
            key for key in keys if any(path[: len(table) + 1] in (table[:1], (*table, key)) for path in self.overridden)
        }

    def messages(self) -> list[str]:
        """Word each problem as one line, in the order of the file."""
        messages = []
        for path, text in sorted(self.problems, key=lambda problem: self._line(problem[0])):
            origin, line = self._line(path)
            parts = f"{origin}:{line}" if line else origin, self._key(path), text
            messages.append(": ".join(filter(None, parts)))
        return messages

    def error(self) -> InputError:
        if len(self.problems) == 1:
            return InputError(self.messages()[0])
        return InputError(itemize(f"{self.source.origin} has {len(self.problems)} problems:", self.messages()))

    def raise_problems(self) -> None:
        if self.problems:
            raise self.error()

    def in_whole(self, path: KeyPath) -> KeyPath:
        """Translate a path in the part of a chip to the path in the whole."""
        table = _longest_prefix(path, self.places)
        return (*self.places[table], *path[len(table) :]) if table else path

    def _written_at(self, path: KeyPath) -> tuple[Source, KeyPath] | None:
        """Find the text that holds the value, and its place there. A value from --set has none."""
        path = self.in_whole(path)
        if prefix := _longest_prefix(path, self.overridden):
            in_sweep = self.overridden[prefix]
            return None if in_sweep is None else self._written_at(in_sweep)
        if prefix := _longest_prefix(path, self.elsewhere):
            source, place = self.elsewhere[prefix]
            return source, (*place, *path[len(prefix) :])
        return self.source, path

    def _line(self, path: KeyPath) -> tuple[str, int]:
        source, path = self._written_at(path) or (self.source, ())
        prefix = _longest_prefix(path, source.lines)
        return source.origin, source.lines[prefix] if prefix else 0

    def _key(self, path: KeyPath) -> str:
        parts = [str(part) for part in self.in_whole(path)]
        if table := _longest_prefix(path, self.names):
            parts[len(self.in_whole(table)) - 1] = self.names[table]
        key = ".".join(map(shorten, parts))
        return key if self._written_at(path) else f"--set {key}"
