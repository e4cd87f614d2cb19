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
    in_chip = _dressed_levels(spec, [*spec.qudits, *outside.qudits], [*spec.couplings, *outside.couplings])
    in_part = _dressed_levels(spec, spec.qudits, spec.couplings)
    return {qudit.name: in_chip[qudit.name] - in_part[qudit.name] for qudit in shifted}


def _dressed_levels(spec: Spec, qudits: Sequence[Qudit], couplings: Sequence[Coupling]) -> dict[str, np.ndarray]:
    """Return each qudit's dressed levels 1 and 2 in GHz. A qudit with no level 2 gets twice its level 1.

    Exchange conserves the number of excitations, so only the states with one or two count, however large the chip is.
    Each is written as the sorted names of its excitations. Counter-rotating terms enter to second order.
    """
    energies = {qudit.name: own_energies(spec, qudit) for qudit in qudits}
    charges = {qudit.name: abs(scaled_charge(circuit_of(spec, qudit), qudit.levels)) for qudit in qudits}
    exchanges = [(*coupling.qudits, coupling.exchange) for coupling in couplings]
    if not spec.has_rotating_wave:
        energies, exchanges = _with_counter_rotating_terms(energies, charges, exchanges)
    names = sorted(energies)
    pairs = itertools.combinations_with_replacement(names, 2)
    states: list[tuple[str, ...]] = [(name,) for name in names]
    states += [pair for pair in pairs if pair[0] != pair[1] or len(energies[pair[0]]) > 2]
    places = {state: place for place, state in enumerate(states)}
    hamiltonian = np.diag([math.fsum(energies[name][state.count(name)] for name in set(state)) for state in states])
    for coupling in couplings:
        both = places[tuple(sorted(coupling.qudits))]
        hamiltonian[both, both] -= coupling.cross_kerr
    for first, second, exchange in exchanges:
        # One excitation hops from the first qudit to the second, while any other stays where it is.
        for staying in [(), *((name,) for name in names)]:
            before, after = (places.get(tuple(sorted((*staying, name)))) for name in (first, second))
            if before is not None and after is not None:
                below = ((name, staying.count(name)) for name in (first, second))
                element = exchange * math.prod(charges[name][level, level + 1] for name, level in below)
                hamiltonian[before, after] += element
                hamiltonian[after, before] += element
    values, vectors = np.linalg.eigh(hamiltonian)
    dressed = dict(zip(states, values[abs(vectors).argmax(axis=1)], strict=True))
    return {name: np.array([dressed[name,], dressed.get((name, name), 2 * dressed[name,])]) for name in names}


def _with_counter_rotating_terms(
    energies: dict[str, np.ndarray], charges: dict[str, np.ndarray], exchanges: list[tuple[str, str, float]]
) -> tuple[dict[str, np.ndarray], list[tuple[str, str, float]]]:
    """Add what the counter-rotating terms do: they shift each level, and join any two qudits that share a partner."""
    partners: dict[str, list[tuple[str, float]]] = {name: [] for name in energies}
    for first, second, exchange in exchanges:
        partners[first].append((second, exchange))
        partners[second].append((first, exchange))
    shifted, through_partners = {}, []
    for name, own in energies.items():
        shifts = np.zeros(len(own))
        for other, exchange in partners[name]:
            # The indices are this qudit's level, the one that it goes to, and the one that its partner goes to from 0.
            weights = (exchange * charges[name][:, :, None] * charges[other][0]) ** 2
            levels = np.arange(1, len(own))
            weights[levels, levels - 1, 1] = 0  # this is the exchange itself
            gaps = own[:, None, None] - own[:, None] - energies[other]
            shifts += np.divide(weights, gaps, out=np.zeros_like(weights), where=weights > 0).sum(axis=(1, 2))
        shifted[name] = own + shifts - shifts[0]
        for (first, one), (second, other_exchange) in itertools.combinations(partners[name], 2):
            mean_inverse_gap = (1 / (energies[first][1] + own[1]) + 1 / (energies[second][1] + own[1])) / 2
            through_partners.append((first, second, -one * other_exchange * mean_inverse_gap))
    return shifted, exchanges + through_partners
