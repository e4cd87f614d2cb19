"""Putting off imports that most runs never need, since start-up is most of a short run."""

import contextlib
import importlib
import pkgutil
import sys
from collections.abc import Callable, Iterator, Mapping
from types import ModuleType
from typing import Any


def lazy_exports(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """Make the `__getattr__` of a package, which imports each name from its `module:name` when it is asked for."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return pkgutil.resolve_name(homes[name])

    return find


@contextlib.contextmanager
def postponed(name: str, **known: Any) -> Iterator[None]:
    """In this block, an import of the module `name` gives a stand-in, unless the module is loaded already.

    The stand-in has only the `known` attributes, and gives nothing to `from name import *`. Asking it for any other
    imports the true module, and so does an import after the block.
    """
    stand_in = ModuleType(name)

    def withdraw() -> None:
        if sys.modules.get(name) is stand_in:
            del sys.modules[name]

    def find(attribute: str) -> Any:
        if attribute == "__path__":  # Every `from name import` asks for this, to see whether it is a package.
            raise AttributeError(attribute)
        withdraw()
        return getattr(importlib.import_module(name), attribute)

    vars(stand_in).update(known, __all__=[], __getattr__=find)
    sys.modules.setdefault(name, stand_in)
    try:
        yield
    finally:
        withdraw()
