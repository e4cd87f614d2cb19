"""More freedom for a pulse that has stalled, in the choices that the spec leaves automatic."""

from dataclasses import replace
from math import tau

from qctrl_cli.model import Problem, Pulse, build_problem
from qctrl_cli.model.carriers import with_guard_carriers
from qctrl_cli.solver.attempt import Candidate
from qctrl_cli.solver.plan import MOST_DENSE_PARAMETERS

# A stall above this infidelity is a local minimum, or too short a gate. Steeper ramps may mend the latter,
# but slow every later attempt, so they wait for a second stall and a small problem.
_NEAR, _FEW_PARAMETERS = 0.03, 250
_NOTABLE_GUARD_SHARE = 0.3


def widen(problem: Problem, stalled: Candidate, has_restarted: bool) -> Problem | None:
    """The problem with carriers for the guard transitions, or else with splines half as wide, once each."""
    infidelity, unitary = stalled.verified.nominal_infidelity, stalled.verified.unitary
    if stalled.verified.infidelity > _NEAR:
        is_cheap = len(problem.blank.vector) <= _FEW_PARAMETERS
        blank = _finer_splines(problem) if has_restarted and is_cheap else problem.blank
        return None if blank is problem.blank else replace(problem, blank=blank)
    left_in_guard = 1 - (abs(problem.target.basis.conj().T @ unitary) ** 2).sum() / unitary.shape[1]
    options = [_guard_carriers] * bool(left_in_guard > _NOTABLE_GUARD_SHARE * infidelity) + [_finer_splines]
    for option in options:
        blank = option(problem)
        if len(problem.blank.vector) < len(blank.vector) <= MOST_DENSE_PARAMETERS:
            return replace(problem, blank=blank)
    return None


def describe_widening(problem: Problem) -> list[str]:
    first, notes = build_problem(problem.spec).blank.waveforms, []
    added = [
        f"{wide.name} at {', '.join(f'{1e3 * carrier / tau:.1f}' for carrier in extra)} MHz"
        for narrow, wide in zip(first, problem.blank.waveforms, strict=True)
        if len(extra := wide.carriers[len(narrow.carriers) :])
    ]
    if added:
        notes.append(f"Population stayed in the guard levels, so carriers were added to return it: {'; '.join(added)}.")
    if (splines := problem.blank.waveforms[0].splines) > first[0].splines:
        notes.append(f"The search stalled with the default of {first[0].splines} splines and went on with {splines}.")
    return notes


def _guard_carriers(problem: Problem) -> Pulse:
    waveforms = []
    for table, drive, waveform in zip(problem.spec.drives, problem.drives, problem.blank.waveforms, strict=True):
        if problem.spec.carriers_of(table) == "auto" and not drive.is_real:
            interval = waveform.duration / (waveform.splines - 2)
            waveform = waveform.zeroed(
                carriers=with_guard_carriers(waveform.carriers, problem.transitions(drive), interval)
            )
        waveforms.append(waveform)
    return Pulse(tuple(waveforms))


def _finer_splines(problem: Problem) -> Pulse:
    default, current = (each.blank.waveforms[0].splines for each in (build_problem(problem.spec), problem))
    if problem.spec.controls.splines is not None or current >= 2 * default - 2:
        return problem.blank
    # The finer knots include the old ones, so the stalled pulse carries over exactly.
    splines = 2 * current - 2
    return Pulse(tuple(waveform.zeroed(splines=splines) for waveform in problem.blank.waveforms))
