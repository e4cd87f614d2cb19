"""The terms that a search adds to the infidelity. Each file holds one term, with the rule for its weight."""

from qctrl_cli.model import Problem
from qctrl_cli.solver.objective.terms.cost import Cost
from qctrl_cli.solver.objective.terms.limits import Limits
from qctrl_cli.solver.objective.terms.net_zero import NetZero
from qctrl_cli.solver.objective.terms.tail import Disturbance, Tail
from qctrl_cli.solver.objective.terms.term import Term

_KINDS: tuple[type[Term], ...] = (Limits, NetZero, Tail, Disturbance, Cost)


def terms_of(problem: Problem) -> dict[str, Term]:
    """Return the terms that this problem calls for, by name and with their first weights."""
    kinds = _KINDS
    if type(problem) is not Problem:  # It is a resonant stand-in, for which no ordinary run pays an import.
        from qctrl_cli.solver.objective.terms.band_limits import BandLimits

        kinds = tuple(BandLimits if kind is Limits else kind for kind in kinds)
    return {kind.name: term for kind in kinds if (term := kind.of(problem)) is not None}
