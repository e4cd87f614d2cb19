"""Describes the interface of whichever qctrl is imported, through its released public names alone.

`record.py` stores these descriptions of a release, and the tests compare today's with them.
"""

import inspect
import re
import shutil
from enum import Enum
from pathlib import Path

import qctrl_cli
from qctrl_cli.model import build_problem
from qctrl_cli.spec import load_sweep

HERE = Path(__file__).parent
# Both releases call themselves 0.1.0, so they go by the format version of their pulse files.
VERSIONS = (1, 2)


def unpack(folder=".", versions=VERSIONS):
    """Fill a folder with the files that the releases wrote, and their specs."""
    for version in versions:
        shutil.unpack_archive(HERE / f"version-{version}.tar.xz", folder, filter="data")


def flags_in(help_text):
    """Each flag that a command's help lists, with " VALUE" after it if it takes one."""
    flags = []
    for usage in re.findall(r"^  (-\S.*?)(?:  |$)", help_text, re.M):
        words = re.split(r"[ ,/]+", usage)
        flags += [word + " VALUE" * (not words[-1].startswith("-")) for word in words if word.startswith("-")]
    return flags


def spec_keys(node, schema, path=""):
    """The dotted keys of a JSON Schema, and `key=choice` for each of a key's choices."""
    if not isinstance(node, dict):
        return set()
    keys = {f"{path}={choice}" for choice in node.get("enum", [node["const"]] if "const" in node else [])}
    inner = [node.get("items"), *node.get("anyOf", []), *node.get("oneOf", []), *node.get("allOf", [])]
    if "$ref" in node:
        inner.append(schema["$defs"][node["$ref"].rpartition("/")[2]])
    for part in inner:
        keys |= spec_keys(part, schema, path)
    for name, part in node.get("properties", {}).items():
        key = f"{path}.{name}".lstrip(".")
        keys |= {key} | spec_keys(part, schema, key)
    return keys


def json_keys(value, path=""):
    """The dotted keys of a command's output. Those of a list's entries are pooled."""
    if isinstance(value, list):
        return set().union(*(json_keys(entry, f"{path}[]") for entry in value))
    if not isinstance(value, dict):
        return set()
    keys = {f"{path}.{name}".lstrip("."): entry for name, entry in value.items()}
    return set(keys).union(*(json_keys(entry, key) for key, entry in keys.items()))


def parameters(function):
    """A signature as words: `a` is required, `a=` optional, `/a` positional only, `:a` keyword only."""
    marks = {"POSITIONAL_ONLY": "/", "KEYWORD_ONLY": ":", "VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}
    return " ".join(
        marks.get(parameter.kind.name, "") + parameter.name + "=" * (parameter.default is not parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
    )


def is_own(value):
    return type(value).__module__.startswith("qctrl_cli")


def members(value):
    """The public names of a class or an object, but for those that a library's base class gives it."""
    kind = value if isinstance(value, type) else type(value)
    inherited = {name for base in kind.__mro__ if not base.__module__.startswith("qctrl_cli") for name in dir(base)}
    names = set(dir(value)) | set(kind.__members__ if issubclass(kind, Enum) else ())
    return sorted(name for name in names - inherited if not name.startswith("_"))


def returned_objects(version=VERSIONS[-1]):
    """What the public functions return, by the names that the record's expressions use.

    The current folder must hold the archives' files.
    """
    shortest = qctrl_cli.read_pulse("shortest.h5")
    objects = {
        "result": qctrl_cli.optimize("plain.toml"),
        "stored": shortest,
        "simulation": qctrl_cli.simulate(shortest, gradient=True),
        "noisy": qctrl_cli.load_spec("noisy.toml"),
        "matrices": qctrl_cli.load_spec("matrices.toml"),
        "pair": qctrl_cli.load_spec("virtual_z.toml"),
        "sweep": load_sweep("sweep.toml"),
        "problem": (problem := build_problem(qctrl_cli.load_spec("virtual_z.toml"))),
        "transitions": problem.transitions(problem.drives[0]),
    }
    if version == 1:
        return objects
    for name in ("instrument", "flux", "samples", "lindblad", "circuit", "part"):
        objects[name] = qctrl_cli.read_pulse(f"{name}.h5")
        objects[f"{name}_problem"] = build_problem(objects[name].spec)
    return objects | {"gates": load_sweep("gates.toml"), "decayed": qctrl_cli.simulate("lindblad.h5")}
