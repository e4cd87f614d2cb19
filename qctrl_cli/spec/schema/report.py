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
    """A spec's name in messages, its text (none if it comes from Python), and the folder that its paths start from."""

    origin: str
    text: str = ""
    folder: Path = Path()
    # The absolute path of the file that holds the text, if there is one.
    files: tuple[str, ...] = ()

    @classmethod
    def of_file(cls, path: str, text: str, origin: str) -> "Source":
        absolute = Path(path).absolute()
        return cls(origin, text, absolute.parent, (str(absolute),))

    @cached_property
    def lines(self) -> dict[KeyPath, int]:
        return key_lines(self.text)


# Where values stand that the spec's own text does not hold at their path: those of a device, and those laid over them.
Elsewhere = dict[KeyPath, tuple[Source, KeyPath]]


def _longest_prefix(path: KeyPath, among: Mapping[KeyPath, Any]) -> KeyPath | None:
    return next((path[:length] for length in range(len(path), 0, -1) if path[:length] in among), None)


@dataclass
class Report:
    source: Source
    # Where an overridden value was written: its key in [sweep], or None for --set.
    overridden: dict[KeyPath, KeyPath | None] = field(default_factory=dict)
    # The names by which to call the tables of a list, such as ("qudit", 0).
    names: dict[KeyPath, str] = field(default_factory=dict)
    problems: list[tuple[KeyPath, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    elsewhere: Elsewhere = field(default_factory=dict)
    # For the part of a chip: the place that each of its tables has in the whole, and the chip's file.
    places: Mapping[KeyPath, KeyPath] = field(default_factory=dict)
    files: tuple[str, ...] = ()
    # Whether the data come from a Spec or its dump, whose qudits and drives are settled.
    is_of_resolved_spec: bool = False
    _unreliable: set[KeyPath] = field(default_factory=set)

    @property
    def is_full(self) -> bool:
        return len(self.problems) >= _MOST_PROBLEMS

    def for_same_text(self) -> "Report":
        """An empty report that finds the same lines and files as this one."""
        return Report(self.source, self.overridden, dict(self.names), elsewhere=self.elsewhere, places=self.places)

    def refuse(self, path: KeyPath, message: str) -> None:
        if not self.is_full:
            self.problems.append((path, message))
        self.distrust(path)

    def note(self, path: KeyPath, message: str) -> None:
        self.notes.append(f"{self._key(path)}: {message}")

    def distrust(self, path: KeyPath) -> None:
        """Records that the value at `path` is not what the user meant, so no check should build on it."""
        self._unreliable.add(path)

    def trusts(self, table: KeyPath, *keys: str) -> bool:
        """Whether the table and these keys of it have been free of problems so far."""
        return not self._unreliable or self._unreliable.isdisjoint([table[:1], table, *((*table, key) for key in keys)])

    @contextmanager
    def checking(self, *path: str | int) -> Iterator[None]:
        """Turns a ValueError in the block into a problem at `path`."""
        try:
            yield
        except ValueError as error:
            self.refuse(path, str(error))

    def absolute(self, path: KeyPath, name: str) -> str:
        """The file that `name`, the value at `path`, refers to."""
        written = self._written_at(path)
        folder = written[0].folder if written else Path()
        home = name.startswith("~/")
        return str(Path(name).expanduser() if home else (folder / name).absolute())

    def short_name(self, path: KeyPath, name: str) -> str:
        """The same file for messages: from where the spec's own name starts."""
        written = self._written_at(path)
        is_beside = written and written[0].files and not name.startswith("~/")
        return str(Path(self.source.origin).parent / name) if is_beside else name

    def overridden_keys(self, table: KeyPath, keys: set[str]) -> set[str]:
        """Those of the table's `keys` that an override set: whole, in part, or with their section."""
        return {
            key for key in keys if any(path[: len(table) + 1] in (table[:1], (*table, key)) for path in self.overridden)
        }

    def messages(self) -> list[str]:
        """A line for each problem, in the order of the file."""
        placed = sorted(((self._line(path), path, text) for path, text in self.problems), key=lambda p: p[0])
        return [
            ": ".join(filter(None, (f"{origin}:{line}" if line else origin, self._key(path), text)))
            for (origin, line), path, text in placed
        ]

    def error(self) -> InputError:
        if len(self.problems) == 1:
            return InputError(self.messages()[0])
        return InputError(itemize(f"{self.source.origin} has {len(self.problems)} problems:", self.messages()))

    def raise_problems(self) -> None:
        if self.problems:
            raise self.error()

    def in_whole(self, path: KeyPath) -> KeyPath:
        table = _longest_prefix(path, self.places)
        return (*self.places[table], *path[len(table) :]) if table else path

    def _written_at(self, path: KeyPath) -> tuple[Source, KeyPath] | None:
        """The text that holds the value, and its place there; None for --set."""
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
        return ("" if self._written_at(path) else "--set ") + ".".join(map(shorten, parts))
