"""Which qudits of a chip are coupled to which."""

import itertools
from collections.abc import Collection, Iterable, Sequence


class CouplingGraph:
    """The qudits by name, in the order of the file. A coupler is a qudit with one essential level."""

    def __init__(self, names: Sequence[str], couplers: Iterable[str], links: Iterable[Sequence[str]]) -> None:
        self.names = list(names)
        self.numbers = {name: index for index, name in enumerate(names)}
        self.couplers = set(couplers)
        self._links = [list(link) for link in links if len(link) == 2 and self.numbers.keys() >= {*link}]
        self.coupled_to: dict[str, list[str]] = {name: [] for name in names}
        for first, second in self._links:
            self.coupled_to[first].append(second)
            self.coupled_to[second].append(first)

    @property
    def qubits(self) -> list[str]:
        """The qudits that are no couplers."""
        return [name for name in self.names if name not in self.couplers]

    def pairs(self) -> list[list[str]]:
        """List the qubits that are coupled, directly or through one coupler, in the order of the couplings."""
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
        """Add the couplers that are joined to two of these qudits."""
        chosen = set(names)
        near = self._next_to(chosen) & self.couplers
        between = {coupler for coupler in near if len(chosen.intersection(self.coupled_to[coupler])) > 1}
        return self._in_order(chosen | between)

    def neighbours(self, names: Collection[str]) -> list[str]:
        """List the other qubits that are coupled to one of these qudits, directly or through one coupler."""
        near = self._next_to(names)
        near |= self._next_to(near & self.couplers)
        return self._in_order(near - self.couplers - set(names))

    def surroundings(self, of_gate: Collection[str], simulated: Collection[str]) -> list[str]:
        """List the gate's neighbours, their couplers, and all that shifts the frequency of these or of `simulated`."""
        inner = self.with_couplers([*simulated, *self.neighbours(of_gate)])
        return self._in_order((set(inner) | self._next_to(inner)) - set(simulated))

    def _next_to(self, names: Iterable[str]) -> set[str]:
        return {other for name in names for other in self.coupled_to[name]}

    def _in_order(self, names: Iterable[str]) -> list[str]:
        return sorted(names, key=self.numbers.__getitem__)
