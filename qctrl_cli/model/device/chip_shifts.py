"""How far the qudits that a part of a chip leaves out move the levels of those that it keeps."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from qctrl_cli.model.device.hamiltonian import own_energies
from qctrl_cli.model.device.space import scaled_charge
from qctrl_cli.model.device.transmons import circuit_of
from qctrl_cli.spec import Coupling, Qudit, Spec


def chip_shifts(spec: Spec) -> dict[str, np.ndarray]:
    """Return, by qudit, the shifts of its dressed levels 1 and 2 in GHz.

    Measured frequencies contain these shifts already, so with them only the circuits are listed.
    """
    outside = spec.surroundings
    shifted = [qudit for qudit in spec.qudits if spec.model.frequencies == "bare" or qudit.circuit is not None]
    if outside is None or not outside.couplings or not shifted:
        return {}
    qudits = {qudit.name: qudit for qudit in (*spec.qudits, *outside.qudits)}
    in_chip = _dressed_levels(spec, list(qudits.values()), [*spec.couplings, *outside.couplings])
    in_part = _dressed_levels(spec, spec.qudits, spec.couplings)
    shifts = {qudit.name: in_chip[qudit.name] - in_part[qudit.name] for qudit in shifted}
    if not spec.has_rotating_wave:
        for coupling in outside.couplings:
            for name, other in itertools.permutations(coupling.qudits):
                if name in shifts:
                    shifts[name] += coupling.exchange**2 * _counter_rotating_shifts(spec, qudits[name], qudits[other])
    return shifts


def _dressed_levels(spec: Spec, qudits: Sequence[Qudit], couplings: Sequence[Coupling]) -> dict[str, np.ndarray]:
    """Return each qudit's dressed levels 1 and 2 in GHz, in the rotating-wave approximation.

    That conserves the number of excitations, so only the states with one or two count, however large the chip is.
    A state is written as the sorted names of its excitations. A qudit with no level 2 gets twice its level 1.
    """
    energies = {qudit.name: own_energies(spec, qudit) for qudit in qudits}
    steps = {qudit.name: abs(scaled_charge(circuit_of(spec, qudit), qudit.levels).diagonal(1)) for qudit in qudits}
    names = sorted(energies)
    pairs = itertools.combinations_with_replacement(names, 2)
    states: list[tuple[str, ...]] = [(name,) for name in names]
    states += [pair for pair in pairs if pair[0] != pair[1] or len(energies[pair[0]]) > 2]
    places = {state: place for place, state in enumerate(states)}
    hamiltonian = np.diag([math.fsum(energies[name][state.count(name)] for name in set(state)) for state in states])
    for coupling in couplings:
        first, second = coupling.qudits
        both = places[tuple(sorted(coupling.qudits))]
        hamiltonian[both, both] -= coupling.cross_kerr
        # One excitation hops from the first qudit to the second, while any other stays where it is.
        for staying in [(), *((name,) for name in names)]:
            before, after = (places.get(tuple(sorted((*staying, name)))) for name in (first, second))
            if before is not None and after is not None:
                element = coupling.exchange * steps[first][staying.count(first)] * steps[second][staying.count(second)]
                hamiltonian[before, after] += element
                hamiltonian[after, before] += element
    values, vectors = np.linalg.eigh(hamiltonian)
    dressed = dict(zip(states, values[abs(vectors).argmax(axis=1)], strict=True))
    return {name: np.array([dressed[name,], dressed.get((name, name), 2 * dressed[name,])]) for name in names}


def _counter_rotating_shifts(spec: Spec, qudit: Qudit, other: Qudit) -> np.ndarray:
    """Return the shifts of levels 1 and 2 over J², by the terms that the rotating-wave approximation drops.

    Those are far from resonance, so second-order perturbation theory is enough. The other qudit is in |0⟩.
    """
    own_charge, other_charge = (abs(scaled_charge(circuit_of(spec, each), each.levels)) for each in (qudit, other))
    energies, other_energies = own_energies(spec, qudit), own_energies(spec, other)
    shifts = []
    for level in range(min(qudit.levels, 3)):
        weights = np.outer(own_charge[level], other_charge[0]) ** 2
        if level:
            weights[level - 1, 1] = 0  # the rotating-wave approximation has this term
        gaps = energies[level] - energies[:, None] - other_energies
        shifts.append((weights[weights > 0] / gaps[weights > 0]).sum())
    first = shifts[1] - shifts[0]
    return np.array([first, shifts[2] - shifts[0] if qudit.levels > 2 else 2 * first])
