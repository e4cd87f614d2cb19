"""The base of the spec's tables: frozen pydantic models whose fields say how they are read."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict

from qctrl_cli.spec.kinds import Kind


@dataclass(frozen=True)
class Key:
    """Marks a field as a TOML key. The one source for reading it, dumping it and its JSON Schema."""

    kind: Kind
    description: str


class Frozen(BaseModel):
    # Keys are read one by one, so that a bad one hides no other problem. Loading therefore never
    # needs pydantic's own validators, and building them would add a third to its time.
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, arbitrary_types_allowed=True)


class Table(Frozen):
    # Groups of keys that say the same thing in different ways: only one group may be given.
    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = ()

    @classmethod
    def kind_of(cls, key: str, siblings: Mapping[str, Any]) -> Kind:
        """How `key` is read and written, given the values of the keys declared before it."""
        return keys_of(cls)[key].kind

    @classmethod
    def rivals_of(cls, key: str) -> list[str]:
        """The keys that cannot be given together with `key`."""
        if not any(key in group for group in cls.alternatives):
            return []
        return [rival for group in cls.alternatives if key not in group for rival in group]

    def gives(self, key: str) -> bool:
        """Whether the key was written, rather than left to its default."""
        return key in self.model_fields_set


@cache
def keys_of(model: type[Table]) -> dict[str, Key]:
    return {name: field.metadata[0] for name, field in model.model_fields.items()}


@cache
def defaults_of(model: type[Table]) -> dict[str, Any]:
    """The default of each key that has one."""
    optional = {name: field for name, field in model.model_fields.items() if not field.is_required()}
    return {name: field.get_default(call_default_factory=True) for name, field in optional.items()}
