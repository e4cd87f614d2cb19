"""Which IPOPT runs: cyipopt's where that is installed, and otherwise the one in casadi's wheel."""

import functools
import os
import re
from collections.abc import Callable
from types import ModuleType

from qctrl_cli.errors import InputError, SystemFault

_VARIABLE = "QCTRL_IPOPT"
# Earlier releases ignore the callback that stops IPOPT.
_OLDEST_CYIPOPT = (1, 4, 1)


def _cyipopt() -> ModuleType:
    import cyipopt

    if tuple(map(int, re.findall(r"\d+", cyipopt.__version__)[:3])) < _OLDEST_CYIPOPT:
        raise ImportError(f"{cyipopt.__version__} cannot be stopped; 1.4.1 or newer is needed")
    return cyipopt


def _casadi() -> ModuleType:
    from qctrl_cli.solver.search.ipopt import casadi as casadi_ipopt

    casadi_ipopt.library()
    return casadi_ipopt


_ROUTES: dict[str, Callable[[], ModuleType]] = {"cyipopt": _cyipopt, "casadi": _casadi}


@functools.cache
def load_ipopt() -> ModuleType:
    """A module with a `Problem` like cyipopt's."""
    wanted = os.environ.get(_VARIABLE, "")
    if wanted and wanted not in _ROUTES:
        raise InputError(f"{_VARIABLE}: {wanted!r} is no route to IPOPT. Set it to cyipopt or casadi, or unset it.")
    causes = []
    for name in [wanted] if wanted else _ROUTES:
        try:
            return _ROUTES[name]()
        except ImportError as error:
            causes.append(f"{name}: {error}")
    mend = f"Unset {_VARIABLE}, or install that package" if wanted else 'Run pip install "casadi>=3.8"'
    raise SystemFault(f"IPOPT cannot be loaded ({'; '.join(causes)}). {mend}.")
