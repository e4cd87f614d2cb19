"""Why a goal was missed: the likely causes, each with its evidence and its mend."""

import math
from collections.abc import Iterator
from math import tau
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls.views import Slopes
from qctrl_cli.model.checks.line_warnings import unreachable_crossing
from qctrl_cli.model.checks.speed_limits import entangling_times
from qctrl_cli.model.drives.carriers import automatic_carriers
from qctrl_cli.model.drives.tails import describe_tails, tail_penalty
from qctrl_cli.model.result import Result
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.search.candidate import Candidate
from qctrl_cli.solver.search.plan import Plan
from qctrl_cli.solver.search.policy.decision import Action
from qctrl_cli.solver.simulation.verify import verify
from qctrl_cli.waiting import phase

_NEAR_LIMIT = 0.95
# Good pulses touch their limit too. Only one that stays there is evidence of too little drive.
_NOTABLE_SHARE = 0.3


class Evidence(NamedTuple):
    plan: Plan
    result: Result
    ending: Action
    best: Candidate
    stalls: list[float]
    """The infidelities at which attempts stalled."""


@phase("looking for the cause")
def diagnose(evidence: Evidence, workers: Workers) -> list[str]:
    """The most likely cause first."""
    checks = (
        _decay,
        _unsettled_lines,
        _competing_terms,
        _amplitude_limits,
        _weak_coupling,
        _missing_carriers,
        _few_parameters,
    )
    cut_short = [*_untrue_figures(evidence, workers), *_iteration_limit(evidence)]
    others = cut_short or [cause for check in checks for cause in check(evidence)]
    unreachable = (f"{cause}." for cause in unreachable_crossing(evidence.plan.problem))
    causes = [*unreachable, *_truncation(evidence), *_coarse_codes(evidence, workers), *others] or [_stalls(evidence)]
    return [f"Likely cause: {causes[0]}", *(f"Also: {cause}" for cause in causes[1:])]


def _truncation(evidence: Evidence) -> Iterator[str]:
    best, space = evidence.best, evidence.plan.problem.space
    is_leaning = best.shortfall_with_more_levels > max(best.own_shortfall, 1)
    if lacking := evidence.plan.second_truncation or (best.levels.lacking() if is_leaning else {}):
        guard_levels = dict(zip(space.names, np.subtract(space.levels, space.essential_levels), strict=True))
        mends = (f"qudit.{name}.guard_levels = {guard_levels[name] + more}" for name, more in lacking.items())
        yield (
            f"too few levels of {', '.join(lacking)}. The search found only pulses that lean on the truncation, or "
            f"miss the goal. With more levels, the best has an infidelity of {best.truncation.infidelity:.2e}. "
            f"Set {' and '.join(mends)} or more, or leave guard_levels out for the search to choose."
        )


def _untrue_figures(evidence: Evidence, workers: Workers) -> Iterator[str]:
    plan, figures = evidence.plan, evidence.result.figures
    on_grid = figures.discrete_infidelity
    agrees = abs(on_grid - figures.infidelity) <= 0.1 * figures.infidelity
    if agrees and evidence.ending is not Action.STOP_UNTRUE:
        return
    shown = f"shows an infidelity of {on_grid:.2e}" if on_grid <= 1 else "is unstable"
    if (
        plan.grid.is_fixed
        and (enough := plan.grid.refined(evidence.result.pulse, figures.steps, workers)) > figures.steps
    ):
        yield (
            f"too few time steps. The grid of {figures.steps:,} steps {shown}, and the truth is "
            f"{figures.infidelity:.2e}. Set solver.steps = {enough}, or leave out steps and steps_per_period."
        )
    elif plan.problem.noise:
        yield (
            f"too few noise points. Their mean {shown}, and a finer rule gives {figures.infidelity:.2e}. "
            "Raise points in [[noise]]."
        )


def _coarse_codes(evidence: Evidence, workers: Workers) -> Iterator[str]:
    problem, result = evidence.plan.problem, evidence.result
    if any(output and output.code for output in problem.line.outputs):
        exact = problem.line.unrounded
        if (unrounded := verify(problem, exact.signal(result.pulse), workers).infidelity) < result.infidelity / 2:
            yield (
                f"too few bits. Rounding the samples raises the infidelity from {unrounded:.2e} to "
                f"{result.infidelity:.2e}. Use more of the DAC's range, with a smaller full_scale."
            )


