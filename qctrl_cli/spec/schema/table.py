"""The base of the spec's tables: frozen pydantic models whose fields say how they are read."""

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
from qctrl_cli.spec.schema.wording import show


class Key(NamedTuple):
    """Marks a field as a TOML key. The one source for validating it, dumping it and its JSON Schema."""

    kind: Kind
    description: str


class Place(NamedTuple):
    """The context in which pydantic validates a table.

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

    # Groups of keys that say the same thing in different ways: only one group may be given.
    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = ()

    # The keys whose values qctrl chose, and the files that the values name.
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
        """How `key` is read and written, given the values of the keys declared before it."""
        return keys_of(cls)[key].kind

    @classmethod
    def rivals_of(cls, key: str) -> list[str]:
        """The keys that cannot be given together with `key`."""
        if not any(key in group for group in cls.alternatives):
            return []
        return [rival for group in cls.alternatives if key not in group for rival in group]

    def check(self, path: KeyPath, report: Report) -> None:
        """Refuses what is wrong between the keys of this table. A bad key is absent: ask `report.trusts` first."""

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
        """A copy with the keys of `update` changed, which then count as given. Raises ValidationError.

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
        """A copy with values that qctrl chooses. They are not checked, and `gives` answers as it did before."""
        table = self.__copy__()
        vars(table).update(values)
        if new := values.keys() - self.model_fields_set:
            table.model_fields_set.update(new)
            table._chosen |= new
        return table

    def as_toml(self, always: Collection[str] = ()) -> dict[str, Any]:
        """The keys that differ from their defaults, and those of `always`, as TOML values that read back exactly."""
        values, defaults = vars(self), defaults_of(type(self))
        return {
            key: self.kind_of(key, values).write(values[key])
            for key in keys_of(type(self))
            if key not in defaults or values[key] != defaults[key] or key in always
        }

    def inherit_given(self, original: Self, changed: set[str]) -> None:
        """For a table just read from the dump of `original`: counts as given only what was there, or has `changed`."""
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
    def _validate(cls, raw: Any, handler: Handler, info: core_schema.ValidationInfo) -> Self:
        if isinstance(raw, cls):
            return raw
        if not isinstance(raw, Mapping):
            raise ValueError(f"expected a dict of keys, got {show(raw)}")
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
        """The values of the table's own keys as TOML would give them, and the files named, by absolute path."""
        keys = keys_of(cls)
        if not raw.keys() <= keys.keys():
            # The advice names other tables, which are all built on this module.
            from qctrl_cli.spec.reading import refuse_unknown

            refuse_unknown(raw, cls, path, report)
        values, files = {}, []
        for key, value in raw.items():
            if key not in keys or (value is None and cls.may_be_none(key)):
                continue
            if not report.source.text:
                value = as_toml(value)
            if keys[key].kind.names_file and isinstance(value, str) and value:
                value = report.absolute((*path, key), value)
                files.append(value)
            values[key] = value
        return values, tuple(files)

    @classmethod
    def _salvage(cls, values: dict[str, Any], error: ValidationError, place: Place) -> Self:
        """Reports pydantic's errors, and keeps the good keys, so that a bad one hides no other problem."""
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
    """The JSON Schema of a table as users write it."""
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
    """The default of each key that has one."""
    optional = {name: field for name, field in model.model_fields.items() if not field.is_required()}
    return {name: field.get_default(call_default_factory=True) for name, field in optional.items()}
