"""The examples in the docstrings run, and print what they show."""

import doctest
import importlib
import shutil

import pytest
from support import ROOT, X_GATE

MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "qctrl_cli").rglob("*.py"))
    if ">>>" in path.read_text("utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_run(name, solved):
    """An example sees its module's names, and the files x_gate.toml and x_gate.h5."""
    shutil.copy(X_GATE, ".")
    shutil.copy(solved("x_gate"), ".")
    failed, attempted = doctest.testmod(importlib.import_module(name), verbose=False)
    assert attempted and not failed
