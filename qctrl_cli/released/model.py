"""Released names of `qctrl_cli.model`."""

from qctrl_cli.released import Aliases, Property

DRIVE_LINE = {"is_whole": "keeps_counter_rotating"}

PROBLEM: Aliases = {
    "approximates_device": Property("qctrl_cli.model.variants:approximates_device"),
    "goals": Property("qctrl_cli.released.goals:goals_of"),
    "with_duration": "qctrl_cli.model.variants:with_duration",
    "with_varying_gains": "qctrl_cli.model.variants:with_varying_gains",
    "without_rotating_wave": "qctrl_cli.model.variants:without_rotating_wave",
}
