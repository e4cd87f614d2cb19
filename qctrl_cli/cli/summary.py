"""The figures of a pulse, for a person to read."""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from qctrl_cli.cli import console
from qctrl_cli.display.text import figure, unverified_figure

if TYPE_CHECKING:
    from qctrl_cli.model.result import Result
    from qctrl_cli.spec import Instrument

_HEADLINES = {
    "goal-met": "goal met",
    "goal-missed": "goal missed",
    "unfinished-unverified": "unfinished and unverified",
}
_CHECKS = {
    "twice_infidelity": "played twice in a row",
    "extra_level_infidelity": "with one more level",
    "lab_frame_infidelity": "in the laboratory frame",
    "full_lab_frame_infidelity": "with counter-rotating couplings too",
}
_DRIFTS = {"amplitude": "an amplitude that is 1% off", "frequency": "a frequency that is 100 kHz off"}
_WITHOUT_APPROXIMATION = {
    "rotating_wave": "without the rotating-wave approximation",
    "transmons": "on true transmons",
    "neighbours": "beside the idle neighbours",
}
_MOST_NAMES_IN_A_ROW = 4
_LONGEST_BAR = 30

Row = tuple[str, str]


def report(name: str, result: Result, summary: dict[str, Any], as_json: bool, *, verbose: bool = False) -> None:
    """Print the verdict, then the notes that the user must act on, and then the figures.

    `summary` has the result's JSON keys, and any that the command adds. `verbose` adds how the search went.
    """
    from qctrl_cli.model.result import SEARCH_NOTE

    if as_json:
        console.out_json(summary)
    else:
        console.out(f"{name}: {_HEADLINES.get(summary['status'], summary['status'])}")
    on_search = [note for note in summary["notes"] if note.startswith(SEARCH_NOTE)]
    for note in summary["notes"]:
        if note not in on_search:
            console.say(note)
    if not as_json:
        console.out(console.table(list(_rows(name, result, summary, verbose)), indent="  "))
    for note in on_search if verbose else ():
        console.say(note)


def describe_instrument(instrument: Instrument, duration: float) -> str:
    """Describe in one line the instrument that `Spec.instrument_of` gives for a drive."""
    parts = [instrument.model] if instrument.model else []
    parts.append(f"{duration * (instrument.rate or 0):.0f} samples at {instrument.rate:g} GS/s")
    if instrument.full_scale and instrument.bits:
        parts.append(f"{instrument.bits} bits")
    if instrument.lo:
        parts.append(f"lo {instrument.lo:.9g} GHz")
    if instrument.intermediate_frequency:
        parts.append(f"{1e3 * instrument.intermediate_frequency:g} MHz of it digital")
    parts.append(str(instrument.reconstruction))
    if instrument.bandwidth:
        parts.append(f"bandwidth {1e3 * instrument.bandwidth:g} MHz")
    if instrument.response:
        parts.append("step response" if instrument.response.is_step else "S21")
    if instrument.response and instrument.cable_delay:
        parts.append(f"less a delay of {instrument.cable_delay:g} ns")
    if terms := instrument.exponentials:
        parts.append(" and ".join(f"{100 * term.amplitude:+.3g}% for {term.time:.4g} ns" for term in terms))
    if instrument.high_pass:
        parts.append(f"high-pass of {1e-3 * instrument.high_pass:.4g} us")
    if instrument.filter:
        parts.append("real-time filter")
    return ", ".join(parts)


def describe_start_time(start_time: dict[str, Any]) -> str:
    """Put the JSON key `start_time` into one row. The caution that goes with it says what to do."""
    frames = ", ".join(start_time["qudits"])
    return f"matters: the infidelity reaches {figure(start_time['worst_infidelity'])} at other frame phases of {frames}"


def _rows(name: str, result: Result, summary: dict[str, Any], verbose: bool) -> Iterator[Row]:
    yield "gate", summary["gate"]
    yield "infidelity", _with_remarks(summary, "infidelity", _goal(result))
    if verbose:
        yield from ((f"  {label}", figure(summary[key])) for key, label in _CHECKS.items() if key in summary)
    yield from _software_rows(summary)
    yield from _decay_rows(name, result, summary)
    yield from _robustness_rows(name, summary)
    yield from _leakage_rows(summary)
    yield from _pulse_rows(result, summary)
    if verbose:
        yield from _detail_rows(result, summary)
    if "iterations" in summary:
        more = "" if verbose else f"; for details, run: qctrl show {shlex.quote(name)} --verbose"
        yield "search", f"{summary['iterations']} iterations, {summary['seconds']:.1f} s{more}"
    if "budget" in summary:
        yield from _labelled("error budget", _bars(summary["budget"]))
    if "gradient" in summary:
        yield "objective", repr(summary["objective"])
        yield from _labelled("gradient", (f"{value:+.15e}" for value in summary["gradient"]))


def _labelled(label: str, lines: Iterable[str]) -> Iterator[Row]:
    """Make rows of the lines, of which only the first shows the label."""
    for line in lines:
        yield label, line
        label = ""


def _software_rows(summary: dict[str, Any]) -> Iterator[Row]:
    """Say what the pulse leaves to the control software, without which it is not the gate."""
    if "virtual_z_rad" in summary:
        yield "virtual Z", console.phases(summary["virtual_z_rad"])
    if "local_rotations" in summary:
        from qctrl_cli.model.rotations.reported import rotations_in_words

        yield from rotations_in_words(summary["local_rotations"])


