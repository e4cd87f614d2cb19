"""The work names its phases here, so that its progress can be shown. This costs almost nothing if it is not."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence, Sized
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

Item = TypeVar("Item")


@dataclass(eq=False)
class Phase:
    text: str = ""
    """The text is empty for a loop that only measures the progress of the phase around it."""
    share: float | None = None
    """This is the fraction of the phase that is done, or None if that is unknown."""
    step: float = 0.0
    """This is the fraction that the current item stands for. It is 0 where `share` is only a guess."""


_open_phases: ContextVar[list[Phase] | None] = ContextVar("open_phases", default=None)


@contextlib.contextmanager
def watching() -> Iterator[list[Phase]]:
    """Yield the list of open phases, with the outermost first. The list changes as the work goes on."""
    phases: list[Phase] = []
    token = _open_phases.set(phases)
    try:
        yield phases
    finally:
        _open_phases.reset(token)


def is_watched() -> bool:
    return _open_phases.get() is not None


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
    """Yield the items within a phase that tracks how many are done. Give `total` if they have no length."""
    total = len(items) if isinstance(items, Sized) else total
    with phase(text) as own:
        own.share, own.step = 0.0, 1 / (total or 1)
        for item in items:
            yield item
            own.share += own.step


def describe(phases: Sequence[Phase]) -> tuple[str, float | None]:
    """Return the phases in words, and the fraction of the innermost named one that is done."""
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
    percentage = f" ({share:.0%})" if measured[0].step > 0 else ""
    return ": ".join(names) + percentage, share
