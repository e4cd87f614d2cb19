"""Which gates can be calibrated."""

from collections.abc import Iterator

from qctrl_cli.errors import InputError
from qctrl_cli.spec import Spec

_AGAIN = "and optimize again"


def refuse_uncovered(spec: Spec, origin: str) -> None:
    """Raise InputError with every reason for which the experiments cannot measure this spec's gate."""
    if reasons := [*_about_the_gate(spec), *_about_the_device(spec)]:
        raise InputError("\n".join(f"{origin}: {reason}" for reason in reasons))


def _about_the_gate(spec: Spec) -> Iterator[str]:
    gate = spec.gate
    if gate.is_transfer or gate.is_reset:
        yield "gate: calibration measures a whole gate, not a state transfer or a reset. Give a name or a matrix."
    if gate.ignore:
        yield (
            "gate.ignore: the experiments measure a unitary gate, with every qubit read out. Take the key out, "
            f"{_AGAIN}."
        )
    if gate.up_to:
        yield (
            "gate.up_to: the experiments can play no rotations but those by 90° and 180°, so they cannot complete this "
            f"gate. Name the gate that the pulse itself makes, with virtual_z = true in place of up_to, {_AGAIN}."
        )
    if gate.basis != "dressed":
        yield (
            "gate.basis: a laboratory prepares and reads the dressed states, and this gate is on the bare ones. "
            f'Set gate.basis = "dressed", {_AGAIN}.'
        )
    if gate.frame != "qudit":
        yield f'gate.frame: the experiments are played in the qubits\' own frames. Set gate.frame = "qudit", {_AGAIN}.'
    if spec.has_idle_neighbours:
        yield (
            "gate.idle: the experiments leave the neighbours in |0⟩, so they would tune the gate for that state alone. "
            f"If that is what you want, take gate.idle out, {_AGAIN}."
        )
    for drive in spec.drives:
        if spec.instrument_of(drive) is None:
            yield (
                f"instrument.rate: a laboratory plays samples, and drive {drive.name} has no instrument. Add "
                f'[instrument] with its rate, such as "1 GS/s", {_AGAIN}.'
            )


def _about_the_device(spec: Spec) -> Iterator[str]:
    qubits = [qudit.name for qudit in spec.qudits if not qudit.is_coupler]
    if not 1 <= len(qubits) <= 2:
        yield f"gate.qudits: calibration covers one or two qubits, and this spec has {len(qubits)}."
    if spec.hamiltonian is not None:
        yield (
            "hamiltonian: a drift matrix has no frequencies and couplings that could be fitted. Describe the device by "
            f"[[qudit]] and [[coupling]], {_AGAIN}."
        )
    for qudit in spec.qudits:
        if qudit.is_coupler:
            yield (
                f"qudit.{qudit.name}.essential_levels: a gate through a coupler or a cavity is not covered, since the "
                "experiments neither prepare nor read it. If it only idles, replace it by the coupling that it gives."
            )
        if qudit.essential_levels > 2:
            yield (
                f"qudit.{qudit.name}.essential_levels: the experiments' rotations reach only |0⟩ and |1⟩, so they "
                f"cannot test a gate on {qudit.essential_levels} levels."
            )
        if qudit.circuit is not None:
            yield (
                f"qudit.{qudit.name}.ej: the fit moves frequencies and anharmonicities, and not a circuit's energies. "
                f"Describe a transmon by those two with model.transmons = true, {_AGAIN}. A fluxonium is not covered."
            )
