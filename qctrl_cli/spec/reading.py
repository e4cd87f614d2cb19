"""Finds the tables in a spec's data, has pydantic validate each, and explains names that are not known."""

from collections.abc import Mapping
from typing import Any, TypeVar

from qctrl_cli.spec.formats.toml_text import KeyPath
from qctrl_cli.spec.limits import MAX_TABLES
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.schema.table import Place, Table, keys_of
from qctrl_cli.spec.schema.wording import closest, show
from qctrl_cli.spec.tables.sections import SECTIONS, SWEEP

T = TypeVar("T", bound=Table)

# The one key that stands outside any table.
DEVICE = "device"

# What other programs and papers call a key, where the spelling gives no hint.
_OTHER_WORDS = {
    "freq": "frequency",
    "omega": "frequency",
    "alpha": "anharmonicity",
    "xi": "self_kerr",
    "levels": "essential_levels",
    "j": "exchange",
    "g": "exchange",
    "t": "duration",
    "time": "duration",
    "gate_time": "duration",
    "maxiter": "max_iterations",
    "sigma": "width",
}


def header(section: str) -> str:
    return f"[[{section}]]" if section in SECTIONS and SECTIONS[section].repeated else f"[{section}]"


def explain_unknown(word: str, model: type[Table] | None) -> tuple[str, str | None]:
    """The message for an unknown key of `model` (None: of the top level), and the key probably meant."""
    if word == DEVICE or (model is None and closest(word, [DEVICE, *SECTIONS]) == DEVICE):
        return f'unknown key; a chip is named above the first table, as in {DEVICE} = "chip.toml"', None
    known = list(keys_of(model)) if model else [*SECTIONS, SWEEP]
    homes = [header(name) for name, section in SECTIONS.items() if word in keys_of(section.model)]
    synonym = _OTHER_WORDS.get(word.lower())
    meant = synonym if synonym in known else closest(word, known)
    mends = [f"did you mean {show(meant) if model else header(meant)}?"] if meant else []
    if homes:
        mends.append(f"{show(word)} belongs under {' or '.join(homes)}")
    mend = " ".join(mends) or f"use one of {', '.join(known)}"
    return f"unknown {'key' if model or (homes and not meant) else 'table'}; {mend}", meant


def refuse_unknown(raw: Mapping[str, Any], model: type[Table] | None, path: KeyPath, report: Report) -> None:
    known = keys_of(model) if model else {*SECTIONS, SWEEP}
    for word in raw:
        if word not in known and not report.is_full:
            message, meant = explain_unknown(str(word), model)
            report.refuse((*path, str(word)), message)
            if meant and meant not in raw:
                report.distrust((*path, meant))


def read_table(model: type[T], raw: Any, path: KeyPath, report: Report) -> T:
    """The table at `path`. A required key that is bad or missing is absent: ask `report.trusts` first."""
    if not isinstance(raw, (dict, Mapping, model)):
        report.refuse(path, f"expected one table, headed {header(str(path[0]))}, got {show(raw)}")
        raw = {}
    table = model.model_validate(raw, context=Place(report, path))
    if len(path) == 2 and (name := vars(table).get("name")):
        report.names[path] = name
    return table


def read_section(data: Mapping[str, Any], name: str, report: Report) -> Any:
    """The table of a [section], or those of a [[section]], of which a single one may be headed [section]."""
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
