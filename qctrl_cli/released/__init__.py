"""Names of earlier releases that today's code has renamed or moved. They keep working, and the manual omits them.

The files beside this one hold a table for each class or package. An entry gives, for the old name, one of:

- `"shape"` or `"spec.origin"`: the attribute that has taken its place;
- `"qctrl_cli.model.variants:with_duration"`: a function that takes the object first, and was its method;
- `Property("qctrl_cli.model.decay:lifetimes")`: the same, for what was a property.

The type checker does not see these names, so it refuses any use of them within the package.
"""

import functools
import pkgutil
import sys
from collections.abc import Callable, Mapping
from operator import attrgetter
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

from qctrl_cli.importing import lazy_exports

Class = TypeVar("Class", bound=type)


class Property(NamedTuple):
    function: str


Aliases = Mapping[str, str | Property]


def keeps_released_names(aliases: Aliases) -> Callable[[Class], Class]:
    """Give a class its old attributes. The constructor of a dataclass also takes its fields by their old names."""

    def decorate(cls: Any) -> Any:
        for old, new in aliases.items():
            setattr(cls, old, _Alias(new))
        fields = getattr(cls, "__dataclass_fields__", {})
        if renamed := {old: str(new) for old, new in aliases.items() if new in fields}:
            cls.__init__ = _taking_old_keywords(cls.__init__, renamed)
        return cls

    return decorate


def released_module(name: str, aliases: Mapping[str, str]) -> ModuleType:
    """Make a module that has moved importable by its old name. Its package calls this as it is imported."""
    module = sys.modules[name] = ModuleType(name)
    vars(module)["__getattr__"] = lazy_exports(name, aliases)
    return module


class _Alias:
    """Looks up today's name on each use, so that the tables import nothing."""

    def __init__(self, new: str | Property) -> None:
        self._new = new

    def __get__(self, instance: object, owner: type) -> Any:
        if isinstance(self._new, Property):
            return self if instance is None else pkgutil.resolve_name(self._new.function)(instance)
        if ":" in self._new:
            return pkgutil.resolve_name(self._new).__get__(instance, owner)
        return getattr(owner, self._new, self) if instance is None else attrgetter(self._new)(instance)


def _taking_old_keywords(constructor: Callable[..., None], renamed: Mapping[str, str]) -> Callable[..., None]:
    @functools.wraps(constructor)
    def construct(*values: Any, **keywords: Any) -> None:
        # The old name wins, because `dataclasses.replace` passes today's name too, with the unchanged value.
        for old in renamed.keys() & keywords.keys():
            keywords[renamed[old]] = keywords.pop(old)
        constructor(*values, **keywords)

    construct.released_keywords = renamed  # type: ignore[attr-defined]
    return construct
