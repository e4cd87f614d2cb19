"""What several rules may decide. Each function returns None where its remedy is used up, or does not apply."""

from qctrl_cli.solver.objective.terms import leakage
from qctrl_cli.solver.search.policy.decision import Action, Decision
from qctrl_cli.solver.search.policy.progress import Progress
from qctrl_cli.solver.search.policy.thresholds import FIRST_AIM, HOPELESS_AIM, MOST_AIM_CUT, REFINEMENT_GAIN


def check_grid(progress: Progress, infidelity: float) -> Decision | None:
    grid = progress.grid
    is_known = grid.is_freshly_checked and grid.checked_for <= infidelity
    return None if grid.is_fixed or is_known else Decision(Action.CHECK_GRID, infidelity)


def lower_aim(progress: Progress, true_error: float) -> Decision | None:
    """Aim lower by the factor by which the verified error exceeded its tolerance."""
    aim = progress.error * FIRST_AIM / min(true_error, MOST_AIM_CUT)
    return Decision(Action.LOWER_AIM, aim) if aim >= HOPELESS_AIM else None


def make_heavier(progress: Progress, term: str) -> Decision | None:
    weight = progress.weights.heavier.get(term)
    return None if weight is None else Decision(Action.REWEIGH, weight, term)


def weigh_leakage(weight: float | None) -> Decision | None:
    return None if weight is None else Decision(Action.REWEIGH, weight, leakage.NAME)


def add_carriers(progress: Progress) -> Decision | None:
    return Decision(Action.ADD_CARRIERS) if progress.shape.can_add_carriers else None


def refine_shape(progress: Progress) -> Decision | None:
    shape = progress.shape
    is_promising = shape.has_coarse_flux or progress.latest.infidelity < REFINEMENT_GAIN * shape.refined_at
    return Decision(Action.REFINE_SHAPE) if shape.can_refine and is_promising else None
