"""The table [surroundings]: what lies around the simulated part of a chip."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any

from pydantic import Field, ValidationError

from qctrl_cli.spec.formats.factors import Share
from qctrl_cli.spec.schema.kinds import Kind, Switch, TableOf
from qctrl_cli.spec.schema.table import Key, Table, table_schema
from qctrl_cli.spec.schema.wording import show
from qctrl_cli.spec.tables.device import Coupling, Qudit

SURROUNDINGS = "surroundings"


class _InnerTables(Kind):
    """A list of tables of one model. The keys of `always` are written even at their defaults."""

    def __init__(self, model: type[Table], always: Collection[str]) -> None:
        self.model, self.always = model, always

    def read(self, value: Any) -> tuple[Table, ...]:
        if not isinstance(value, list) or not all(isinstance(table, Mapping | self.model) for table in value):
            raise ValueError(f"expected a list of tables in brackets, got {show(value)}")
        tables = []
        for number, table in enumerate(value):
            try:
                tables.append(self.model.model_validate(table))
            except ValidationError as error:
                fault = error.errors()[0]
                raise ValueError(f"{'.'.join(map(str, (number, *fault['loc'])))}: {fault['msg']}") from None
        return tuple(tables)

    def write(self, value: tuple[Table, ...]) -> list[dict[str, Any]]:
        return [table.as_toml(self.always) for table in value]

    def schema(self) -> dict[str, Any]:
        return {"type": "array", "items": table_schema(self.model)}


class Surroundings(Table):
    """The qudits of a chip that are not simulated, but are near enough to matter. qctrl fills this table in.

    They are the gate's neighbours, the couplers to those, and every qudit that is coupled directly to one of these or
    to a simulated qudit. A pulse file keeps them, so that it needs no device file.

    >>> Surroundings(qudits=[{"name": "q2", "frequency": "5.1 GHz"}]).qudits[0].frequency
    5.1
    """

    from_device_file: Annotated[bool, Key(Switch(), "Whether the spec named a device file. Default: false.")] = False
    qudits: Annotated[
        tuple[Qudit, ...],
        Key(_InnerTables(Qudit, ("frequency", "rotating_frequency")), "The qudits that are not simulated."),
    ] = ()
    couplings: Annotated[
        tuple[Coupling, ...],
        Key(_InnerTables(Coupling, ("exchange",)), "Their couplings to each other and to the simulated qudits."),
    ] = ()
    crosstalk: Annotated[
        dict[str, dict[str, complex]],
        Key(TableOf(TableOf(Share())), "For each drive, the shares of its line that reach these qudits."),
    ] = Field(default_factory=dict)
