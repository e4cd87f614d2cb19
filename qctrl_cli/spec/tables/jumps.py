"""The table [[jump]], which adds one jump operator to the Lindblad equation."""

from typing import Annotated

from qctrl_cli.matrix import Matrix
from qctrl_cli.spec.formats.matrix_input import MatrixKind
from qctrl_cli.spec.formats.toml_text import KeyPath
from qctrl_cli.spec.limits import MAX_MAGNITUDE
from qctrl_cli.spec.schema.kinds import Name
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.schema.table import Key, Table
from qctrl_cli.spec.schema.units import TIME, Quantity

_TIME = Quantity(TIME, 1e5, (0.5, MAX_MAGNITUDE), "positive", "for no decay, remove the table")


class Jump(Table):
    """The jump operator operator/√time of the Lindblad equation, in the frame of the simulation.

    >>> Jump(operator=[[0, 1], [0, 0]], time="2 us").time
    2000.0
    """

    qudit: Annotated[str, Key(Name(), "The qudit it acts on. May be left out if there is only one.")] = ""
    operator: Annotated[Matrix, Key(MatrixKind(), "A dimensionless matrix over its qudit's levels, or all.")]
    time: Annotated[float, Key(_TIME, "The inverse of its rate (ns).")]

    def check(self, path: KeyPath, report: Report) -> None:
        if report.trusts(path, "operator") and not self.operator.largest:
            report.refuse((*path, "operator"), "is all zero, so nothing would jump; remove the table")
