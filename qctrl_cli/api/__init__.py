"""The Python API: its functions, the checks on their arguments, and the result that they return."""

from typing import Any

__all__ = ["Spec", "calibrate", "load_spec", "optimize", "read_pulse", "simulate"]


def __getattr__(name: str) -> Any:
    """The commands use `arguments` without the solver, so the functions are imported on first use."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from qctrl_cli.api import calibration, functions

    return getattr(calibration if name == "calibrate" else functions, name)
