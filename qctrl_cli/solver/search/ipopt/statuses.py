"""What each of IPOPT's return statuses means for the search, and what the user is told of it.

The numbers and names are those of IpReturnCodes_inc.h in IPOPT 3.14.
"""

from enum import Enum, auto
from typing import NamedTuple


class Outcome(Enum):
    STATIONARY = auto()
    """IPOPT takes no further step, and the gradient vanishes."""
    STUCK = auto()
    """IPOPT takes no further step, although the gradient does not vanish. Another start or shape may get further."""
    AT_LIMIT = auto()
    """IPOPT has reached a limit that the user set in [optimizer.ipopt]."""
    FAILED = auto()
    """IPOPT cannot work on this problem, so the search ends."""


class IpoptEnd(NamedTuple):
    """Why IPOPT stopped by itself."""

    outcome: Outcome
    description: str = ""
    """The words that follow "IPOPT" in a message."""

    @property
    def ends_the_search(self) -> bool:
        return self.outcome in (Outcome.AT_LIMIT, Outcome.FAILED)


STOPPED_BY_CALLBACK, INVALID_OPTION, INVALID_NUMBER, OUT_OF_MEMORY = 5, -12, -13, -102

_STATUSES = {
    0: (Outcome.STUCK, "Solve_Succeeded", "met its tolerance while the objective was still falling"),
    1: (Outcome.STUCK, "Solved_To_Acceptable_Level", "met its acceptable tolerance while the objective was falling"),
    2: (Outcome.FAILED, "Infeasible_Problem_Detected", "took the problem for infeasible"),
    3: (Outcome.STUCK, "Search_Direction_Becomes_Too_Small", "found its steps too small to go on"),
    4: (Outcome.FAILED, "Diverging_Iterates", "took its iterates for diverging"),
    6: (Outcome.FAILED, "Feasible_Point_Found", "looked only for a feasible point"),
    -1: (Outcome.AT_LIMIT, "Maximum_Iterations_Exceeded", "reached its limit on iterations"),
    -2: (Outcome.STUCK, "Restoration_Failed", "found no step that lowers the objective"),
    -3: (Outcome.STUCK, "Error_In_Step_Computation", "could not compute a step"),
    -4: (Outcome.AT_LIMIT, "Maximum_CpuTime_Exceeded", "reached its limit on processor time"),
    -5: (Outcome.AT_LIMIT, "Maximum_WallTime_Exceeded", "reached its limit on wall time"),
    -10: (Outcome.FAILED, "Not_Enough_Degrees_Of_Freedom", "found too few free variables"),
    -11: (Outcome.FAILED, "Invalid_Problem_Definition", "refused the problem"),
    INVALID_NUMBER: (Outcome.STUCK, "Invalid_Number_Detected", "met a value that is not a finite number"),
    -100: (Outcome.FAILED, "Unrecoverable_Exception", "met an error from which it cannot recover"),
    -101: (Outcome.FAILED, "NonIpopt_Exception_Thrown", "met an error in a library that it calls"),
    -199: (Outcome.FAILED, "Internal_Error", "met an internal error"),
}


def end_of(status: int, *, gradient_vanishes: bool) -> IpoptEnd:
    """No status proves a minimum by itself: a loose tolerance gives success, and rounding at a minimum gives errors."""
    outcome, name, words = _STATUSES.get(status, (Outcome.FAILED, "unknown", "returned a status that is not known"))
    if outcome is Outcome.STUCK and gradient_vanishes:
        return IpoptEnd(Outcome.STATIONARY)
    return IpoptEnd(outcome, f"{words} (status {status}, {name})")
