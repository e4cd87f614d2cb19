"""Finds the tables in a spec's data, has pydantic validate each, and explains names that are not known."""

from collections.abc import Mapping
from typing import Any, TypeVar

from qctrl_cli.spec.formats.toml_text import KeyPath
from qctrl_cli.spec.limits import MAX_TABLES
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.schema.table import Place, Table, keys_of
from qctrl_cli.spec.schema.unknown_keys import advice_for_key, probable_key
from qctrl_cli.spec.schema.wording import closest, show
from qctrl_cli.spec.tables.sections import SECTIONS, SWEEP

T = TypeVar("T", bound=Table)

# This is the only key that stands outside any table.
DEVICE = "device"


def header(section: str) -> str:
    """Return the line that opens a section in TOML, such as "[[qudit]]"."""
    return f"[[{section}]]" if section in SECTIONS and SECTIONS[section].repeated else f"[{section}]"


def explain_unknown(word: str, model: type[Table] | None) -> tuple[str, str | None]:
    """Return the message for an unknown key, and the key that was probably meant.

    `model` is the table in which the key stands, or None for the top level.
    """
    if word == DEVICE or (model is None and closest(word, [DEVICE, *SECTIONS]) == DEVICE):
        return f'unknown key; a chip is named above the first table, as in {DEVICE} = "chip.toml"', None
    homes = [header(name) for name, section in SECTIONS.items() if word in keys_of(section.model)]
    known = list(keys_of(model)) if model else [*SECTIONS, SWEEP]
    meant = probable_key(word, known)
    if model is None and (meant or not homes):
        return f"unknown table; {advice_for_key(word, known, meant and header(meant), homes)}", meant
    return f"unknown key; {advice_for_key(word, known, meant and show(meant), homes)}", meant


def refuse_unknown(raw: Mapping[str, Any], model: type[Table] | None, path: KeyPath, report: Report) -> None:
    known = keys_of(model) if model else {*SECTIONS, SWEEP}
    for word in raw:
        if word not in known and not report.is_full:
            message, meant = explain_unknown(str(word), model)
            report.refuse((*path, str(word)), message)
            if meant and meant not in raw:
                report.distrust((*path, meant))


def read_table(model: type[T], raw: Any, path: KeyPath, report: Report) -> T:
    """Validate the table at `path`. A required key that is bad is then absent, so ask `report.trusts` first."""
    if not isinstance(raw, (dict, Mapping, model)):
        report.refuse(path, f"expected one table, headed {header(str(path[0]))}, got {show(raw)}")
        raw = {}
    if not isinstance(raw, model) and not raw.keys() <= keys_of(model).keys():
        refuse_unknown(raw, model, path, report)
        raw = {key: value for key, value in raw.items() if key in keys_of(model)}
    table = model.model_validate(raw, context=Place(report, path))
    if len(path) == 2 and (name := vars(table).get("name")):
        report.names[path] = name
    return table


def read_section(data: Mapping[str, Any], name: str, report: Report) -> Any:
    """Validate the table of a [section], or the tables of a [[section]]. A lone one may have single brackets."""
    _, model, repeated, optional = SECTIONS[name]
    if not repeated:
        absent = optional and data.get(name) is None
        return None if absent else read_table(model, data.get(name, {}), (name,), report)
    raw = data.get(name, [])
    if not isinstance(raw, list | tuple):
        if not isinstance(raw, (Mapping, model)):
            report.refuse((name,), f"expected tables, each headed [[{name}]], got {show(raw)}")
            return ()
        raw = [raw]
    if len(raw) > MAX_TABLES:
        report.refuse((name,), f"{len(raw):,} tables are above the limit of {MAX_TABLES}")
        return ()
    return tuple(read_table(model, table, (name, index), report) for index, table in enumerate(raw))
