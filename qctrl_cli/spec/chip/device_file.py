"""Joins the tables of a device file to those of the spec, and checks them once, whatever part is simulated."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from qctrl_cli.spec.chip.layout import BY_QUDIT, Layout, qudits_named, tables_of
from qctrl_cli.spec.formats.files import read_text
from qctrl_cli.spec.formats.toml_text import KeyPath, parse_toml
from qctrl_cli.spec.limits import MAX_DEVICE_BYTES
from qctrl_cli.spec.overrides import Data, Overrides, apply_overrides, device_override
from qctrl_cli.spec.reading import DEVICE, header, read_section, read_table
from qctrl_cli.spec.schema.kinds import FilePath
from qctrl_cli.spec.schema.python_values import as_toml
from qctrl_cli.spec.schema.report import Elsewhere, Report, Source
from qctrl_cli.spec.schema.table import Table
from qctrl_cli.spec.schema.wording import show, suggest
from qctrl_cli.spec.tables.device import Qudit, default_qudit_name
from qctrl_cli.spec.tables.drive_kinds import default_drive_name
from qctrl_cli.spec.tables.sections import SECTIONS

OF_A_DEVICE = ("qudit", "coupling", "drive", "model", "instrument")


@dataclass(frozen=True)
class Chip:
    """This replaces the device file's name in the data, once the file's tables have been added and checked."""

    source: Source
    elsewhere: Elsewhere
    layout: Layout
    with_t2_above_limit: list[str]
    is_file: bool


def with_device(data: Mapping[str, Any], overrides: Overrides, report: Report) -> Data:
    """Add the tables of the device, if the data name one, and then apply the overrides.

    If `report` has problems after, the device cannot be used.
    """
    data, overrides = device_override(dict(data), overrides, report)
    if DEVICE not in data:
        return apply_overrides(data, overrides, report)
    data = as_toml(data)
    with report.checking(DEVICE):
        name = FilePath().read(data[DEVICE])
        path = report.absolute((DEVICE,), name)
        source = Source.of_file(path, read_text(path, MAX_DEVICE_BYTES), report.short_name((DEVICE,), name))
        tables = parse_toml(source.text, source.origin)
    if report.problems:
        return data
    elsewhere: Elsewhere = {(section,): (source, (section,)) for section in tables}
    report.elsewhere = elsewhere
    for section in tables.keys() - {*OF_A_DEVICE}:
        allowed = ", ".join(map(header, OF_A_DEVICE))
        report.refuse((section,), f"has no place in a device's file, which holds only {allowed}; move it to the spec")
    if not tables.get("qudit"):
        report.refuse((DEVICE,), f"{source.origin} has no [[qudit]]; name the file that lists the chip's qudits")
    if report.problems:
        return data
    for section in OF_A_DEVICE:
        if section in tables:
            data[section] = _joined(section, tables, data, elsewhere, report)
    data = apply_overrides(data, overrides, report)
    return data | {DEVICE: _checked_chip(data, source, report)}


def read_own_qudits(data: Data, report: Report) -> Data:
    """Treat the tables of a spec that names no device file as its chip."""
    data = data | {section: as_toml(_as_keys(data[section])) for section in BY_QUDIT if section in data}
    return data | {DEVICE: _checked_chip(data, report.source, report)}


def _as_keys(content: Any) -> Any:
    """Turn the tables that were made in Python back into their keys."""
    if isinstance(content, list | tuple):
        return [_as_keys(table) for table in content]
    if isinstance(content, Table):
        return content.as_toml(always=[key for key in content.model_fields_set if content.has(key)])
    return content


def _joined(section: str, tables: Data, data: Data, elsewhere: Elsewhere, report: Report) -> Any:
    """Lay the spec's keys over those of the device's table of the same name. If it has drives, only those stay."""
    if section not in data:
        return tables[section]
    is_list = SECTIONS[section].repeated
    chip, _ = elsewhere[section,]
    for source, content in ((chip, tables[section]), (report.source, data[section])):
        listed = content if is_list and isinstance(content, list) else [content]
        if not all(isinstance(table, dict) for table in listed):
            elsewhere[section,] = source, (section,)
            report.refuse((section,), f"expected tables, headed {header(section)}, got {show(content)}")
            return tables[section]

    def overlaid(of_device: Data, of_spec: Data, path: KeyPath, written_at: KeyPath) -> Data:
        elsewhere.update({(*path, key): (report.source, (*written_at, key)) for key in of_spec})
        rivals = {rival for key in of_spec for rival in SECTIONS[section].model.rivals_of(key)}
        return {key: value for key, value in of_device.items() if key not in rivals} | of_spec

    if not is_list:
        return overlaid(tables[section], data[section], (section,), (section,))
    of_device = tables_of(tables, section)
    unused = {identity: index for index, identity in enumerate(_identities(section, of_device))}
    of_spec = tables_of(data, section)
    joined = [] if section == "drive" else list(of_device)
    for index, (table, identity) in enumerate(zip(of_spec, _identities(section, of_spec), strict=True)):
        match, path = unused.pop(identity, None), (section, len(joined))
        if match is None or (section == "qudit" and "name" not in table):
            elsewhere[path] = report.source, (section, index)
            joined.append(table)
            if section == "qudit":
                fix = suggest(str(identity), map(str, unused))
                report.refuse((*path, "name"), f"must be that of a qudit of {chip.origin}, given once; {fix}")
        elif section == "drive":
            elsewhere[path] = chip, (section, match)
            joined.append(overlaid(of_device[match], table, path, (section, index)))
        else:
            joined[match] = overlaid(of_device[match], table, (section, match), (section, index))
    return joined


def _identities(section: str, tables: list[Data]) -> Iterator[Hashable]:
    """Yield for each table what it would share with another table that describes the same thing."""
    for index, table in enumerate(tables):
        if section == "coupling":
            yield frozenset(qudits_named(table))
        elif section == "drive":
            yield str(table.get("name", default_drive_name(str(table.get("qudit")), table.get("type"))))
        else:
            yield str(table.get("name", default_qudit_name(index)))


def _checked_chip(data: Data, source: Source, report: Report) -> Chip:
    """Check each table, and the names between them. All other checks depend on the part that is simulated."""
    chip = Chip(source, report.elsewhere, Layout(data), [], is_file=source is not report.source)
    notes = len(report.notes)
    for section in OF_A_DEVICE:
        if SECTIONS[section].repeated and isinstance(data.get(section), list):
            _check_list(section, data, chip, report)
        else:
            read_section(data, section, report)
    if not report.problems:
        # The tables of the part are read again, under their new numbers.
        del report.notes[notes:]
        report.names.clear()
    return chip


def _check_list(section: str, data: Data, chip: Chip, report: Report) -> None:
    """Check the tables of one [[section]], of which a chip may have any number."""
    seen: set[Hashable] = set()
    tables = tables_of(data, section)
    for index, (keys, identity) in enumerate(zip(tables, _identities(section, tables), strict=True)):
        if report.is_full:
            return
        path = (section, index)
        table = read_table(SECTIONS[section].model, data[section][index], path, report)
        if isinstance(table, Qudit) and table.has_t2_above_limit:
            chip.with_t2_above_limit.append(str(identity))
        if identity in seen and report.trusts(path, "name", "qudit", "qudits"):
            if section == "coupling":
                report.refuse(path, "an earlier coupling has the same pair; put all its terms in one table")
            else:
                report.refuse(path, f"an earlier {section} has the same name; give each its own name")
        seen.add(identity)
        if section == "drive" and "qudit" not in keys and len(chip.layout.names) > 1:
            report.refuse((*path, "qudit"), f"is missing; name a qudit of {chip.source.origin}")
        for key, name in _references(keys):
            if name not in chip.layout.numbers and report.trusts(path, key):
                report.refuse((*path, key), no_such_qudit(name, chip.source, chip.layout))


def _references(table: Data) -> Iterator[tuple[str, str]]:
    """Yield each qudit that a table names, after the key that names it."""
    for name in qudits_named(table):
        yield "qudit" if "qudit" in table else "qudits", name
    if isinstance(reached := table.get("crosstalk"), dict):
        yield from (("crosstalk", name) for name in reached)


def no_such_qudit(name: str, source: Source, layout: Layout) -> str:
    return f"{source.origin} has no qudit {show(name)}; {suggest(name, layout.names)}"
