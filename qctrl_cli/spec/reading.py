"""Plain TOML data to tables, key by key. A bad key is reported and left at its default."""

from collections.abc import Mapping
from copy import copy
from typing import Any, TypeVar

from qctrl_cli.spec.limits import MAX_TABLES
from qctrl_cli.spec.model import SECTIONS, SWEEP
from qctrl_cli.spec.report import Report
from qctrl_cli.spec.table import Table, defaults_of, keys_of
from qctrl_cli.spec.toml_text import KeyPath
from qctrl_cli.spec.wording import closest, show

T = TypeVar("T", bound=Table)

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
        if word not in known:
            message, meant = explain_unknown(word, model)
            report.refuse((*path, word), message)
            if meant and meant not in raw:
                report.distrust((*path, meant))


def read_table(model: type[T], raw: Any, path: KeyPath, report: Report) -> T:
    """The table at `path`. A required key that is bad or missing is absent: ask `report.trusts` first."""
    if not isinstance(raw, dict):
        report.refuse(path, f"expected one table, headed {header(str(path[0]))}, got {show(raw)}")
        raw = {}
    refuse_unknown(raw, model, path, report)
    defaults = defaults_of(model)
    values: dict[str, Any] = {}
    for key, declared in keys_of(model).items():
        if key not in raw:
            if key not in defaults and report.trusts(path, key):
                report.refuse((*path, key), f"is missing; add it. {declared.description}")
            continue
        kind, value = model.kind_of(key, values), raw[key]
        try:
            if kind.names_file and isinstance(value, str) and value:
                value = report.absolute((*path, key), value)
            values[key] = kind.read(value)
            if rivals := [rival for rival in model.rivals_of(key) if rival in values]:
                raise ValueError(f"cannot be given together with {rivals[0]}; keep one of them")
        except ValueError as error:
            report.refuse((*path, key), str(error))
    if values.get("name") and len(path) == 2:
        report.names[path] = values["name"]
    filled = {key: values[key] if key in values else copy(defaults[key]) for key in defaults} | values
    return model.model_construct(set(values), **filled)


def read_tables(model: type[T], data: Mapping[str, Any], section: str, report: Report) -> list[T]:
    """The tables of a [[section]]. A single one may be headed [section]."""
    raw = data.get(section, [])
    raw = [raw] if isinstance(raw, dict) else raw
    if not isinstance(raw, list):
        report.refuse((section,), f"expected tables, each headed [[{section}]], got {show(raw)}")
    elif len(raw) > MAX_TABLES:
        report.refuse((section,), f"{len(raw):,} tables are above the limit of {MAX_TABLES}")
    else:
        return [read_table(model, table, (section, index), report) for index, table in enumerate(raw)]
    return []
