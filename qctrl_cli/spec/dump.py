"""Writes a Spec as TOML that stands alone, and describes that TOML by a JSON Schema."""

import re
from typing import Any

from qctrl_cli.spec.reading import DEVICE
from qctrl_cli.spec.schema.table import defaults_of, table_schema
from qctrl_cli.spec.tables.sections import SECTIONS, SWEEP, Sections

# A key is written only when it is not at its default, so that a spec that does not use a new key stays readable,
# and the same problem, for an older version. The first release wrote these regardless; do not add to them.
_ALWAYS_WRITTEN = {
    "qudit": ("frequency", "self_kerr", "essential_levels", "guard_levels", "rotating_frequency"),
    "coupling": ("exchange", "cross_kerr"),
    "hamiltonian": ("unit", "frame"),
    "gate": ("frame", "basis", "virtual_z"),
    "controls": ("carriers", "zero_at_ends"),
    "drive": ("type",),
    "guard": ("weight", "falloff", "adaptive"),
    "solver": ("integrator",),
    "optimizer": ("target_infidelity", "seed", "max_iterations", "restarts", "tikhonov", "hessian"),
    "noise": ("distribution", "points"),
}


def spec_as_dict(spec: Sections) -> dict[str, Any]:
    """Return the plain data that `dump_spec` writes.

    It is shaped like the TOML, in GHz and ns, so `Spec.model_validate(spec_as_dict(spec)) == spec`.
    """
    data: dict[str, Any] = {}
    for name, section in SECTIONS.items():
        if content := getattr(spec, section.field):
            always = _ALWAYS_WRITTEN.get(name, ())
            written = [table.as_toml(always) for table in content] if section.repeated else content.as_toml(always)
            if written or section.optional:
                data[name] = written
    guard = spec.guard
    if guard.adaptive and not guard.states and guard.weight == defaults_of(type(guard))["weight"]:
        # These stay unwritten, so that an override of the weight turns adaptation off, as in the original file.
        del data["guard"]["weight"], data["guard"]["adaptive"]
    if spec.seeks_minimum:
        del data["optimizer"]["target_infidelity"]
    return data


def dump_spec(spec: Sections) -> str:
    """Write TOML that `parse_spec` reads back exactly. Defaults are filled in, and files are inlined."""
    blocks, data = [], spec_as_dict(spec)
    if not isinstance(spec.optimizer.initial, str | None):
        del data["optimizer"]["initial"]  # a pulse that was given in Python has no file to name
    for name, content in data.items():
        for table in content if isinstance(content, list) else [content]:
            header = f"[[{name}]]" if isinstance(content, list) else f"[{name}]"
            blocks.append("\n".join([header, *_pairs(table), ""]))
    return "\n".join(blocks)


def _pairs(table: dict[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _toml(key)} = {_toml(value)}" for key, value in table.items()
    ]


def _toml(value: Any) -> str:
    """Write a value as TOML. A plain list takes one line, and each row or inner table takes a line of its own."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return '"' + re.sub(r'["\\\0-\x1f\x7f]', lambda match: f"\\u{ord(match[0]):04x}", value) + '"'
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list):
        if value and isinstance(value[0], list | dict):
            return "".join(["[\n", *(f"    {_toml(row)},\n" for row in value), "]"])
        return f"[{', '.join(map(_toml, value))}]"
    return repr(value)


def json_schema() -> dict[str, Any]:
    """Describe the shape of a spec as users write it, for editors. Checks across keys are left to loading."""
    properties: dict[str, Any] = {}
    for name, (_, model, repeated, _) in SECTIONS.items():
        table = table_schema(model)
        if repeated:
            table = {"description": table["description"], "type": "array", "items": table}
        properties[name] = table
    properties[SWEEP] = {
        "description": "For qctrl sweep: a list of values for each key, named as for --set.",
        "type": "object",
        "additionalProperties": {"anyOf": [{"type": ["array", "object"], "minItems": 1}, {"enum": ["pairs", "each"]}]},
    }
    properties[DEVICE] = {"description": "A file with a chip's qudits, couplings and drives.", "type": "string"}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "qctrl spec",
        "description": "A device and a gate. A bare number is in GHz or ns; a string carries its unit.",
        "type": "object",
        "properties": properties,
        "required": ["gate"],
        "anyOf": [{"required": ["qudit"]}, {"required": [DEVICE]}],
        "additionalProperties": False,
    }
