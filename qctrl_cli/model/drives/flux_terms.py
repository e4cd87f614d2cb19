"""The terms that flux adds to the Hamiltonian of a split transmon.

Flux moves E_J, and the transmon follows its instantaneous levels, since a flux line is far slower than the qubit.
"""

import math
from functools import cache
from math import tau
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls import FluxCurve
from qctrl_cli.controls.flux import TransmonCurve
from qctrl_cli.errors import InputError
from qctrl_cli.matrix import Matrix
from qctrl_cli.model.device import hamiltonian
from qctrl_cli.model.device.space import Space
from qctrl_cli.model.device.transmons import josephson_energy
from qctrl_cli.spec import Qudit, Spec
from qctrl_cli.spec.tables.circuits import Levels

# Below this E_J/E_C the circuit is no transmon, and its properties are held at their last values.
_LEAST_RATIO = 8.0
# The levels up to this one follow the flux exactly. The higher ones continue them as a polynomial.
_EXACT_LEVELS = 3
_STEP_FOR_A_SLOPE = 1e-4


class FluxTerms(NamedTuple):
    """Each term is a curve of the flux times an operator, which is halved as for any real control."""

    frequency: FluxCurve | TransmonCurve
    """The curve of the 0-1 transition. It multiplies a†a, the operator of the flux drive itself."""
    others: tuple[tuple[TransmonCurve, Matrix], ...] = ()
    """The further terms of a true transmon. The last has the relative change of its ⟨0|n|1⟩ as its curve."""
    charge_slope: np.ndarray | None = None
    """The change of the scaled charge for a unit of that last curve."""


def flux_terms(spec: Spec, space: Space, qudit: Qudit) -> FluxTerms:
    """Return the terms of a qudit that has a `max_frequency`. The spec must hold bare values."""
    assert qudit.max_frequency is not None
    circuit = space.circuits[qudit.name]
    if circuit is None:
        idle_level, top_level = tau * (qudit.frequency + qudit.self_kerr), tau * (qudit.max_frequency + qudit.self_kerr)
        return FluxTerms(FluxCurve.idling_at(idle_level, top_level, qudit.asymmetry))

    is_at_top = qudit.frequency >= qudit.max_frequency
    most_ej = circuit.ej if is_at_top else josephson_energy(circuit.ec, qudit.max_frequency)
    if circuit.ej < qudit.asymmetry * most_ej:
        raise InputError(
            f"{spec.origin}: qudit.{qudit.name}.asymmetry: no flux lowers this transmon from its max_frequency to its "
            f"frequency. That needs an asymmetry of at most {math.floor(1e4 * circuit.ej / most_ej) / 1e4:g}."
        )
    idle = math.sqrt(circuit.ej / most_ej)
    least = 0.99 * min(idle, math.sqrt(max(qudit.asymmetry, _LEAST_RATIO * circuit.ec / most_ej)))

    @cache
    def levels_at(x: float) -> Levels:
        return circuit._replace(ej=x**2 * most_ej).levels(qudit.levels)

    def curve_of_difference(order: int) -> TransmonCurve:
        return TransmonCurve.through(
            lambda x: tau * np.diff(levels_at(x).energies, order)[0], idle, least, qudit.asymmetry
        )

    # Newton's formula writes level n as Σ C(n, m) Δᵐ, where Δ¹ is the frequency and Δ² the anharmonicity.
    others = []
    for order in range(2, min(_EXACT_LEVELS + 1, qudit.levels)):
        binomials = np.array([math.comb(level, order) for level in range(qudit.levels)])
        others.append((curve_of_difference(order), Matrix.diagonal(binomials[space.number(qudit.name)] / 2)))

    idle_element = levels_at(idle).charge[0, 1].real
    charge = TransmonCurve.through(
        lambda x: levels_at(x).charge[0, 1].real / idle_element, idle, least, qudit.asymmetry
    )
    change = levels_at(idle + _STEP_FOR_A_SLOPE).charge - levels_at(idle - _STEP_FOR_A_SLOPE).charge
    charge_slope = change / change[0, 1].real
    others.append((charge, _change_of_couplings(spec, space, qudit.name, charge_slope)))
    return FluxTerms(curve_of_difference(1), tuple(others), charge_slope)


def _change_of_couplings(spec: Spec, space: Space, name: str, charge_slope: np.ndarray) -> Matrix:
    terms = [Matrix.diagonal(np.zeros(space.size))]
    for coupling in spec.couplings:
        if name in coupling.qudits and coupling.exchange:
            (other,) = set(coupling.qudits) - {name}
            operator = hamiltonian.exchange(space, space.port(name, charge_slope), space.port(other))
            terms.append(operator.scaled(tau * coupling.exchange / 2))
    return Matrix.sum(*terms)
