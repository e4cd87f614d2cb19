"""What cannot work, and what may not mean what the user thinks, as far as that can be told before any simulation."""

import math
from collections.abc import Iterator
from math import tau

import numpy as np

from qctrl_cli.model.checks.consistency import states_its_frequency
from qctrl_cli.model.checks.interactions import interacting_groups, is_driven
from qctrl_cli.model.checks.line_warnings import instrument_warnings, unreachable_crossing
from qctrl_cli.model.checks.speed_limits import amplitude_limits, coupling_limit, entangling_angle
from qctrl_cli.model.device.own_levels import own_levels
from qctrl_cli.model.problem import Problem
from qctrl_cli.spec.resolve.device import HIGHEST_USUAL_FREQUENCY
from qctrl_cli.spec.resolve.frames import Term

# Of a transition's frequency: a drive this strong shifts it by 1% of the Rabi frequency, which is an error near 1e-3.
_STRONG_DRIVE = 0.04
# In GHz: a lower transition may be a detuning, in a model that has no laboratory frame.
_LOWEST_FREQUENCY = 0.1


def warnings_of(problem: Problem) -> Iterator[str]:
    groups = interacting_groups(problem)
    # The speed limits are those of a Hamiltonian, and decay may do a transfer's work.
    may_decay = problem.is_open and problem.spec.gate.is_transfer
    found = (
        *(() if may_decay else (*_couplings(problem, groups), *_drives(problem, groups))),
        *_rotating_matrices(problem),
        *_levels(problem),
        *_rotating_wave(problem),
        *unreachable_crossing(problem),
        *instrument_warnings(problem),
    )
    return (f"{problem.origin}: {warning}." for warning in found)


def _couplings(problem: Problem, groups: list[list[str]]) -> Iterator[str]:
    is_built_in = problem.spec.hamiltonian is None
    for group in sorted(groups, key=len):
        if entangling_angle(problem, group):
            who = f"qudit {group[0]} is" if len(group) == 1 else f"qudits {', '.join(group)} are"
            key, mend = ("coupling", "a [[coupling]]") if is_built_in else ("hamiltonian.drift", "the coupling to it")
            yield f"{key}: {who} coupled to no other, so no pulse can entangle as the gate must. Add {mend}"
            return
    time, name = max((coupling_limit(problem, name), name) for name in problem.gate_qudits)
    if problem.duration < time:
        yield (
            f"gate.duration: {problem.duration:g} ns is below the speed limit of the coupling. To entangle {name} as "
            f"the gate must takes about {time:.4g} ns with any drive, and as a rule several times that. Raise it"
        )


def _drives(problem: Problem, groups: list[list[str]]) -> Iterator[str]:
    for name in problem.gate_qudits:
        if [name] in groups and not _may_idle(problem, name) and not is_driven(problem, name):
            yield f"drive: nothing drives qudit {name} or couples to it, so it cannot take the gate. Add a [[drive]]"
            return
    what, time = max(amplitude_limits(problem), key=lambda limit: limit[1])
    if time == math.inf:
        yield f"drive: the gate changes {what}, which no drive can do. Add a microwave [[drive]]"
    elif problem.duration < time:
        yield (
            f"gate.duration: {problem.duration:g} ns is below the speed limit of the amplitude. Within their limits, "
            f"the drives need at least {time:.4g} ns to change {what} as the gate must. Raise it, or the limits"
        )


def _may_idle(problem: Problem, name: str) -> bool:
    """Whether the drift alone can give an uncoupled qudit its part of the target, as far as that is plain."""
    target, space, drift = problem.target, problem.space, problem.drift
    levels, own = target.kets[:, space.names.index(name)], space.number(name)
    if not problem.is_dressed and (own[drift.rows] != own[drift.columns]).any():
        return True
    # By level and column; with a gate, each column keeps its level.
    masks = [levels == level for level in range(levels.max() + 1)]
    before, after = (
        np.array([(abs(it[mask]) ** 2).sum(axis=0) for mask in masks]) for it in (target.start, target.gate)
    )
    if 1 - np.sqrt(before * after).sum(axis=0).mean() ** 2 > problem.goal.infidelity:
        return False
    if target.free_phases or problem.spec.gate.is_transfer:
        return True
    phases = np.exp(1j * problem.duration * problem.eigensystem.energies[space.stride(name) * np.arange(len(masks))])
    rest = np.mean([phase * target.gate[np.ix_(mask, mask)] for phase, mask in zip(phases, masks, strict=True)], axis=0)
    return bool(1 - (abs(rest) ** 2).sum() / len(rest) <= problem.goal.infidelity)