def _decay(evidence: Evidence) -> Iterator[str]:
    problem, share = evidence.plan.problem, evidence.result.figures.decay_share or 0
    if problem.is_open and not problem.goals.seeks_minimum and share > evidence.result.infidelity / 2:
        yield (
            f"decay, which adds {share:.2e}. A shorter gate.duration may decay less. Without "
            "optimizer.target_infidelity, the goal is the least infidelity that can be reached."
        )


def _unsettled_lines(evidence: Evidence) -> Iterator[str]:
    """Cancelling a slow tail may also be what keeps the infidelity up."""
    problem, result = evidence.plan.problem, evidence.result
    yield from (tailed := list(describe_tails(problem, result.pulse)))
    penalty = tail_penalty(problem)
    if not tailed and penalty and penalty.value(result.pulse.vector) > _NOTABLE_SHARE * result.infidelity:
        yield "the line does not settle within the gate, and cancelling its tail is a burden. Raise gate.duration."


def _iteration_limit(evidence: Evidence) -> Iterator[str]:
    if evidence.ending is Action.STOP_AT_LIMIT:
        iterations, settings = evidence.result.iterations, evidence.plan.problem.settings
        if iterations >= settings.max_iterations:
            mend = "Raise optimizer.max_iterations, and go on with --resume and no --force"
        else:  # IPOPT's options are part of the problem, so --resume would refuse
            mend = "Raise the limit in [optimizer.ipopt] and run again with --force"
        yield f"the iteration limit. The search was cut off after {iterations} iterations. {mend}."


def _competing_terms(evidence: Evidence) -> Iterator[str]:
    result, settings = evidence.result, evidence.plan.problem.settings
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
        yield f"the Tikhonov term ({regularization:.2e}) outweighs the infidelity. Lower optimizer.tikhonov."


def _amplitude_limits(evidence: Evidence) -> Iterator[str]:
    problem = evidence.plan.problem
    for number, (drive, waveform) in enumerate(zip(problem.drives, evidence.result.pulse.waveforms, strict=True)):
        slews = abs(Slopes(waveform, problem.line.output(number)).sample(waveform.coefficients))
        moduli = abs(waveform.on_grid(problem.duration / waveform.modulus_steps, waveform.modulus_steps))
        parts = abs(waveform.coefficients.ravel().view(float))
        for key, limit, values, what in (
            ("range" if drive.range else "max_amplitude", drive.max_amplitude, moduli, "of the time"),
            ("max_slew", drive.max_slew, slews, "of the time"),
            ("max_coefficient", drive.max_coefficient, parts[parts > 0], "of its coefficients"),
        ):
            if limit is not None and values.size and (share := np.mean(values > _NEAR_LIMIT * limit)) > _NOTABLE_SHARE:
                yield (
                    f"the amplitude is at its limit. Drive {drive.name} is within 5% "
                    f"of {key} = {waveform.in_words(limit)}{'/ns' * (key == 'max_slew')} for {share:.0%} {what}. "
                    f"Raise {key} or gate.duration."
                )


def _weak_coupling(evidence: Evidence) -> Iterator[str]:
    duration = evidence.plan.problem.duration
    for name, time in entangling_times(evidence.plan.problem).items():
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
    problem = evidence.plan.problem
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
    essential, columns = evidence.plan.problem.target.gate.shape
    parameters, conditions = len(evidence.plan.variables), columns * (2 * essential - columns) - 1
    if parameters < 2 * conditions and evidence.plan.problem.shape.settings:
        yield (
            f"too few splines. The pulse has {parameters} free parameters for the target's {conditions} conditions, "
            "and leakage adds more. Raise controls.splines."
        )


def _stalls(evidence: Evidence) -> str:
    stalls, splines = (
        evidence.stalls or [evidence.result.infidelity],
        evidence.plan.problem.shape.settings.get("splines"),
    )
    freedom = f"more controls.splines than {splines}, or other controls.carriers" if splines else "or a higher rate"
    return (
        f"a local minimum. {len(stalls)} start(s) stalled at infidelities of {min(stalls):.1e} to {max(stalls):.1e}, "
        "with amplitude to spare, and nothing shows that the gate is impossible. Try more optimizer.restarts, "
        f"{freedom}."
    )
