"""The equation of motion, apart from the integrator: what evolves, under what, and how its end is scored."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from qctrl_cli.dynamics import Integrator, Splitting, System
from qctrl_cli.dynamics.steps import grid_error
from qctrl_cli.matrix import product
from qctrl_cli.model import Problem
from qctrl_cli.model.noise import NoiseNode
from qctrl_cli.solver.simulation.basis import cheapest_basis
from qctrl_cli.solver.simulation.fidelity import Score, score


class Equation(ABC):
    """An equation of motion at each node of the noise, in a basis of its own choice."""

    splitting: type[Splitting] = Splitting
    """This fourth-order scheme can step the equation."""
    systems: list[System]
    """An integrator steps these terms at each node. They are in rad/ns."""
    initial: np.ndarray
    """These states are evolved, as complex [row, column]. The columns evolve independently."""
    watched: np.ndarray
    """Populations are followed from these states, which are the target's initial ones, one to a column."""

    def __init__(self, problem: Problem, nodes: Sequence[NoiseNode]) -> None:
        self.problem, self.weights = problem, np.array([node.weight for node in nodes])

    @property
    @abstractmethod
    def closed(self) -> "Schroedinger":
        """This is the equation at the same nodes without decay."""

    @abstractmethod
    def stepped_by(self, scheme: type[Integrator]) -> type[Integrator]:
        """Return the scheme that was asked for, or the one that takes its place for this equation."""

    @abstractmethod
    def score(self, finals: np.ndarray, phases: np.ndarray | None = None, *, normalized: bool = True) -> Score:
        """Return the infidelity of finals [node, row, column] at each node, with its exact derivative by them.

        The angles of free rotations that are not given are fitted to the weighted mean. A `normalized` score must not
        reward an integrator for letting the norm grow.
        """

    @abstractmethod
    def grid_error(self, coarse: np.ndarray, fine: np.ndarray) -> float:
        """Return the infidelity between one pulse's final states on two grids, or 1 if either is not finite."""

    @abstractmethod
    def outside(self, final: np.ndarray) -> float:
        """Return the mean population outside the essential states, for one node's evolved `initial`."""

    @abstractmethod
    def populations(self, states: np.ndarray, kets: np.ndarray) -> np.ndarray:
        """Return the populations [time, ket, column] of bare `kets` [N, ket] in the evolved `watched` states."""

    @abstractmethod
    def guard_population(self, states: np.ndarray) -> np.ndarray:
        """Return what the evolved `watched` states have outside the essential ones, as [time, column]."""


class Schroedinger(Equation):
    """i dψ/dt = H ψ for each initial state, scored by the gate infidelity J1."""

    def __init__(self, problem: Problem, nodes: Sequence[NoiseNode], *, may_turn: bool) -> None:
        super().__init__(problem, nodes)
        self.basis = cheapest_basis(problem, nodes, may_turn=may_turn)
        self.systems = [self.basis.system(node, problem.guard) for node in nodes]
        self.initial = self.watched = self.basis.from_bare(problem.target.initial)

    @property
    def closed(self) -> "Schroedinger":
        return self

    def stepped_by(self, scheme: type[Integrator]) -> type[Integrator]:
        return scheme

    def in_bare_basis(self, states: np.ndarray) -> np.ndarray:
        """Write evolved states [..., row, column] over the problem's own N states."""
        return self.basis.to_bare(states)

    def score(self, finals: np.ndarray, phases: np.ndarray | None = None, *, normalized: bool = True) -> Score:
        found = score(self.problem.target, self.basis.to_bare(finals), self.weights, phases, normalized=normalized)
        return found._replace(cotangents=self.basis.from_bare(found.cotangents))

    def grid_error(self, coarse: np.ndarray, fine: np.ndarray) -> float:
        return grid_error(coarse, fine)

    def outside(self, final: np.ndarray) -> float:
        return self.problem.target.outside(self.in_bare_basis(final))

    def populations(self, states: np.ndarray, kets: np.ndarray) -> np.ndarray:
        amplitudes = product(self.basis.from_bare(kets).conj().T, np.concatenate(states, axis=1))
        return abs(amplitudes.reshape(-1, len(states), states.shape[2]).swapaxes(0, 1)) ** 2

    def guard_population(self, states: np.ndarray) -> np.ndarray:
        problem = self.problem
        # One large product over all times is much quicker than a small one for each.
        flat = states.swapaxes(0, 1).reshape(states.shape[1], -1)
        if problem.is_dressed or self.basis.vectors is not None:
            essential = self.basis.from_bare(problem.target.allowed).conj().T @ flat
        else:
            essential = flat[np.isin(self.basis.kept, problem.space.allowed, kind="table")]
        total, inside = ((part.real**2 + part.imag**2).sum(axis=0) for part in (flat, essential))
        return np.maximum(total - inside, 0).reshape(len(states), -1)