def _rotating_matrices(problem: Problem) -> Iterator[str]:
    spec = problem.spec
    if spec.hamiltonian is None or spec.hamiltonian.frame == "lab":
        return
    rates = [qudit.rotating_frequency for qudit in spec.qudits]
    if Term.of(spec.hamiltonian.drift, spec.qudits).misfit(rates):
        yield (
            "hamiltonian.drift: joins states whose frames turn at different rates, so it stands for a term that is "
            "modulated in the laboratory. For a fixed coupling, give its qudits one rotating_frequency"
        )
    for drive in spec.drives:
        if drive.kind.needs_operator and drive.operator and Term.of(drive.operator, spec.qudits, drive).misfit(rates):
            yield (
                f"drive.{drive.name}.operator: is taken in the rotating frame, as the drift is, so its samples are an "
                'envelope and not the signal of the laboratory. For that, give the drift with frame = "lab"'
            )


def _levels(problem: Problem) -> Iterator[str]:
    spec = problem.spec
    is_lab = spec.hamiltonian is not None and spec.hamiltonian.frame == "lab"
    tracks_frequency = spec.gate.frame == "qudit" and not (problem.is_dressed or spec.gate.virtual_z)
    for qudit, levels in zip(spec.qudits, own_levels(spec, problem.space), strict=False):
        found, essential = levels.frequency, qudit.essential_levels
        puts = f"hamiltonian.drift: puts the 0-1 transition of {qudit.name} at {found:.9g} GHz"
        phase_error = min(np.pi * abs(found - qudit.frequency) * problem.duration, 1) ** 2
        if abs(found) > HIGHEST_USUAL_FREQUENCY and not qudit.frequency:
            yield f'{puts}, which is unusually high. If its entries hold the 2π, set unit = "rad/ns"'
        elif tracks_frequency and essential > 1 and qudit.frequency and phase_error > problem.goal.infidelity:
            key = "frequency" if states_its_frequency(qudit) else "rotating_frequency"
            yield (
                f"{puts}, but the gate holds in a frame at its {key} of {qudit.frequency:.9g} GHz. For the qudit's "
                "own frame, set frequency to that transition, and keep the rotating_frequency of the drift"
            )
        mixing = 1 - (abs(levels.vectors[:essential]) ** 2).max(axis=1).min()
        if qudit.guard_levels and not problem.is_dressed and mixing > problem.goal.infidelity:
            yield (
                f"gate.basis: the bare states of {qudit.name} differ from its eigenstates by up to {mixing:.2g} in "
                'population, and do not stay as they are. For a gate on the eigenstates, set basis = "dressed"'
            )
        if (is_lab or levels.is_fast) and np.argsort(levels.energies)[:essential].max() >= essential:
            yield (
                f"hamiltonian.drift: a guard level of {qudit.name} lies below an essential one. For a gate on its "
                'lowest levels, set frame = "lab" and gate.basis = "dressed", which count them by energy'
            )


def _rotating_wave(problem: Problem) -> Iterator[str]:
    """Where a drive may be strong, and the gate is short enough to need that."""
    detunings = [it.name for it in problem.spec.qudits if it.gives("rotating_frequency") and not it.rotating_frequency]
    for drive in (
        it for it in problem.drives if not (it.is_real or it.keeps_counter_rotating or it.qudit in detunings)
    ):
        frequency = abs(problem.level_frequencies[drive.qudit][0])
        # The peak of a smooth half turn is about 1/(2T).
        strength = min(drive.reach / tau * drive.operator.largest, 0.5 / problem.duration)
        if frequency > _LOWEST_FREQUENCY and strength > _STRONG_DRIVE * frequency:
            mend = "set model.rotating_wave = false"
            if (given := problem.spec.hamiltonian) is not None and given.frame != "lab":
                mend = f'give the laboratory drift with frame = "lab", and {mend}'
            yield (
                f"drive.{drive.name}: may reach {strength / frequency:.0%} of the frequency of {drive.qudit}, where "
                f"the rotating-wave approximation is poor. To solve without it, {mend}"
            )
