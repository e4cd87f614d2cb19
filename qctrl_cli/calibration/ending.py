"""What a calibration leaves behind: the pulse that was measured, the fitted spec, and the summary."""

import contextlib
import json
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qctrl_cli.calibration.correction import fitted_spec
from qctrl_cli.calibration.experiments import GATE
from qctrl_cli.calibration.findings import Findings, fitted_values
from qctrl_cli.calibration.folder import PULSE, SAMPLES, SPEC, SUMMARY, Folder, entry_of
from qctrl_cli.calibration.prediction.plays import PlayModel
from qctrl_cli.calibration.verdict import Measured, Settings, Verdict, best_round
from qctrl_cli.model import build_problem
from qctrl_cli.model.result import Result, SearchState, Status
from qctrl_cli.results.files import write_whole
from qctrl_cli.results.pulse_writer import write_pulse
from qctrl_cli.results.replacing import PULSE as PULSE_FILE
from qctrl_cli.results.replacing import check_replaceable
from qctrl_cli.solver.simulation.assess import assess
from qctrl_cli.solver.simulation.grid import GridChoice
from qctrl_cli.solver.simulation.verify import verify
from qctrl_cli.spec import Spec, dump_spec
from qctrl_cli.spec.formats.files import read_text
from qctrl_cli.spec.limits import MEGABYTE
from qctrl_cli.waiting import phase

# A pulse file with a note that starts like this was measured to be nearly right.
_CALIBRATED = "Calibrated: "
_MOST_BYTES_OF_SAMPLES = 100 * MEGABYTE


def was_calibrated(result: Result) -> bool:
    return any(note.startswith(_CALIBRATED) for note in result.notes)


def progress(history: Sequence[Measured], settings: Settings) -> dict[str, Any]:
    """Give the JSON keys that hold at any stage."""
    rounds = [
        {
            "round": each.round.number,
            "measured_infidelity": _finite(each.findings.coherent.value) if each.is_trusted else None,
            "uncertainty": _finite(each.findings.coherent.error) if each.is_trusted else None,
            "expected_infidelity": each.round.expected,
            "misfit": _finite(each.findings.misfit),
            "drift": max(each.findings.drift_within, each.findings.drift_before),
        }
        for each in history
    ]
    shots = sum(each.findings.shots for each in history)
    return {"goal": settings.goal, "rounds": len(history), "shots": shots, "history": rounds}


@phase("saving")
def finish(
    folder: Folder, model: PlayModel, source: Result, history: Sequence[Measured], verdict: Verdict, settings: Settings
) -> dict[str, Any]:
    """Write the results, and return the summary. The pulse is saved exactly as it was measured, with its frames."""
    best = history[-1] if verdict.reason is None else best_round(history)
    latest = next((each.findings for each in reversed(history) if each.is_trusted), None)
    saved, findings = (best or history[0]).round, best.findings if best else Findings(0)
    values = fitted_values(model, latest) if latest else {}
    summary = {
        "status": str(Status.MET if verdict.reason is None else Status.MISSED),
        "reason": verdict.reason,
        "measured_infidelity": _finite(findings.coherent.value),
        "uncertainty": _finite(findings.coherent.error),
        "decay_infidelity": findings.decay._asdict() if best else None,
        "unexplained_leakage": findings.leakage._asdict() if best else None,
        "saved_round": saved.number,
        **progress(history, settings),
        "shots_needed": verdict.shots_needed,
        "fitted": {name: estimate._asdict() for name, estimate in values.items()},
        "spec": SPEC if latest else None,
        "pulse": entry_of(model.problem, saved.plays[GATE], PULSE.removesuffix(".h5")),
        "notes": [verdict.message] if verdict.message else [],
    }
    text, path = json.dumps(summary, indent=2) + "\n", folder.path
    # A finished calibration is left as it is, since the user may have edited its spec since.
    is_whole = all((path / name).exists() for name in filter(None, (PULSE, SAMPLES, summary["spec"], SUMMARY)))
    if is_whole and (path / SUMMARY).read_bytes() == text.encode():
        return summary

    check_replaceable(path / PULSE, PULSE_FILE)
    result = _with_figures(folder.gate_of(saved.number), model)
    notes = (_note(findings, saved.number, verdict), *summary["notes"])
    status, state = Status(summary["status"]), SearchState(request=source.state.request)
    write_pulse(path / PULSE, replace(result, status=status, notes=notes, state=state))
    write_whole(path / SAMPLES, read_text(folder.of_round(saved.number) / f"{GATE}.csv", _MOST_BYTES_OF_SAMPLES))
    if latest:
        write_whole(path / SPEC, dump_spec(_as_requested(fitted_spec(model, latest), source)))
    write_whole(path / SUMMARY, text)
    return summary


def _with_figures(result: Result, model: PlayModel) -> Result:
    """Simulate a pulse on the spec that it was corrected on, with the Z phases that were measured."""
    problem, pulse = build_problem(result.spec, result.pulse.zeroed()), result.pulse
    phases = result.phases
    if phases is None and problem.target.free_phases:
        phases = np.zeros(len(problem.space.names))
    grid, verified = GridChoice(problem, pulse.signal.outline.amplitudes), verify(problem, pulse, model.workers, phases)
    return assess(problem, pulse, verified, grid.scheme, grid.first_steps, model.workers)


def _note(findings: Findings, number: int, verdict: Verdict) -> str:
    if not findings.is_fitted:
        return "A calibration could not measure this pulse, and left it as it was."
    start = _CALIBRATED if verdict.reason is None else "The calibration missed its goal: "
    return (
        f"{start}round {number} measured a coherent error of {findings.coherent.value:.1e} ± "
        f"{findings.coherent.error:.0e} for this pulse. Its infidelity here is that on the fitted spec, which lacks "
        "the part of the correction that no parameter explains."
    )


def _as_requested(spec: Spec, source: Result) -> Spec:
    """Take out the carriers and splines that the search chose for this gate, so that the next gate gets its own."""
    with contextlib.suppress(KeyError, ValueError):  # a file that no search wrote has no request
        request = json.loads(source.state.request)
        drives = tuple(
            drive if "carriers" in asked else drive.resolved(carriers=None)
            for drive, asked in zip(spec.drives, request["drive"], strict=True)
        )
        return spec.unchecked(
            drives=drives, controls=spec.controls.resolved(splines=request["controls"].get("splines"))
        )
    return spec


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
