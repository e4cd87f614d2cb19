"""Why a goal was missed: the likely causes, each with its evidence and its fix."""

import math
from collections.abc import Iterator
from dataclasses import replace
from math import tau
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls.views import Slopes
from qctrl_cli.model import Problem
from qctrl_cli.model.checks.line_warnings import unreachable_crossing
from qctrl_cli.model.checks.speed_limits import entangling_times
from qctrl_cli.model.checks.warnings import missing_anharmonicity
from qctrl_cli.model.drives.carriers import automatic_carriers
from qctrl_cli.model.result import Result
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.search.candidate import Candidate
from qctrl_cli.solver.search.chip_causes import chip_causes
from qctrl_cli.solver.search.descent import Descent
from qctrl_cli.solver.search.ipopt.statuses import Outcome
from qctrl_cli.solver.search.policy.decision import Action
from qctrl_cli.solver.simulation.verify import verify
from qctrl_cli.waiting import phase

_NEAR_LIMIT = 0.95
# Good pulses touch their limit too. Only one that stays there is evidence of too little drive.
_NOTABLE_SHARE = 0.3
# The infidelity on the solver's grid counts as true if it is within this share of the verified one.
_GRID_MISMATCH = 0.1


class Evidence(NamedTuple):
    descent: Descent
    """The last descent of the search."""
    result: Result
    ending: Action
    best: Candidate
    stalls: list[float]
    """The infidelities at which attempts stalled."""

    @property
    def problem(self) -> Problem:
        return self.descent.plan.problem


@phase("looking for the cause")
def diagnose(evidence: Evidence, workers: Workers) -> list[str]:
    """Return the causes, with the most likely one first."""
    if harmonic := list(missing_anharmonicity(evidence.problem)):
        # No pulse can make the gate, so the limits and the shape that the search ran into would only mislead.
        causes = [*(f"{cause}." for cause in harmonic), *_truncation(evidence)]
    else:
        causes = _causes_in_the_search(evidence, workers)
    first, *others = causes or [_stalls(evidence)]
    return [f"Likely cause: {first}", *(f"Also: {cause}" for cause in others)]


def _causes_in_the_search(evidence: Evidence, workers: Workers) -> list[str]:
    unreachable = [f"{cause}." for cause in unreachable_crossing(evidence.problem)]
    causes = [*unreachable, *_truncation(evidence), *_coarse_codes(evidence, workers)]
    if faults := [*_untrue_figures(evidence, workers), *_ipopt_fault(evidence)]:
        return [*causes, *faults, *_iteration_limit(evidence)]
    causes += [*_iteration_limit(evidence), *chip_causes(evidence.problem, evidence.best.verified)]
    if evidence.ending is Action.STOP_AT_LIMIT:
        return causes  # the pulse itself is evidence only if the search ran its course
    checks = _decay, _tail, _competing_terms, _amplitude_limits, _weak_coupling, _missing_carriers, _few_parameters
    return causes + [cause for check in checks for cause in check(evidence)]


def _truncation(evidence: Evidence) -> Iterator[str]:
    best, space = evidence.best, evidence.problem.space
    lacking = evidence.descent.plan.second_truncation
    if not lacking and best.errors.needs_more_levels:
        lacking = best.levels.lacking()
    if lacking:
        guard_levels = dict(zip(space.names, np.subtract(space.levels, space.essential_levels), strict=True))
        fixes = (f"qudit.{name}.guard_levels = {guard_levels[name] + more}" for name, more in lacking.items())
        yield (
            f"too few levels of {', '.join(lacking)}. Each pulse that was found either misses the goal or has not "
            "converged in the number of levels. With more levels, the best has an infidelity of "
            f"{best.truncation.infidelity:.2e}. "
            f"Set {' and '.join(fixes)} or more, or leave guard_levels out for the search to choose."
        )