def _leakage_rows(summary: dict[str, Any]) -> Iterator[Row]:
    yield "leakage", _with_remarks(summary, "leakage", "guard population, weighted and averaged over time")
    if "peak_guard_population" in summary:
        final, peak = figure(summary["final_guard_population"]), figure(summary["peak_guard_population"])
        yield "guard population", f"final {final}, peak {peak}"


def _goal(result: Result) -> str | None:
    from qctrl_cli.model.goals import goal_of

    return None if result.status == "simulated" else goal_of(result.spec).description


def _with_remarks(summary: dict[str, Any], key: str, last_remark: str | None) -> str:
    """Show the infidelity or the leakage, and say if it is unverified or a mean over noise."""
    value, remarks = summary[key], []
    if (on_grid := unverified_figure(summary, key)) is not None:
        value = on_grid
        remarks.append("not verified: on the solver's grid")
    elif f"noise_free_{key}" in summary:
        remarks.append(f"mean over the noise; {figure(summary[f'noise_free_{key}'])} without it")
    if last_remark:
        remarks.append(last_remark)
    return f"{figure(value)}  ({'; '.join(remarks)})" if remarks else figure(value)


def _decay_rows(name: str, result: Result, summary: dict[str, Any]) -> Iterator[Row]:
    if "lindblad_average_gate_fidelity" in summary:
        yield "under T1 and T2", f"average gate fidelity {summary['lindblad_average_gate_fidelity']:.6f}"
    elif result.spec.decays and "budget" not in summary:
        yield "decay", _decay(name, result, summary)


def _decay(name: str, result: Result, summary: dict[str, Any]) -> str:
    share = summary.get("decay_share")
    if "decay_left_out" not in summary:
        return "part of the infidelity" if share is None else f"{figure(share)} of the infidelity"
    estimate = "" if share is None else f"would add about {share:.1e}; "
    if result.status == "simulated":
        return f"{estimate}left out of the infidelity; add --budget for its parts"
    return f"{estimate}left out of the infidelity; for its parts, {_run_budget(name)}"


def _run_budget(name: str) -> str:
    return f"run: qctrl simulate {shlex.quote(name)} --budget"


def _robustness_rows(name: str, summary: dict[str, Any]) -> Iterator[Row]:
    """Say what would spoil the pulse in the laboratory, with the worst effect of each kind first."""
    yield from _labelled("sensitivity", _sensitivities(summary.get("sensitivity", {})))
    if "beyond_model" in summary:
        figures = (f"{figure(value)} {_check_in_words(key)}" for key, value in _worst_first(summary["beyond_model"]))
        yield "beyond the model", f"infidelity {', '.join(figures)}"
    if "skipped_checks" in summary:
        checks = ", ".join(map(_check_in_words, summary["skipped_checks"]))
        yield "not checked", f"{checks} (slower than the search itself); to check, {_run_budget(name)}"
    if "start_time" in summary:
        yield "start time", describe_start_time(summary["start_time"])


def _check_in_words(key: str) -> str:
    return _WITHOUT_APPROXIMATION.get(key, key.replace("_", " "))


def _worst_first(figures: dict[str, float]) -> list[tuple[str, float]]:
    return sorted(figures.items(), key=lambda item: item[1], reverse=True)


def _sensitivities(sensitivity: dict[str, float]) -> Iterator[str]:
    """Give one line for the drives' amplitudes, and one for the qudits' frequencies."""
    by_parameter: dict[str, list[str]] = {}
    for key, added in _worst_first(sensitivity):
        owner, _, parameter = key.rpartition(".")
        by_parameter.setdefault(parameter, []).append(f"{figure(added)} on {owner}")
    for parameter, entries in by_parameter.items():
        shown = entries[:_MOST_NAMES_IN_A_ROW]
        if len(entries) > len(shown):
            shown.append(f"and less on {len(entries) - len(shown)} more")
        yield f"{_DRIFTS.get(parameter, parameter)} adds {', '.join(shown)}"


def _pulse_rows(result: Result, summary: dict[str, Any]) -> Iterator[Row]:
    yield "duration", f"{summary['duration_ns']:g} ns"
    peaks = (f"{waveform.name} {waveform.in_words(waveform.peak, '.3f')}" for waveform in result.pulse.waveforms)
    yield "peak amplitude", ", ".join(peaks)


def _detail_rows(result: Result, summary: dict[str, Any]) -> Iterator[Row]:
    """These rows repeat the spec, or tell how the figures were found."""
    for drive in result.spec.drives:
        if instrument := result.spec.instrument_of(drive):
            yield f"drive {drive.name}", describe_instrument(instrument, result.pulse.duration)
    discrete = f"infidelity {figure(summary['discrete_infidelity'])}, leakage {figure(summary['discrete_leakage'])}"
    yield "solver's grid", f"{summary['steps']:,} {summary['integrator']} steps: {discrete}"
    yield from _labelled("tried", map(_trial, summary.get("trials", ())))
    if "evaluations" in summary:
        yield "evaluations", str(summary["evaluations"])


def _trial(trial: dict[str, Any]) -> str:
    return f"{trial['duration_ns']:g} ns: {figure(trial['infidelity'])}, {'met' if trial['met'] else 'missed'}"


def _bars(parts: dict[str, float]) -> Iterator[str]:
    width, longest = max(map(len, parts)), max(parts.values()) or 1.0
    for effect, value in parts.items():
        bar = "#" * round(_LONGEST_BAR * value / longest)
        yield f"{effect:<{width}}  {value: .2e}  {bar}".rstrip()
