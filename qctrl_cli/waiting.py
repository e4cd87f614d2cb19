"""What the work is busy with, for whoever waits on it. With nobody watching, it costs next to nothing."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence, Sized
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

Item = TypeVar("Item")


@dataclass(eq=False)
class Phase:
    text: str = ""
    """Empty for a loop that only measures the phase around it."""
    share: float | None = None
    """That is done, if it is known."""
    step: float = 0.0
    """The share that the current item stands for; 0 where the share is only a guess."""


_open_phases: ContextVar[list[Phase] | None] = ContextVar("open_phases", default=None)


@contextlib.contextmanager
def watching() -> Iterator[list[Phase]]:
    """The open phases, outermost first. The list changes as the work goes on."""
    phases: list[Phase] = []
    token = _open_phases.set(phases)
    try:
        yield phases
    finally:
        _open_phases.reset(token)


@contextlib.contextmanager
def phase(text: str) -> Iterator[Phase]:
    """Name the work in this block, or in a decorated function, as in "verifying"."""
    own, phases = Phase(text), _open_phases.get()
    if phases is not None:
        phases.append(own)
    try:
        yield own
    finally:
        if phases is not None:
            phases.remove(own)


def counted(items: Iterable[Item], text: str = "", total: int | None = None) -> Iterator[Item]:
    """The items, as a phase that knows its share. Items with no length need their `total`."""
    total = len(items) if isinstance(items, Sized) else total
    with phase(text) as own:
        own.share, own.step = 0.0, 1 / (total or 1)
        for item in items:
            yield item
            own.share += own.step


def describe(phases: Sequence[Phase]) -> tuple[str, float | None]:
    """The phases in words, and the share of the innermost named one that is done."""
    names: list[str] = []
    measured: list[Phase] = []
    for each in tuple(phases):
        if each.text:
            names, measured = [*names, each.text], []
        if each.share is not None:
            measured.append(each)
    if not (names and measured):
        return ": ".join(names), None
    share = 0.0
    for each in reversed(measured):
        share = (each.share or 0.0) + each.step * share
    return ": ".join(names) + f" ({share:.0%})" * (measured[0].step > 0), share
