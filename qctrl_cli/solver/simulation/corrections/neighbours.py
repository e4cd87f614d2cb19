"""What idle neighbours do to a gate, worked out from simulations that have one neighbour each.

Infidelities do not add over neighbours, because their errors interfere, but the operators do combine. With U₀ the gate
alone and U_k the gate beside neighbour k, the gate beside all of them is nearly U₀ Π (U₀⁻¹ U_k).

The target of a neighbour is the identity, so only the mean of U_k over the neighbour's states enters the fidelity.
That mean differs from U₀ by a turn, which a pulse can make up for. It also has a smaller norm, by as much as the
neighbour was flipped or became entangled with the gate's qudits, and that part of the fidelity is lost.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qctrl_cli.controls import Signal
from qctrl_cli.model import Problem
from qctrl_cli.model.correction import Correction
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.converge import converge, state_error_for
from qctrl_cli.solver.simulation.equations import closed_equation
from qctrl_cli.waiting import phase

_TINY = 1e-300


class _Neighbour:
    """One neighbour's share, from the final states of the model that has it. Arrays are in the gate's frame."""

    def __init__(self, model: Problem, finals: np.ndarray, alone: np.ndarray, place: int) -> None:
        """The neighbour is the qudit at `place`, and only its couplers come after it."""
        self._frame, self._alone, self.name = model.gate_frame, alone, model.space.names[place]
        size, columns = alone.shape
        self._count = finals.shape[1] // columns
        self._shape = size, model.space.levels[place], -1, columns, self._count
        states = self._frame.of(finals).reshape(self._shape)
        # These are the final states in which the neighbour is back where it started, for each of its levels.
        self._returned = np.array([states[:, level, 0, :, level] for level in range(self._count)])
        self._overlap = np.vdot(*self._returned[:2]) + _TINY if model.target.free_phases else 1.0
        self.phase = float(np.angle(self._overlap))
        """This is the neighbour's virtual Z, or 0 if that is not free."""
        self._has_free_phase = model.target.free_phases
        self._weights = np.exp(-1j * self.phase * np.arange(self._count)) / self._count
        self.mean = np.tensordot(self._weights, self._returned, 1)
        self.survival = float(np.vdot(self.mean, self.mean).real) / columns + _TINY
        self.turn = alone.conj().T @ self.mean
        """This is U₀⁻¹ U_k, among the columns."""
        self.stray = self.mean - alone @ self.turn
        """This is what the neighbour sends out of their span, as into guard states."""

    def pull_back(self, by_turn: np.ndarray, by_stray: np.ndarray, by_survival: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradients by the final states alone, in the gate's frame, and by those of this model."""
        by_turn = by_turn - self._alone.conj().T @ by_stray
        by_alone = self.mean @ by_turn.conj().T - by_stray @ self.turn.conj().T
        by_mean = by_stray + self._alone @ by_turn + 2 * by_survival / self.mean.shape[1] * self.mean
        by_returned = self._weights.conj()[:, None, None] * by_mean
        if self._has_free_phase:
            slope = np.tensordot(-1j * np.arange(self._count) * self._weights, self._returned, 1)
            by_phase = np.vdot(by_mean, slope).real
            by_returned[0] -= 1j * by_phase / self._overlap * self._returned[1]
            by_returned[1] += 1j * by_phase / np.conj(self._overlap) * self._returned[0]
        by_states = np.zeros((self._frame.space.size, self.mean.shape[1] * self._count), complex)
        for level in range(self._count):
            by_states.reshape(self._shape)[:, level, 0, :, level] = by_returned[level]
        return by_alone, self._frame.to_states(by_states)


class NeighbourEffect:
    """Beside all the neighbours, final states Ψ become Ψ · `turn` + `stray`, and their fidelity falls by `survival`."""

    def __init__(self, models: Sequence[Problem], finals: Sequence[np.ndarray]) -> None:
        """Take `Problem.neighbours`, and the final states [N, columns] of each of those models."""
        self.frame = models[0].gate_frame
        self.alone = self.frame.of(finals[0])
        place = len(models[0].space.names)
        pairs = zip(models[1:], finals[1:], strict=True)
        self._neighbours = [_Neighbour(model, states, self.alone, place) for model, states in pairs]
        self.turn, self.stray = np.eye(self.alone.shape[1], dtype=complex), np.zeros_like(self.alone)
        self._before_each = []
        for neighbour in self._neighbours:
            self._before_each.append((self.turn, self.stray))
            self.stray = self.stray @ neighbour.turn + neighbour.stray @ self.turn
            self.turn = self.turn @ neighbour.turn
        self.survival = float(np.prod([neighbour.survival for neighbour in self._neighbours]))

    @property
    def phases(self) -> dict[str, float]:
        """Each neighbour has this virtual Z, in rad."""
        return {neighbour.name: neighbour.phase for neighbour in self._neighbours}

    @property
    def losses(self) -> dict[str, float]:
        """Each neighbour adds this infidelity by being flipped or entangled."""
        return {neighbour.name: 1 - neighbour.survival for neighbour in self._neighbours}

    @property
    def correction(self) -> Correction:
        return Correction(self.frame.space.levels, self.alone, self.alone @ self.turn + self.stray, self.survival)

    def pull_back(
        self, by_turn: np.ndarray, by_stray: np.ndarray, by_survival: float, by_alone: np.ndarray
    ) -> list[np.ndarray]:
        """Turn gradients by this effect's attributes into those by the final states of each model."""
        by_finals = []
        for neighbour, (turn, stray) in zip(self._neighbours[::-1], self._before_each[::-1], strict=True):
            through_alone, by_own = neighbour.pull_back(
                turn.conj().T @ by_turn + stray.conj().T @ by_stray,
                by_stray @ turn.conj().T,
                by_survival * self.survival / neighbour.survival,
            )
            by_alone = by_alone + through_alone
            by_finals.append(by_own)
            by_turn = by_turn @ neighbour.turn.conj().T + neighbour.stray.conj().T @ by_stray
            by_stray = by_stray @ neighbour.turn.conj().T
        return [self.frame.to_states(by_alone), *by_finals[::-1]]


@phase("simulating the neighbours")
def neighbour_effect(problem: Problem, arriving: Signal, workers: Workers) -> NeighbourEffect:
    """Simulate a problem's neighbours under the signal that arrives on the lines, which may outlast the gate."""
    rest = arriving.outline.duration - problem.duration
    models = [replace(model, target=model.target.after_idling(rest)) for model in problem.neighbours]
    # The errors of the separate simulations add up, so each must be a little smaller.
    error = state_error_for(problem.goal.infidelity) / len(models)
    finals = []
    for model in models:
        equation = closed_equation(model)
        run, _ = converge(equation, arriving.through(*model.line.shared), workers, error)
        finals.append(equation.in_bare_basis(run.finals[0]))
    return NeighbourEffect(models, finals)


def with_neighbours_counted(
    problem: Problem, arriving: Signal, workers: Workers
) -> tuple[Problem, NeighbourEffect | None]:
    """Put the neighbours' effect on one signal into the target, so that every figure of that signal includes them."""
    if not problem.neighbours:
        return problem, None
    effect = neighbour_effect(problem, arriving, workers)
    return replace(problem, neighbours=()).corrected(effect.correction), effect
