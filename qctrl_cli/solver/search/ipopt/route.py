"""Which IPOPT runs: cyipopt's where that is installed, and otherwise the one in casadi's wheel."""

import contextlib
import functools
import importlib.util
import os
import re
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

from qctrl_cli.errors import InputError, SystemFault
from qctrl_cli.importing import postponed

# A class with the arguments and methods of `cyipopt.Problem`.
Program = Callable[..., Any]

_VARIABLE = "QCTRL_IPOPT"
# Earlier releases ignore the callback that stops IPOPT.
_OLDEST_CYIPOPT = (1, 4, 1)


def _import_cyipopt() -> ModuleType:
    """Import cyipopt without its interface in SciPy's style, since importing SciPy takes as long as a small search.

    A user's own code may want that interface, so the package is completed once it is asked for a name that it lacks.
    """
    if "cyipopt" in sys.modules:
        return importlib.import_module("cyipopt")
    with contextlib.ExitStack() as stack:
        stack.enter_context(postponed("cyipopt.scipy_interface"))
        # Where the compiled module stands outside the package, its namesake inside only has aliases of that interface.
        if importlib.util.find_spec("ipopt_wrapper"):
            stack.enter_context(postponed("cyipopt.ipopt_wrapper"))
        package = importlib.import_module("cyipopt")

    def complete(name: str) -> Any:
        vars(package).pop("__getattr__", None)
        return getattr(importlib.reload(package), name)

    vars(package)["__getattr__"] = complete
    return package


def _cyipopt() -> Program:
    cyipopt = _import_cyipopt()
    if tuple(map(int, re.findall(r"\d+", cyipopt.__version__)[:3])) < _OLDEST_CYIPOPT:
        raise ImportError(f"{cyipopt.__version__} cannot be stopped; 1.4.1 or newer is needed")
    return cyipopt.Problem


def _casadi() -> Program:
    from qctrl_cli.solver.search.ipopt import casadi as casadi_ipopt

    casadi_ipopt.library()
    return casadi_ipopt.BoundedProgram


_ROUTES: dict[str, Callable[[], Program]] = {"cyipopt": _cyipopt, "casadi": _casadi}


@functools.cache
def load_ipopt() -> Program:
    """Load the library, and return the class that hands a problem to it."""
    wanted = os.environ.get(_VARIABLE, "")
    if wanted and wanted not in _ROUTES:
        raise InputError(f"{_VARIABLE}: {wanted!r} is no route to IPOPT. Set it to cyipopt or casadi, or unset it.")
    causes = []
    for name in [wanted] if wanted else _ROUTES:
        try:
            return _ROUTES[name]()
        except ImportError as error:
            causes.append(f"{name}: {error}")
    fix = f"Unset {_VARIABLE}, or install that package" if wanted else 'Run pip install "casadi>=3.8"'
    raise SystemFault(f"IPOPT cannot be loaded ({'; '.join(causes)}). {fix}.")
