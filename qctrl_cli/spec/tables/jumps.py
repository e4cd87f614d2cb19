"""The table [[jump]], and the checks on an open system across the tables."""

from collections.abc import Sequence
from typing import Annotated

from qctrl_cli.matrix import Matrix
from qctrl_cli.spec.formats.matrix_input import MatrixKind
from qctrl_cli.spec.formats.toml_text import KeyPath
from qctrl_cli.spec.limits import MAX_MAGNITUDE
from qctrl_cli.spec.resolve.device import Device
from qctrl_cli.spec.schema.kinds import Name
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.schema.table import Key, Table
from qctrl_cli.spec.schema.units import TIME, Quantity
from qctrl_cli.spec.tables.task import Gate, Solver

_TIME = Quantity(TIME, 1e5, (0.5, MAX_MAGNITUDE), "positive", "for no decay, remove the table")


class Jump(Table):
    """The jump operator operator/√time of the Lindblad equation, in the frame of the simulation.

    >>> Jump(operator=[[0, 1], [0, 0]], time="2 us").time
    2000.0
    """

    qudit: Annotated[str, Key(Name(), "The qudit it acts on. May be left out if there is only one.")] = ""
    operator: Annotated[Matrix, Key(MatrixKind(), "Dimensionless, over its qudit's levels or all levels.")]
    time: Annotated[float, Key(_TIME, "The inverse of its rate (ns).")]

    def check(self, path: KeyPath, report: Report) -> None:
        if report.trusts(path, "operator") and not self.operator.largest:
            report.refuse((*path, "operator"), "is all zero, so nothing would jump; remove the table")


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
