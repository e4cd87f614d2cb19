"""More freedom for a pulse that has stalled near its goal, in the choices that the spec leaves automatic."""

from dataclasses import replace
from math import tau

from qctrl_cli.model import Problem, Pulse, build_problem
from qctrl_cli.model.carriers import with_guard_carriers
from qctrl_cli.solver.attempt import Candidate
from qctrl_cli.solver.plan import MOST_DENSE_PARAMETERS

# A stall above this infidelity is a local minimum or too short a gate, which more freedom does not mend.
_NEAR = 0.03
_NOTABLE_GUARD_SHARE = 0.3


def widen(problem: Problem, stalled: Candidate) -> Problem | None:
    """The problem with carriers for the guard transitions, or else with splines half as wide, once each."""
    infidelity, unitary = stalled.verified.nominal_infidelity, stalled.verified.unitary
    if stalled.verified.infidelity > _NEAR:
        return None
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
        notes.append(
            f"Population stayed in the guard levels, so carriers were added to return it: {'; '.join(added)}."
        )
    if (splines := problem.blank.waveforms[0].splines) != first[0].splines:
        notes.append(
            f"The search stalled with the default of {first[0].splines} splines and went on with {splines}."
        )
    return notes


def _guard_carriers(problem: Problem) -> Pulse:
    waveforms = []
    for table, drive, waveform in zip(
        problem.spec.drives, problem.drives, problem.blank.waveforms, strict=True
    ):
        if problem.spec.carriers_of(table) == "auto" and not drive.is_real:
            interval = waveform.duration / (waveform.splines - 2)
            waveform = waveform.zeroed(
                carriers=with_guard_carriers(waveform.carriers, problem.transitions(drive), interval)
            )
        waveforms.append(waveform)
    return Pulse(tuple(waveforms))


def _finer_splines(problem: Problem) -> Pulse:
    if problem.spec.controls.splines is not None:
        return problem.blank
    # The finer knots include the old ones, so the stalled pulse carries over exactly.
    splines = 2 * build_problem(problem.spec).blank.waveforms[0].splines - 2
    return Pulse(tuple(waveform.zeroed(splines=splines) for waveform in problem.blank.waveforms))
