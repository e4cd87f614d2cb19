"""Warnings about what cannot work, or may not mean what the user thinks, that need no simulation.

Each check yields "key: cause. Fix", without the name of the spec and without the last full stop.
"""

import math
from collections.abc import Iterator
from math import tau

import numpy as np

from qctrl_cli.model.checks.consistency import states_its_frequency
from qctrl_cli.model.checks.interactions import interacting_groups, is_driven
from qctrl_cli.model.checks.line_warnings import instrument_warnings, unreachable_crossing
from qctrl_cli.model.checks.linearity import error_of_turning, is_too_linear, nonlinearity
from qctrl_cli.model.checks.speed_limits import amplitude_limits, coupling_limit, entangling_angle
from qctrl_cli.model.device.own_levels import own_levels
from qctrl_cli.model.problem import Problem
from qctrl_cli.spec.resolve.device import HIGHEST_USUAL_FREQUENCY
from qctrl_cli.spec.resolve.frames import FrameTerm

# A drive of this share of a transition's frequency shifts it by 1% of the Rabi frequency, an error near 1e-3.
_STRONG_DRIVE = 0.04
# A transition below this many GHz may be a detuning, in a model that has no laboratory frame.
_LOWEST_FREQUENCY = 0.1


def warnings_of(problem: Problem) -> Iterator[str]:
    """Yield every warning as a whole message, which begins with the name of the spec."""
    found = list(missing_anharmonicity(problem))
    # The speed limits hold for a Hamiltonian, but decay may do the work of a state transfer.
    if not (problem.is_open and problem.spec.gate.is_transfer):
        groups = interacting_groups(problem)
        found += [*_weak_couplings(problem, groups), *_weak_drives(problem, groups)]
    for check in (_rotating_matrices, _doubtful_levels, _strong_drives, unreachable_crossing, instrument_warnings):
        found += check(problem)
    return (f"{problem.spec.origin}: {warning}." for warning in found)


def missing_anharmonicity(problem: Problem) -> Iterator[str]:
    """Warn of each qudit that is a harmonic oscillator, or nearly one, where the gate needs more of it."""
    group_of = {name: group for group in interacting_groups(problem) for name in group}
    for qudit in problem.spec.qudits:
        name = qudit.name
        if name not in problem.spec.gate.qudits or not is_too_linear(problem, qudit, group_of[name]):
            continue
        cause = f"is only {-1e3 * qudit.self_kerr:.3g} MHz" if qudit.self_kerr else "is missing or zero"
        fix = 'Give its anharmonicity, such as "-200 MHz" for a transmon'
        if len(group_of[name]) > 1:
            shift = 1e3 * nonlinearity(problem, name) / tau
            cause += f", and with the couplings its transitions differ by just {round(shift, 6):.2g} MHz"
            fix += ". A cavity needs a stronger coupling to a qubit, a longer gate.duration or more guard_levels"
        else:
            fix += ", or set guard_levels = 0 for an ideal qudit"
        yield (
            f"qudit.{name}.anharmonicity: {cause}, so {name} acts as a harmonic oscillator. A drive of any strength "
            f"only displaces it, and cannot make this gate. {fix}"
        )


def _weak_couplings(problem: Problem, groups: list[list[str]]) -> Iterator[str]:
    for group in sorted(groups, key=len):
        if entangling_angle(problem, group):
            who = f"qudit {group[0]} is" if len(group) == 1 else f"qudits {', '.join(group)} are"
            cause = f"{who} coupled to no other, but this gate needs the qudits to interact"
            if problem.spec.hamiltonian is None:
                yield f"coupling: {cause}. Add a [[coupling]]"
            else:
                yield f"hamiltonian.drift: {cause}. Add the coupling to the drift"
            return
    time, name = max((coupling_limit(problem, name), name) for name in problem.spec.gate.qudits)
    if problem.duration < time:
        yield (
            f"gate.duration: {problem.duration:g} ns is below the speed limit of the coupling. This gate needs about "
            f"{time:.4g} ns to entangle {name}, however strong the drives are, and usually several times that. "
            "Raise the duration"
        )


def _weak_drives(problem: Problem, groups: list[list[str]]) -> Iterator[str]:
    if problem.spec.gate.up_to:  # The free rotations may do the work of the drives.
        return
    for name in problem.spec.gate.qudits:
        if [name] in groups and not _waiting_may_suffice(problem, name) and not is_driven(problem, name):
            yield f"drive: nothing drives qudit {name} or couples to it, but this gate changes it. Add a [[drive]]"
            return
    what, time = max(amplitude_limits(problem), key=lambda limit: limit[1])
    if time == math.inf:
        yield f"drive: the gate changes {what}, which no drive can do. Add a microwave [[drive]]"
    elif problem.duration < time:
        yield (
            f"gate.duration: {problem.duration:g} ns is below the speed limit of the amplitude. Within their limits, "
            f"the drives need at least {time:.4g} ns to change {what} for this gate. Raise the duration or the limits"
        )


