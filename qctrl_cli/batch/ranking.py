"""Which of a sweep's runs are the best and the worst. A run is an entry of `SweepFolder.runs`."""

import json
import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

Run = dict[str, Any]

CHECKS = ("sensitivity", "beyond_model")
"""The figures that say what would spoil a pulse on the real chip. Each holds infidelities by their cause."""


def worst_of_checks(figures: Mapping[str, Any]) -> dict[str, Any]:
    """Find the largest infidelity of each check that was made, and its cause.

    >>> worst_of_checks({"sensitivity": {"q.amplitude": 2e-4, "q.frequency": 5e-5}})
    {'worst_sensitivity': 0.0002, 'worst_sensitivity_cause': 'q.amplitude'}
    """
    worst: dict[str, Any] = {}
    for check in CHECKS:
        measured = {cause: value for cause, value in figures.get(check, {}).items() if not math.isnan(value)}
        if measured:
            cause = max(measured, key=measured.__getitem__)
            worst |= {f"worst_{check}": measured[cause], f"worst_{check}_cause": cause}
    return worst


def merit(run: Run) -> tuple[bool, float]:
    """Sort runs from best to worst: met goals, then missed ones, each by infidelity, and unfinished runs last."""
    return run["status"] != "goal-met", run["infidelity"] if run["finished"] else math.inf


def best_of_each(runs: Iterable[Run], group_of: Callable[[Run], Hashable]) -> list[Run]:
    groups: dict[Hashable, list[Run]] = {}
    for run in runs:
        groups.setdefault(group_of(run), []).append(run)
    return [min(group, key=merit) for group in groups.values()]


def ranked(runs: Iterable[Run]) -> list[Run]:
    """Take the best run of each gate, and put those first that would do worst on the real chip."""
    return sorted(best_of_each(runs, _gate_of), key=_risk, reverse=True)


def gate_label(run: Run) -> str:
    """Name a run's qudits, and also its gate if the sweep is a gate set.

    >>> gate_label({"qudits": ["q0", "q1"], "values": {"gate": {"name": "cz"}}})
    'cz on q0, q1'
    """
    qudits, name = ", ".join(run["qudits"]), _entry_of_set(run).get("name")
    return f"{name} on {qudits}" if name else qudits


def _entry_of_set(run: Run) -> dict[str, Any]:
    return dict(run.get("values", {}).get("gate", {}))


def _gate_of(run: Run) -> str:
    return json.dumps([run["qudits"], _entry_of_set(run)])


def _risk(run: Run) -> tuple[bool, float]:
    """Searches stop at their goal, so their infidelities are all alike. The checks tell the gates apart."""
    has_missed, infidelity = merit(run)
    return has_missed, max(infidelity, *(run.get(f"worst_{check}", 0.0) for check in CHECKS))
