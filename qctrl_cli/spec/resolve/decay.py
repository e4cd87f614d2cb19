"""The checks on an open system, across its jumps, its lifetimes and the equation that is asked for."""

from collections.abc import Sequence

from qctrl_cli.spec.resolve.device import Device
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.tables.jumps import Jump
from qctrl_cli.spec.tables.task import Gate, Solver


def resolve_jumps(jumps: Sequence[Jump], device: Device, report: Report) -> tuple[Jump, ...]:
    resolved = []
    for index, jump in enumerate(jumps):
        if not (device.names_known and device.sizes_known and report.trusts(("jump", index), "qudit", "operator")):
            continue
        with report.checking("jump", index, "qudit"):
            qudit = device.find(jump.qudit)
            resolved.append(jump.resolved(qudit=qudit.name))
            with report.checking("jump", index, "operator"):
                device.check_operator_size(jump.operator.size, qudit)
    return tuple(resolved)


def check_equation(solver: Solver, gate: Gate, jumps: Sequence[Jump], device: Device, report: Report) -> None:
    if not (report.trusts(("solver",), "equation") and report.trusts(("gate",), "from_state")):
        return
    decays = jumps or any(qudit.t1 or qudit.t2 for qudit in device.qudits.values())
    if gate.is_reset and solver.equation != "lindblad":
        report.refuse(
            ("gate", "from_state"), 'no unitary takes every state to one; a reset needs solver.equation = "lindblad"'
        )
    elif solver.equation == "lindblad" and not decays and not report.problems:
        if gate.is_reset:
            report.refuse(("gate", "from_state"), "a reset needs decay; give a qudit a t1, or add a [[jump]]")
        report.note(("solver", "equation"), "nothing decays, since there is no t1, t2 or [[jump]]")
    if solver.equation == "lindblad" and solver.integrator == "stormer-verlet":
        report.note(("solver", "integrator"), "Störmer-Verlet cannot step the Lindblad equation; the splitting is used")
