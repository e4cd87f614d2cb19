"""Released names of `qctrl_cli.controls`."""

import pkgutil
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from qctrl_cli.released import Class

EXPORTS = {"Leak": "qctrl_cli.controls.stages:CrosstalkPath"}
CROSSTALK = {"leaks": "paths"}
WAVEFORM = {"splines": "basis_size", "intervals": "segments", "derivatives": "qctrl_cli.released.controls:derivatives"}
PULSE = {"bending": "qctrl_cli.released.controls:bending"}
OUTPUT = "rate lo intermediate_frequency interpolates bandwidth response full_scale bits granularity"


def was_named_tuple(fields: str) -> Callable[[Class], Class]:
    """Let a dataclass that has gained fields still unpack and index as the named tuple of these `fields` did."""

    def decorate(cls: Any) -> Any:
        cls._fields = tuple(fields.split())
        for name in cls._fields:
            setattr(cls, name, getattr(cls, name, None))
        cls._asdict = lambda self: {name: getattr(self, name) for name in cls._fields}
        cls.__iter__ = lambda self: iter(self._asdict().values())
        cls.__len__ = lambda _self: len(cls._fields)
        cls.__getitem__ = lambda self, place: tuple(self)[place]
        return cls

    return decorate


def constructs_splines(base: Class) -> Class:
    """Let a call of the abstract `Waveform(...)` make `Splines`, which is what that name was released for."""

    def new(cls: type, *_values: Any, **_keywords: Any) -> Any:
        return object.__new__(pkgutil.resolve_name("qctrl_cli.controls:Splines") if cls is base else cls)

    # `inspect.signature` would otherwise report the arguments of `new`.
    new.__wrapped__ = base.__init__  # type: ignore[attr-defined,misc]
    base.__new__ = staticmethod(new)  # type: ignore[assignment]
    return base


def derivatives(self: Any, times: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield the nonzero block of the Jacobian for each segment, as (which times, which places in α, the block)."""
    jacobian = self.jacobian(times)
    segments = np.clip(np.floor(times * (self.segments / self.duration)), 0, self.segments - 1).astype(int)
    all_places = np.arange(jacobian.shape[1]).reshape(-1, self.basis_size)
    overlapping = self.basis_size - self.segments + 1
    for segment in np.unique(segments):
        inside = np.flatnonzero(segments == segment)
        places = all_places[:, segment : segment + overlapping].ravel()
        yield inside, places, jacobian[np.ix_(inside, places)]


def bending(self: Any) -> np.ndarray | None:
    """Return the matrix B for which αᵀBα sums the squared second differences of free samples, or None for splines."""
    if self.settings:
        return None
    second_differences = pkgutil.resolve_name("qctrl_cli.solver.objective.bending:second_differences")
    return second_differences(self, np.ones(self.size, bool)).dense().real
