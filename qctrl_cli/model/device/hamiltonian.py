"""The operators of the rotating frame, in rad/ns:

H = Σ (Δ a†a − ξ/2 a†a†aa) − Σ ξ_pq n_p n_q + Σ J (a†_p a_q + h.c.) + Σ (d A + d̄ A†)

Without the rotating-wave approximation they are those of the laboratory frame, with J n̂_p n̂_q and A = n̂.
"""

from collections.abc import Sequence
from math import tau

import numpy as np

from qctrl_cli.matrix import Matrix
from qctrl_cli.model.device.space import Space
from qctrl_cli.spec import Drive, Qudit, Spec
from qctrl_cli.spec.resolve.frames import is_hermitian


def term(space: Space, parameter: str, qudits: Sequence[str]) -> Matrix:
    """The operator that a parameter of the device multiplies."""
    number = space.number(qudits[0])
    match parameter:
        case "frequency":
            return Matrix.diagonal(number)
        case "self_kerr":
            return Matrix.diagonal(-number * (number - 1) / 2)
        case "cross_kerr":
            return Matrix.diagonal(-number * space.number(qudits[1]))
        case "exchange":
            hop = space.hop(*qudits)
            return hop + hop.dagger() if space.has_rotating_wave else hop.hermitian()
    raise ValueError(f"parameter: expected a parameter of the drift, got {parameter!r}")


def rotation(spec: Spec, space: Space) -> np.ndarray:
    """The diagonal of Σ ω_r a†a, by which the frame of the simulation differs from the laboratory's."""
    return space.kets @ [tau * qudit.rotating_frequency * spec.has_rotating_wave for qudit in spec.qudits]


def own_energies(qudit: Qudit) -> np.ndarray:
    """Of an uncoupled qudit's levels, in GHz in the laboratory."""
    if qudit.circuit is not None:
        return qudit.circuit.levels(qudit.levels).energies
    number = np.arange(qudit.levels)
    return number * (qudit.frequency - qudit.self_kerr * (number - 1) / 2)


def drift(spec: Spec, space: Space) -> Matrix:
    """It takes the spec's frequencies for bare ones."""
    if spec.hamiltonian is not None:
        given = spec.hamiltonian.drift.scaled(tau)
        return given + Matrix.diagonal(-rotation(spec, space)) if spec.hamiltonian.frame == "lab" else given
    parameters: list[tuple[str, Sequence[str], float]] = []
    circuits = []
    for qudit in spec.qudits:
        frame = qudit.rotating_frequency * spec.has_rotating_wave
        if qudit.circuit is not None:
            number = space.number(qudit.name)
            circuits.append(Matrix.diagonal(tau * (own_energies(qudit)[number] - frame * number)))
            continue
        parameters.append(("frequency", [qudit.name], qudit.frequency - frame))
        parameters.append(("self_kerr", [qudit.name], qudit.self_kerr))
    for coupling in spec.couplings:
        parameters.append(("exchange", coupling.qudits, coupling.exchange))
        parameters.append(("cross_kerr", coupling.qudits, coupling.cross_kerr))
    return Matrix.sum(*circuits, *(term(space, name, qudits).scaled(tau * value) for name, qudits, value in parameters))


def drive_operator(drive: Drive, space: Space) -> Matrix:
    """A in d A + d̄ A†. A real control u on a Hermitian O has A = O/2, so that Re d = u."""
    if drive.operator is None:
        is_flux = drive.kind.tunes_qudit
        operator = term(space, "frequency", [drive.qudit]) if is_flux else space.port(drive.qudit)
    else:
        operator = space.over_all(drive.qudit, drive.operator)
    if drive.kind.is_real:
        return operator.scaled(0.5)
    return operator if space.has_rotating_wave or is_hermitian(operator) else operator + operator.dagger()
