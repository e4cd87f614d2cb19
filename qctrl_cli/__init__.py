"""Microwave pulses for gates on superconducting qudits.

>>> import qctrl_cli
>>> result = qctrl_cli.optimize("x_gate.toml", "x.h5")
>>> detuned = qctrl_cli.simulate("x.h5", overrides=["qudit.q.frequency=5.001"])
>>> result.infidelity < 1e-4 < detuned.infidelity
True
"""

from typing import TYPE_CHECKING, Any

from qctrl_cli.errors import InputError, SystemFault
from qctrl_cli.version import __version__ as __version__

if TYPE_CHECKING:
    from qctrl_cli.api.budgeting import budget
    from qctrl_cli.api.calibration import calibrate
    from qctrl_cli.api.functions import Spec, load_spec, optimize, read_pulse, simulate
    from qctrl_cli.api.scanning import scan
    from qctrl_cli.api.stopping import recover
    from qctrl_cli.api.sweeping import collect, sweep

__all__ = [
    "InputError",
    "Spec",
    "SystemFault",
    "budget",
    "calibrate",
    "collect",
    "load_spec",
    "optimize",
    "read_pulse",
    "recover",
    "scan",
    "simulate",
    "sweep",
]


def __getattr__(name: str) -> Any:
    """The functions and Spec bring in NumPy and pydantic, so they are imported on first use."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from qctrl_cli import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return [*__all__, *(name for name in globals() if name.startswith("__"))]
