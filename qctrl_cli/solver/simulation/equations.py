"""Which equation of motion a problem gets."""

from collections.abc import Sequence

from qctrl_cli.dynamics import Integrator, Splitting
from qctrl_cli.model import Problem
from qctrl_cli.model.decay import jumps_of
from qctrl_cli.model.noise import NoiseNode, vary
from qctrl_cli.solver.simulation.equation import Equation, Schroedinger


def equation_of(problem: Problem, nodes: Sequence[NoiseNode] = (), scheme: type[Integrator] = Splitting) -> Equation:
    """Set up the equation that the spec asks for, at these nodes of the noise or else on the nominal device."""
    if problem.is_open:
        # An ordinary run does not pay for importing the open system's integrator.
        from qctrl_cli.solver.simulation.lindblad import Lindblad
        from qctrl_cli.solver.simulation.resonant.equation import ResonantLindblad, ResonantProblem

        if isinstance(problem, ResonantProblem):
            return ResonantLindblad(problem, nodes or [vary(problem)])
        return Lindblad(problem, nodes or [vary(problem)], jumps_of(problem))
    # Only the splitting gains from a basis in which the drift is diagonal.
    return Schroedinger(problem, nodes or [vary(problem)], may_turn=scheme is Splitting)


def closed_equation(problem: Problem) -> Schroedinger:
    """Set up the Schrödinger equation on the nominal device, whichever equation the spec asks for."""
    return Schroedinger(problem, [vary(problem)], may_turn=True)
