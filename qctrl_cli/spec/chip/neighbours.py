"""Moves neighbours from the surroundings of a resolved spec into its simulation."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeVar

from qctrl_cli.spec.chip.graph import CouplingGraph
from qctrl_cli.spec.resolve.device import joined_groups
from qctrl_cli.spec.tables.device import Coupling, Qudit
from qctrl_cli.spec.tables.drive import Drive
from qctrl_cli.spec.tables.jumps import Jump
from qctrl_cli.spec.tables.sections import Sections

WithOperator = TypeVar("WithOperator", Drive, Jump)


def neighbours_of(spec: Sections) -> tuple[str, ...]:
    """Name the qubits of the surroundings that are coupled to the gate's, directly or through a coupler."""
    simulated = {qudit.name for qudit in spec.qudits}
    return tuple(name for name in _graph(spec).neighbours(spec.gate.qudits) if name not in simulated)


def tables_beside(spec: Sections, names: Sequence[str]) -> dict[str, Any]:
    """Return the tables that change when these qudits of the surroundings, and their couplers, are simulated too."""
    simulated = [qudit.name for qudit in spec.qudits]
    gate = spec.gate.resolved(idle=(*spec.gate.named_idle(simulated), *names))
    if not names:
        return {"gate": gate}
    around = spec.surroundings
    left_out = {qudit.name: qudit for qudit in around.qudits} if around else {}
    if around is None or not left_out.keys() >= set(names):
        raise ValueError(f"expected names among those of the surroundings, {list(left_out)}, got {list(names)}")

    graph = _graph(spec)
    couplers = [
        name
        for name in graph.with_couplers([*simulated, *names])
        if name in left_out and not set(names).isdisjoint(graph.coupled_to[name])
    ]
    added = [left_out.pop(name) for name in dict.fromkeys([*names, *couplers])]
    outer = tuple(coupling for coupling in around.couplings if not left_out.keys().isdisjoint(coupling.qudits))
    couplings = (*spec.couplings, *(coupling for coupling in around.couplings if coupling not in outer))
    qudits = (*spec.qudits, *_in_shared_frames(spec.qudits, added, couplings))

    drives = [_with_crosstalk(drive, around.crosstalk.get(drive.name, {}), qudits) for drive in spec.drives]
    return {
        "qudits": qudits,
        "couplings": couplings,
        "model": spec.model.resolved(rotating_wave=spec.has_rotating_wave and frames_agree(qudits, couplings)),
        "gate": gate,
        "drives": tuple(_with_larger_operator(drive, spec.qudits, added) for drive in drives),
        "jumps": tuple(_with_larger_operator(jump, spec.qudits, added) for jump in spec.jumps),
        "guard": spec.guard.resolved(states=_with_longer_kets(spec.guard.states, added)),
        "surroundings": around.resolved(qudits=tuple(left_out.values()), couplings=outer),
    }


def _graph(spec: Sections) -> CouplingGraph:
    qudits, couplings = spec.qudits, spec.couplings
    if spec.surroundings is not None:
        qudits, couplings = qudits + spec.surroundings.qudits, couplings + spec.surroundings.couplings
    couplers = [qudit.name for qudit in qudits if qudit.is_coupler]
    return CouplingGraph([qudit.name for qudit in qudits], couplers, [coupling.qudits for coupling in couplings])


def _in_shared_frames(simulated: Sequence[Qudit], added: Sequence[Qudit], couplings: Sequence[Coupling]) -> list[Qudit]:
    """Give each added qudit the frame of the first qudit that exchange joins it to. The others keep their own."""
    frames = {qudit.name: qudit.rotating_frequency for qudit in (*simulated, *added)}
    groups = joined_groups(list(frames), [coupling.qudits for coupling in couplings if coupling.exchange])
    shared = {name: frames[group[0]] for group in groups for name in group}
    return [qudit.resolved(rotating_frequency=shared[qudit.name]) for qudit in added]


def frames_agree(qudits: Sequence[Qudit], couplings: Sequence[Coupling]) -> bool:
    """Whether every exchange is constant in the rotating frame. A neighbour may join two qudits whose frames differ."""
    frames = {qudit.name: qudit.rotating_frequency for qudit in qudits}
    pairs = (coupling.qudits for coupling in couplings if coupling.exchange)
    return all(frames[first] == frames[second] for first, second in pairs)


def _with_crosstalk(drive: Drive, shares: dict[str, complex], qudits: Sequence[Qudit]) -> Drive:
    """Restore the shares of a line that reach the added qudits, where the spec says what they do there."""
    by_name = {qudit.name: qudit for qudit in qudits}

    def acts_on(victim: Qudit) -> bool:
        if drive.kind.tunes_qudit:
            # Flux moves a qudit only if it has a flux curve too.
            return bool(victim.max_frequency) == bool(by_name[drive.qudit].max_frequency)
        # An undriven neighbour has no operator of its own for such a drive to act through.
        return not drive.kind.needs_operator

    restored = {name: share for name, share in shares.items() if name in by_name and acts_on(by_name[name])}
    return drive.resolved(crosstalk=(drive.crosstalk or {}) | restored) if restored else drive


def _with_larger_operator(table: WithOperator, simulated: Sequence[Qudit], added: Sequence[Qudit]) -> WithOperator:
    """Extend an operator over several qudits by the identity on the added ones."""
    own_levels = next(qudit.levels for qudit in simulated if qudit.name == table.qudit)
    if table.operator is None or table.operator.size == own_levels:
        return table
    return table.resolved(operator=table.operator.times_identity(math.prod(qudit.levels for qudit in added)))


def _with_longer_kets(weights: dict[str, float], added: Sequence[Qudit]) -> dict[str, float]:
    """A guard state keeps its weight in every essential state of the added qudits."""
    endings = list(itertools.product(*(range(qudit.essential_levels) for qudit in added)))
    return {",".join([ket, *map(str, ending)]): weight for ket, weight in weights.items() for ending in endings}