def _untrue_figures(evidence: Evidence, workers: Workers) -> Iterator[str]:
    grid, figures = evidence.descent.plan.grid, evidence.result.figures
    if not evidence.best.verified.noise_has_converged:
        yield (
            "the mean over the noise has not converged, even with the most nodes that verification allows. So the "
            f"infidelity of {figures.infidelity:.2e} is not verified. Check the units of each width in [[noise]], "
            "and use smaller widths or fewer sources."
        )
        return
    on_grid = figures.discrete_infidelity
    agrees = abs(on_grid - figures.infidelity) <= _GRID_MISMATCH * figures.infidelity
    if agrees and evidence.ending is not Action.STOP_UNTRUE:
        return
    shown = f"shows an infidelity of {on_grid:.2e}" if on_grid <= 1 else "is unstable"
    enough = grid.refined(evidence.result.pulse, figures.steps, workers) if grid.is_fixed else figures.steps
    if enough > figures.steps:
        yield (
            f"too few time steps. The grid of {figures.steps:,} steps {shown}, and the truth is "
            f"{figures.infidelity:.2e}. Set solver.steps = {enough}, or leave out steps and steps_per_period."
        )
    elif evidence.problem.spec.noise:
        yield (
            f"too few noise points. Their mean {shown}, and a finer rule gives {figures.infidelity:.2e}. "
            "Raise points in [[noise]]."
        )


def _coarse_codes(evidence: Evidence, workers: Workers) -> Iterator[str]:
    problem, result = evidence.problem, evidence.result
    if any(output and output.code for output in problem.line.outputs):
        unrounded = verify(replace(problem, line=problem.line.unrounded), result.pulse, workers).infidelity
        if unrounded < result.infidelity / 2:
            yield (
                f"too few bits. Rounding the samples raises the infidelity from {unrounded:.2e} to "
                f"{result.infidelity:.2e}. Use more of the DAC's range, with a smaller full_scale."
            )


def _decay(evidence: Evidence) -> Iterator[str]:
    problem, share = evidence.problem, evidence.result.figures.decay_share or 0
    if problem.is_open and problem.goal.threshold is not None and share > evidence.result.infidelity / 2:
        yield (
            f"decay, which adds {share:.2e}. A shorter gate.duration may decay less. Without "
            "optimizer.target_infidelity, the goal is the least infidelity that can be reached."
        )


def _tail(evidence: Evidence) -> Iterator[str]:
    result, terms = evidence.result, evidence.descent.function.terms.values()
    estimated = sum(term.infidelity(result.pulse.vector) for term in terms)
    if max(estimated, result.figures.tail_share or 0) > _NOTABLE_SHARE * result.infidelity:
        yield (
            "the line does not settle within the gate, and what arrives outside it is hard to cancel. Raise "
            "gate.duration, allow samples of both signs, or undo the distortion with the instrument's filter."
        )


def _iteration_limit(evidence: Evidence) -> Iterator[str]:
    iterations = evidence.result.iterations
    if evidence.ending is Action.STOP_AT_LIMIT and iterations >= evidence.problem.spec.optimizer.max_iterations:
        yield (
            f"the iteration limit. The search was cut off after {iterations} iterations. "
            "Raise optimizer.max_iterations, and go on with --resume and no --force."
        )


def _ipopt_fault(evidence: Evidence) -> Iterator[str]:
    """IPOPT's options are part of the problem, so a run with other ones cannot resume this one."""
    end, settings = evidence.descent.course.ipopt_end, evidence.problem.spec.optimizer
    if end is None or end.outcome is Outcome.STATIONARY:
        return
    stopped = f"The search stopped after {evidence.result.iterations} iterations, when IPOPT {end.description}."
    if end.outcome is Outcome.AT_LIMIT:
        limit = "the iteration limit" if "iterations" in end.description else "the time limit"
        yield f"{limit} of IPOPT. {stopped} Raise the limit in [optimizer.ipopt] and run again with --force."
    elif settings.ipopt:
        yield f"IPOPT's options. {stopped} Remove {', '.join(settings.ipopt)} from [optimizer.ipopt]."
    elif end.outcome is Outcome.FAILED or evidence.problem.goal.threshold is None:
        other = "bfgs" if evidence.descent.plan.hessian == "limited-memory" else "limited-memory"
        yield f'a failure of IPOPT. {stopped} Try another optimizer.seed, or optimizer.hessian = "{other}".'


