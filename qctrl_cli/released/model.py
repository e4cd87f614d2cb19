"""Released names of `qctrl_cli.model`."""

from typing import Any

from qctrl_cli.matrix import Matrix, sparse_product
from qctrl_cli.released import Aliases, Property

DRIVE_LINE = {"is_whole": "keeps_counter_rotating"}
SPACE = {"hop": "qctrl_cli.released.model:hop"}

PROBLEM: Aliases = {
    "blank": "shape",
    "first_blank": "first_shape",
    "origin": "spec.origin",
    "gate_qudits": "spec.gate.qudits",
    "settings": "spec.optimizer",
    "stepping": "spec.solver",
    "noise": "spec.noise",
    "may_lighten_leakage": "spec.guard.adaptive",
    "has_rotating_wave": "spec.has_rotating_wave",
    "lifetimes": Property("qctrl_cli.model.decay:lifetimes"),
    "text_file_shapes": Property("qctrl_cli.model.drives.transfer:text_file_shapes"),
    "least_duration": Property("qctrl_cli.solver.search.durations.playable:least_duration"),
    "has_automatic_resolution": Property("qctrl_cli.solver.search.plan:has_automatic_resolution"),
    "free_coefficients": Property("qctrl_cli.solver.objective.variables:free_coefficients"),
    "duration_grid": "qctrl_cli.solver.search.durations.playable:duration_grid",
    "with_settings": "qctrl_cli.model.variants:with_settings",
    "with_equation": "qctrl_cli.model.variants:with_equation",
    "approximates_device": Property("qctrl_cli.model.variants:approximates_device"),
    "goals": Property("qctrl_cli.released.goals:goals_of"),
    "with_duration": "qctrl_cli.model.variants:with_duration",
    "with_varying_gains": "qctrl_cli.model.variants:with_varying_gains",
    "without_rotating_wave": "qctrl_cli.model.variants:without_rotating_wave",
}


def hop(self: Any, to: str, source: str) -> Matrix:
    """Return a†_to a_source, with each qudit's `port` in place of its a."""
    return sparse_product(self.port(to).dagger(), self.port(source))
