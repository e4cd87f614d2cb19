"""Defines the base of the spec's tables, which are frozen pydantic models whose fields say how they are read."""

from collections.abc import Collection, Mapping
from copy import deepcopy
from functools import cache, partial
from typing import Any, ClassVar, NamedTuple, Self

from pydantic_core import ValidationError, core_schema

from qctrl_cli.spec.formats.toml_text import KeyPath
from qctrl_cli.spec.schema.frozen import Frozen, Handler
from qctrl_cli.spec.schema.kinds import Kind
from qctrl_cli.spec.schema.python_values import as_toml
from qctrl_cli.spec.schema.report import Report, Source
from qctrl_cli.spec.schema.unknown_keys import advice_for_key, probable_key
from qctrl_cli.spec.schema.wording import show


class Key(NamedTuple):
    """Marks a field as a TOML key. Validation, the dump and the JSON Schema all follow from it."""

    kind: Kind
    description: str


class Place(NamedTuple):
    """Pydantic validates a table in this context.

    With a `path`, the table is part of a spec: its problems stay in `report`, and it is returned without its
    bad keys, so that the checks across tables can go on. With `exact`, a bare number is never taken for a slip.
    `chosen` names the keys of a copy whose values were not the user's.
    """

    report: Report
    path: KeyPath = ()
    exact: bool = False
    chosen: frozenset[str] = frozenset()