def _competing_terms(evidence: Evidence) -> Iterator[str]:
    result, settings = evidence.result, evidence.problem.spec.optimizer
    if settings.max_leakage is not None and result.leakage > settings.max_leakage:
        yield (
            f"the leakage goal. The leakage is {result.leakage:.2e}, above max_leakage = {settings.max_leakage:g}. "
            "A longer gate.duration needs less drive and leaks less."
        )
    elif (term := evidence.best.leakage_weight * result.leakage) > result.infidelity:
        yield (
            f"the guard weight. The leakage term ({term:.2e}) outweighs the infidelity "
            f"({result.infidelity:.2e}). Lower guard.weight, add a guard level, or set guard.adaptive = true."
        )
    if (regularization := settings.tikhonov * np.mean(result.pulse.vector**2)) > result.infidelity:
        yield f"the Tikhonov term, which at {regularization:.2e} outweighs the infidelity. Lower optimizer.tikhonov."


def _amplitude_limits(evidence: Evidence) -> Iterator[str]:
    problem = evidence.problem
    for number, (drive, waveform) in enumerate(zip(problem.drives, evidence.result.pulse.waveforms, strict=True)):
        slews = abs(Slopes(waveform, problem.line.output(number)).sample(waveform.coefficients))
        moduli = abs(waveform.on_grid(problem.duration / waveform.modulus_steps, waveform.modulus_steps))
        parts = abs(waveform.coefficients.ravel().view(float))
        for key, limit, unit, values, what in (
            ("range" if drive.range else "max_amplitude", drive.max_amplitude, "", moduli, "of the time"),
            ("max_slew", drive.max_slew, "/ns", slews, "of the time"),
            ("max_coefficient", drive.max_coefficient, "", parts[parts > 0], "of its coefficients"),
        ):
            if limit is not None and values.size and (share := np.mean(values > _NEAR_LIMIT * limit)) > _NOTABLE_SHARE:
                yield (
                    f"the amplitude is at its limit. Drive {drive.name} is within {1 - _NEAR_LIMIT:.0%} of {key} = "
                    f"{waveform.in_words(limit)}{unit} for {share:.0%} {what}. Raise {key} or gate.duration."
                )


def _weak_coupling(evidence: Evidence) -> Iterator[str]:
    duration = evidence.problem.duration
    for name, time in entangling_times(evidence.problem).items():
        if time == math.inf:
            yield f"qudit {name} is coupled to no other, so no pulse can entangle it. Add a [[coupling]]."
            return
        if duration < time:
            yield (
                f"the gate is too short for the coupling. Qudit {name} needs about {time:.0f} ns to entangle "
                f"fully, and gate.duration is {duration:g} ns. Raise it."
            )
            return


def _missing_carriers(evidence: Evidence) -> Iterator[str]:
    problem = evidence.problem
    for drive, waveform in zip(problem.drives, problem.shape.waveforms, strict=True):
        if problem.is_flux(drive) or not problem.shape.settings:  # neither needs a carrier
            continue
        wanted = automatic_carriers(problem.transitions(drive), problem.duration, is_real=drive.is_real)
        reach = math.pi / waveform.resolution / 2
        if len(missing := wanted[abs(wanted[:, None] - waveform.carriers).min(axis=1) > reach]):
            listed = ", ".join(f"{1e3 * frequency / tau:.1f}" for frequency in missing)
            yield (
                f"too few carriers. Drive {drive.name} has none near its transitions at {listed} MHz. "
                'Use carriers = "auto".'
            )


def _few_parameters(evidence: Evidence) -> Iterator[str]:
    essential, columns = evidence.problem.target.gate.shape
    parameters, conditions = len(evidence.descent.plan.variables), columns * (2 * essential - columns) - 1
    if parameters < 2 * conditions and evidence.problem.shape.settings:
        yield (
            f"too few splines. The pulse has {parameters} free parameters for the target's {conditions} conditions, "
            "and leakage adds more. Raise controls.splines."
        )


def _stalls(evidence: Evidence) -> str:
    stalls, splines = evidence.stalls or [evidence.result.infidelity], evidence.problem.shape.settings.get("splines")
    if len(stalls) == 1:
        found = f"The search stalled at an infidelity of {stalls[0]:.1e}"
    else:
        found = f"{len(stalls)} attempts stalled at infidelities of {min(stalls):.1e} to {max(stalls):.1e}"
    freedom = f"more controls.splines than {splines}, or other controls.carriers" if splines else "or a higher rate"
    return (
        f"a local minimum. {found}, with amplitude to spare, and nothing shows that the gate is impossible. "
        f"Try more optimizer.restarts, {freedom}."
    )
