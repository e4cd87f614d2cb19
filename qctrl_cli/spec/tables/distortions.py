"""The values of the keys `exponentials` and `filter`: how a line distorts a step, and how an instrument undoes that."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qctrl_cli.spec.limits import MAX_FEEDBACK_TAPS, MAX_FEEDFORWARD_TAPS
from qctrl_cli.spec.schema.kinds import Kind, ListOf, Real
from qctrl_cli.spec.schema.units import FRACTION, TIME, Quantity
from qctrl_cli.spec.schema.wording import show, suggest

# A filter that undoes a bias tee has a pole at 1. Taps with few digits may put it this far beyond.
_POLE_ROUNDING = 1e-4


@dataclass(frozen=True)
class Exponential:
    """The term amplitude · exp(−t/time) of a step response, with the time in ns."""

    amplitude: float
    time: float


@dataclass(frozen=True)
class Filter:
    """The filter y[n] = Σ_k feedforward[k] x[n−k] + Σ_m feedback[m] y[n−1−m]."""

    feedforward: tuple[float, ...] = (1.0,)
    feedback: tuple[float, ...] = ()


def _read_table(value: Any, kinds: dict[str, Kind], example: str) -> dict[str, Any]:
    if not isinstance(value, dict) or not value:
        raise ValueError(f"expected a table such as {example}, got {show(value)}")
    values = {}
    for key, item in value.items():
        if key not in kinds:
            raise ValueError(f"has the unknown key {show(key)}; {suggest(key, kinds)}")
        try:
            values[key] = kinds[key].read(item)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
    return values


def _table_schema(kinds: dict[str, Kind]) -> dict[str, Any]:
    properties = {key: kind.schema() for key, kind in kinds.items()}
    return {"type": "object", "properties": properties, "additionalProperties": False}


class ExponentialKind(Kind):
    _EXAMPLE = '{ amplitude = 0.03, time = "40 ns" }'

    def __init__(self) -> None:
        self._kinds: dict[str, Kind] = {
            "amplitude": Quantity(FRACTION, 0.03, (0, 1.5)),
            "time": Quantity(TIME, 100, (0.01, 1e9), "positive"),
        }

    def read(self, value: Any) -> Exponential:
        if isinstance(value, Exponential):
            return value
        values = _read_table(value, self._kinds, self._EXAMPLE)
        if missing := self._kinds.keys() - values.keys():
            raise ValueError(f"{missing.pop()} is missing; write each term as {self._EXAMPLE}")
        return Exponential(**values)

    def write(self, value: Exponential) -> dict[str, Any]:
        return {key: kind.write(getattr(value, key)) for key, kind in self._kinds.items()}

    def schema(self) -> dict[str, Any]:
        return _table_schema(self._kinds) | {"required": list(self._kinds)}


class FilterKind(Kind):
    def __init__(self) -> None:
        self._kinds: dict[str, Kind] = {
            "feedforward": ListOf(Real(), 1, MAX_FEEDFORWARD_TAPS),
            "feedback": ListOf(Real(), 0, MAX_FEEDBACK_TAPS),
        }

    def read(self, value: Any) -> Filter:
        if isinstance(value, Filter):
            return value
        taps = Filter(**_read_table(value, self._kinds, "{ feedforward = [0.97, -0.95], feedback = [0.98] }"))
        if not any(taps.feedforward):
            raise ValueError("feedforward has only zeros, so nothing would be played; for no such taps, leave it out")
        pole = abs(np.roots([1, *np.negative(taps.feedback)])).max(initial=0)
        if pole > 1 + _POLE_ROUNDING:
            raise ValueError(
                f"is unstable: its output would grow by a factor of {pole:.6g} with each sample. The taps of feedback "
                "are a₁, a₂, … in y[n] = … + a₁ y[n−1] + a₂ y[n−2]. From the `a` of scipy.signal, leave out the "
                "leading 1 and change the signs; and give all digits"
            )
        return taps

    def write(self, value: Filter) -> dict[str, Any]:
        return {key: kind.write(getattr(value, key)) for key, kind in self._kinds.items()}

    def schema(self) -> dict[str, Any]:
        return _table_schema(self._kinds)
