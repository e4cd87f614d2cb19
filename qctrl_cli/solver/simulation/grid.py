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
from qctrl_cli.solver.simulation.equations import equation_of
from qctrl_cli.solver.simulation.pruning import NO_STATES, without_states
from qctrl_cli.spec import limits
from qctrl_cli.waiting import phase

# The infidelity between the grid's result and the truth may be this share of the goal.
_SHARE_OF_GOAL = 0.03
# Below this, rounding would hide the grid's error.
_LEAST_TOLERANCE = 1e-14
# Each channel, and the drift, needs this much for a sample of the controls, of the gradient and of their temporaries.
_BYTES_PER_SAMPLE = 100
# Density matrices take only this share of their memory in a simulation that needs no gradient.
_SHARE_WITHOUT_GRADIENT = 0.4


class GridChoice:
    """The integrator and the first number of steps, chosen without a simulation. Only `refined` measures an error."""

    @phase("preparing the equations")
    def __init__(self, problem: Problem, amplitudes: np.ndarray) -> None:
        """`amplitudes` has the |d| that each drive is expected to reach, in rad/ns."""
        self._problem, stepping, scales = problem, problem.spec.solver, Scales(*problem.outline_at(amplitudes))
        self.equation = equation_of(problem)
        """This is the equation of the device without noise."""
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
        # Gauss-Newton's grid must be aligned too, or it misleads the search for hundreds of iterations.
        self.least_splitting_steps = self.aligned(Splitting.least_steps(system, scales))
        # Verification refines its grid until it converges, which usually takes about this many steps.
        self._verification_steps = 4 * self.least_splitting_steps
        if (needed := max(self.first_steps, self._verification_steps)) > limits.MAX_STEPS:
            raise InputError(
                f"{problem.spec.origin}: gate.duration: this problem needs {needed:,} time steps, above the limit of "
                f"{limits.MAX_STEPS:,}. Check the units of the duration, the carriers and the Kerr terms, that each "
                "rotating_frequency is near its qudit's frequency, and solver.steps_per_period if it is set."
            )

    def aligned(self, steps: int) -> int:
        """Round a number of steps up, so that the grid is aligned with the jumps between held samples."""
        return self._jumps * math.ceil(steps / self._jumps)

    @property
    def memory(self) -> float:
        """This is about how many bytes a process needs to simulate the problem."""
        problem = self._problem
        samples = max(
            self.first_steps * self.scheme.samples_per_step, self._verification_steps * Splitting.samples_per_step
        )
        samples += max(waveform.modulus_steps for waveform in problem.shape.waveforms)
        nodes = math.prod(source.points for source in problem.spec.noise)
        is_open, size = problem.is_open, self.equation.systems[0].size
        densities = density_matrix_bytes(problem, size, nodes) if is_open else 0.0
        controls = _BYTES_PER_SAMPLE * samples * (len(problem.channels) + 1)
        return BASE_BYTES + controls + densities + model_bytes(problem, nodes)

    @property
    def memory_of_level_checks(self) -> float:
        """This is about how many more bytes it needs while a pulse is verified with more levels."""
        problem = self._problem
        growth = growth_of_level_checks(problem)
        size = math.ceil(growth * self.equation.systems[0].size)
        densities = _SHARE_WITHOUT_GRADIENT * density_matrix_bytes(problem, size, 1) if problem.is_open else 0.0
        return densities + model_bytes(problem, 1, growth)

    @phase("choosing the time steps")
    def refined(
        self, pulse: Pulse, steps: int, workers: Workers, tolerance: float | None = None,
        spare: np.ndarray = NO_STATES, rounding: float = 0.0,
    ) -> int:  # fmt: skip
        """Return the first number of steps, from `steps` on, at which the measured error is within the tolerance.

        It is measured without the `spare` states, and with the `rounding` that an `Ensemble` takes.
        """
        problem, equation = self._problem, without_states(self.equation, spare)

        def error_at(count: int) -> float:
            return self.equation.grid_error(finals_at(count), finals_at(2 * count))

        def finals_at(count: int) -> np.ndarray:
            ensemble = Ensemble(equation, self.scheme, problem.duration, count * self._jumps, workers, rounding)
            return ensemble.forward(problem.chain(ensemble.grid).forward(pulse.vector)[-1]).finals

        # The steps are counted in multiples of the jumps, so that every grid that is tried is aligned.
        first, most = self.aligned(max(steps, self.least_steps)) // self._jumps, limits.MAX_STEPS // self._jumps
        return self._jumps * sufficient_steps(self.scheme, error_at, first, tolerance or self.tolerance, most)
