"""Applies the overrides from --set and [sweep] to plain TOML data, before the data are checked."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from qctrl_cli.spec.formats.toml_text import KeyPath, nested_within_limit, split_key
from qctrl_cli.spec.reading import DEVICE, explain_unknown
from qctrl_cli.spec.schema.kinds import TableOf
from qctrl_cli.spec.schema.python_values import as_toml
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.schema.table import keys_of
from qctrl_cli.spec.schema.wording import shorten, show, suggest
from qctrl_cli.spec.tables.device import default_qudit_name
from qctrl_cli.spec.tables.drive_kinds import default_drive_name
from qctrl_cli.spec.tables.sections import SECTIONS, SWEEP

Data = dict[str, Any]
# Overrides are texts of the form key=value, or values by key.
Overrides = Sequence[str] | Mapping[str, Any]

# Setting a key to this value takes it out of the spec.
DEFAULT = "default"


def apply_overrides(data: Data, overrides: Overrides, report: Report) -> Data:
    """Apply each override in turn to a copy of `data`."""
    for written, key, value in _entries(overrides):
        try:
            if value is None:
                raise ValueError("expected key=value, such as gate.duration=200ns")
            path = locate(data, key)
            data = assign(data, path, value)
            report.overridden[path] = None
        except ValueError as error:
            report.refuse((), f"--set {shorten(written)}: {error}")
    return data


def device_override(data: Data, overrides: Overrides, report: Report) -> tuple[Data, Overrides]:
    """Apply an override of `device`, and return the other overrides, which may refer to that device's tables."""
    named = {written: value for written, key, value in _entries(overrides) if key == DEVICE and value is not None}
    for value in named.values():
        data, report.overridden[DEVICE,] = _with(data, DEVICE, value), None
    if isinstance(overrides, Mapping):
        return data, {key: value for key, value in overrides.items() if key not in named}
    return data, [text for text in overrides if text not in named]


def _entries(overrides: Overrides) -> Iterator[tuple[str, str, Any]]:
    """Yield each override as it was written, with its key and its value. A missing value is None."""
    if not isinstance(overrides, Mapping):
        for override in overrides:
            key, _, text = override.partition("=")
            yield override, key.strip(), _parse_value(text.strip()) if text.strip() else None
        return
    for key, value in overrides.items():
        section, *rest = split_key(key) or ("",)
        is_table = section in SECTIONS and len(rest) <= (1 if SECTIONS[section].repeated else 0)
        if isinstance(value, Mapping) and (key == SWEEP or (is_table and not _is_key(section, rest))):
            yield from _entries({f"{key}.{inner}": item for inner, item in value.items()})
        else:
            yield key, key, DEFAULT if value is None else as_toml(value)


def _is_key(section: str, rest: list[str]) -> bool:
    return bool(rest) and rest[0] in keys_of(SECTIONS[section].model)


def _takes_out(value: Any) -> bool:
    return isinstance(value, str) and value == DEFAULT


def _parse_value(text: str) -> Any:
    """Read a TOML value, or else take it as plain text, because a shell often removes the quotes."""
    try:
        (value,) = nested_within_limit(f"value = {text}").values()
    except ValueError:
        if text.startswith("[") and text.endswith("]") and "[" not in text[1:]:
            return [_parse_value(item.strip()) for item in text[1:-1].split(",")]
        return text
    # TOML would take 01:30:00 for a time of day.
    return value if isinstance(value, int | float | str | list | dict) else text


def flatten_sweep(table: Data, prefix: KeyPath = ()) -> Iterator[tuple[str, KeyPath, Any]]:
    """Yield the key, the place and the values of each entry of [sweep], whether or not its key was quoted."""
    for name, values in table.items():
        place = (*prefix, name)
        if isinstance(values, dict) and values:
            yield from flatten_sweep(values, place)
        else:
            yield ".".join(map(str, place)), (SWEEP, *place), values


