"""Hands the models of a spec to pydantic, and turns their problems into its errors."""

from collections.abc import Callable, Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict
from pydantic_core import InitErrorDetails, PydanticCustomError, SchemaValidator, ValidationError, core_schema

from qctrl_cli.spec.formats.toml_text import KeyPath
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.schema.wording import show

Handler = Callable[[Any], Any]


class Frozen(BaseModel):
    """A subclass says how each field is validated (`_field_schema`), and how the whole is (`_validate`)."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, arbitrary_types_allowed=True)

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        # pydantic would build the same schemas from annotated validators, but it first searches every installed
        # package for plugins. That and its build would add about 40 ms to every command.
        if cls.model_fields:
            cls.__pydantic_validator__ = SchemaValidator(cls._schema())

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any, /) -> core_schema.CoreSchema:
        return cls._schema()

    @classmethod
    def _schema(cls) -> core_schema.CoreSchema:
        return core_schema.with_info_wrap_validator_function(cls._validate_any, cls._model_schema())

    @classmethod
    def _model_schema(cls) -> core_schema.CoreSchema:
        fields = {}
        for name, field in cls.model_fields.items():
            schema = cls._field_schema(name)
            if not field.is_required():
                default = field.get_default(call_default_factory=True)
                schema = core_schema.with_default_schema(schema, default=default)
            fields[name] = core_schema.model_field(schema)
        return core_schema.model_schema(
            cls,
            core_schema.model_fields_schema(fields, model_name=cls.__name__),
            post_init=cls.__pydantic_post_init__,
            frozen=True,
            config={"title": cls.__name__},
            serialization=cls._serialization(),
        )

    @classmethod
    def _serialization(cls) -> core_schema.WrapSerializerFunctionSerSchema | None:
        """Say how `model_dump` treats the whole model, or return None to dump it field by field."""
        return None

    @classmethod
    def _field_schema(cls, name: str) -> core_schema.CoreSchema:
        """Say how pydantic validates a value that is given for this field. Defaults are not validated."""
        raise NotImplementedError

    @classmethod
    def _validate_any(cls, raw: Any, handler: Handler, info: core_schema.ValidationInfo) -> Any:
        if isinstance(raw, cls):
            return raw
        if not isinstance(raw, Mapping):
            raise ValueError(f"expected a dict of {cls._entries()}, got {show(raw)}")
        return cls._validate(raw, handler, info)

    @classmethod
    def _entries(cls) -> str:
        """Say in words what the dict of such a model holds."""
        return "keys"

    @classmethod
    def _validate(cls, raw: Mapping[str, Any], handler: Handler, info: core_schema.ValidationInfo) -> Any:
        """Make the model from a dict, or raise ValidationError. `handler` validates the fields."""
        raise NotImplementedError

    @classmethod
    def _raise_problems(cls, report: Report, raw: Any) -> None:
        errors = [
            InitErrorDetails(
                type=PydanticCustomError(
                    "value_error", "{cause}", {"cause": message.encode(errors="replace").decode()}
                ),
                loc=tuple(part if isinstance(part, int) else part.encode(errors="replace").decode() for part in path),
                input=_value_at(path, raw),
            )
            for path, message in report.problems
        ]
        if errors:
            raise ValidationError.from_exception_data(cls.__name__, errors)


def _value_at(path: KeyPath, data: Any) -> Any:
    """Find the input at `path`, or else the nearest table around it."""
    for part in path:
        in_list = isinstance(data, list | tuple) and isinstance(part, int) and part < len(data)
        if not (in_list or (isinstance(data, Mapping) and part in data)):
            break
        data = data[part]
    return data
