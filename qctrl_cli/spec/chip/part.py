"""Cuts a chip down to the part that one gate needs, as the data of a spec that stands alone."""

from collections.abc import Mapping
from typing import Any

from qctrl_cli.spec.chip.device_file import Chip, no_such_qudit, read_own_qudits, with_device
from qctrl_cli.spec.chip.layout import BY_QUDIT, Layout, qudits_named, tables_of
from qctrl_cli.spec.formats.toml_text import KeyPath, split_key
from qctrl_cli.spec.overrides import Data
from qctrl_cli.spec.reading import DEVICE, read_section, read_table
from qctrl_cli.spec.resolve.device import joined_groups
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.schema.wording import shorten, show
from qctrl_cli.spec.sweep_axes import QUDITS_KEY, read_axes
from qctrl_cli.spec.tables.device import Coupling, Qudit
from qctrl_cli.spec.tables.drive import Drive
from qctrl_cli.spec.tables.drive_kinds import default_drive_name
from qctrl_cli.spec.tables.sections import SWEEP
from qctrl_cli.spec.tables.surroundings import SURROUNDINGS, Surroundings
from qctrl_cli.spec.tables.task import NEIGHBOURS, Gate, advice_for_idle

# A device of up to this many qubits, which the largest named gate takes, may be meant as a whole.
_MOST_QUBITS_BY_DEFAULT = 3


def is_chip(data: Mapping[str, Any]) -> bool:
    """Whether only a part is simulated: the data name a device file, or ask for idle neighbours among their qudits."""
    if DEVICE in data:
        return True
    if data.get(SURROUNDINGS) is not None or data.get("hamiltonian") is not None:
        return False
    idle = _value_of(data.get("gate"), "idle")
    words = [word for word in _listed(idle) if isinstance(word, str) and word in NEIGHBOURS]
    return bool(words) and not any(_value_of(qudit, "name") in words for qudit in _listed(data.get("qudit")))


def _value_of(table: Any, key: str) -> Any:
    return table.get(key) if isinstance(table, Mapping) else getattr(table, key, None)


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def simulated_part(whole: Mapping[str, Any], report: Report) -> Data | None:
    """Keep the gate's qudits, the idle and the ignored ones, and the couplers between them.

    What lies around them goes into the table [surroundings]. Returns None after a problem.
    """
    data = dict(whole)
    if DEVICE not in data:
        data = read_own_qudits(data, report)
    elif not (isinstance(data[DEVICE], Chip) or report.problems):
        data = with_device(data, (), report)
    if data.get(SURROUNDINGS) is not None:
        report.refuse((SURROUNDINGS,), "is filled in from the device; remove it")
    if report.problems:
        return None
    chip: Chip = data.pop(DEVICE)
    layout = chip.layout if chip.layout.is_of(data) else Layout(data)
    report.elsewhere, report.files = chip.elsewhere, chip.source.files
    is_swept = False
    if SWEEP in data:
        # The sweep is checked before the cut, because its keys may name any qudit of the chip.
        is_swept = any(axis.is_gate_set or axis.target == split_key(QUDITS_KEY) for axis in read_axes(data, report))
        report.note((SWEEP,), "is ignored here; `qctrl sweep` runs it")
        del data[SWEEP]
    data["gate"] = gate = read_section(data, "gate", report)
    if not (names := _simulated_qudits(gate, chip, layout, is_swept, report)):
        return None

    if doubtful := [name for name in chip.with_t2_above_limit if name not in names]:
        report.note(
            ("qudit",),
            f"t2 is above 2 t1, its physical limit, on {shorten(', '.join(doubtful))}, which this gate does not act "
            "on; 2 t1 is taken where it counts",
        )

    places: dict[KeyPath, KeyPath] = {}
    problems = len(report.problems)
    around = layout.surroundings(gate.qudits, names)
    surroundings = _surroundings(data, layout, names, around, places, report)
    if len(report.problems) > problems:
        return None
    data[SURROUNDINGS] = surroundings.resolved(from_device_file=chip.is_file)
    for section in BY_QUDIT:
        if isinstance(data.get(section), list | dict):
            data[section] = _tables_within(section, _listed(data[section]), layout, names, places, report)
    report.places = places
    return data


