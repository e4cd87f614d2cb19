"""What an optimization would take, worked out before anything is simulated or any large array is made."""

import math
from collections.abc import Iterator

import numpy as np

from qctrl_cli.errors import InputError
from qctrl_cli.model import Problem, build_problem
from qctrl_cli.model.memory import BASE_BYTES, BYTES_PER_STATE_ENTRY, require_memory
from qctrl_cli.solver.grid import GridChoice
from qctrl_cli.solver.variables import Variables
from qctrl_cli.spec import Spec

# IPOPT factors the dense Hessian at every iteration, which takes about half a second at this size.
MOST_DENSE_PARAMETERS = 2500
_BYTES_PER_HESSIAN_ENTRY = 70
# The controls, their real channels, the gradient and their temporaries, for each drive and the drift.
_BYTES_PER_SAMPLE = 100
_BYTES_PER_TERM = 400


class Plan:
    def __init__(self, problem: Problem, amplitudes: np.ndarray | None = None) -> None:
        """With the `amplitudes` of a given pulse, it is a plan to simulate only that."""
        self.problem = problem
        self.variables = Variables(problem)
        self.grid = GridChoice(problem, self.variables.amplitudes if amplitudes is None else amplitudes)
        hessian = problem.spec.optimizer.hessian
        fits = len(self.variables) <= MOST_DENSE_PARAMETERS
        self.is_dense = amplitudes is None and (hessian == "bfgs" or (hessian == "auto" and fits))
        self.noise_nodes = math.prod(source.points for source in problem.spec.noise)
        self.memory = self._estimate_memory()
        """Bytes, roughly."""
        require_memory(problem.spec, self.memory)

    def missing_limits(self) -> str | None:
        """Why the problem can be simulated but not optimized, if that is so."""
        names = [d.name for d in self.problem.drives if d.max_amplitude is None and d.max_coefficient is None]
        if not names:
            return None
        return (
            f"{self.problem.spec.origin}: controls.max_amplitude: nothing limits the drive of {', '.join(names)}. "
            'To optimize, set max_amplitude (such as "30 MHz") or max_coefficient, in [controls] or in the [[drive]].'
        )

    def check_ipopt_options(self) -> None:
        if self.problem.spec.optimizer.ipopt:
            from qctrl_cli.solver.ipopt import check_options

            check_options(self.problem.spec)

    def warnings(self) -> Iterator[str]:
        origin, grid = self.problem.spec.origin, self.grid
        if message := self.missing_limits():
            yield message
        if grid.first_steps < grid.least_steps:
            yield (
                f"{origin}: solver.steps: {grid.first_steps:,} steps cannot follow this problem with "
                f"{grid.scheme.name}; it takes {grid.least_steps:,} at the least. Leave the steps out, and they are "
                "chosen by measured error."
            )

    def _estimate_memory(self) -> float:
        problem, grid = self.problem, self.grid
        samples = max(grid.first_steps * grid.scheme.samples_per_step, grid.verification_samples)
        samples += max(waveform.modulus_steps for waveform in problem.blank.waveforms)
        terms = len(problem.drift.values) + 2 * sum(len(drive.operator.values) for drive in problem.drives)
        per_node = BYTES_PER_STATE_ENTRY * problem.space.size * problem.target.gate.shape[1] + _BYTES_PER_TERM * terms
        return (
            BASE_BYTES
            + _BYTES_PER_SAMPLE * samples * (len(problem.drives) + 1)
            + self.noise_nodes * per_node
            + self.is_dense * _BYTES_PER_HESSIAN_ENTRY * len(self.variables) ** 2
        )


def plan_optimization(spec: Spec) -> Plan:
    plan = Plan(build_problem(spec))
    if message := plan.missing_limits():
        raise InputError(message)
    plan.check_ipopt_options()
    return plan
