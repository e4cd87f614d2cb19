"""Whatever is done to a spec, loading it gives a Spec that dumps exactly, or an InputError."""

import copy
import json
from contextlib import suppress
from pathlib import Path

import pytest
import tomli
from hypothesis import given, settings
from hypothesis import strategies as st

from qctrl_cli.errors import InputError
from qctrl_cli.spec import dump_spec, gate_columns, json_schema, parse_spec, spec_as_dict

BUILT_IN = """\
[[qudit]]
name = "a"
frequency = "5 GHz"
self_kerr = 0.2
t1 = "50 us"
[[qudit]]
name = "b"
frequency = 5.1
anharmonicity = "-200 MHz"
[[coupling]]
qudits = ["a", "b"]
exchange = "2 MHz"
[gate]
name = "RX"
angle = "90 deg"
qudits = ["a"]
levels = [0, 1]
duration = 100
[controls]
carriers = [0, "-0.1 GHz"]
[[drive]]
qudit = "a"
[guard]
states = { "2,2" = 0.1 }
[optimizer.ipopt]
tol = 1e-8
[[noise]]
parameter = "level_shift"
qudit = "a"
pattern = [0, 0, 0.1, 1]
width = "1 MHz"
[[noise]]
parameter = "exchange"
width = 0.001
[sweep]
"optimizer.seed" = [1, 2]
"""
MATRICES = """\
[[qudit]]
guard_levels = 0
[hamiltonian]
drift = { size = 2, entries = [[1, 1, 5.0]] }
frame = "lab"
[gate]
from_state = "0"
to_state = [0.6, "0.8j"]
duration = 10
[[drive]]
type = "real"
operator = [[0, "-1i"], ["1i", 0]]
"""
SAMPLES = st.sampled_from([BUILT_IN, MATRICES])
SECTIONS = json_schema()["properties"]
KEYS = {name: table.get("items", table).get("properties", {}) for name, table in SECTIONS.items()}
WORDS = [
    "a",
    "b",
    "q0",
    "0,1",
    "1",
    "auto",
    "default",
    "flux",
    "real",
    "swap",
    "qft",
    "amplitude",
    "cross_kerr",
    "lab",
    "MHz",
    "2%",
    "9GHz",
    "1us",
    "1j",
]
SCALARS = st.sampled_from(WORDS) | st.integers(-1, 4) | st.integers() | st.floats() | st.booleans()
VALUES = st.recursive(
    SCALARS | st.text("ab01.,|\0é ", max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=2),
    max_leaves=5,
)
PLACES = st.sampled_from([(name, key) for name in KEYS for key in [*KEYS[name], None]])
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {toml(item)}' for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value)


def check(text, overrides=()):
    try:
        spec = parse_spec(text, overrides, origin="mutant")
    except InputError:
        return
    assert parse_spec(dump_spec(spec), origin="dump") == spec
    gate_columns(spec)


@seeded
@given(SAMPLES, st.lists(st.tuples(PLACES, st.none() | VALUES), min_size=1, max_size=3))
def test_changed_values(text, changes):
    data = tomli.loads(text)
    for (section, key), value in copy.deepcopy(changes):
        # An earlier change may have left no table here to change.
        with suppress(TypeError, IndexError, AttributeError):
            table = data.setdefault(section, {}) if key else data
            table = table[-1] if isinstance(table, list) else table
            table.pop(key or section, None)
            if value is not None:
                table[key or section] = value
    check("\n".join(f"{key} = {toml(value)}" for key, value in data.items()))


@seeded
@given(SAMPLES, st.lists(st.tuples(PLACES, st.sampled_from(["", "0", "1", "a"]), VALUES), max_size=3))
def test_overrides(text, changes):
    keys = (".".join(filter(None, (section, which, key))) for (section, key), which, _ in changes)
    check(text, [f"{key}={toml(value)}" for key, (*_, value) in zip(keys, changes, strict=True)])


@seeded
@given(SAMPLES, st.integers(0, len(BUILT_IN)), st.integers(0, 30), st.text("[]{}\"'=.,#\n\\−e09 a", max_size=4))
def test_damaged_text(text, start, length, insert):
    start %= len(text)
    check(text[:start] + insert + text[start + length :])


@pytest.mark.parametrize("text", [BUILT_IN, MATRICES], ids=["built in", "matrices"])
def test_the_schema_accepts_written_and_dumped_specs(text):
    jsonschema = pytest.importorskip("jsonschema")
    jsonschema.validate(tomli.loads(text), json_schema())
    jsonschema.validate(spec_as_dict(parse_spec(text, origin="sample")), json_schema())
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(tomli.loads(text.replace("duration", "length")), json_schema())


def test_every_key_is_described_in_the_schema_and_the_manual():
    manual = (Path(__file__).parents[2] / "docs" / "spec.md").read_text(encoding="utf-8")
    for keys in KEYS.values():
        for key, schema in keys.items():
            assert schema["description"]
            assert f"`{key}`" in manual
