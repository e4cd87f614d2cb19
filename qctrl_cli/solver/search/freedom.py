"""More freedom for a pulse that gets no further, in the choices that the spec leaves automatic."""

from math import tau

from qctrl_cli.controls import Pulse
from qctrl_cli.model.drives.carriers import with_guard_carriers
from qctrl_cli.model.problem import Problem


def shape_with_guard_carriers(problem: Problem) -> Pulse:
    """Return the shape with carriers for the transitions into guard states, where carriers are automatic."""
    waveforms = []
    for number, (drive, waveform) in enumerate(zip(problem.drives, problem.shape.waveforms, strict=True)):
        if drive.has_automatic_carriers and not drive.is_real:
            found = problem.transitions(drive)
            if output := problem.line.output(number):
                # Some transitions, such as a fluxonium's, lie GHz away, where the samples cannot follow.
                in_laboratory = (found.frequencies + drive.rotating_frequency) / tau
                at_dac = in_laboratory - output.lo + output.intermediate_frequency
                found = found.where(abs(at_dac) < output.rate / 2)
            waveform = waveform.zeroed(with_guard_carriers(waveform.carriers, found, waveform.resolution))
        waveforms.append(waveform)
    return Pulse(tuple(waveforms))
