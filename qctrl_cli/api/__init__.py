"""The Python API: its functions, the checks on their arguments, and the objects that they return."""

import importlib
from typing import Any

_HOMES = {
    "Spec": "functions",
    "budget": "budgeting",
    "calibrate": "calibration",
    "collect": "sweeping",
    "load_spec": "functions",
    "optimize": "functions",
    "read_pulse": "functions",
    "recover": "stopping",
    "scan": "scanning",
    "simulate": "functions",
    "sweep": "sweeping",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    """The commands use `arguments` without the solver, so the functions are imported on first use."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
