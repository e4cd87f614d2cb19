"""Gather the gates of a library from sweeps' folders and pulse files, and name them."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from qctrl_cli.batch.folder import SweepFolder
from qctrl_cli.batch.ranking import Run, best_of_each
from qctrl_cli.errors import InputError
from qctrl_cli.export.vendors.openpulse import identifier
from qctrl_cli.model.result import Result
from qctrl_cli.results.pulse_reader import read_intact_pulse


class Member(NamedTuple):
    """One gate of a library, and where it came from."""

    source: Path
    """The folder or the pulse file, as the user named it."""
    task: int | None
    """Its number in the sweep, or None for a pulse file."""
    result: Result


def gather(sources: Sequence[Path]) -> tuple[dict[str, Member], dict[Path, list[int]]]:
    """Return the gates by name, and the tasks of each folder that are left out because they have not finished.

    Of a sweep's runs that differ only in [optimizer], only the best is taken.
    """
    members, unfinished = [], {}
    for source in {source.resolve(): source for source in sources}.values():
        if not source.is_dir():
            members.append(Member(source, None, read_intact_pulse(source)))
            continue
        runs = best_of_each(SweepFolder(source).runs(), _gate_of)
        finished = [run for run in runs if run["finished"]]
        if not finished:
            raise InputError(f"{source}: none of its tasks has finished, so there is no gate to export. Run the sweep.")
        members += [Member(source, run["task"], read_intact_pulse(Path(run["output"]))) for run in finished]
        if left_out := sorted(run["task"] for run in runs if not run["finished"]):
            unfinished[source] = left_out
    return dict(zip(_names(members), members, strict=True)), unfinished


def _gate_of(run: Run) -> str:
    """Give a key that is the same for all runs that differ only in [optimizer]."""
    return json.dumps([value for key, value in run["values"].items() if key.partition(".")[0] != "optimizer"])


def _names(members: Sequence[Member]) -> Iterator[str]:
    """Name the gates as in cnot_q0_q1. Where two would share a name, all of their kind also say where they are from."""
    gates = [member.result.spec.gate for member in members]
    # A pulse that needs rotations around it must not pass for the gate itself.
    kinds = ["_".join(gate.names or ["gate"]) + ("_up_to_local" if gate.up_to else "") for gate in gates]
    plain = [identifier("_".join([kind, *gate.qudits])) for kind, gate in zip(kinds, gates, strict=True)]
    counts = Counter(plain)
    ambiguous = {kind for kind, name in zip(kinds, plain, strict=True) if counts[name] > 1}
    has_one_source = len({member.source for member in members}) == 1
    taken: set[str] = set()
    for member, kind, name in zip(members, kinds, plain, strict=True):
        if kind in ambiguous:
            source = [] if has_one_source else [member.source.resolve().stem]
            task = [] if member.task is None else [f"task{member.task}"]
            name = identifier("_".join([name, *source, *task]))
        unique, number = name, 1
        while unique in taken:
            number += 1
            unique = f"{name}_{number}"
        taken.add(unique)
        yield unique
