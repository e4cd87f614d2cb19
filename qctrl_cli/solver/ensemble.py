"""All columns on all devices, on one time grid: the sweeps behind one evaluation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qctrl_cli.dynamics import Integrator, System
from qctrl_cli.dynamics.blocks import column_blocks
from qctrl_cli.model import Problem
from qctrl_cli.model.noise import Device, vary
from qctrl_cli.solver.team import Team


class Propagation(NamedTuple):
    samples: np.ndarray
    finals: np.ndarray
    """[device, N, columns]."""
    leakages: np.ndarray
    """J2 on each device."""


def system_of(problem: Problem, device: Device | None = None) -> System:
    device = device or vary(problem)
    return System(problem.space.size, device.drift, device.operators, problem.guard)


class Ensemble:
    def __init__(
        self,
        systems: Sequence[System],
        initial: np.ndarray,
        scheme: type[Integrator],
        duration: float,
        steps: int,
        team: Team,
    ) -> None:
        self.integrators = [scheme(system, duration, steps) for system in systems]
        self.grid = self.integrators[0].grid
        self._scheme, self._initial, self._team = scheme, initial, team
        self._work = steps * scheme.step_work(systems[0])
        self._tasks = [(device, block) for device in range(len(systems)) for block in column_blocks(initial.shape[1])]

    def forward(self, controls: np.ndarray) -> Propagation:
        samples = self.integrators[0].channels(controls)
        finals = np.empty((len(self.integrators), *self._initial.shape), complex)
        leakages = np.zeros(len(self.integrators))
        tasks = [(self.integrators[device], samples, self._initial[:, block]) for device, block in self._tasks]
        results = self._team.map(self._scheme.forward, tasks, self._work)
        for (device, block), (final, leakage) in zip(self._tasks, results, strict=True):
            finals[device, :, block] = final
            leakages[device] += leakage
        return Propagation(samples, finals, leakages)

    def backward(self, run: Propagation, cotangents: np.ndarray, leakage_weights: np.ndarray) -> np.ndarray:
        """The gradient of Σ_device Re⟨cotangent, final⟩ + leakage_weight · J2 by the control samples."""
        tasks = [
            (
                self.integrators[device],
                run.samples,
                run.finals[device, :, block],
                cotangents[device, :, block],
                leakage_weights[device],
            )
            for device, block in self._tasks
        ]
        return np.asarray(sum(self._team.map(self._scheme.backward, tasks, self._work)))
