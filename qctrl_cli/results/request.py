"""The problem as the user stated it, which a pulse file records so that --resume can tell it from another."""

import cmath
import json
from typing import Any

from qctrl_cli.spec import Spec, spec_as_dict

# These keys say how long to search and from where. They do not change the problem, so --resume allows new values.
_NOT_OF_THE_PROBLEM = ("max_iterations", "time_limit", "restarts", "initial")


def describe_request(spec: Spec, shortest: bool = False, grid: float | None = None, best_duration: bool = False) -> str:
    """Write the spec and the options that define the problem as JSON."""
    tables = spec_as_dict(spec)
    tables["optimizer"] = {key: value for key, value in tables["optimizer"].items() if key not in _NOT_OF_THE_PROBLEM}
    if shortest:
        return json.dumps(tables | {"--shortest": True, "--grid": grid})
    if best_duration:
        return json.dumps(tables | {"--best-duration": True, "--grid": grid})
    return json.dumps(tables)


def first_difference(old: str, new: str) -> str | None:
    """Name the first key at which two requests differ, with both values. Return None if they are the same problem."""
    before, now = json.loads(old), json.loads(new)
    if "surroundings" not in before:  # earlier releases did not record the rest of the chip
        now.pop("surroundings", None)
    return _difference(before, now, "")


def _difference(old: Any, new: Any, key: str) -> str | None:
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        found = (_difference(old.get(name), new.get(name), f"{key}.{name}".lstrip(".")) for name in old | new)
        return next(filter(None, found), None)
    if old == new or _is_close(old, new):
        return None
    was, now = ("not set" if value is None else json.dumps(value, ensure_ascii=False)[:60] for value in (old, new))
    return f"{key} was {was} and is now {now}"


def _is_close(old: Any, new: Any) -> bool:
    """Allow for rounding, since a matrix that was computed on another processor may differ in its last digits."""
    if isinstance(old, int) and isinstance(new, int):
        return False
    try:
        return cmath.isclose(complex(old), complex(new), rel_tol=1e-12, abs_tol=1e-14)
    except (TypeError, ValueError):
        return False