def _tables_within(
    section: str, tables: list[Any], layout: Layout, names: list[str], places: dict[KeyPath, KeyPath], report: Report
) -> list[Any]:
    """Keep the tables that involve only these qudits, and add to `places` where each stood in the whole."""
    kept = layout.within(section, names)
    places.update({(section, place): (section, index) for place, index in enumerate(kept)})
    if section == "drive" and tables and not kept:
        report.refuse((section,), f"none acts on {' or '.join(names)}; add a [[drive]] for one of them")
    if section in ("noise", "jump"):
        for index in sorted(set(range(len(tables))) - set(kept)):
            other = next(name for name in qudits_named(tables[index]) if name not in names)
            report.note((section, index), f"is left out, as {other} is not simulated; gate.idle would add it")
    if section == "qudit":
        return [_named_qudit(tables, layout, name) for name in names]
    return [_with_crosstalk_onto(names, tables[index]) for index in kept]


def _named_qudit(tables: list[Any], layout: Layout, name: str) -> Any:
    """Write out the name, because a default one goes by the qudit's place in the whole chip."""
    table = tables[layout.numbers[name]]
    return table | {"name": name} if isinstance(table, dict) else table


def _with_crosstalk_onto(names: list[str], table: Any) -> Any:
    if not (isinstance(table, dict) and isinstance(table.get("crosstalk"), dict)):
        return table
    shares = {name: share for name, share in table["crosstalk"].items() if name in names}
    return table | {"crosstalk": shares or None}


def _surroundings(
    data: Data, layout: Layout, names: list[str], around: list[str], places: dict[KeyPath, KeyPath], report: Report
) -> Surroundings:
    """Read the tables of the qudits `around` the simulated ones, and add to `places` where each stood in the whole."""
    # These tables are read under their numbers in the whole, which the tables of the part are about to take over.
    scratch = report.for_same_text()
    qudits: list[Qudit] = []
    couplings: list[Coupling] = []
    crosstalk: dict[str, dict[str, complex]] = {}
    for place, name in enumerate(around):
        path = places[SURROUNDINGS, "qudits", place] = ("qudit", layout.numbers[name])
        qudits.append(read_table(Qudit, _named_qudit(_listed(data["qudit"]), layout, name), path, scratch))
    inside = layout.within("coupling", names)
    for index in layout.within("coupling", [*names, *around]):
        if index not in inside:
            path = places[SURROUNDINGS, "couplings", len(couplings)] = ("coupling", index)
            couplings.append(read_table(Coupling, _listed(data["coupling"])[index], path, scratch))
    for index in layout.within("drive", names):
        table = tables_of(data, "drive")[index]
        if table.get("crosstalk"):
            drive = read_table(Drive, table, ("drive", index), scratch)
            if shares := {name: share for name, share in (drive.crosstalk or {}).items() if name in around}:
                crosstalk[drive.name or default_drive_name(drive.qudit, drive.type)] = shares
    if scratch.problems:
        report.problems += scratch.problems
        report.names |= scratch.names
    return Surroundings.model_construct(qudits=tuple(qudits), couplings=tuple(couplings), crosstalk=crosstalk)


def _simulated_qudits(gate: Gate, chip: Chip, layout: Layout, is_swept: bool, report: Report) -> list[str]:
    """List the qudits of the part in the order of the file, or none after a problem."""
    idle = gate.named_idle(layout.numbers)
    for key in ("qudits", "ignore"):
        for name in getattr(gate, key):
            if name not in layout.numbers:
                report.refuse(("gate", key), no_such_qudit(name, chip.source, layout))
    for name in idle:
        if name not in layout.numbers:
            report.refuse(("gate", "idle"), no_such_qudit(name, chip.source, layout) + advice_for_idle(name))
    if not report.trusts(("gate",), "qudits", "idle", "ignore"):
        return []
    if not gate.qudits:
        if len(layout.qubits) <= _MOST_QUBITS_BY_DEFAULT:
            return layout.names
        example = show(next(iter(layout.pairs()), layout.qubits[:1]))
        message = f"is missing; say which qudits of {chip.source.origin}, as in {example}"
        if is_swept:
            message += ". The [sweep] is ignored here; `qctrl sweep` runs it"
        report.refuse(("gate", "qudits"), message)
        return []
    names = layout.with_couplers([*gate.qudits, *idle, *gate.ignore])
    links = [(name, other) for name in names for other in layout.coupled_to[name] if other in names]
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
