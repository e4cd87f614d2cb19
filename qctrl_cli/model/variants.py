"""The one way to vary a model: the same pulse, on a changed spec.

A variant is built whole from its spec, so that its fits, flux curves and target all follow the change. A pulse must
then be sent through the variant's own line, which `solver.simulation.verify` does when it is given the pulse.
"""

from dataclasses import replace
from typing import Any

from qctrl_cli.model.build import assemble, with_neighbours
from qctrl_cli.model.device.variant_specs import spec_beside, with_model
from qctrl_cli.model.problem import Problem
from qctrl_cli.spec import Spec


def on_spec(problem: Problem, spec: Spec, *, gains_vary: bool = False) -> Problem:
    """Build another model of the same qudits, which keeps the pulse's shape, the neighbours and any corrections."""
    variant = assemble(spec, problem.shape, gains_vary=gains_vary)
    return replace(variant, first_shape=problem.first_shape, neighbours=problem.neighbours).corrected(
        *problem.corrections
    )


def approximates_device(problem: Problem) -> bool:
    """Tell whether the rotating-wave approximation changes the couplings or the qudits, and not only the drives."""
    spec = problem.spec
    outside = () if spec.surroundings is None else spec.surroundings.couplings
    has_exchange = any(coupling.exchange for coupling in (*spec.couplings, *outside))
    return spec.has_rotating_wave and (has_exchange or any(problem.space.circuits.values()))


def without_rotating_wave(problem: Problem) -> Problem:
    return on_spec(problem, with_model(problem.spec, rotating_wave=False))


def with_rotating_wave(problem: Problem) -> Problem:
    return on_spec(problem, with_model(problem.spec, rotating_wave=True))


def with_transmons(problem: Problem) -> Problem:
    return on_spec(problem, with_model(problem.spec, transmons=True))


def with_varying_gains(problem: Problem) -> Problem:
    """Return the model ready for shifts of the amplitude, as one with such noise is."""
    return on_spec(problem, problem.spec, gains_vary=True)


def beside(problem: Problem, name: str) -> Problem:
    """Return the closed system with one of the device's neighbours, undriven and with the identity as its target."""
    return assemble(spec_beside(problem.spec, name), problem.shape)


def with_duration(problem: Problem, duration: float) -> Problem:
    """Return the same gate in another time, in ns, with the shape that the spec then gives."""
    spec = problem.spec.model_copy(update={"gate": problem.spec.gate.model_copy(update={"duration": duration})})
    # A duration that is too short for a slow line is a trial that fails, and not a fault of the spec.
    trial = assemble(spec, None)
    return with_neighbours(trial) if problem.neighbours else trial


def with_settings(problem: Problem, **changes: Any) -> Problem:
    """Return the same arrays with other values for keys of [optimizer]."""
    optimizer = problem.spec.optimizer.model_copy(update=changes)
    return replace(problem, spec=problem.spec.model_copy(update={"optimizer": optimizer}))


def with_equation(problem: Problem, equation: str) -> Problem:
    """Return the same arrays under another equation. This is for simulations, so the spec is not checked again."""
    return replace(problem, spec=problem.spec.unchecked(solver=problem.spec.solver.resolved(equation=equation)))
