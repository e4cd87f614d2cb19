"""What a pulse's page is drawn from."""

from collections.abc import Callable
from dataclasses import dataclass

from qctrl_cli.model import Problem
from qctrl_cli.model.populations import Populations
from qctrl_cli.model.result import Result


@dataclass(frozen=True)
class Subject:
    result: Result
    problem: Problem
    populations: Callable[[], Populations]
    """Calling this runs a simulation, so only the panels that show populations do."""
