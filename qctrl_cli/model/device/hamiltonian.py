"""The operators of the rotating frame, in rad/ns:

H = Σ (Δ a†a − ξ/2 a†a†aa) − Σ ξ_pq n_p n_q + Σ J (a†_p a_q + h.c.) + Σ (d A + d̄ A†)

Without the rotating-wave approximation they are those of the laboratory frame, with J n̂_p n̂_q and A = n̂.
"""

from collections.abc import Sequence
from math import tau

import numpy as np

from qctrl_cli.matrix import Matrix, sparse_product
from qctrl_cli.model.device.eigensystem import Eigensystem
from qctrl_cli.model.device.space import Space
from qctrl_cli.model.device.transmons import circuit_of
from qctrl_cli.spec import Drive, Qudit, Spec
from qctrl_cli.spec.resolve.frames import is_hermitian


def term(space: Space, parameter: str, qudits: Sequence[str]) -> Matrix:
    """Return the operator that a parameter of the device multiplies."""
    number = space.number(qudits[0])
    match parameter:
        case "frequency":
            return Matrix.diagonal(number)
        case "self_kerr":
            return Matrix.diagonal(-number * (number - 1) / 2)
        case "cross_kerr":
            return Matrix.diagonal(-number * space.number(qudits[1]))
        case "exchange":
            return exchange(space, space.port(qudits[0]), space.port(qudits[1]))
    raise ValueError(f"parameter: expected a parameter of the drift, got {parameter!r}")


def exchange(space: Space, first: Matrix, second: Matrix) -> Matrix:
    """Return the operator that J multiplies, from the ports of its two qudits."""
    hop = sparse_product(first.dagger(), second)
    return hop + hop.dagger() if space.has_rotating_wave else hop.hermitian()


def frame_rates(spec: Spec) -> np.ndarray:
    """Return how fast each qudit's frame turns in the simulation, in rad/ns. The laboratory frame is at rest."""
    if not spec.has_rotating_wave:
        return np.zeros(len(spec.qudits))
    return np.array([tau * qudit.rotating_frequency for qudit in spec.qudits])


def rotation(spec: Spec, space: Space) -> np.ndarray:
    """Return the diagonal of Σ ω_r a†a, by which the frame of the simulation differs from the laboratory's."""
    return space.kets @ frame_rates(spec)


def own_energies(spec: Spec, qudit: Qudit) -> np.ndarray:
    """Return the levels of an uncoupled qudit, in GHz in the laboratory."""
    number = np.arange(qudit.levels)
    ladder = number * (qudit.frequency - qudit.self_kerr * (number - 1) / 2)
    if (circuit := circuit_of(spec, qudit)) is None:
        return ladder
    energies = circuit.levels(qudit.levels).energies
    if qudit.circuit is None:
        return energies
    # A given circuit has its own 0-1 transition as `frequency`, to the Hz, and no Kerr term. What it has beyond that
    # is the shift by the qudits that a part of a chip leaves out.
    return energies + (ladder - number * round(float(energies[1]), 9))


def drift(spec: Spec, space: Space) -> Matrix:
    """Build the drift, taking the spec's frequencies for bare ones."""
    if spec.hamiltonian is not None:
        given = spec.hamiltonian.drift.scaled(tau)
        return given + Matrix.diagonal(-rotation(spec, space)) if spec.hamiltonian.frame == "lab" else given
    parameters: list[tuple[str, Sequence[str], float]] = []
    circuits = []
    for qudit in spec.qudits:
        frame = qudit.rotating_frequency if spec.has_rotating_wave else 0.0
        if space.circuits[qudit.name] is not None:
            number = space.number(qudit.name)
            circuits.append(tau * (own_energies(spec, qudit)[number] - frame * number))
            continue
        parameters.append(("frequency", [qudit.name], qudit.frequency - frame))
        parameters.append(("self_kerr", [qudit.name], qudit.self_kerr))
    for coupling in spec.couplings:
        parameters.append(("exchange", coupling.qudits, coupling.exchange))
        parameters.append(("cross_kerr", coupling.qudits, coupling.cross_kerr))
    terms = [term(space, name, qudits).scaled(tau * value) for name, qudits, value in parameters if value]
    return Matrix.sum(Matrix.diagonal(sum(circuits, np.zeros(space.size))), *terms)


def zz_rate(eigensystem: Eigensystem, space: Space, first: str, second: str) -> float:
    """Return E11 − E10 − E01 + E00 of two qudits in GHz, with all others in |0⟩."""
    energies, one, other = eigensystem.energies, space.stride(first), space.stride(second)
    return float(energies[one + other] - energies[one] - energies[other] + energies[0]) / tau


def drive_operator(drive: Drive, space: Space) -> Matrix:
    """Return A in d A + d̄ A†. A real control u on a Hermitian O has A = O/2, so that Re d = u."""
    if drive.operator is not None:
        operator = space.over_all(drive.qudit, drive.operator)
    elif drive.kind.tunes_qudit:
        operator = term(space, "frequency", [drive.qudit])
    else:
        operator = space.port(drive.qudit)
    if drive.kind.is_real:
        return operator.scaled(0.5)
    return operator if space.has_rotating_wave or is_hermitian(operator) else operator + operator.dagger()
