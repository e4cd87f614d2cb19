"""Frequency collisions between a gate and the neighbouring qubits of its device.

Each neighbour is put beside the gate's qudits in turn, and two rules are applied to the dressed states of that model.
They find resonances at rest, and with one photon of a carrier. They do not find those that take two photons or a Stark
shift, nor those that a flux pulse sweeps through: only a simulation of the pulse beside its neighbours shows these.
"""

from collections.abc import Iterator
from math import tau
from typing import NamedTuple

import numpy as np

from qctrl_cli.errors import InputError
from qctrl_cli.model.drives.wiring import DriveLine
from qctrl_cli.model.problem import Problem
from qctrl_cli.model.variants import beside

# A collision moves at least this share of a state's population. Under a drive, that happens within seven Rabi
# frequencies of a resonance.
_NOTABLE_POPULATION = 0.02
# The spectrum of a smooth pulse of the duration T reaches about this many times 1/T to either side of its carrier.
_BANDWIDTH = 2.0


class Collision(NamedTuple):
    neighbour: str
    message: str
    """It says which transitions collide, how far apart they are, and what to do. It begins in lower case."""


class _Finding(NamedTuple):
    population: float
    """About how much of a state's population is moved."""
    description: str


def collisions(problem: Problem) -> list[Collision]:
    """Return each neighbour's worst collision at rest and its worst under the drives, with the worst of all first.

    This builds a model for each neighbour, but simulates nothing.
    """
    found = []
    for name in problem.spec.neighbours:
        try:
            model = beside(problem, name)
        except InputError as error:
            found.append((0.0, Collision(name, f"{name} could not be checked for collisions: {error}")))
            continue
        for findings in (_at_rest(model, name), _under_drive(model, problem, name)):
            worst = max(findings, default=None)
            if worst is not None and worst.population >= _NOTABLE_POPULATION:
                found.append((worst.population, Collision(name, f"{worst.description}. {_advice(problem, name)}.")))
    return [collision for _, collision in sorted(found, key=lambda ranked: -ranked[0])]


def _advice(problem: Problem, name: str) -> str:
    if problem.spec.has_idle_neighbours:
        return f"If the goal is missed, raise gate.duration, move the frequency of {name}, or use other qubits"
    return f'Set gate.idle = "neighbours", so that the search leaves {name} as it was'


def _at_rest(model: Problem, name: str) -> Iterator[_Finding]:
    """Find the essential state that is mixed most with one where the neighbour and a gate's qudit both differ."""
    space, energies = model.space, model.eigensystem.energies + model.rotation
    shares = abs(model.eigensystem.in_levels(model.eigensystem.vectors(space.essential))) ** 2
    # A neighbour that only mixes with its coupler does so by design.
    involves_gate = np.any([_level_differs(model, qudit) for qudit in model.spec.gate.qudits], axis=0)
    shares *= _level_differs(model, name) & involves_gate
    other, column = divmod(int(shares.argmax()), shares.shape[1])
    state, share = space.essential[column], float(shares[other, column])
    steps = space.kets[other] - space.kets[state]
    # In a resonance, the transitions that go up match those that go down.
    if share and steps.min() < 0 < steps.max():
        up, down = (_transitions(model, state, other, qudits) for qudits in (steps > 0, steps < 0))
        distance = _in_mhz(energies[other] - energies[state])
        yield _Finding(share, f"{up} is {distance} from {down}, which mixes their states by {share:.0%}")


def _under_drive(model: Problem, problem: Problem, name: str) -> Iterator[_Finding]:
    """Find, for each carrier, the transition that it excites most among those that change the neighbour's level."""
    space, eigensystem = model.space, model.eigensystem
    energies, essential = eigensystem.energies + model.rotation, eigensystem.vectors(space.essential)
    frequencies = abs(energies[:, None] - energies[space.essential])
    for drive, waveform in zip(model.drives, problem.smooth_shape.waveforms, strict=True):
        if model.is_flux(drive):
            continue
        parts = (drive.operator, drive.operator.dagger())
        elements = np.max([abs(eigensystem.components(part.apply(essential))) for part in parts], axis=0)
        for carrier in abs(waveform.tones):
            detunings = abs(frequencies - carrier)
            amplitude = _expected_amplitude(problem, drive, elements[detunings < tau / problem.duration])
            rabi = 2 * amplitude * elements * _level_differs(model, name)
            moved = _excitation(rabi, detunings, amplitude, problem.duration)
            worst = divmod(int(moved.argmax()), moved.shape[1])
            other, state = worst[0], space.essential[worst[1]]
            lower, upper = sorted((state, other), key=energies.__getitem__)
            yield _Finding(
                float(moved[worst]),
                f"{_driven_transition(model, lower, upper)} is {_in_mhz(detunings[worst])} from the carrier of drive "
                f"{drive.name} at {carrier / tau:.4f} GHz, which drives it at up to {_in_mhz(rabi[worst])}",
            )


def _expected_amplitude(problem: Problem, drive: DriveLine, resonant_elements: np.ndarray) -> float:
    """Return the |d| in rad/ns that a pulse may have on a carrier whose transitions have these matrix elements.

    A gate on one qudit needs the peak of a smooth π pulse. One that entangles may need that of a 2π pulse on the
    strongest of these transitions, which for the weak one of a cross-resonance gate is all that the limit allows.
    """
    pi_pulse, strongest = np.pi / problem.duration, resonant_elements.max(initial=0)
    if not drive.reach:
        return pi_pulse
    if len(problem.spec.gate.qudits) == 1:
        return min(drive.reach, pi_pulse)
    return min(drive.reach, 2 * pi_pulse / strongest) if strongest else drive.reach


def _excitation(rabi: np.ndarray, detunings: np.ndarray, amplitude: float, duration: float) -> np.ndarray:
    """Estimate the population that a pulse moves in transitions with these Rabi frequencies and detunings."""
    # A smooth pulse has about half the area of a square one.
    on_resonance = np.minimum(rabi * duration / 4, 1) ** 2
    bandwidth = _BANDWIDTH * tau / duration
    off_resonance = np.minimum(on_resonance, (rabi / np.maximum(detunings, bandwidth)) ** 2)
    # No Stark shift brings a more distant transition into resonance, so what the pulse excites there returns.
    is_within_reach = detunings < bandwidth + amplitude
    return np.where(detunings < bandwidth, on_resonance, off_resonance * is_within_reach)


def _level_differs(model: Problem, name: str) -> np.ndarray:
    """Tell, for each state (rows) and each essential state (columns), whether a qudit's level differs between them."""
    levels = model.space.number(name)
    return levels[:, None] != levels[model.space.essential]


def _transitions(model: Problem, first: int, second: int, qudits: np.ndarray) -> str:
    """Name the transitions between two states of the qudits in a mask, as in "the 1-2 transition of q8"."""
    space = model.space
    lower, upper = np.sort(space.kets[[first, second]], axis=0)
    return " plus ".join(
        f"the {lower[place]}-{upper[place]} transition of {space.names[place]}" for place in np.flatnonzero(qudits)
    )


def _driven_transition(model: Problem, lower: int, upper: int) -> str:
    """Name the transition from one state up to another, as a sum and difference of those of single qudits."""
    steps = model.space.kets[upper] - model.space.kets[lower]
    return " minus ".join(_transitions(model, lower, upper, moved) for moved in (steps > 0, steps < 0) if moved.any())


def _in_mhz(rate: float) -> str:
    return f"{1e3 * abs(rate) / tau:.1f} MHz"
