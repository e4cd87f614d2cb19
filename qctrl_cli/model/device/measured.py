"""The bare frequencies and Kerr terms with which a model has the dressed levels of its device.

Those levels are measured ones, or the ones that the simulated part has within its whole chip.
"""

import contextlib
from collections.abc import Sequence
from math import tau
from typing import NamedTuple

import numpy as np

from qctrl_cli.errors import InputError
from qctrl_cli.model.device import hamiltonian
from qctrl_cli.model.device.chip_shifts import chip_shifts
from qctrl_cli.model.device.eigensystem import Eigensystem
from qctrl_cli.model.device.space import Space
from qctrl_cli.spec import Qudit, Spec

# The fit ends once every level is right to this many GHz, which is a hundredth of a Hz.
_TOLERANCE = 1e-11
_MOST_STEPS = 40
_OR_BARE = 'or set model.frequencies = "bare" if the values are those of the uncoupled qudits'


class _Level(NamedTuple):
    """A level that the fit must place. Level 1 is moved by the frequency, and level 2 by the Kerr term."""

    qudit: str
    number: int

    @property
    def key(self) -> str:
        return "frequency" if self.number == 1 else "self_kerr"


class _NoFit(Exception):
    """No bare values place `level`, because it lies in its avoided crossing with the state `rival`."""

    def __init__(self, level: _Level, rival: int) -> None:
        self.level, self.rival = level, rival


def bare_spec(spec: Spec, space: Space) -> Spec:
    """Return the spec with the parameters of its Hamiltonian, or raise InputError if no device has its measured ones.

    The fit is made with the levels of `space`, so the dressed levels are the same for any truncation.
    """
    shifts = chip_shifts(spec)
    is_measured = spec.model.frequencies == "measured"
    if not (shifts or is_measured):
        return spec
    bare = spec.unchecked(qudits=tuple(_shifted(qudit, shifts.get(qudit.name)) for qudit in spec.qudits))
    if levels := _levels_to_fit(spec):
        fit = _Fit(space, levels)
        if is_measured:
            try:
                bare = fit.solve(bare, fit.uncoupled_energies(spec))
            except _NoFit as failure:
                raise InputError(_too_close(spec) or _inside_a_crossing(spec, space, failure)) from None
        else:
            in_chip = fit.dressed_energies(spec) + [shifts[level.qudit][level.number - 1] for level in levels]
            # At a resonance the dressed labels mean little, and the shifted bare values are as good as any.
            with contextlib.suppress(_NoFit):
                bare = fit.solve(bare, in_chip)
    qudits = tuple(_on_its_curve(spec, given, fitted) for given, fitted in zip(spec.qudits, bare.qudits, strict=True))
    return spec.unchecked(qudits=qudits, model=spec.model.resolved(frequencies="bare"), surroundings=None)


def _shifted(qudit: Qudit, shifts: np.ndarray | None) -> Qudit:
    if shifts is None:
        return qudit
    first, second = shifts.tolist()
    is_linear = not qudit.self_kerr and qudit.circuit is None
    self_kerr = 0.0 if is_linear else qudit.self_kerr + 2 * first - second
    return qudit.resolved(frequency=qudit.frequency + first, self_kerr=self_kerr)


def _levels_to_fit(spec: Spec) -> list[_Level]:
    coupled = {name for coupling in spec.couplings if coupling.exchange for name in coupling.qudits}
    fitted = [qudit for qudit in spec.qudits if qudit.name in coupled and qudit.circuit is None]
    # A qudit with no anharmonicity is a resonator, and stays linear.
    anharmonic = [qudit for qudit in fitted if qudit.self_kerr and qudit.levels > 2]
    return [*(_Level(qudit.name, 1) for qudit in fitted), *(_Level(qudit.name, 2) for qudit in anharmonic)]


