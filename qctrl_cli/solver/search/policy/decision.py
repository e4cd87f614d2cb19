"""What the policy can decide, and the loop carries out."""

import math
from enum import Enum, auto
from typing import NamedTuple


class Action(Enum):
    DESCEND = auto()
    CHECK_GRID = auto()
    """Refine the steps and the rule for the noise, until their errors are small beside the infidelity `value`."""
    REFINE_GRID = auto()
    REFINE_MODEL = auto()
    """Go on from a cheap stand-in to the next truer one, or to the problem's own model."""
    REFINE_NOISE_RULE = auto()
    VERIFY = auto()
    LOWER_AIM = auto()
    """Verify next when the error over tolerance has fallen to `value`."""
    REWEIGH = auto()
    """Give the leakage or the term that is named `term` the weight `value`."""
    ADD_LEVELS = auto()
    ADD_CARRIERS = auto()
    REFINE_SHAPE = auto()
    RESTART = auto()
    ACCEPT = auto()
    STOP_STALLED = auto()
    STOP_AT_LIMIT = auto()
    """Stop because the iterations are used up, or because IPOPT cannot go on."""
    STOP_UNTRUE = auto()
    """Stop because the time grid or the rule for the noise gives false figures, and cannot be refined."""


class Decision(NamedTuple):
    action: Action
    value: float = math.nan
    term: str = ""
