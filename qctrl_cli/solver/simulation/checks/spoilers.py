"""What would spoil a pulse: small errors of the device, and the approximations that its model makes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls import Gain, Pulse, Signal
from qctrl_cli.dynamics import Scales, Splitting
from qctrl_cli.dynamics.blocks import column_blocks
from qctrl_cli.errors import InputError
from qctrl_cli.model import Problem
from qctrl_cli.model.build import with_neighbours
from qctrl_cli.model.device.variant_specs import with_model
from qctrl_cli.model.noise import vary
from qctrl_cli.model.result import Result
from qctrl_cli.model.variants import with_transmons
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.checks.approximations import full_lab_frame_infidelity, knows_laboratory_operators
from qctrl_cli.solver.simulation.converge import converge_in_time, propagate, state_error_for
from qctrl_cli.solver.simulation.corrections.cheap_model import cheap_stand_in
from qctrl_cli.solver.simulation.corrections.counted import with_all_counted
from qctrl_cli.solver.simulation.corrections.tail import repetition_caution
from qctrl_cli.solver.simulation.ensemble import means
from qctrl_cli.solver.simulation.equation import Equation
from qctrl_cli.solver.simulation.equations import equation_of
from qctrl_cli.solver.simulation.pruning import spare_states, without_states
from qctrl_cli.solver.simulation.verify import nominal_infidelity
from qctrl_cli.spec import Variation
from qctrl_cli.waiting import counted, phase

# The sensitivities are for an amplitude that is off by this share, and a frequency that is off by this many GHz.
_AMPLITUDE_ERROR, _FREQUENCY_ERROR = 0.01, 1e-4
# They are differences on one grid, so that grid's own error cancels, and it may be this large.
_STATE_ERROR_OF_A_DIFFERENCE = 2e-3
# A sensitivity above this gets a caution, since no laboratory holds its lines much better than to a percent.
_FRAGILE = 1e-2
# An approximation gets a caution if the infidelity without it is above this multiple of the goal.
_ALLOWANCE = 2.0
# Work is counted in propagations on the coarsest grid. A converged simulation takes about this many, and so does an
# evaluation of the search with its gradient and curvature.
_WORK_OF_A_SIMULATION, _WORK_OF_AN_EVALUATION = 4.0, 12.0
# A check with fewer vector operations than this takes a few tenths of a second at most, and is never skipped.
_ALWAYS_AFFORDABLE = 1e9


class _Approximation(NamedTuple):
    key: str
    """This is its key in `beyond_model`."""
    without: str
    """These words begin the caution, as in "On true transmons"."""
    setting: str
    """This line of a spec drops the approximation."""
    work: float
    """Simulating without it costs this many simulations of the model itself."""
    infidelity: Callable[[], float]


@phase("looking for what would spoil the pulse")
def with_spoilers(problem: Problem, result: Result, workers: Workers, *, thorough: bool = False) -> Result:
    """Add `sensitivity` and `beyond_model` to a verified result of this problem, with any cautions.

    Unless it is `thorough`, it looks beyond the model only for a laboratory's spec, and skips each check that would
    cost more than the search did.
    """
    pulse = result.pulse
    judged, _ = with_all_counted(problem, problem.line.arriving(pulse), workers)
    cheap = cheap_stand_in(judged, problem.line.arriving(pulse), result.unitary, workers)
    simulation = _WORK_OF_A_SIMULATION * _work_of_a_propagation(cheap, pulse)
    searched = result.state.evaluations * _WORK_OF_AN_EVALUATION / _WORK_OF_A_SIMULATION * simulation
    affordable = math.inf if thorough else max(searched, _ALWAYS_AFFORDABLE)
    skipped, cautions, beyond, sensitivity = [], [*repetition_caution(problem, result.figures)], {}, None

    if (len(problem.drives) + len(problem.space.names)) * simulation <= affordable:
        sensitivity = sensitivity_of(cheap, pulse, workers)
        if problem.spec.describes_laboratory:
            cautions += _fragile(problem, sensitivity)
    else:
        skipped.append("sensitivity")

    too_large = {}
    allowed = _ALLOWANCE * max(problem.goal.tolerated_infidelity(result.infidelity), result.infidelity)
    for each in _approximations(judged, pulse, workers) if thorough or problem.spec.describes_laboratory else ():
        if each.work * simulation > affordable:
            skipped.append(each.key)
            continue
        try:
            beyond[each.key] = each.infidelity()
        except InputError as error:
            cautions.append(f"The pulse could not be checked with {each.setting}. {error}")
            continue
        if beyond[each.key] > allowed:
            too_large[each.key] = (
                f"Caution: {each.without}, the infidelity is {beyond[each.key]:.1e}. To design the pulse for that, set "
                f"{each.setting}."
            )
    cautions += [too_large[key] for key in sorted(too_large, key=beyond.__getitem__, reverse=True)]
    return replace(
        result,
        sensitivity=sensitivity,
        beyond_model=beyond or None,
        skipped_checks=tuple(skipped),
        notes=(*result.notes, *cautions),
    )


def _work_of_a_propagation(problem: Problem, pulse: Pulse) -> float:
    equation = equation_of(problem)
    system, blocks = equation.systems[0], len(column_blocks(equation.initial.shape[1]))
    steps = equation.splitting.least_steps(system, Scales(*problem.signal(pulse).outline))
    return steps * equation.splitting.step_work(system) * blocks


def sensitivity_of(problem: Problem, pulse: Pulse, workers: Workers) -> dict[str, float]:
    """Return the infidelity that each error adds, as the mean of its two signs, with free rotations fitted again."""
    nominal, arriving, signal = equation_of(problem), problem.line.arriving(pulse), problem.signal(pulse)
    spare = spare_states(nominal, signal, workers, _STATE_ERROR_OF_A_DIFFERENCE)
    steps = converge_in_time(without_states(nominal, spare), signal, workers, _STATE_ERROR_OF_A_DIFFERENCE)[1]

    def infidelity(equation: Equation, played: Signal) -> float:
        equation = without_states(equation, spare)
        return means(equation, propagate(equation, played, steps, workers, _STATE_ERROR_OF_A_DIFFERENCE)).infidelity

    def with_amplitude_error(drive: int, sign: int) -> float:
        gains = np.ones(len(problem.drives), complex)
        gains[drive] += sign * _AMPLITUDE_ERROR
        return infidelity(nominal, arriving.through(Gain(gains), *problem.line.shared))

    def with_frequency_error(name: str, sign: int) -> float:
        shift = Variation.model_construct(parameter="frequency", qudit=name), sign * _FREQUENCY_ERROR
        return infidelity(equation_of(problem, [vary(problem, [shift])]), signal)

    own, added = infidelity(nominal, signal), {}
    for number, drive in enumerate(counted(problem.drives)):
        added[f"{drive.name}.amplitude"] = (
            with_amplitude_error(number, 1) + with_amplitude_error(number, -1)
        ) / 2 - own
    for name in counted(problem.space.names):
        added[f"{name}.frequency"] = (with_frequency_error(name, 1) + with_frequency_error(name, -1)) / 2 - own
    return added


def _fragile(problem: Problem, sensitivity: dict[str, float]) -> Iterator[str]:
    """Caution against the worst sensitivity, if it is large and the spec has no noise on that parameter yet.

    Flux lines are left out: a gate at an avoided crossing needs its flux to far better than a percent, with any pulse.
    """
    of_flux = {f"{drive.name}.amplitude" for drive in problem.drives if problem.is_flux(drive)}
    key = max((key for key in sensitivity if key not in of_flux), key=sensitivity.__getitem__)
    name, _, parameter = key.rpartition(".")
    is_known = any(source.parameter == parameter for source in problem.spec.noise)
    if sensitivity[key] > max(_FRAGILE, problem.goal.infidelity) and not is_known:
        error, width = ("1%", "0.5%") if parameter == "amplitude" else ("100 kHz", "50 kHz")
        yield (
            f"Caution: an error of {error} in the {parameter} of {name} adds an infidelity of {sensitivity[key]:.1e}. "
            f'For a more tolerant pulse, add [[noise]] with parameter = "{parameter}", qudit = "each" and '
            f'width = "{width}". The goal then applies to the mean, so optimizer.target_infidelity may have to rise.'
        )


def _approximations(problem: Problem, pulse: Pulse, workers: Workers) -> Iterator[_Approximation]:
    """List the approximations that the spec makes. Free rotations are fitted again without each."""
    spec, error = problem.spec, state_error_for(problem.goal.infidelity)
    has_true_frequencies = all(qudit.rotating_frequency for qudit in spec.qudits)
    if spec.has_rotating_wave and has_true_frequencies and knows_laboratory_operators(problem):
        # The steps must follow about three times the qudits' frequency, and each has about twice the terms.
        scales = Scales(*problem.signal(pulse).outline)
        faster = scales._replace(frequency=3 * math.tau * max(qudit.rotating_frequency for qudit in spec.qudits))
        system = equation_of(problem).closed.systems[0]
        yield _Approximation(
            "rotating_wave",
            "without the rotating-wave approximation",
            "model.rotating_wave = false",
            2 * Splitting.least_steps(system, faster) / Splitting.least_steps(system, scales),
            lambda: full_lab_frame_infidelity(problem, pulse, workers, None, error),
        )
    could_be_transmons = any(map(with_model(spec, transmons=True).is_transmon, spec.qudits))
    if could_be_transmons and has_true_frequencies and spec.hamiltonian is None and not spec.model.transmons:
        yield _Approximation(
            "transmons",
            "on true transmons",
            "model.transmons = true",
            1.0,
            lambda: nominal_infidelity(with_transmons(problem), pulse, workers, None, error),
        )
    if spec.neighbours and not spec.has_idle_neighbours and not spec.gate.is_reset:
        # Each neighbour triples the states, doubles the columns, and needs somewhat more steps.
        yield _Approximation(
            "neighbours",
            f"beside {', '.join(spec.neighbours)}",
            'gate.idle = "neighbours"',
            9.0 * len(spec.neighbours),
            lambda: nominal_infidelity(with_neighbours(problem), pulse, workers, None, error),
        )
