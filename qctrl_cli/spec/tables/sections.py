"""The top-level tables of a spec."""

from copy import copy
from typing import Annotated, Any, NamedTuple, Self, get_args, get_origin

from qctrl_cli.spec.schema.table import Table
from qctrl_cli.spec.tables.device import Coupling, Hamiltonian, Model, Qudit
from qctrl_cli.spec.tables.drive import Drive
from qctrl_cli.spec.tables.instrument import Instrument
from qctrl_cli.spec.tables.jumps import Jump
from qctrl_cli.spec.tables.noise import Noise
from qctrl_cli.spec.tables.surroundings import Surroundings
from qctrl_cli.spec.tables.task import Controls, Gate, Guard, Optimizer, Solver


class Sections:
    """Declares the fields of Spec that hold tables. Reading, --set, the dump and the schema follow from them.

    A tuple is a [[list]]. A table that is left out is None where its field allows that, or else has its defaults.
    """

    qudits: Annotated[tuple[Qudit, ...], "qudit"]
    couplings: Annotated[tuple[Coupling, ...], "coupling"]
    model: Annotated[Model, "model"]
    hamiltonian: Annotated[Hamiltonian | None, "hamiltonian"]
    gate: Annotated[Gate, "gate"]
    controls: Annotated[Controls, "controls"]
    drives: Annotated[tuple[Drive, ...], "drive"]
    instrument: Annotated[Instrument | None, "instrument"]
    guard: Annotated[Guard, "guard"]
    solver: Annotated[Solver, "solver"]
    optimizer: Annotated[Optimizer, "optimizer"]
    noise: Annotated[tuple[Noise, ...], "noise"]
    jumps: Annotated[tuple[Jump, ...], "jump"]
    surroundings: Annotated[Surroundings | None, "surroundings"]

    @property
    def has_rotating_wave(self) -> bool:
        """Whether counter-rotating terms are dropped, as `model.rotating_wave` or its default says."""
        return self.model.has_rotating_wave(self.qudits)

    @property
    def decays(self) -> bool:
        """Whether the spec gives a lifetime or a jump, whichever equation it asks for."""
        return bool(self.jumps) or any(qudit.t1 or qudit.t2 for qudit in self.qudits)

    @property
    def seeks_minimum(self) -> bool:
        """Whether the goal is a converged minimum, in place of `optimizer.target_infidelity`."""
        return self.solver.equation == "lindblad" and not self.optimizer.gives("target_infidelity")

    @property
    def has_idle_neighbours(self) -> bool:
        """Whether `gate.idle` is "neighbours", so that the gate must leave each of `neighbours` as it was."""
        return self.gate.asks_for_neighbours([qudit.name for qudit in self.qudits])

    @property
    def describes_laboratory(self) -> bool:
        """Whether the spec has a device file, an instrument or measured frequencies."""
        has_device_file = self.surroundings is not None and self.surroundings.from_device_file
        has_instrument = self.instrument is not None or any(drive.rate or drive.model for drive in self.drives)
        return has_device_file or has_instrument or self.model.frequencies == "measured"

    def is_transmon(self, qudit: Qudit) -> bool:
        """Whether `model.transmons` makes this qudit a cosine transmon."""
        return self.model.is_transmon(qudit)

    def unchecked(self, **tables: Any) -> Self:
        """Copy the spec with other tables. Unlike `model_copy`, this checks and resolves nothing."""
        changed = copy(self)
        vars(changed).update(tables)
        return changed


class Section(NamedTuple):
    """Describes a top-level table: the field of Spec that holds it, and whether it is a [[list]] or may be None."""

    field: str
    model: type[Table]
    repeated: bool
    optional: bool


def _section(field: str, annotation: Any) -> tuple[str, Section]:
    held, name = get_args(annotation)
    model, *others = get_args(held) or (held,)
    return name, Section(field, model, get_origin(held) is tuple, type(None) in others)


SECTIONS = dict(_section(*entry) for entry in Sections.__annotations__.items())
SWEEP = "sweep"
