"""The bare frequencies and Kerr terms with which a coupled device has the measured ones."""

from math import tau

import numpy as np

from qctrl_cli.errors import InputError
from qctrl_cli.matrix import Matrix
from qctrl_cli.model.device import hamiltonian
from qctrl_cli.model.device.eigensystem import Eigensystem
from qctrl_cli.model.device.space import Space
from qctrl_cli.spec import Qudit, Spec

# In GHz, a hundredth of a Hz.
_TOLERANCE = 1e-11
_MOST_STEPS = 40
_OR_BARE = 'or set model.frequencies = "bare" if the values are those of the uncoupled qudits'


def bare_spec(spec: Spec, space: Space) -> Spec:
    """The spec with the parameters of its Hamiltonian. Raises InputError if no bare device has the measured ones.

    The fit is for the levels of `space`, so the measured values hold with any truncation.
    """
    coupled = {name for coupling in spec.couplings if coupling.exchange for name in coupling.qudits}
    fitted = [qudit for qudit in spec.qudits if qudit.name in coupled and qudit.circuit is None]
    if spec.model.frequencies == "bare" or not fitted:
        return spec
    # A qudit with no anharmonicity is a resonator, and stays linear.
    unknowns = [(qudit, "frequency") for qudit in fitted]
    unknowns += [(qudit, "self_kerr") for qudit in fitted if qudit.self_kerr and qudit.levels > 2]
    bare = {qudit.name: qudit for qudit in spec.qudits}
    for (qudit, key), shift in zip(unknowns, _shifts(spec, space, unknowns).tolist(), strict=True):
        bare[qudit.name] = bare[qudit.name].resolved(**{key: getattr(qudit, key) + shift})
    qudits = tuple(_on_its_curve(spec, qudit, bare[qudit.name]) for qudit in spec.qudits)
    return spec.unchecked(qudits=qudits, model=spec.model.resolved(frequencies="bare"))


def _shifts(spec: Spec, space: Space, unknowns: list[tuple[Qudit, str]]) -> np.ndarray:
    """From the measured values to the bare ones in GHz, by Newton's method."""
    # The rotating-wave approximation conserves excitations, so that higher states have no say.
    states = np.flatnonzero((space.kets.sum(axis=1) <= 2) | (not spec.has_rotating_wave))
    drift = hamiltonian.drift(spec, space).restricted(states).scaled(1 / tau)
    slopes = np.array([hamiltonian.term(space, key, [it.name]).real_diagonal[states] for it, key in unknowns]).T
    levels = [space.stride(qudit.name) * (1 if key == "frequency" else 2) for qudit, key in unknowns]
    labels, energies = np.searchsorted(states, [0, *levels]), drift.real_diagonal
    # With the measured values in it, the diagonal has the energies that the dressed states must get.
    wanted, shifts = energies[labels[1:]] - energies[0], np.zeros(len(unknowns))
    best = None
    for _ in range(_MOST_STEPS):
        found = Eigensystem(drift + Matrix.diagonal(slopes @ shifts), len(states))
        misses = found.energies[labels[1:]] - found.energies[0] - wanted
        if abs(misses).max() < _TOLERANCE:
            return shifts
        if best is None or abs(misses).max() < best[0]:
            worst = int(abs(misses).argmax())
            best = abs(misses[worst]), worst, states[found.rivals[labels[1 + worst]]]
        means = abs(found.vectors(labels).T) ** 2 @ slopes  # Hellmann and Feynman's derivatives of the energies
        shifts = shifts - np.linalg.lstsq(means[1:] - means[0], misses, rcond=1e-6)[0]
    assert best is not None
    qudit, key = unknowns[best[1]]
    raise InputError(
        _too_close(spec)
        or f"{spec.origin}: qudit.{qudit.name}.{'anharmonicity' if key == 'self_kerr' else key}: no bare device has "
        f"this measured value, which puts |{space.label(levels[best[1]])}> inside its avoided crossing with "
        f"|{space.label(best[2])}>. Check it and the exchange, {_OR_BARE}."
    )


def _too_close(spec: Spec) -> str | None:
    frequencies = {qudit.name: qudit.frequency for qudit in spec.qudits}
    for number, coupling in enumerate(spec.couplings):
        first, second = coupling.qudits
        if (apart := abs(frequencies[first] - frequencies[second])) <= 2 * abs(coupling.exchange):
            return (
                f"{spec.origin}: coupling.{number}.exchange: no bare device has these measured frequencies. Those of "
                f"{first} and {second} are {1e3 * apart:.6g} MHz apart, but an exchange J keeps them at least "
                f"2J = {2e3 * abs(coupling.exchange):.6g} MHz apart. Check the three values, {_OR_BARE}."
            )
    return None


def _on_its_curve(spec: Spec, measured: Qudit, bare: Qudit) -> Qudit:
    """`max_frequency` is a bare value, except that a qudit that was measured at its sweet spot stays there."""
    if bare.max_frequency is None:
        return bare
    if measured.frequency == measured.max_frequency:
        return bare.resolved(max_frequency=bare.frequency)
    if not bare.lowest_frequency <= bare.frequency <= bare.max_frequency:
        raise InputError(
            f"{spec.origin}: qudit.{bare.name}.max_frequency: no flux gives the bare frequency of {bare.frequency:.9g} "
            f"GHz that the measured one needs: max_frequency and asymmetry allow {bare.lowest_frequency:.9g} to "
            f"{bare.max_frequency:.9g} GHz. Change them; at the sweet spot, give max_frequency the value of frequency."
        )
    return bare
