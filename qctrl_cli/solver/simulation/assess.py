"""All the figures of one pulse, gathered into a result."""

import math
from dataclasses import replace

import numpy as np

from qctrl_cli.controls import Pulse, Signal
from qctrl_cli.dynamics import Integrator
from qctrl_cli.model import Problem
from qctrl_cli.model.decay import has_decay
from qctrl_cli.model.drives.tails import is_tail_counted
from qctrl_cli.model.noise import noise_nodes
from qctrl_cli.model.result import Figures, Result, Status
from qctrl_cli.model.rotations.reported import LocalRotations
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.corrections.cheap_model import has_cheap_twin
from qctrl_cli.solver.simulation.corrections.counted import with_only_neighbours
from qctrl_cli.solver.simulation.corrections.tail import twice_infidelity
from qctrl_cli.solver.simulation.ensemble import Ensemble, means
from qctrl_cli.solver.simulation.equations import equation_of
from qctrl_cli.solver.simulation.fidelity import score
from qctrl_cli.solver.simulation.populations import estimated_decay, guard_populations
from qctrl_cli.solver.simulation.verify import Verified
from qctrl_cli.waiting import phase


@phase("measuring the guard populations")
def assess(
    problem: Problem, pulse: Pulse, verified: Verified, scheme: type[Integrator], steps: int, workers: Workers
) -> Result:
    """Gather the verified figures, beside the paper's own on the grid of `scheme` and `steps`."""
    signal = problem.signal(pulse)
    judged = verified.problem
    # Where a cheap twin has taken the mean over the noise, its share is added to the nominal device's figures.
    is_nominal = has_cheap_twin(problem)
    equation = equation_of(judged, () if is_nominal else noise_nodes(problem), scheme)
    ensemble = Ensemble(equation, scheme, problem.duration, steps, workers)
    discrete = means(equation, ensemble.forward(signal.on_grid(ensemble.grid)), normalized=False)
    if is_nominal:
        discrete = discrete._replace(
            infidelity=discrete.infidelity + verified.infidelity - verified.nominal_infidelity,
            leakage=discrete.leakage + verified.leakage - verified.nominal_leakage,
        )
    # Störmer-Verlet can let the norm grow. The paper's J1 then dips below zero, or plunges if the steps are unstable.
    is_stable = abs(discrete.infidelity) < 2
    coarse = verified.steps // 2 + -(verified.steps // 2) % problem.line.jumps(problem.shape)
    final_guard, peak_guard = guard_populations(problem, signal, verified.steps if problem.is_open else coarse, workers)
    if not problem.is_open:  # The verified states are extrapolated, and so truer than those of any one grid.
        final_guard = max(0.0, *(problem.target.outside(column[:, None]) for column in verified.unitary.T))
        peak_guard = max(peak_guard, final_guard)
    figures = Figures(
        scheme.name,
        steps,
        verified.infidelity,
        verified.leakage,
        max(discrete.infidelity, 0.0) if is_stable else math.nan,
        discrete.leakage if is_stable else math.nan,
        final_guard_population=final_guard,
        peak_guard_population=peak_guard,
        decay_share=_decay_share(judged, signal, verified, coarse, workers),
        tail_share=_tail_share(problem, verified),
        twice_infidelity=twice_infidelity(problem, problem.line.arriving(pulse), verified.phases, workers),
    )
    if problem.spec.noise:
        nominal = verified.nominal_infidelity, verified.nominal_leakage
        figures = replace(figures, noise_free_infidelity=nominal[0], noise_free_leakage=nominal[1])
    return replace(
        Result.unverified(problem, pulse, figures),
        status=Status.SIMULATED,
        unitary=verified.unitary,
        target=problem.target.nearest_states(verified.unitary, verified.phases),
        virtual_z=_virtual_z(problem, verified),
        local_rotations=_local_rotations(problem, verified),
    )


def _virtual_z(problem: Problem, verified: Verified) -> dict[str, float] | None:
    # The qudits of a gate up to local rotations have their Z phases within those.
    has_free_z = problem.spec.gate.virtual_z or problem.target.rotations.phases or verified.neighbours
    if verified.phases is None or not has_free_z:
        return None
    own = dict(zip(problem.space.names, verified.phases.tolist(), strict=False))
    return own | verified.neighbours.phases if verified.neighbours else own


def _local_rotations(problem: Problem, verified: Verified) -> LocalRotations | None:
    if verified.phases is None or not problem.spec.gate.up_to:
        return None
    return LocalRotations.undoing(problem.target.rotations, verified.phases)


def _tail_share(problem: Problem, verified: Verified) -> float | None:
    if not is_tail_counted(verified.problem):
        return None
    without = with_only_neighbours(problem, verified.neighbours)
    counted, left_out = (score(each.target, verified.unitary[None], np.ones(1)) for each in (verified.problem, without))
    return float(counted.infidelities[0] - left_out.infidelities[0])


def _decay_share(problem: Problem, signal: Signal, verified: Verified, steps: int, workers: Workers) -> float | None:
    if not has_decay(problem) or problem.target.is_reset:
        return None
    if not problem.is_open:
        # The estimate counts every jump as an error, but an ignored qudit may well decay without harm.
        return None if problem.spec.gate.ignore else estimated_decay(problem, signal, steps, workers)
    closed = score(problem.target, verified.unitary[None], np.ones(1), verified.phases)
    return verified.nominal_infidelity - float(closed.infidelities[0])
