"""More freedom for a pulse that gets no further, in the choices that the spec leaves automatic."""

from math import tau

from qctrl_cli.controls import Pulse
from qctrl_cli.model.drives.carriers import with_guard_carriers
from qctrl_cli.model.problem import Problem

# A flux has no carriers, so its splines alone must follow the beats that its edges set off. On a plateau those are
# at about the anharmonicity, which takes splines no wider than this many ns.
_WIDEST_FLUX_SPLINES = 1.25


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


def flux_lines(problem: Problem) -> list[int]:
    """Return the numbers of the drives that can hold a qudit at another frequency."""
    drives = enumerate(zip(problem.drives, problem.shape.waveforms, strict=True))
    return [number for number, (drive, waveform) in drives if not waveform.carriers.all() and problem.is_flux(drive)]


def has_coarse_flux(problem: Problem) -> bool:
    """Tell whether a gate on several qudits has a flux line that is too coarse for its goal. Decay hides the beats."""
    if problem.goal.threshold is None or len(problem.spec.gate.qudits) < 2:
        return False
    return any(problem.shape.waveforms[number].resolution > _WIDEST_FLUX_SPLINES for number in flux_lines(problem))
