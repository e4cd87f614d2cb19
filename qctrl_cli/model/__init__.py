"""Spec to arrays: operators, frames, target, guard weights, carriers and splines, in rad/ns and ns."""

from qctrl_cli.model.problem import DriveLine, Problem, build_problem
from qctrl_cli.model.pulse import Pulse, Waveform

__all__ = ["DriveLine", "Problem", "Pulse", "Waveform", "build_problem"]