def locate(data: Data, key: str) -> KeyPath:
    """Find the place that a key such as qudit.q5.frequency stands for. Raises ValueError if there is none."""
    section, *rest = split_key(key) or ("",)
    if section == SWEEP and rest:
        return (SWEEP, ".".join(rest))
    if section == DEVICE:
        raise ValueError("a device is read with the spec's file, and cannot be swept or changed later; name it there")
    if section not in SECTIONS:
        homes = [name for name, home in SECTIONS.items() if section in keys_of(home.model)]
        if homes and not rest:
            keys = (f"{name}.<name>.{section}" if SECTIONS[name].repeated else f"{name}.{section}" for name in homes)
            raise ValueError(f"a key starts with its table; did you mean {' or '.join(keys)}?")
        raise ValueError(explain_unknown(section, None)[0])
    _, model, repeated, _ = SECTIONS[section]
    if not rest:
        return (section,)
    table: KeyPath = (section,)
    if repeated:
        # A name may hold dots. Where it could also be read as the key of an inner table, it is taken as a name.
        inner = keys_of(model).get(rest[-2]) if len(rest) > 1 else None
        has_inner = inner and isinstance(inner.kind, TableOf) and ".".join(rest[:-1]) not in _names(data, section)
        cut = -2 if has_inner else -1
        table, rest = (section, _index(data, section, ".".join(rest[:cut]))), rest[cut:]
    if rest[0] not in keys_of(model):
        raise ValueError(explain_unknown(rest[0], model)[0])
    if len(rest) > (2 if isinstance(keys_of(model)[rest[0]].kind, TableOf) else 1):
        raise ValueError(f"{rest[0]} has no key {show('.'.join(rest[1:]))}; set it as a whole")
    return (*table, *rest)


def _tables(data: Data, section: str) -> list[Data]:
    """Copy the list of a [[section]]. The default drives are written out, so that they can be changed."""
    raw = data.get(section, [])
    tables = list(raw) if isinstance(raw, list) else [raw]
    if not all(isinstance(table, dict) for table in tables):
        raise ValueError(f"{section} in the spec is not a list of tables")
    if section == "drive" and not tables:
        return [{"qudit": name} for name in _names(data, "qudit")]
    return tables


def _names(data: Data, section: str) -> list[str]:
    """List the names by which an override can choose among the tables of a section."""
    tables = _tables(data, section)
    if section == "qudit":
        defaults = [default_qudit_name(index) for index in range(len(tables))]
    elif section == "drive":
        only_qudit = next(iter(_names(data, "qudit")), "")
        defaults = [default_drive_name(str(table.get("qudit", only_qudit)), table.get("type")) for table in tables]
    else:
        return []
    return [str(table.get("name", default)) for table, default in zip(tables, defaults, strict=True)]


def _index(data: Data, section: str, selector: str) -> int:
    """Find the table that `selector` names, by its name or its number."""
    names, count = _names(data, section), len(_tables(data, section))
    if selector in names:
        return names.index(selector)
    if not selector and count == 1:
        return 0
    # The next free number adds a table, but a mistyped number must not add a qudit.
    numbers = [str(index) for index in range(count if section == "qudit" else count + 1)]
    if selector in numbers:
        return int(selector)
    cause = f"there is no {section} {show(selector)}" if selector else f"say which, as in {section}.0.<key>"
    raise ValueError(f"{cause}; {suggest(selector, names + numbers)}")


def assign(data: Data, path: KeyPath, value: Any) -> Data:
    """Return `data` with `value` at `path`. Only what changes is copied, which keeps a sweep's tasks cheap."""
    section, *rest = map(str, path)
    if not rest:
        return _with(data, section, value)
    if section == SWEEP:
        entries = {key: values for key, _, values in flatten_sweep(_table(data, SWEEP))}
        return data | {SWEEP: _with(entries, rest[0], value)}
    if isinstance(index := path[1], int):
        tables = _tables(data, section)
        tables += [{}] * (index + 1 - len(tables))
        tables[index] = _assign_key(tables[index], section, rest[1:], value)
        return data | {section: tables}
    return data | {section: _assign_key(_table(data, section), section, rest, value)}


def _assign_key(table: Data, section: str, keys: list[str], value: Any) -> Data:
    if len(keys) == 2:
        return table | {keys[0]: _with(_table(table, keys[0]), keys[1], value)}
    rivals = [] if _takes_out(value) else SECTIONS[section].model.rivals_of(keys[0])
    return _with({key: kept for key, kept in table.items() if key not in rivals}, keys[0], value)


def _table(parent: Data, key: str) -> Data:
    table = parent.get(key, {})
    if not isinstance(table, dict):
        raise ValueError(f"{key} in the spec is not a table")
    return table


def _with(table: Data, key: str, value: Any) -> Data:
    if _takes_out(value):
        return {name: kept for name, kept in table.items() if name != key}
    return table | {key: value}
