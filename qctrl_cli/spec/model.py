"""The whole spec, and the list of its sections."""

from typing import NamedTuple

from qctrl_cli.spec.device_tables import Carriers, Coupling, Drive, Hamiltonian, Noise, Qudit
from qctrl_cli.spec.table import Frozen, Table
from qctrl_cli.spec.task_tables import Controls, Gate, Guard, Optimizer, Solver


class Section(NamedTuple):
    """A top-level TOML table: the field of Spec that holds it, and whether it is a [[list]]."""

    field: str
    model: type[Table]
    repeated: bool = False


SECTIONS = {
    "qudit": Section("qudits", Qudit, repeated=True),
    "coupling": Section("couplings", Coupling, repeated=True),
    "hamiltonian": Section("hamiltonian", Hamiltonian),
    "gate": Section("gate", Gate),
    "controls": Section("controls", Controls),
    "drive": Section("drives", Drive, repeated=True),
    "guard": Section("guard", Guard),
    "solver": Section("solver", Solver),
    "optimizer": Section("optimizer", Optimizer),
    "noise": Section("noise", Noise, repeated=True),
}
SWEEP = "sweep"


class Spec(Frozen):
    """A checked problem with its defaults resolved, in GHz and ns.

    `origin` (the file's name, for messages) and `notes` (warnings) are no part of its equality.
    """

    qudits: tuple[Qudit, ...]
    couplings: tuple[Coupling, ...]
    hamiltonian: Hamiltonian | None
    gate: Gate
    controls: Controls
    drives: tuple[Drive, ...]
    guard: Guard
    solver: Solver
    optimizer: Optimizer
    noise: tuple[Noise, ...]
    origin: str = "spec"
    notes: tuple[str, ...] = ()

    def carriers_of(self, drive: Drive) -> Carriers:
        return self.controls.carriers if drive.carriers is None else drive.carriers

    def limits_of(self, drive: Drive) -> tuple[float | None, float | None]:
        """The drive's (max_amplitude, max_coefficient), each its own or else that of [controls]."""
        return (
            drive.max_amplitude or self.controls.max_amplitude,
            drive.max_coefficient or self.controls.max_coefficient,
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spec) and all(
            getattr(self, section.field) == getattr(other, section.field) for section in SECTIONS.values()
        )