def _waiting_may_suffice(problem: Problem, name: str) -> bool:
    """Tell whether the drift alone may give an uncoupled qudit its part of the target. In doubt, it may."""
    target, space, drift = problem.target, problem.space, problem.drift
    place, number = space.names.index(name), space.number(name)
    drift_changes_level = (number[drift.rows] != number[drift.columns]).any()
    if drift_changes_level and not problem.is_dressed:
        return True

    # Waiting keeps the population of each level, from every initial state.
    levels = np.arange(space.essential_levels[place])
    is_in_level = levels[:, None] == target.kets[:, place]
    before, after = is_in_level @ abs(target.start) ** 2, is_in_level @ abs(target.gate) ** 2
    if 1 - np.sqrt(before * after).sum(axis=0).mean() ** 2 > problem.goal.infidelity:
        return False
    if target.free_phases or problem.spec.gate.is_transfer:
        return True
    phases = np.exp(-1j * problem.duration * problem.eigensystem.energies[space.stride(name) * levels])
    return error_of_turning(target, place, phases) <= problem.goal.infidelity


def _rotating_matrices(problem: Problem) -> Iterator[str]:
    """Warn of matrices that are constant in the rotating frame, and so cannot be constant in the laboratory."""
    spec = problem.spec
    if spec.hamiltonian is None or spec.hamiltonian.frame == "lab":
        return
    rates = [qudit.rotating_frequency for qudit in spec.qudits]
    if FrameTerm.of(spec.hamiltonian.drift, spec.qudits).misfit(rates):
        yield (
            "hamiltonian.drift: joins states whose frames turn at different rates, so it stands for a term that is "
            "modulated in the laboratory. For a fixed coupling, give its qudits the same rotating_frequency"
        )
    for drive in spec.drives:
        if (
            drive.kind.needs_operator
            and drive.operator
            and FrameTerm.of(drive.operator, spec.qudits, drive).misfit(rates)
        ):
            yield (
                f"drive.{drive.name}.operator: is taken in the rotating frame, as the drift is, so its samples are an "
                'envelope. If they should be the signal in the laboratory, give the drift with frame = "lab"'
            )


def _doubtful_levels(problem: Problem) -> Iterator[str]:
    """Warn where the levels of a drift matrix are probably not those that the gate is meant for."""
    spec, goal = problem.spec, problem.goal.infidelity
    is_lab = spec.hamiltonian is not None and spec.hamiltonian.frame == "lab"
    frame_follows_frequency = spec.gate.frame == "qudit" and not (problem.is_dressed or problem.target.free_phases)
    for qudit, levels in zip(spec.qudits, own_levels(spec, problem.space), strict=False):
        found, essential = levels.frequency, qudit.essential_levels
        finding = f"hamiltonian.drift: puts the 0-1 transition of {qudit.name} at {found:.9g} GHz"
        phase_error = min(np.pi * abs(found - qudit.frequency) * problem.duration, 1) ** 2
        if abs(found) > HIGHEST_USUAL_FREQUENCY and not qudit.frequency:
            yield f'{finding}, which is unusually high. If its entries include the factor 2π, set unit = "rad/ns"'
        elif frame_follows_frequency and essential > 1 and qudit.frequency and phase_error > goal:
            key = "frequency" if states_its_frequency(qudit) else "rotating_frequency"
            yield (
                f"{finding}, but the gate holds in a frame at its {key} of {qudit.frequency:.9g} GHz. For the qudit's "
                "own frame, set frequency to that transition, and keep the rotating_frequency of the drift"
            )
        mixing = 1 - (abs(levels.vectors[:essential]) ** 2).max(axis=1).min()
        if qudit.guard_levels and not problem.is_dressed and mixing > goal:
            yield (
                f"gate.basis: the bare states of {qudit.name} differ from its eigenstates by up to {mixing:.2g} in "
                'population, so they change even with no drive. For a gate on the eigenstates, set basis = "dressed"'
            )
        if (is_lab or levels.is_fast) and np.argsort(levels.energies)[:essential].max() >= essential:
            yield (
                f"hamiltonian.drift: a guard level of {qudit.name} lies below an essential one. For a gate on its "
                'lowest levels, set frame = "lab" and gate.basis = "dressed", which count the levels by energy'
            )


def _strong_drives(problem: Problem) -> Iterator[str]:
    """Warn of drives that a short gate may make too strong for the rotating-wave approximation."""
    spec = problem.spec
    # A rotating frequency of zero says that the qudit's frequency is a detuning, so the true one is unknown.
    detuned = [
        qudit.name for qudit in spec.qudits if qudit.gives("rotating_frequency") and not qudit.rotating_frequency
    ]
    for drive in problem.drives:
        if drive.is_real or drive.keeps_counter_rotating or drive.qudit in detuned:
            continue
        frequency = abs(problem.level_frequencies[drive.qudit][0])
        # The peak of a smooth π pulse is about 1/(2T).
        strength = min(drive.reach / tau * drive.operator.largest, 0.5 / problem.duration)
        if frequency > _LOWEST_FREQUENCY and strength > _STRONG_DRIVE * frequency:
            fix = "set model.rotating_wave = false"
            if spec.hamiltonian is not None and spec.hamiltonian.frame != "lab":
                fix = f'give the laboratory drift with frame = "lab", and {fix}'
            yield (
                f"drive.{drive.name}: may reach {strength / frequency:.0%} of the frequency of {drive.qudit}, where "
                f"the rotating-wave approximation is poor. To solve without it, {fix}"
            )
