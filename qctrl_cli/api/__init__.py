"""The Python API: its functions, the checks on their arguments, and the objects that they return."""

from qctrl_cli.importing import lazy_exports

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
# The commands use `arguments` without the solver, so the functions are imported on first use.
__getattr__ = lazy_exports(__name__, {name: f"{__name__}.{home}:{name}" for name, home in _HOMES.items()})
