"""Which qudits are joined to which, and which tables belong to each, read from data that is not yet validated."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from qctrl_cli.spec.resolve.device import default_qudit_name

# The sections whose tables name qudits.
BY_QUDIT = ("qudit", "coupling", "drive", "noise", "jump")


def tables_of(data: Mapping[str, Any], section: str) -> list[dict[str, Any]]:
    """Those of a [[section]]. What is no table counts as an empty one, and is left for validation to refuse."""
    raw = data.get(section, [])
    return [table if isinstance(table, dict) else {} for table in (raw if isinstance(raw, list) else [raw])]


def qudits_named(table: Mapping[str, Any]) -> list[str]:
    """By a coupling, a drive, a noise source or a jump."""
    pair = table.get("qudits")
    return [name for name in (table.get("qudit"), *(pair if isinstance(pair, list) else ())) if isinstance(name, str)]


class Layout:
    def __init__(self, data: Mapping[str, Any]) -> None:
        self._sections = [data.get(section) for section in BY_QUDIT]
        qudits = tables_of(data, "qudit")
        self.names = [str(table.get("name", default_qudit_name(index))) for index, table in enumerate(qudits)]
        self.numbers = {name: index for index, name in enumerate(self.names)}
        self.couplers = {name for name, it in zip(self.names, qudits, strict=True) if it.get("essential_levels") == 1}
        links = map(qudits_named, tables_of(data, "coupling"))
        self._links = [link for link in links if len(link) == 2 and self.numbers.keys() >= {*link}]
        self.neighbours: dict[str, list[str]] = {name: [] for name in self.names}
        for first, second in self._links:
            self.neighbours[first].append(second)
            self.neighbours[second].append(first)
        # The tables by the first qudit that they name, or under None if they name none of these.
        self._tables: dict[tuple[str, str | None], list[tuple[int, list[str]]]] = {}
        for section in BY_QUDIT[1:]:
            for index, names in enumerate(map(qudits_named, tables_of(data, section))):
                names = names if self.numbers.keys() >= {*names} else []
                self._tables.setdefault((section, next(iter(names), None)), []).append((index, names))

    def is_of(self, data: Mapping[str, Any]) -> bool:
        return all(data.get(name) is tables for name, tables in zip(BY_QUDIT, self._sections, strict=True))

    @property
    def qubits(self) -> list[str]:
        """All but the couplers."""
        return [name for name in self.names if name not in self.couplers]

    def pairs(self) -> list[list[str]]:
        """The qubits that are coupled, directly or through one coupler, in the order of the couplings."""
        pairs: dict[frozenset[str], list[str]] = {}
        earlier: dict[str, list[str]] = {name: [] for name in self.couplers}
        for link in self._links:
            if self.couplers.isdisjoint(link):
                pairs[frozenset(link)] = link
            for coupler, qubit in itertools.permutations(link):
                if coupler in self.couplers and qubit not in self.couplers:
                    for other in earlier[coupler]:
                        pairs.setdefault(frozenset([other, qubit]), [other, qubit])
                    earlier[coupler].append(qubit)
        return list(pairs.values())

    def with_couplers(self, names: Iterable[str]) -> list[str]:
        """These qudits and the couplers that are joined to two of them, in the order of the file."""
        chosen = set(names)
        near = {other for name in chosen for other in self.neighbours[name] if other in self.couplers}
        between = {coupler for coupler in near if len(chosen.intersection(self.neighbours[coupler])) > 1}
        return sorted(chosen | between, key=self.numbers.__getitem__)

    def within(self, section: str, names: Sequence[str]) -> list[int]:
        """The numbers of the section's tables, but for those that involve other qudits than these."""
        if section == "qudit":
            return [self.numbers[name] for name in names]
        found = (entry for name in (None, *names) for entry in self._tables.get((section, name), ()))
        return sorted(index for index, involved in found if {*involved} <= {*names})
