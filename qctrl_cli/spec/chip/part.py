"""The part of a chip that one gate needs, as the data of a spec that stands alone."""

from collections.abc import Mapping
from typing import Any

from qctrl_cli.spec.chip.device_file import Chip, no_such_qudit, with_device
from qctrl_cli.spec.chip.layout import BY_QUDIT, Layout, qudits_named
from qctrl_cli.spec.formats.toml_text import split_key
from qctrl_cli.spec.overrides import Data
from qctrl_cli.spec.reading import DEVICE, read_section
from qctrl_cli.spec.resolve.device import joined_groups
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.schema.wording import show
from qctrl_cli.spec.sweep_axes import QUDITS_KEY, read_axes
from qctrl_cli.spec.tables.sections import SWEEP
from qctrl_cli.spec.tables.task import Gate

# Up to the largest named gate, a device may be meant as a whole.
_MOST_QUBITS_BY_DEFAULT = 3


def simulated_part(data: Mapping[str, Any], report: Report) -> Data | None:
    """The gate's qudits, the idle ones and the couplers between them, with their tables. None after a problem."""
    data = dict(data) if isinstance(data[DEVICE], Chip) or report.problems else with_device(data, (), report)
    if report.problems:
        return None
    chip: Chip = data.pop(DEVICE)
    layout, report.elsewhere = chip.layout if chip.layout.is_of(data) else Layout(data), chip.elsewhere
    report.files = chip.source.files
    is_swept = False
    if SWEEP in data:  # its keys may name any qudit of the chip
        is_swept = any(axis.target == split_key(QUDITS_KEY) for axis in read_axes(data, report))
        report.note((SWEEP,), "is ignored here; `qctrl sweep` runs it")
        del data[SWEEP]
    data["gate"] = gate = read_section(data, "gate", report)
    if not (names := _simulated_qudits(gate, chip, layout, is_swept, report)):
        return None
    numbers: dict[tuple[str, int], int] = {}
    for section in BY_QUDIT:
        if not isinstance(tables := data.get(section), list | dict):
            continue
        tables = tables if isinstance(tables, list) else [tables]
        kept = layout.within(section, names)
        data[section] = [_cut(section, tables[index], names, place) for place, index in enumerate(kept)]
        numbers |= {(section, place): index for place, index in enumerate(kept)}
        if section == "drive" and tables and not kept:
            report.refuse((section,), f"none acts on {' or '.join(names)}; add a [[drive]] for one of them")
        for index in sorted({*range(len(tables))} - {*kept}) if section in ("noise", "jump") else ():
            other = next(name for name in qudits_named(tables[index]) if name not in names)
            report.note((section, index), f"is left out, as {other} is not simulated; gate.idle would add it")
    report.numbers = numbers
    return data


def _cut(section: str, table: Any, names: list[str], place: int) -> Any:
    if not isinstance(table, dict):
        return table
    if section == "qudit":
        return table | {"name": names[place]}  # a default name goes by the place in the whole chip
    if isinstance(reached := table.get("crosstalk"), dict):
        return table | {"crosstalk": {name: share for name, share in reached.items() if name in names} or None}
    return table


def _simulated_qudits(gate: Gate, chip: Chip, layout: Layout, is_swept: bool, report: Report) -> list[str]:
    for key in ("qudits", "idle"):
        for name in getattr(gate, key):
            if name not in layout.numbers:
                report.refuse(("gate", key), no_such_qudit(name, chip.source, layout))
    if not report.trusts(("gate",), "qudits", "idle"):
        return []
    if not gate.qudits:
        if len(layout.qubits) <= _MOST_QUBITS_BY_DEFAULT:
            return layout.names
        example = show(next(iter(layout.pairs()), layout.qubits[:1]))
        hint = ". The [sweep] is ignored here; `qctrl sweep` runs it" * is_swept
        report.refuse(
            ("gate", "qudits"), f"is missing; say which qudits of {chip.source.origin}, as in {example}{hint}"
        )
        return []
    names = layout.with_couplers([*gate.qudits, *gate.idle])
    links = [(name, other) for name in names for other in layout.neighbours[name] if other in names]
    first = gate.qudits[0]
    group = next(group for group in joined_groups(names, links) if first in group)
    if apart := [name for name in gate.qudits if name not in group]:
        partners = [name for pair in layout.pairs() if first in pair for name in pair if name != first]
        report.refuse(
            ("gate", "qudits"),
            f"{first} and {apart[0]} are not coupled in {chip.source.origin}, where {first} is coupled to "
            f"{', '.join(partners) or 'no other qubit'}; choose coupled qudits, or put those between them in gate.idle",
        )
        return []
    return names
