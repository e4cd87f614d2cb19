"""What `optimizer.minimize` lowers, among the pulses that meet the goals."""

from qctrl_cli.controls.views import Slopes, SumOfSquares, values_of
from qctrl_cli.model.problem import Problem


def cost_of(problem: Problem) -> SumOfSquares:
    """Over all drives, and of what is sent: the energy ∫ |d|² dt, or the roughness ∫ |∂d/∂t|² dt."""
    make = values_of if problem.settings.minimize == "energy" else Slopes
    views = [make(waveform, problem.line.output(drive)) for drive, waveform in enumerate(problem.shape.waveforms)]
    return SumOfSquares(problem.shape, [(drive, view, view.step) for drive, view in enumerate(views)])
