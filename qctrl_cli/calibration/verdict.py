"""When a calibration ends, and why. These rules read plain figures, and simulate nothing."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from qctrl_cli.calibration.experiments import Round
from qctrl_cli.calibration.findings import Findings

# A figure counts with this many standard deviations, and unexplained leakage must be significant by the second number.
_MARGIN, _SIGNIFICANT = 2.0, 3.5
# With more χ² for each degree of freedom than the first number, a fit vouches for no pulse. Up to the second it still
# points the way, since large errors strain the model.
_MOST_MISFIT, _MOST_MISFIT_TO_GO_ON = 3.0, 10.0
# With more decay than this in a play, the gate is no longer close to any unitary.
_MOST_DECAY = 0.08
# Dephasing during a pulse strands some population in |2⟩. Leakage up to this share of the decay is put down to that.
_LEAKAGE_OF_DECAY = 0.1
# A pulse that is corrected from one noisy measurement and judged by another needs a goal well above their noise.
# Below the first ratio hardly even a perfect gate would pass, and the last leaves room to spare.
_HOPELESS, _TIGHT, _AMPLE = 3.0, 5.0, 10.0
# A drift matters from this share of the goal, since the repeated circuits see only a part of it.
_NOTABLE_DRIFT = 0.2
_ROUNDS_OF_DRIFT = 3


class Settings(NamedTuple):
    goal: float = 3e-4
    shots: int = 1000
    rounds: int = 6


class Measured(NamedTuple):
    """A round whose counts have been fitted."""

    round: Round
    findings: Findings

    @property
    def is_trusted(self) -> bool:
        return self.findings.misfit <= _MOST_MISFIT_TO_GO_ON and self.findings.decay.value <= _MOST_DECAY

    @property
    def at_most(self) -> float:
        return self.findings.coherent.value + _MARGIN * self.findings.coherent.error

    @property
    def at_least(self) -> float:
        return self.findings.coherent.value - _MARGIN * self.findings.coherent.error

    @property
    def unexplained_leakage(self) -> float:
        """This is 0 unless the counts clearly show leakage that neither the model nor decay accounts for."""
        leakage = self.findings.leakage
        excess = leakage.value - _LEAKAGE_OF_DECAY * max(self.findings.decay.value, 0)
        return excess if excess > _SIGNIFICANT * leakage.error else 0.0


class Verdict(NamedTuple):
    reason: str | None
    """This is the JSON key `reason`, which is None if the goal was met."""
    message: str = ""
    shots_needed: int | None = None


def verdict_on(history: Sequence[Measured], settings: Settings) -> Verdict | None:
    """Return how the calibration ends after these rounds, or None if it goes on. The first rule that applies wins."""
    rules = _untrusted, _met, _leaking, _drifting, _unresolved, _at_the_limits, _out_of_rounds
    return next(filter(None, (rule(history, settings) for rule in rules)), None)


def best_round(history: Sequence[Measured]) -> Measured | None:
    """Return the round whose pulse was measured to be best, if any can be trusted."""
    trusted = (each for each in history if each.is_trusted)
    return min(trusted, key=lambda each: each.at_most + each.unexplained_leakage, default=None)


def round_to_correct(history: Sequence[Measured]) -> Measured:
    """Return the last round, unless its pulse is clearly worse than an earlier one on the same device."""
    last = history[-1]
    since = max((place for place, each in enumerate(history) if each.findings.drift_before), default=0)
    best = best_round(history[since:]) or last
    return best if last.at_least > best.at_most else last


def _has_drifted(measured: Measured, goal: float) -> bool:
    return max(measured.findings.drift_within, measured.findings.drift_before) > _NOTABLE_DRIFT * goal


def _drift(last: Measured) -> Verdict:
    within, before = last.findings.drift_within, last.findings.drift_before
    when = f"during round {last.round.number}" if within > before else f"before round {last.round.number}"
    return Verdict(
        "drift",
        f"The device drifts: the same experiments gave other counts when they were repeated. The gate moved by an "
        f"infidelity of at least {max(within, before):.1e} {when}. Find what drifts, shorten the time that a round "
        "takes, or design a pulse that tolerates it with [[noise]].",
    )


def _is_final(history: Sequence[Measured], settings: Settings, has_fault: Callable[[Measured], bool]) -> bool:
    """Tell whether a fault gets no further round: the round before had it too, or no other round would follow."""
    has_lasted = len(history) > 1 and has_fault(history[-2]) and not history[-2].round.explores
    return has_lasted or history[-1].at_most <= settings.goal or len(history) >= settings.rounds


def _untrusted(history: Sequence[Measured], settings: Settings) -> Verdict | None:
    last = history[-1]
    findings = last.findings
    is_final = _is_final(history, settings, lambda before: before.findings.misfit > _MOST_MISFIT)
    if last.is_trusted and not (is_final and findings.misfit > _MOST_MISFIT):
        return None
    if not findings.is_fitted:
        cause = "even the experiments without a pulse do not give the states that they prepare, so they look like noise"
    elif findings.decay.value <= _MOST_DECAY and last.unexplained_leakage > settings.goal:
        return _leakage(last)
    elif findings.drift_within > _NOTABLE_DRIFT * settings.goal:
        return _drift(last)
    elif findings.decay.value > _MOST_DECAY:
        cause = "a play leaves the qubits largely mixed, as noise or strong decay would"
    else:
        cause = f"the best fit is off by {findings.misfit**0.5:.1f} times the shot noise"
    return Verdict(
        "misfit",
        f"The counts of round {last.round.number} fit no unitary: {cause}. Check the readout, the signs of the "
        "rotations and of Q, and that every play starts with the oscillators at phase 0. To go on, replace that "
        "round's counts.csv with a new measurement.",
    )


def _met(history: Sequence[Measured], settings: Settings) -> Verdict | None:
    last = history[-1]
    is_within = last.at_most + last.unexplained_leakage + last.findings.drift_within <= settings.goal
    return Verdict(None) if is_within else None


def _leaking(history: Sequence[Measured], settings: Settings) -> Verdict | None:
    """A correction may remove leakage by luck, so it gets one more round if the gate needs that anyway."""
    last = history[-1]
    is_final = _is_final(history, settings, lambda before: before.unexplained_leakage > settings.goal)
    if not (is_final and last.unexplained_leakage > settings.goal / 2):
        return None
    return _leakage(last)


def _leakage(last: Measured) -> Verdict:
    leakage = last.findings.leakage
    return Verdict(
        "leakage",
        f"The counts show a leakage of {leakage.value:.1e} ± {leakage.error:.0e} in each play, which the model does "
        "not explain and so cannot correct. Look for a transition that the spec lacks, or design a longer or weaker "
        "pulse.",
    )


def _drifting(history: Sequence[Measured], settings: Settings) -> Verdict | None:
    """One jump of the device is simply corrected. A device that moves in every round cannot be caught."""
    recent = [_has_drifted(each, settings.goal) for each in history[-_ROUNDS_OF_DRIFT:]]
    is_final = len(history) >= settings.rounds and any(recent[-2:])
    if sum(recent) < _ROUNDS_OF_DRIFT and not is_final:
        return None
    return _drift(next(each for each in reversed(history) if _has_drifted(each, settings.goal)))


def _unresolved(history: Sequence[Measured], settings: Settings) -> Verdict | None:
    """Go on while the error stands out from the noise, and stop where more rounds with these shots would not help."""
    last, goal = history[-1], settings.goal
    (shots, noise), *_ = floors = last.findings.noise_floors
    # The noise differs from round to round, so one narrow miss is no reason to stop.
    alike = [each for each in history[-2:] if not each.round.explores and each.round.shots == last.round.shots]
    has_lasted = sum(goal < _HOPELESS * each.findings.noise_floors[0][1] for each in alike) == 2
    is_stuck = (has_lasted or goal < noise) and last.findings.coherent.value < _TIGHT * noise
    is_over = len(history) >= settings.rounds and goal < _TIGHT * noise
    if last.round.explores or not (is_stuck or is_over):
        return None
    enough = (count for ratio in (_AMPLE, _TIGHT) for count, floor in floors if goal >= ratio * floor)
    needed = next(enough, None)
    cause = f"{shots:,} shots cannot resolve the goal: their noise alone looks like an error of {noise:.1e}."
    if needed is None:
        least = _TIGHT * floors[-1][1]
        return Verdict(
            "shots",
            f"{cause} No number of shots would, since the rest is set by the laboratory's own rotations and by leakage "
            f"that its readout cannot see. The least goal that many shots resolve is about {least:.1e}.",
        )
    if settings.shots >= needed > last.round.shots and len(history) < settings.rounds:
        return None
    more_rounds = f" and --rounds {len(history) + 3}" if len(history) + 3 > settings.rounds else ""
    return Verdict("shots", f"{cause} To go on, repeat the command with --shots {needed}{more_rounds}.", needed)


def _at_the_limits(history: Sequence[Measured], settings: Settings) -> Verdict | None:
    expected = [each.round.expected or 0.0 for each in history[-2:]]
    if min(expected) <= settings.goal or expected[-1] < expected[0] / 2:
        return None
    return Verdict(
        "limits",
        f"On the fitted model, no nearby pulse within the spec's limits does better than {expected[-1]:.1e}. Give "
        "fitted.toml a longer duration or wider limits, optimize it, and calibrate that pulse.",
    )


def _out_of_rounds(history: Sequence[Measured], settings: Settings) -> Verdict | None:
    if len(history) < settings.rounds:
        return None
    more = max(len(history) + 2, math.ceil(1.5 * len(history)))
    return Verdict("rounds", f"The rounds are used up. To go on, repeat the command with --rounds {more}.")
