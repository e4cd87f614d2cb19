"""More freedom for a pulse that gets no further, in the choices that the spec leaves automatic."""

from math import tau

from qctrl_cli.controls import Pulse
from qctrl_cli.model.drives.carriers import with_guard_carriers
from qctrl_cli.model.problem import Problem


def shape_with_guard_carriers(problem: Problem) -> Pulse:
    """With carriers for the transitions into guard states, on each drive whose carriers are automatic."""
    waveforms = []
    for number, (drive, waveform) in enumerate(zip(problem.drives, problem.shape.waveforms, strict=True)):
        if drive.has_automatic_carriers and not drive.is_real:
            found = problem.transitions(drive)
            if output := problem.line.output(number):  # a fluxonium's lie GHz away, where no sample can follow
                at_dac = (
                    (found.frequencies + drive.rotating_frequency) / tau - output.lo + output.intermediate_frequency
                )
                found = found.where(abs(at_dac) < output.rate / 2)
            waveform = waveform.zeroed(with_guard_carriers(waveform.carriers, found, waveform.resolution))
        waveforms.append(waveform)
    return Pulse(tuple(waveforms))


def describe_added_freedom(problem: Problem) -> list[str]:
    first, shape, notes = problem.first_shape, problem.shape, []
    added = [
        f"{now.name} at {', '.join(f'{1e3 * carrier / tau:.1f}' for carrier in extra)} MHz"
        for before, now in zip(first.waveforms, shape.waveforms, strict=True)
        if len(extra := now.carriers[len(before.carriers) :])
    ]
    if added:
        notes.append(f"Population stayed in the guard states, so carriers were added to return it: {'; '.join(added)}.")
    notes += [
        f"The search stalled with the default of {default} {key} and went on with {shape.settings[key]}."
        for key, default in first.settings.items()
        if shape.settings[key] > default
    ]
    return notes
