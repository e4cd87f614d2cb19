"""The defaults and checks of the qudits around the simulated part of a chip."""

import itertools
import math

from qctrl_cli.spec.resolve.device import Device, resolve_qudit
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.schema.wording import show
from qctrl_cli.spec.tables.surroundings import SURROUNDINGS, Surroundings
from qctrl_cli.spec.tables.task import Gate

# A qudit that is left out gets a note if it shifts one of the gate's by more than this (GHz).
_NOTABLE_SHIFT = 3e-4


def resolve_surroundings(
    surroundings: Surroundings | None, device: Device, gate: Gate, report: Report
) -> Surroundings | None:
    """Resolve the qudits as those of the spec, each in its own frame, and check the names between the tables."""
    if not device.names_known:
        return surroundings
    if gate.asks_for_neighbours(device.qudits):
        if device.has_drift_matrix:
            report.refuse(
                ("gate", "idle"), "a [hamiltonian] does not say which qudits are neighbours; list the idle ones by name"
            )
        elif surroundings is None:
            report.note(
                ("gate", "idle"),
                "adds no neighbour, because this spec records no qudits but those that it simulates already. For the "
                "rest of a chip, use the spec that names its device file, with `qctrl simulate SPEC --pulse PULSE`",
            )
        # A spec that has this table is never cut to a part again, so its dump reads back as it is.
        surroundings = surroundings or Surroundings()
    if surroundings is None or report.problems:
        return surroundings

    names, qudits, notes = set(device.qudits), [], len(report.notes)
    for index, written in enumerate(surroundings.qudits):
        path = (SURROUNDINGS, "qudits", index)
        qudit = resolve_qudit(written, path, False, report)
        if qudit.name in names:
            report.refuse((*path, "name"), f"two qudits are named {show(qudit.name)}; rename one")
        names.add(qudit.name)
        qudits.append(qudit if qudit.has("rotating_frequency") else qudit.resolved(rotating_frequency=qudit.frequency))
    # Doubts about a qudit are raised for the gates that act on it.
    del report.notes[notes:]

    for index, coupling in enumerate(surroundings.couplings):
        path = (SURROUNDINGS, "couplings", index)
        if unknown := [name for name in coupling.qudits if name not in names]:
            report.refuse(path, f"there is no qudit {show(unknown[0])}; remove this coupling, or add the qudit")
        elif all(name in device.qudits for name in coupling.qudits):
            report.refuse(path, "joins two simulated qudits; make it a [[coupling]]")
    return surroundings.resolved(qudits=tuple(qudits))


def note_strong_couplings(surroundings: Surroundings, device: Device, gate: Gate, report: Report) -> None:
    """Say which strongly coupled qudits were left out, since users may well expect those in the simulation."""
    left_out = {qudit.name: qudit for qudit in surroundings.qudits}
    for coupling in surroundings.couplings:
        for inner, outer in itertools.permutations(coupling.qudits):
            if inner not in gate.qudits or outer not in left_out:
                continue
            half_detuning = abs(device.qudits[inner].frequency - left_out[outer].frequency) / 2
            shift = math.hypot(half_detuning, coupling.exchange) - half_detuning
            if shift > _NOTABLE_SHIFT:
                report.note(
                    ("gate", "qudits"),
                    f"{outer} is not simulated, though it shifts {inner} by about {1e3 * shift:.2g} MHz. The frequency "
                    f"of {inner} includes that shift; to simulate {outer} too, name it in gate.idle",
                )
