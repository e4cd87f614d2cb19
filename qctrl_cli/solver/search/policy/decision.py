"""What the policy can decide, and the loop carries out."""

import math
from enum import Enum, auto
from typing import NamedTuple


class Action(Enum):
    DESCEND = auto()
    CHECK_GRID = auto()
    """Refine the steps and the rule for the noise, until their errors are small beside the infidelity `value`."""
    REFINE_GRID = auto()
    REFINE_NOISE_RULE = auto()
    VERIFY = auto()
    LOWER_AIM = auto()
    """To `value`."""
    REWEIGH_LEAKAGE = auto()
    """To `value`."""
    STIFFEN_PENALTY = auto()
    """To `value`."""
    WEIGH_TAIL = auto()
    """Give what arrives outside the gate the weight `value`."""
    WEIGH_COST = auto()
    """Give what `optimizer.minimize` names the weight `value`."""
    TRY_NEXT_START = auto()
    RESUME_RIVAL = auto()
    """Go on with the best of the starts that were set aside."""
    CHECK_LEVELS = auto()
    ADD_LEVELS = auto()
    ADD_CARRIERS = auto()
    REFINE_SHAPE = auto()
    """And race the pulse against `value` fresh starts in the finer shape."""
    RESTART = auto()
    ACCEPT = auto()
    STOP_STALLED = auto()
    STOP_AT_LIMIT = auto()
    STOP_TRUNCATED = auto()
    """The pulse leans on the truncation, and more levels have not mended that."""
    STOP_UNTRUE = auto()
    """A fixed grid or a noise rule shows figures that the truth does not."""


class Decision(NamedTuple):
    action: Action
    value: float = math.nan
