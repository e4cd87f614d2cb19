"""Which integrator a problem gets, how many steps, and the memory that they take."""

import math

import numpy as np

from qctrl_cli.controls import Pulse
from qctrl_cli.dynamics import INTEGRATORS, Scales, Splitting
from qctrl_cli.dynamics.steps import cheapest_scheme, steps_for_period_rule, sufficient_steps
from qctrl_cli.errors import InputError
from qctrl_cli.model import Problem
from qctrl_cli.model.checks.memory import BASE_BYTES, density_matrix_bytes, model_bytes
from qctrl_cli.model.device.levels import growth_of_level_checks
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.ensemble import Ensemble
from qctrl_cli.solver.simulation.equation import equation_of
from qctrl_cli.spec import limits
from qctrl_cli.waiting import phase

# The infidelity between the grid's result and the truth may be this share of the goal.
_SHARE_OF_GOAL = 0.03
# Below this, rounding would hide the grid's error.
_LEAST_TOLERANCE = 1e-14
# The controls, their real channels, the gradient and their temporaries, for each drive and the drift.
_BYTES_PER_SAMPLE = 100
_SHARE_WITHOUT_GRADIENT = 0.4


class GridChoice:
    """Settled without any simulation, up to the measured `refined` count."""

    @phase("preparing the equations")
    def __init__(self, problem: Problem, amplitudes: np.ndarray) -> None:
        """`amplitudes` has the |d| that each drive is expected to reach, in rad/ns."""
        self._problem, stepping, scales = problem, problem.stepping, Scales(*problem.outline_at(amplitudes))
        self.equation = equation_of(problem)
        """On the nominal device."""
        system = self.equation.systems[0]
        self.tolerance = max(_SHARE_OF_GOAL * problem.goal.infidelity, _LEAST_TOLERANCE)
        self.scheme = self.equation.stepped_by(
            INTEGRATORS.get(stepping.integrator)
            or cheapest_scheme(INTEGRATORS.values(), system, scales, self.tolerance)
        )
        if not issubclass(self.scheme, Splitting):
            self.equation = equation_of(problem, scheme=self.scheme)
            system = self.equation.systems[0]
        jumps = problem.line.jumps(problem.shape)
        # A symmetric step is nearly as good with a jump in its very middle, which allows three steps for two samples.
        self._jumps = jumps // math.gcd(jumps, 2)
        self.least_steps = self.aligned(self.scheme.least_steps(system, scales))
        fixed = stepping.steps
        if stepping.steps_per_period is not None:
            fixed = steps_for_period_rule(system, scales, stepping.steps_per_period)
        self.is_fixed = fixed is not None
        self.first_steps = fixed or self.least_steps
        # Gauss-Newton's grid too: out of step with the samples, it misleads the search for hundreds of iterations.
        self.least_splitting_steps = self.aligned(Splitting.least_steps(system, scales))
        self._verification_steps = 4 * self.least_splitting_steps  # as a rule
        if (needed := max(self.first_steps, self._verification_steps)) > limits.MAX_STEPS:
            raise InputError(
                f"{problem.origin}: gate.duration: this problem needs {needed:,} time steps, above the limit of "
                f"{limits.MAX_STEPS:,}. Check the units of the duration, the carriers and the Kerr terms, that each "
                "rotating_frequency is near its qudit's frequency, and solver.steps_per_period if it is set."
            )

    def aligned(self, steps: int) -> int:
        """The first count from `steps` on that is in step with the jumps of held samples."""
        return self._jumps * math.ceil(steps / self._jumps)

    @property
    def memory(self) -> float:
        """The bytes that a process needs to simulate the problem, roughly."""
        problem = self._problem
        samples = max(
            self.first_steps * self.scheme.samples_per_step, self._verification_steps * Splitting.samples_per_step
        )
        samples += max(waveform.modulus_steps for waveform in problem.shape.waveforms)
        nodes = math.prod(source.points for source in problem.noise)
        is_open, size = problem.is_open, self.equation.systems[0].size
        densities = density_matrix_bytes(problem, size, nodes) if is_open else 0.0
        controls = _BYTES_PER_SAMPLE * samples * (len(problem.channels) + 1)
        return BASE_BYTES + controls + densities + model_bytes(problem, nodes)

    @property
    def memory_of_level_checks(self) -> float:
        """What the model with more levels takes beside that, while a pulse is verified."""
        problem = self._problem
        growth = growth_of_level_checks(problem)
        size = math.ceil(growth * self.equation.systems[0].size)
        densities = _SHARE_WITHOUT_GRADIENT * density_matrix_bytes(problem, size, 1) if problem.is_open else 0.0
        return densities + model_bytes(problem, 1, growth)

    @phase("choosing the time steps")
    def refined(self, pulse: Pulse, steps: int, workers: Workers, tolerance: float | None = None) -> int:
        """The first count from `steps` on at which the grid's measured error is within the tolerance."""
        problem = self._problem

        def error_at(count: int) -> float:
            return self.equation.grid_error(finals_at(count), finals_at(2 * count))

        def finals_at(count: int) -> np.ndarray:
            ensemble = Ensemble(self.equation, self.scheme, problem.duration, count * self._jumps, workers)
            return ensemble.forward(problem.chain(ensemble.grid).forward(pulse.vector)[-1]).finals

        # Counted in whole multiples, so that every grid is aligned.
        first, most = self.aligned(max(steps, self.least_steps)) // self._jumps, limits.MAX_STEPS // self._jumps
        return self._jumps * sufficient_steps(self.scheme, error_at, first, tolerance or self.tolerance, most)
