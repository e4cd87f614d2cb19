"""More freedom for a pulse that gets no further, in the choices that the spec leaves automatic."""

from dataclasses import replace
from math import tau

import numpy as np

from qctrl_cli.model import Problem, Pulse
from qctrl_cli.model.carriers import with_guard_carriers
from qctrl_cli.solver.plan import MOST_DENSE_PARAMETERS

# A stall above this infidelity is a local minimum, or too short a gate. Steeper ramps may mend the latter,
# but slow every later attempt, so they wait for a second stall and a small problem.
_NEAR, _FEW_PARAMETERS = 0.03, 250
_NOTABLE_GUARD_SHARE = 0.5


def for_guard_population(problem: Problem, finals: np.ndarray, infidelity: float) -> Problem | None:
    """With carriers for the guard transitions, if what `finals` [N, E] leave there is most of the infidelity."""
    kept = (abs(problem.target.basis.conj().T @ finals) ** 2).sum() / (abs(finals) ** 2).sum()
    if infidelity > _NEAR or 1 - kept < _NOTABLE_GUARD_SHARE * infidelity:
        return None
    waveforms = []
    for table, drive, waveform in zip(problem.spec.drives, problem.drives, problem.blank.waveforms, strict=True):
        if problem.spec.carriers_of(table) == "auto" and not drive.is_real:
            interval = waveform.duration / waveform.intervals
            waveform = waveform.zeroed(with_guard_carriers(waveform.carriers, problem.transitions(drive), interval))
        waveforms.append(waveform)
    return _if_wider(problem, Pulse(tuple(waveforms)))


def with_finer_splines(problem: Problem, infidelity: float, has_restarted: bool) -> Problem | None:
    """Half as wide, once. The finer knots include the old ones, so a pulse carries over exactly."""
    is_worthwhile = infidelity <= _NEAR or (has_restarted and len(problem.blank.vector) <= _FEW_PARAMETERS)
    if problem.spec.controls.splines is not None or not is_worthwhile:
        return None
    default, current = problem.first_blank.waveforms[0].splines, problem.blank.waveforms[0].splines
    if current >= 2 * default - 2:
        return None
    return _if_wider(problem, Pulse(tuple(each.zeroed(splines=2 * current - 2) for each in problem.blank.waveforms)))


def _if_wider(problem: Problem, blank: Pulse) -> Problem | None:
    fits = len(problem.blank.vector) < len(blank.vector) <= MOST_DENSE_PARAMETERS
    return replace(problem, blank=blank) if fits else None


def describe_widening(problem: Problem) -> list[str]:
    first, notes = problem.first_blank.waveforms, []
    added = [
        f"{wide.name} at {', '.join(f'{1e3 * carrier / tau:.1f}' for carrier in extra)} MHz"
        for narrow, wide in zip(first, problem.blank.waveforms, strict=True)
        if len(extra := wide.carriers[len(narrow.carriers) :])
    ]
    if added:
        notes.append(f"Population stayed in the guard states, so carriers were added to return it: {'; '.join(added)}.")
    if (splines := problem.blank.waveforms[0].splines) > first[0].splines:
        notes.append(f"The search stalled with the default of {first[0].splines} splines and went on with {splines}.")
    return notes
