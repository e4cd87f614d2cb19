"""The figures of a pulse, for a person to read."""

from __future__ import annotations

import math
import shlex
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from qctrl_cli.cli import console
from qctrl_cli.cli.console import figure

if TYPE_CHECKING:
    from qctrl_cli.model.result import Result
    from qctrl_cli.spec import Instrument

_HEADLINES = {
    "goal-met": "goal met",
    "goal-missed": "goal missed",
    "unfinished-unverified": "unfinished and unverified",
}
_CHECKS = {
    "extra_level_infidelity": "with one more level",
    "lab_frame_infidelity": "in the laboratory frame",
    "full_lab_frame_infidelity": "and with whole couplings",
}
_LONGEST_BAR = 30


def report(name: str, result: Result, summary: dict[str, Any], as_json: bool) -> None:
    """`summary` has the result's JSON keys, and any of the command's own."""
    if as_json:
        console.out_json(summary)
    else:
        console.out(f"{name}: {_HEADLINES.get(summary['status'], summary['status'])}")
        console.out(console.table(list(_rows(name, result, summary)), indent="  "))
    for note in summary["notes"]:
        console.say(note)


def unverified_figure(summary: dict[str, Any], key: str) -> float | None:
    """The infidelity or leakage on the solver's grid, where it has to stand in for a verified one."""
    on_grid = summary.get(f"discrete_{key}")
    return on_grid if on_grid is not None and math.isnan(summary[key]) and not math.isnan(on_grid) else None


def describe_instrument(own: Instrument, duration: float) -> str:
    """For one from `Spec.instrument_of`."""
    parts = (
        own.model,
        f"{duration * (own.rate or 0):.0f} samples at {own.rate:g} GS/s",
        own.full_scale and own.bits and f"{own.bits} bits",
        own.lo and f"lo {own.lo:.9g} GHz",
        own.intermediate_frequency and f"{1e3 * own.intermediate_frequency:g} MHz of it digital",
        own.reconstruction,
        own.bandwidth and f"bandwidth {1e3 * own.bandwidth:g} MHz",
        own.response and ("step response" if own.response.is_step else "S21"),
    )
    return ", ".join(str(part) for part in parts if part)


def _decay(name: str, result: Result, summary: dict[str, Any]) -> str:
    share = summary.get("decay_share")
    if "decay_left_out" not in summary:
        return "part of the infidelity" if share is None else f"{figure(share)} of the infidelity"
    estimate = "" if share is None else f"would add about {share:.1e}; "
    if result.status == "simulated":
        return f"{estimate}left out of the infidelity; add --budget for its parts"
    return f"{estimate}left out of the infidelity; for its parts, run: qctrl simulate {shlex.quote(name)} --budget"


def _budget(parts: dict[str, float]) -> Iterator[tuple[str, str]]:
    width, longest = max(map(len, parts)), max(parts.values()) or 1.0
    for number, (effect, value) in enumerate(parts.items()):
        bar = "#" * round(_LONGEST_BAR * value / longest)
        yield "" if number else "error budget", f"{effect:<{width}}  {value: .2e}  {bar}".rstrip()


def _rows(name: str, result: Result, summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "gate", summary["gate"]
    is_noisy = "noise_free_infidelity" in summary
    for key in ("infidelity", "leakage"):
        value = summary[key]
        remarks = [f"mean over the noise; {figure(summary[f'noise_free_{key}'])} without it"] if is_noisy else []
        if (on_grid := unverified_figure(summary, key)) is not None:
            value, remarks = on_grid, ["not verified: on the solver's grid"]
        if key == "infidelity" and result.status != "simulated":
            spec = result.spec
            remarks.append("goal: a minimum" if spec.seeks_minimum else f"goal {spec.optimizer.target_infidelity:g}")
        if key == "leakage":
            remarks.append("guard population, weighted by level and averaged over time")
        yield key, figure(value) + (f"  ({'; '.join(remarks)})" if remarks else "")
        if key == "infidelity":
            yield from ((f"  {label}", figure(summary[check])) for check, label in _CHECKS.items() if check in summary)
    if "lindblad_average_gate_fidelity" in summary:
        yield "under T1 and T2", f"average gate fidelity {summary['lindblad_average_gate_fidelity']:.6f}"
    elif result.spec.decays and "budget" not in summary:
        yield "decay", _decay(name, result, summary)
    if "peak_guard_population" in summary:
        yield (
            "guard population",
            f"final {figure(summary['final_guard_population'])}, peak {figure(summary['peak_guard_population'])}",
        )
    yield "duration", f"{summary['duration_ns']:g} ns"
    yield (
        "peak amplitude",
        ", ".join(f"{it.name} {it.in_words(it.peak, '.3f')}" for it in result.pulse.waveforms),
    )
    for drive in result.spec.drives:
        if instrument := result.spec.instrument_of(drive):
            yield f"drive {drive.name}", describe_instrument(instrument, result.pulse.duration)
    if "virtual_z_rad" in summary:
        yield "virtual Z", console.phases(summary["virtual_z_rad"])
    discrete = f"infidelity {figure(summary['discrete_infidelity'])}, leakage {figure(summary['discrete_leakage'])}"
    yield "solver's grid", f"{summary['steps']:,} {summary['integrator']} steps: {discrete}"
    if "iterations" in summary:
        yield (
            "search",
            f"{summary['iterations']} iterations, {summary['evaluations']} evaluations, {summary['seconds']:.1f} s",
        )
    for number, trial in enumerate(summary.get("trials", ())):
        yield (
            "" if number else "tried",
            f"{trial['duration_ns']:g} ns: {figure(trial['infidelity'])}, {'met' if trial['met'] else 'missed'}",
        )
    if "budget" in summary:
        yield from _budget(summary["budget"])
    if "gradient" in summary:
        yield "objective", repr(summary["objective"])
        yield from (
            ("" if number else "gradient", f"{value:+.15e}") for number, value in enumerate(summary["gradient"])
        )
