"""Finds which qudits are joined, and which tables belong to each, in data that are not yet validated."""

from collections.abc import Mapping, Sequence
from typing import Any

from qctrl_cli.spec.chip.graph import CouplingGraph
from qctrl_cli.spec.tables.device import default_qudit_name

# The tables of these sections name qudits.
BY_QUDIT = ("qudit", "coupling", "drive", "noise", "jump")


def tables_of(data: Mapping[str, Any], section: str) -> list[dict[str, Any]]:
    """List the tables of a [[section]]. Anything else counts as an empty table, and validation refuses it later."""
    raw = data.get(section, [])
    return [table if isinstance(table, dict) else {} for table in (raw if isinstance(raw, list) else [raw])]


def qudits_named(table: Mapping[str, Any]) -> list[str]:
    """List the qudits that a coupling, a drive, a noise source or a jump acts on."""
    pair = table.get("qudits")
    return [name for name in (table.get("qudit"), *(pair if isinstance(pair, list) else ())) if isinstance(name, str)]


class Layout(CouplingGraph):
    """The graph of a chip's data, with an index of the tables that belong to each qudit."""

    def __init__(self, data: Mapping[str, Any]) -> None:
        qudits = tables_of(data, "qudit")
        names = [str(table.get("name", default_qudit_name(index))) for index, table in enumerate(qudits)]
        couplers = [name for name, table in zip(names, qudits, strict=True) if table.get("essential_levels") == 1]
        super().__init__(names, couplers, map(qudits_named, tables_of(data, "coupling")))
        self._sections = [data.get(section) for section in BY_QUDIT]
        # Each table is filed under the first qudit that it names, or under None if it names none that is known.
        self._tables: dict[tuple[str, str | None], list[tuple[int, list[str]]]] = {}
        for section in BY_QUDIT[1:]:
            for index, names in enumerate(map(qudits_named, tables_of(data, section))):
                names = names if self.numbers.keys() >= {*names} else []
                self._tables.setdefault((section, next(iter(names), None)), []).append((index, names))

    def is_of(self, data: Mapping[str, Any]) -> bool:
        """Whether these are the very tables that this layout was made from, so that a sweep can reuse it."""
        return all(data.get(name) is tables for name, tables in zip(BY_QUDIT, self._sections, strict=True))

    def within(self, section: str, names: Sequence[str]) -> list[int]:
        """List the numbers of the section's tables that involve no other qudits than these."""
        if section == "qudit":
            return [self.numbers[name] for name in names]
        found = (entry for name in (None, *names) for entry in self._tables.get((section, name), ()))
        return sorted(index for index, involved in found if {*involved} <= {*names})
