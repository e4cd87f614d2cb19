"""Defines `Spec`, which holds all the tables of a problem."""

from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from typing import Any, Self

from pydantic_core import ValidationError, core_schema

from qctrl_cli.display.cards import Card, Shown
from qctrl_cli.errors import InputError
from qctrl_cli.spec.card import card_of
from qctrl_cli.spec.chip.neighbours import neighbours_of, tables_beside
from qctrl_cli.spec.chip.part import is_chip, simulated_part
from qctrl_cli.spec.dump import spec_as_dict
from qctrl_cli.spec.formats.toml_text import KeyPath
from qctrl_cli.spec.overrides import Overrides, apply_overrides
from qctrl_cli.spec.reading import DEVICE
from qctrl_cli.spec.resolve.lines import Wiring
from qctrl_cli.spec.resolve.order import resolve_tables
from qctrl_cli.spec.schema.frozen import Frozen, Handler
from qctrl_cli.spec.schema.python_values import check_dims
from qctrl_cli.spec.schema.report import Report, Source
from qctrl_cli.spec.schema.table import Table
from qctrl_cli.spec.tables.drive import Carriers, Drive
from qctrl_cli.spec.tables.instrument import Instrument
from qctrl_cli.spec.tables.sections import SECTIONS, Sections
from qctrl_cli.spec.tables.surroundings import Surroundings

_NAMES = {section.field: name for name, section in SECTIONS.items()}
# These fields have other names than their tables in TOML, so they mark the output of `model_dump`.
_RENAMED = {"qudits", "couplings", "drives"}


class _Fields(dict[str, Any]):
    """This input names the fields of Spec, such as "qudits", where a file names its tables, such as "qudit"."""


