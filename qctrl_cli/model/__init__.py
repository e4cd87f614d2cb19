"""Spec to arrays: operators, frames, target, guard weights and carriers, in rad/ns and ns."""

from qctrl_cli.controls import Pulse, Waveform
from qctrl_cli.model.build import build_problem
from qctrl_cli.model.drives.wiring import DriveLine
from qctrl_cli.model.problem import Problem

__all__ = ["DriveLine", "Problem", "Pulse", "Waveform", "build_problem"]
