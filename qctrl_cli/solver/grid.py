"""Which integrator a problem gets, and how many steps."""

import numpy as np

from qctrl_cli.dynamics import INTEGRATORS, Scales, Splitting
from qctrl_cli.dynamics.steps import cheapest_scheme, steps_for_period_rule, sufficient_steps
from qctrl_cli.errors import InputError
from qctrl_cli.model import Problem, Pulse
from qctrl_cli.solver.ensemble import Ensemble, system_of
from qctrl_cli.solver.team import Team
from qctrl_cli.spec import limits

# The infidelity between the grid's result and the truth may be this share of the goal.
_SHARE_OF_GOAL = 0.03
# Below this, rounding would hide the grid's error.
_LEAST_TOLERANCE = 1e-14


class GridChoice:
    """Settled without any simulation, up to the measured `refined` count."""

    def __init__(self, problem: Problem, amplitudes: np.ndarray) -> None:
        self._problem, self._system = problem, system_of(problem)
        spec, blank = problem.spec, problem.blank
        scales = Scales(problem.duration, blank.waveforms[0].intervals, blank.highest_carrier, amplitudes)
        self.tolerance = max(_SHARE_OF_GOAL * spec.optimizer.target_infidelity, _LEAST_TOLERANCE)
        self.scheme = INTEGRATORS.get(spec.solver.integrator) or cheapest_scheme(
            INTEGRATORS.values(), self._system, scales, self.tolerance
        )
        self.least_steps = self.scheme.least_steps(self._system, scales)
        fixed = spec.solver.steps
        if spec.solver.steps_per_period is not None:
            fixed = steps_for_period_rule(self._system, scales, spec.solver.steps_per_period)
        self.is_fixed = fixed is not None
        self.first_steps = fixed or self.least_steps
        verification_steps = 4 * Splitting.least_steps(self._system, scales)  # at the least
        self.verification_samples = verification_steps * Splitting.samples_per_step
        if (needed := max(self.first_steps, verification_steps)) > limits.MAX_STEPS:
            raise InputError(
                f"{spec.origin}: gate.duration: this problem needs {needed:,} time steps, above the limit of "
                f"{limits.MAX_STEPS:,}. Check the units of the duration, the carriers and the Kerr terms, that each "
                "rotating_frequency is near its qudit's frequency, and solver.steps_per_period if it is set."
            )

    def refined(self, pulse: Pulse, steps: int, team: Team, tolerance: float | None = None) -> int:
        """The first count from `steps` on at which the grid's measured error is within the tolerance."""
        problem = self._problem

        def finals_at(count: int) -> np.ndarray:
            ensemble = Ensemble([self._system], problem.target.initial, self.scheme, problem.duration, count, team)
            return ensemble.forward(pulse.on_grid(*ensemble.grid)).finals

        steps = max(steps, self.least_steps)
        return sufficient_steps(self.scheme, finals_at, steps, tolerance or self.tolerance, limits.MAX_STEPS)