class Spec(Shown, Frozen, Sections):
    """A checked problem with its defaults resolved, in GHz and ns.

    `Spec.model_validate` takes a dict shaped like the TOML, and `Spec(qudits=..., gate=...)` takes tables. Both
    check what loading a file checks, and raise a ValidationError that lists every problem. `origin` (the file's
    name, for messages), `notes` (warnings) and `files` (the absolute paths of its TOML, its device, its matrix
    files and optimizer.initial) are no part of its equality.

    Examples:
        >>> spec = Spec.model_validate({"qudit": [{"frequency": "4800 MHz"}], "gate": {"name": "x", "duration": 40}})
        >>> spec.qudits[0].rotating_frequency, spec.drives[0].qudit
        (4.8, 'q0')
    """

    origin: str = "spec"
    notes: tuple[str, ...] = ()
    files: tuple[str, ...] = ()

    # This report holds no problems. It knows where each key was written.
    _written: Report | None = None

    def __init__(self, /, **fields: Any) -> None:
        self.__pydantic_validator__.validate_python(_Fields(fields), self_instance=self)

    def carriers_of(self, drive: Drive) -> Carriers:
        """Return the drive's own carriers, or else those of [controls]. They are in GHz, or "auto"."""
        return self.controls.carriers if drive.carriers is None else drive.carriers

    def limits_of(self, drive: Drive) -> tuple[float | None, float | None]:
        """Return the drive's max_amplitude and max_coefficient, each its own or else that of [controls].

        They are in GHz, or in flux quanta with a flux curve. With a `range`, the first is its farther end.
        """
        amplitude = max(map(abs, drive.range)) if drive.range else self.wiring.value(drive, "max_amplitude")
        return amplitude, self.wiring.value(drive, "max_coefficient")

    def instrument_of(self, drive: Drive) -> Instrument | None:
        """Combine the drive's own keys, [instrument] and the defaults. An ideal drive has no instrument."""
        return self.wiring.instrument_of(drive)

    @property
    def wiring(self) -> Wiring:
        return Wiring(self.qudits, self.drives, self.controls, self.instrument)

    @property
    def least_duration(self) -> float:
        """The shortest pulse (ns) that every drive's named instrument can play, or 0 if none is named."""
        instruments = filter(None, map(self.instrument_of, self.drives))
        return max((instrument.least_duration for instrument in instruments), default=0.0)

    @property
    def neighbours(self) -> tuple[str, ...]:
        """The qubits that are coupled to the gate's, directly or through a coupler, and are not simulated."""
        return neighbours_of(self)

    def beside(self, *names: str) -> Self:
        """Add these neighbours, and then the couplers to them, after the qudits that are simulated already.

        They are not driven, have no noise, and must get the identity. The drives and the frames stay as they are, so
        the same pulse fits. The result asks for no further neighbours, and is not checked against the limits on size.
        """
        return self.unchecked(**tables_beside(self, names))

    def error(self, faults: Iterable[tuple[KeyPath, str]]) -> InputError:
        """Make one error that gives each fault with its file, line and key, as loading does.

        A path is as in the TOML, with a qudit or drive by number or by name, as in `("drive", "q5", "operator")`.
        """
        report = self._written.for_same_text() if self._written else Report(Source(self.origin))
        report.names |= {("qudit", index): qudit.name for index, qudit in enumerate(self.qudits)}
        report.names |= {("drive", index): drive.name for index, drive in enumerate(self.drives)}
        by_name: dict[KeyPath, KeyPath] = {(path[0], name): path for path, name in report.names.items()}
        for path, message in faults:
            report.refuse((*by_name.get(path[:2], path[:2]), *path[2:]), message)
        return report.error()

    def tables(self) -> Iterator[Table]:
        """Yield every table, in the order of a dump."""
        for field in _NAMES:
            yield from _listed(getattr(self, field))

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Replace the fields of `update`, and check the copy across its tables. Raises ValidationError.

        Defaults that were resolved stay, such as each rotating frequency. The notes gain what the change calls for.
        """
        if not update:
            return super().model_copy(deep=deep)
        fields = _Fields(vars(self) | dict(update))
        report = Report(Source(self.origin), is_of_resolved_spec=True)
        spec = self.model_validate(fields, context=report)
        spec._written = self._written
        if report.notes:
            # A note from loading may name its key another way, so compare with what the original gets now.
            before = Report(report.source)
            resolve_tables(_as_tables(vars(self)), before)
            new = [note for note in report.notes if note not in before.notes]
            spec.__dict__["notes"] = tuple(dict.fromkeys([*fields["notes"], *new]))
        return deepcopy(spec) if deep else spec

    def with_overrides(self, overrides: Overrides) -> Self:
        """Apply overrides as `load_spec` does. An InputError lists all problems.

        Defaults that were resolved stay, as in the spec of a pulse file, but still do not count as given.
        For example: `spec.with_overrides(["gate.duration=200ns", "qudit.q5.t1=80us"])`.
        """
        if not overrides:
            return self
        report = Report(Source(self.origin, files=self.files), is_of_resolved_spec=True)
        spec = self.from_data(apply_overrides(spec_as_dict(self), overrides, report), report)
        for name, section in SECTIONS.items():
            old, new = getattr(self, section.field), getattr(spec, section.field)
            for index, (before, after) in enumerate(zip(_listed(old), _listed(new), strict=False)):
                path = (name, index) if section.repeated else (name,)
                after.inherit_given(before, report.overridden_keys(path, after.model_fields_set))
                # A table's rules may depend on which keys were given.
                after.check(path, report)
        report.raise_problems()
        return spec

    @classmethod
    def from_data(cls, data: Mapping[str, Any], report: Report) -> Self:
        """Validate the data, and raise an InputError that gives each problem with its line."""
        try:
            return cls.model_validate(data, context=report)
        except ValidationError:
            raise report.error() from None

    def _card(self) -> Card:
        return card_of(self, self.notes)

    def _offered(self) -> list[str]:
        return [*vars(self), "model_copy", "model_dump", "neighbours", "with_overrides"]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spec) and self._content() == other._content()

    def _content(self) -> dict[str, Any]:
        """Collect what equal specs share. It makes no difference whether their chip stood in a file of its own."""
        around = self.surroundings or Surroundings()
        tables = {field: getattr(self, field) for field in _NAMES}
        tables["surroundings"] = (around.qudits, around.couplings, around.crosstalk)
        return tables | {"seeks_minimum": self.seeks_minimum}

    @classmethod
    def _serialization(cls) -> core_schema.WrapSerializerFunctionSerSchema:
        return core_schema.wrap_serializer_function_ser_schema(cls._dumped)

    def _dumped(self, handler: Handler) -> dict[str, Any]:
        """A target that is written out is a threshold, so a spec that seeks a minimum dumps None in its place."""
        fields = handler(self)
        if self.seeks_minimum and "target_infidelity" in fields.get("optimizer", ()):
            fields["optimizer"]["target_infidelity"] = None
        return fields

    @classmethod
    def _field_schema(cls, name: str) -> core_schema.CoreSchema:
        if name not in _NAMES:
            # A file's name may hold surrogates, which pydantic's own check of text refuses.
            text = core_schema.json_or_python_schema(core_schema.str_schema(), core_schema.is_instance_schema(str))
            return text if name == "origin" else core_schema.tuple_schema([text], variadic_item_index=0)
        section = SECTIONS[_NAMES[name]]
        table = section.model._model_schema()
        if section.repeated:
            return core_schema.tuple_schema([table], variadic_item_index=0)
        return core_schema.nullable_schema(table) if section.optional else table

    @classmethod
    def _entries(cls) -> str:
        return 'tables such as "qudit" and "gate"'

    @classmethod
    def _validate(cls, raw: Mapping[str, Any], handler: Handler, info: core_schema.ValidationInfo) -> Self:
        report = info.context if isinstance(info.context, Report) else Report(Source("spec"))
        is_dump = not report.source.text and raw.keys() >= _RENAMED
        data, given = raw, {}
        if isinstance(raw, _Fields) or is_dump:
            data, given = _as_tables(raw), dict(raw)
        # Only a device file can cut a spec that has been resolved, since a pulse may exist for all of its drives.
        is_cut = DEVICE in data or (is_chip(data) and not report.is_of_resolved_spec)
        part = simulated_part(data, report) if is_cut else data
        tables = {} if part is None else resolve_tables(part, report)
        if part is not None and not report.problems:
            check_dims(part, tables, report)
        cls._raise_problems(report, data)
        origin = given.get("origin", report.source.origin)
        notes = given.get("notes") or report.notes
        files = given.get("files", report.source.files + report.files)
        spec = handler(tables | {"origin": origin, "notes": notes, "files": files})
        spec._written = report.for_same_text()
        named = (name for table in spec.tables() for name in table.files)
        spec.__dict__["files"] = tuple(dict.fromkeys([*spec.files, *named]))
        return spec


def _listed(content: Table | tuple[Table, ...] | None) -> tuple[Table, ...]:
    if content is None:
        return ()
    return content if isinstance(content, tuple) else (content,)


def _as_tables(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Give the fields that hold tables their names in TOML. An unknown name stays, so that it is refused."""
    about = Spec.model_fields.keys() - _NAMES.keys()
    return {_NAMES.get(field, field): content for field, content in fields.items() if field not in about}
