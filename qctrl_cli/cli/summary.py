"""The figures of a pulse, for a person to read."""

from collections.abc import Iterator
from typing import Any

from qctrl_cli.cli import console
from qctrl_cli.cli.console import figure

_HEADLINES = {
    "goal-met": "goal met",
    "goal-missed": "goal missed",
    "unfinished": "unfinished; --resume goes on",
    "unfinished-unverified": "unfinished and unverified; --resume goes on",
}
_CHECKS = {"extra_level_infidelity": "with one more level", "lab_frame_infidelity": "in the laboratory frame"}


def report(name: str, summary: dict[str, Any], as_json: bool, goal: float | None = None) -> None:
    """`summary` has the JSON keys."""
    if as_json:
        console.out_json(summary)
    else:
        console.out(f"{name}: {_HEADLINES.get(summary['status'], summary['status'])}")
        console.out(console.table(list(_rows(summary, goal)), indent="  "))
    for note in summary["notes"]:
        console.say(note)


def _rows(summary: dict[str, Any], goal: float | None) -> Iterator[tuple[str, str]]:
    yield "gate", summary["gate"]
    is_noisy = "noise_free_infidelity" in summary
    for key in ("infidelity", "leakage"):
        remarks = [f"mean over the noise; {figure(summary[f'noise_free_{key}'])} without it"] if is_noisy else []
        remarks += [f"goal {goal:g}"] if goal is not None and key == "infidelity" else []
        yield key, figure(summary[key]) + (f"  ({'; '.join(remarks)})" if remarks else "")
        if key == "infidelity":
            yield from ((f"  {label}", figure(summary[check])) for check, label in _CHECKS.items() if check in summary)
    if "lindblad_average_gate_fidelity" in summary:
        yield "under T1 and T2", f"average gate fidelity {summary['lindblad_average_gate_fidelity']:.6f}"
    if "peak_guard_population" in summary:
        yield (
            "guard population",
            f"final {figure(summary['final_guard_population'])}, peak {figure(summary['peak_guard_population'])}",
        )
    yield "duration", f"{summary['duration_ns']:g} ns"
    yield (
        "peak amplitude",
        ", ".join(f"{name} {1e3 * peak:.3f} MHz" for name, peak in summary["peak_amplitude_ghz"].items()),
    )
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
    if "gradient" in summary:
        yield "objective", repr(summary["objective"])
        yield from (
            ("" if number else "gradient", f"{value:+.15e}") for number, value in enumerate(summary["gradient"])
        )
