"""Microwave pulses for gates on superconducting qudits.

>>> import qctrl_cli
>>> result = qctrl_cli.optimize(qctrl_cli.load_spec("cnot.toml"), "cnot.h5")
>>> qctrl_cli.simulate("cnot.h5", overrides=["qudit.q5.frequency=5.0633"]).infidelity
"""

from typing import TYPE_CHECKING, Any

from qctrl_cli.errors import InputError, SystemFault

if TYPE_CHECKING:
    from qctrl_cli.api.functions import Spec, load_spec, optimize, read_pulse, simulate

__version__ = "0.1.0"
__all__ = ["InputError", "Spec", "SystemFault", "load_spec", "optimize", "read_pulse", "simulate"]


def __getattr__(name: str) -> Any:
    """The functions and Spec bring in NumPy and pydantic, so they are imported on first use."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from qctrl_cli.api import functions

    return getattr(functions, name)


def __dir__() -> list[str]:
    return [*__all__, *(name for name in globals() if name.startswith("__"))]