class _Fit:
    """Newton's method for the bare values. Energies are in GHz above the ground state, in the simulation's frame."""

    def __init__(self, space: Space, levels: Sequence[_Level]) -> None:
        self._levels = levels
        # The rotating-wave approximation conserves excitations, so that higher states have no say.
        self._states = np.flatnonzero((space.kets.sum(axis=1) <= 2) | (not space.has_rotating_wave))
        self._labels = np.searchsorted(self._states, [0, *(space.stride(name) * number for name, number in levels)])
        terms = (hamiltonian.term(space, level.key, [level.qudit]) for level in levels)
        self._slopes = np.array([term.real_diagonal[self._states] for term in terms]).T

    def uncoupled_energies(self, spec: Spec) -> np.ndarray:
        return self._above_ground(hamiltonian.drift(spec, Space(spec)).real_diagonal[self._states] / tau)

    def dressed_energies(self, spec: Spec) -> np.ndarray:
        return self._above_ground(self._eigensystem(spec).energies)

    def solve(self, spec: Spec, wanted: np.ndarray) -> Spec:
        """Starting from `spec`, find the one whose dressed energies are those `wanted`. Raises _NoFit."""
        closest: tuple[float, _NoFit] | None = None
        for _ in range(_MOST_STEPS):
            found = self._eigensystem(spec)
            misses = self._above_ground(found.energies) - wanted
            worst = int(abs(misses).argmax())
            if abs(misses[worst]) < _TOLERANCE:
                return spec
            if closest is None or abs(misses[worst]) < closest[0]:
                rival = self._states[found.rivals[self._labels[1 + worst]]]
                closest = abs(misses[worst]), _NoFit(self._levels[worst], int(rival))
            # By Hellmann and Feynman's theorem, an energy's derivative is the mean of the term in its state.
            means = abs(found.vectors(self._labels).T) ** 2 @ self._slopes
            spec = self._moved(spec, -np.linalg.lstsq(means[1:] - means[0], misses, rcond=1e-6)[0])
        assert closest is not None
        raise closest[1]

    def _eigensystem(self, spec: Spec) -> Eigensystem:
        # The space is built anew, since a true transmon's matrix elements follow its bare values.
        drift = hamiltonian.drift(spec, Space(spec)).restricted(self._states)
        return Eigensystem(drift.scaled(1 / tau), len(self._states))

    def _above_ground(self, energies: np.ndarray) -> np.ndarray:
        return energies[self._labels[1:]] - energies[0]

    def _moved(self, spec: Spec, steps: np.ndarray) -> Spec:
        qudits = {qudit.name: qudit for qudit in spec.qudits}
        for level, step in zip(self._levels, steps.tolist(), strict=True):
            qudit = qudits[level.qudit]
            qudits[level.qudit] = qudit.resolved(**{level.key: getattr(qudit, level.key) + step})
        return spec.unchecked(qudits=tuple(qudits.values()))


def _inside_a_crossing(spec: Spec, space: Space, failure: _NoFit) -> str:
    name, number = failure.level
    return (
        f"{spec.origin}: qudit.{name}.{'frequency' if number == 1 else 'anharmonicity'}: no bare device has this "
        f"measured value, which puts |{space.label(space.stride(name) * number)}> inside its avoided crossing with "
        f"|{space.label(failure.rival)}>. Check it and the exchange, {_OR_BARE}."
    )


def _too_close(spec: Spec) -> str | None:
    frequencies = {qudit.name: qudit.frequency for qudit in spec.qudits}
    for number, coupling in enumerate(spec.couplings):
        first, second = coupling.qudits
        apart = abs(frequencies[first] - frequencies[second])
        if apart <= 2 * abs(coupling.exchange):
            return (
                f"{spec.origin}: coupling.{number}.exchange: no bare device has these measured frequencies. Those of "
                f"{first} and {second} are {1e3 * apart:.6g} MHz apart, but an exchange J keeps them at least "
                f"2J = {2e3 * abs(coupling.exchange):.6g} MHz apart. Check the three values, {_OR_BARE}."
            )
    return None


def _on_its_curve(spec: Spec, given: Qudit, bare: Qudit) -> Qudit:
    """Give a tunable qudit the `max_frequency` that goes with its bare frequency.

    That key is a bare value, except that a qudit which was measured at its sweet spot stays there. The shift by the
    rest of a chip moves the whole curve, and so leaves the idle flux as it is.
    """
    if given.max_frequency is None:
        return bare
    if given.frequency == given.max_frequency:
        return bare.resolved(max_frequency=bare.frequency)
    if spec.model.frequencies == "bare":
        return bare.resolved(max_frequency=given.max_frequency + bare.frequency - given.frequency)
    if not bare.lowest_frequency <= bare.frequency <= given.max_frequency:
        raise InputError(
            f"{spec.origin}: qudit.{bare.name}.max_frequency: no flux gives the bare frequency of {bare.frequency:.9g} "
            f"GHz that the measured one needs: max_frequency and asymmetry allow {bare.lowest_frequency:.9g} to "
            f"{bare.max_frequency:.9g} GHz. Change them; at the sweet spot, give max_frequency the value of frequency."
        )
    return bare
