"""The Schrödinger equation in the laboratory frame, solved by split steps for speed, or in QuTiP."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil, prod, tau
from typing import NamedTuple

import numpy as np
import qutip
from truth.laboratory.operators import on

_QUTIP_OPTIONS = {"nsteps": 10**9, "method": "vern7", "normalize_output": False}
_QUTIP_POINTS_PER_PERIOD, _ROUNDING = 40, 1e-12


class Term(NamedTuple):
    """Adds c(t) A + h.c. to the Hamiltonian, where A acts on the qudit at one place."""

    place: int
    operator: np.ndarray
    coefficient: Callable


@dataclass(frozen=True)
class Hamiltonian:
    """A drift and its driven terms, in GHz. Signals may jump only at the borders of the `steps`."""

    levels: list[int]
    drift: np.ndarray
    terms: list[Term]
    duration: float
    steps: int

    @property
    def times(self):
        return np.linspace(0, self.duration, self.steps + 1)

    def backwards(self):
        """Gives the Hamiltonian that undoes this one, from the end to the start."""

        def undone(term):
            return term._replace(coefficient=lambda times: -term.coefficient(self.duration - times))

        return replace(self, drift=-self.drift, terms=list(map(undone, self.terms)))

    def final(self, states):
        """Evolves the columns of `states`. Two grids give a fourth-order result, by Richardson's extrapolation."""
        coarse, fine = (self._split_steps(states, factor * self.steps, kept=1)[0] for factor in (1, 2))
        return _extrapolated(coarse, fine)

    def trajectory(self, states):
        """Gives the states at all of the `times`, as [time, row, column]."""
        coarse, fine = (self._split_steps(states, factor * self.steps) for factor in (1, 2))
        return np.concatenate([states[None], _extrapolated(coarse, fine[1::2])])

    def weak_turn(self, times, width, origin):
        """Gives what weak signals do in steps of this width at these times since `origin`, with the drift undone.

        It is the first term of Magnus's series.
        """
        energies, vectors = np.linalg.eigh(self.drift)
        waves, half = np.exp(-1j * tau * np.outer(times, energies)), np.zeros(self.drift.shape, complex)
        for place, operator, coefficient in self.terms:
            half += (
                _dagger(vectors)
                @ on(place, operator, self.levels)
                @ vectors
                * (_dagger(waves) * coefficient(origin + times) @ waves)
            )
        return vectors @ _exponential(half + _dagger(half), width) @ _dagger(vectors)

    def _split_steps(self, states, steps, kept=None):
        """Each step is half a step of the drift, a kick by the drives, and the other half (Strang's splitting)."""
        width = self.duration / steps
        half = _exponential(self.drift, width / 2)
        whole, kicks = half @ half, self._kicks((np.arange(steps) + 0.5) * width, width)
        states, found = half.conj().T @ states, deque(maxlen=kept)
        for step in range(steps):
            states = whole @ states
            for shape, kick in kicks:
                states = kick[step] @ states.reshape(shape)
            states = states.reshape(len(whole), -1)
            found.append(states)
        return half @ np.array(found)

    def _kicks(self, times, width):
        """Gives each driven qudit's unitaries at these times, after the shape that puts that qudit on its own axis."""
        driven = {}
        for place, operator, coefficient in self.terms:
            driven[place] = driven.get(place, 0) + coefficient(times)[:, None, None] * operator
        return [
            ((prod(self.levels[:place]), self.levels[place], -1), _exponential(half + _dagger(half), width))
            for place, half in driven.items()
        ]

    def final_in_qutip(self, states, frequency, *, rotating=True, tolerance=1e-8):
        """Evolves the columns of `states` by QuTiP's own solver, under signals that are smooth and near `frequency`.

        With `rotating`, all qudits are followed in one frame at that frequency. This saves steps and drops no term.
        """
        frame = frequency if rotating else 0.0
        excitations = np.array([sum(ket) for ket in np.ndindex(*self.levels)])
        changes = np.subtract.outer(excitations, excitations) if rotating else np.zeros(self.drift.shape, int)
        periods = (2 * frame + frequency) * self.duration
        times = np.linspace(0, self.duration, 2000 + ceil(_QUTIP_POINTS_PER_PERIOD * periods))
        pieces = [(self.drift - frame * np.diag(excitations), np.ones(len(times)))]
        for place, operator, coefficient in self.terms:
            operator, values = on(place, operator, self.levels), coefficient(times)
            if np.allclose(operator, _dagger(operator)):
                pieces.append((operator, 2 * values.real))
            else:
                pieces += [(operator, values), (_dagger(operator), values.conj())]
        terms = []
        for operator, values in pieces:
            present = abs(operator) > _ROUNDING
            for change in np.unique(changes[present]):
                part = qutip.Qobj(tau * operator * (present & (changes == change)), dtype="csr")
                turning = values * np.exp(1j * tau * frame * change * times)
                terms.append([part, qutip.coefficient(turning, tlist=times, order=3)])
        solver = qutip.SESolver(qutip.QobjEvo(terms), options=_QUTIP_OPTIONS | {"atol": tolerance, "rtol": tolerance})
        finals = [solver.run(qutip.Qobj(state), [0, self.duration]).states[-1].full() for state in states.T]
        return np.exp(-1j * tau * frame * self.duration * excitations)[:, None] * np.hstack(finals)


def _extrapolated(coarse, fine):
    states = (4 * fine - coarse) / 3
    return states / np.linalg.norm(states, axis=-2, keepdims=True)


def _dagger(matrices):
    return matrices.conj().swapaxes(-1, -2)


def _exponential(hamiltonians, time):
    energies, vectors = np.linalg.eigh(hamiltonians)
    return (vectors * np.exp(-1j * tau * time * energies)[..., None, :]) @ _dagger(vectors)