class Table(Frozen):
    """A TOML table. Each field is annotated with a `Key`; `check` holds the rules between its keys."""

    # These groups of keys say the same thing in different ways, so only one group may be given.
    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = ()

    # A table remembers which values qctrl chose, and which files its values were read from.
    _chosen: frozenset[str] = frozenset()
    _files: tuple[str, ...] = ()

    def __init__(self, /, **keys: Any) -> None:
        super().__init__(**self.without_blanks(keys))

    @classmethod
    def without_blanks(cls, keys: Mapping[str, Any]) -> dict[str, Any]:
        """In Python, an empty name or tuple that is its key's default leaves the key out."""
        defaults = defaults_of(cls)
        return {
            key: value
            for key, value in keys.items()
            if not (isinstance(value, str | tuple) and not value and value == defaults.get(key))
        }

    @classmethod
    def may_be_none(cls, key: str) -> bool:
        """Whether None, given in Python, leaves the key out."""
        return defaults_of(cls).get(key, ...) is None

    @classmethod
    def kind_of(cls, key: str, siblings: Mapping[str, Any]) -> Kind:
        """Say how `key` is read and written, which may depend on the keys that are declared before it."""
        return keys_of(cls)[key].kind

    @classmethod
    def rivals_of(cls, key: str) -> list[str]:
        """List the keys that cannot be given together with `key`."""
        if not any(key in group for group in cls.alternatives):
            return []
        return [rival for group in cls.alternatives if key not in group for rival in group]

    def check(self, path: KeyPath, report: Report) -> None:
        """Refuse what is wrong between this table's keys. A bad key is absent, so ask `report.trusts` first."""

    def gives(self, key: str) -> bool:
        """Whether the user wrote the key, rather than leave it to its default or to qctrl."""
        return key in self.model_fields_set and key not in self._chosen

    def has(self, key: str) -> bool:
        """Whether the key has a value of its own: the user's, or one that qctrl has chosen."""
        return key in self.model_fields_set and getattr(self, key) is not None

    @property
    def files(self) -> tuple[str, ...]:
        """The absolute paths of the files that its keys name, or named in the table it was copied from."""
        # Every task of a sweep asks, and pydantic's own look-up of a private attribute is slow.
        return (self.__pydantic_private__ or {})["_files"]

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Copy the table with the keys of `update` changed. They then count as given. Raises ValidationError.

        A number is taken at its word, in GHz or ns. A key replaces its alternatives, and None takes it out.

        >>> from qctrl_cli.spec import Qudit
        >>> Qudit(frequency=5).model_copy(update={"t1": "80 us"}).t1
        80000.0
        """
        if not update:
            return super().model_copy(deep=deep)
        rivals = {rival for key, value in update.items() if value is not None for rival in self.rivals_of(key)}
        kept = self.model_fields_set - rivals - update.keys()
        values = {key: getattr(self, key) for key in kept} | self.without_blanks(update)
        place = Place(Report(Source("copy")), exact=True, chosen=self._chosen & kept)
        table = self.model_validate(values, context=place)
        table.model_fields_set.update(kept)
        table._files = tuple(dict.fromkeys(self._files + table._files))
        return deepcopy(table) if deep else table

    def resolved(self, **values: Any) -> Self:
        """Copy the table with values that qctrl chooses. They are not checked, and do not count as given."""
        table = self.__copy__()
        vars(table).update(values)
        if new := values.keys() - self.model_fields_set:
            table.model_fields_set.update(new)
            table._chosen |= new
        return table

    def as_toml(self, always: Collection[str] = ()) -> dict[str, Any]:
        """Write the keys that differ from their defaults, and those of `always`, as exact TOML values."""
        values, defaults = vars(self), defaults_of(type(self))
        return {
            key: self.kind_of(key, values).write(values[key])
            for key in keys_of(type(self))
            if key not in defaults or values[key] != defaults[key] or key in always
        }

    def inherit_given(self, original: Self, changed: set[str]) -> None:
        """A dump writes out defaults. Count as given only what `original` gave, and what has `changed` since."""
        self._chosen |= {key for key in self.model_fields_set - changed if not original.gives(key)}

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    @classmethod
    def _field_schema(cls, name: str) -> core_schema.CoreSchema:
        dump = core_schema.plain_serializer_function_ser_schema(cls._dumped, is_field_serializer=True, info_arg=True)
        return core_schema.with_info_before_validator_function(
            partial(cls._field, name), core_schema.any_schema(), serialization=dump
        )

    def _dumped(self, value: Any, info: core_schema.FieldSerializationInfo) -> Any:
        """Plain values stay as they are in Python. All else takes its form in TOML, which reads back exactly."""
        if value is None or (_is_plain(value) and not info.mode_is_json()):
            return value
        return self.kind_of(info.field_name, vars(self)).write(value)

    @classmethod
    def _field(cls, key: str, value: Any, info: core_schema.ValidationInfo) -> Any:
        return cls._read(key, value, info.data, isinstance(info.context, Place) and info.context.exact)

    @classmethod
    def _read(cls, key: str, value: Any, siblings: Mapping[str, Any], exact: bool) -> Any:
        kind = cls.kind_of(key, siblings)
        return (kind.exact() if exact else kind).read(value)

    @classmethod
    def _validate(cls, raw: Mapping[str, Any], handler: Handler, info: core_schema.ValidationInfo) -> Self:
        place = info.context if isinstance(info.context, Place) else Place(Report(Source(cls.__name__)))
        report, path, _, chosen = place
        values, files = cls._known_values(raw, path, report)
        try:
            table = handler(values)
        except ValidationError as error:
            table = cls._salvage(values, error, place)
        if chosen:
            table._chosen = chosen
        if files:
            table._files = files
        if cls.alternatives:
            table._check_alternatives(path, report)
        table.check(path, report)
        if not path:
            cls._raise_problems(report, raw)
        return table

    @classmethod
    def _known_values(
        cls, raw: Mapping[str, Any], path: KeyPath, report: Report
    ) -> tuple[dict[str, Any], tuple[str, ...]]:
        """Convert the values to the form that TOML would give them, and list the files that they name."""
        keys = keys_of(cls)
        values, files = {}, []
        for key, value in raw.items():
            if key not in keys:
                cls._refuse_unknown(str(key), raw, path, report)
                continue
            if value is None and cls.may_be_none(key):
                continue
            if not report.source.text:
                value = as_toml(value)
            if keys[key].kind.names_file and isinstance(value, str) and value:
                value = report.absolute((*path, key), value)
                files.append(value)
            values[key] = value
        return values, tuple(files)

    @classmethod
    def _refuse_unknown(cls, word: str, raw: Mapping[str, Any], path: KeyPath, report: Report) -> None:
        """Refuse a key of a table that stands alone. Within a spec, the advice also names the other tables."""
        meant = probable_key(word, keys_of(cls))
        report.refuse((*path, word), f"unknown key; {advice_for_key(word, keys_of(cls), meant and show(meant))}")
        if meant and meant not in raw:
            report.distrust((*path, meant))

    @classmethod
    def _salvage(cls, values: dict[str, Any], error: ValidationError, place: Place) -> Self:
        """Report pydantic's errors and keep the good keys, so that a bad key hides no other problem."""
        report, path, exact, _ = place
        for fault in error.errors():
            key = str(fault["loc"][0])
            if fault["type"] != "missing":
                report.refuse((*path, key), str(fault["ctx"]["error"]))
                del values[key]
            elif report.trusts(path, key):
                report.refuse((*path, key), f"is missing; add it. {keys_of(cls)[key].description}")
        good: dict[str, Any] = {}
        for key in keys_of(cls):
            if key in values:
                good[key] = cls._read(key, values[key], good, exact)
        return cls.model_construct(**good)

    def _check_alternatives(self, path: KeyPath, report: Report) -> None:
        first: str | None = None
        for group in self.alternatives:
            given = [key for key in group if key in self.model_fields_set]
            if first:
                for key in given:
                    report.refuse((*path, key), f"cannot be given together with {first}; keep one of them")
            elif given:
                first = given[0]


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict | tuple):
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str | int | float | complex)


def table_schema(model: type[Table]) -> dict[str, Any]:
    """Describe a table, as users write it, by a JSON Schema."""
    keys = keys_of(model)
    return {
        "description": str(model.__doc__).partition("\n")[0],
        "type": "object",
        "properties": {name: {"description": key.description} | key.kind.schema() for name, key in keys.items()},
        "required": [name for name in keys if name not in defaults_of(model)],
        "additionalProperties": False,
    }


@cache
def keys_of(model: type[Table]) -> dict[str, Key]:
    return {name: field.metadata[0] for name, field in model.model_fields.items()}


@cache
def defaults_of(model: type[Table]) -> dict[str, Any]:
    """Collect the default of each key that has one."""
    optional = {name: field for name, field in model.model_fields.items() if not field.is_required()}
    return {name: field.get_default(call_default_factory=True) for name, field in optional.items()}
