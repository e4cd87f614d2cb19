"""The tones of a reset: those on the quickest route, by drives and by decay, from each initial state to the last."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls import Pulse
from qctrl_cli.model.decay import jumps_of
from qctrl_cli.model.drives.carriers import carrier_for
from qctrl_cli.model.problem import Problem

# A strong tone shifts the levels that it should join, so weaker ones are tried too.
_SHARES_OF_LIMIT = (0.9, 0.6, 0.3)
_DECAY = -1
# A pumping tone is flat, so it needs a carrier nearer than a gate's does.
_NEAR_TURNS = 0.25
# In rad/ns, and relative to the largest element.
_LINE_WIDTH, _NEGLIGIBLE = 0.3, 1e-3


class Tone(NamedTuple):
    drive: int
    frequency: float
    strength: float
    """The drive's matrix element between the two dressed states."""


def with_pumping_carriers(problem: Problem) -> Problem:
    """With a carrier for each tone, on the drives whose carriers are automatic."""
    if not problem.target.is_reset or not problem.shape.settings:
        return problem
    tones = _tones(problem)

    def enlarged(shape: Pulse) -> Pulse:
        waveforms = list(shape.waveforms)
        for drive, frequency, _ in tones:
            is_missing = carrier_for(waveforms[drive], frequency, _NEAR_TURNS) is None
            if is_missing and problem.drives[drive].has_automatic_carriers:
                waveforms[drive] = waveforms[drive].zeroed(np.append(waveforms[drive].carriers, frequency))
        return Pulse(tuple(waveforms))

    return replace(problem, blank=enlarged(problem.shape), first_blank=enlarged(problem.first_shape))


def pumping_pulses(problem: Problem) -> Iterator[Pulse]:
    """Flat tones that turn each of the transitions equally fast."""
    strengths = {}
    for drive, frequency, strength in _tones(problem):
        if (carrier := carrier_for(problem.shape.waveforms[drive], frequency, _NEAR_TURNS)) is not None:
            strengths[drive, carrier] = strength
    load = sum(1 / (strength * problem.drives[drive].reach) for (drive, _), strength in strengths.items())
    for share in _SHARES_OF_LIMIT if strengths else ():
        pulse = problem.shape
        for (drive, carrier), strength in strengths.items():
            pulse = pulse.with_tone(drive, carrier, share / (load * strength))
        yield pulse


def _tones(problem: Problem) -> list[Tone]:
    system, size = problem.eigensystem, problem.space.size
    states = system.vectors(np.arange(size))
    end = int(abs(system.components(problem.target.states())[:, 0]).argmax())
    # The rates [to, from] of each means of moving, in 1/ns. No tone may be near a transition of the last state.
    rates = {_DECAY: sum(abs(system.components(jump.apply(states))) ** 2 for jump in jumps_of(problem))}
    elements, gaps = {}, system.energies - system.energies[:, None]
    for number, drive in enumerate(problem.drives):
        if not problem.is_flux(drive):
            elements[number] = element = abs(system.components(drive.operator.apply(states)))
            for other in np.flatnonzero(element[end] > _NEGLIGIBLE * element.max()):
                element[abs(gaps - gaps[end, other]) < min(drive.reach, _LINE_WIDTH)] = 0
            element[end] = element[:, end] = 0
            rates[number] = np.maximum(element, element.T) * drive.reach / np.pi
    stacked = np.array(list(rates.values()))
    means, times = np.array(list(rates))[stacked.argmax(axis=0)], 1 / (stacked.max(axis=0) + 1e-300)
    np.fill_diagonal(times, np.inf)
    to_go = np.where(np.arange(size) == end, 0, np.inf)
    while not np.array_equal(to_go, sooner := np.minimum(to_go, (times + to_go[:, None]).min(axis=0))):
        to_go = sooner
    following, tones = (times + to_go[:, None]).argmin(axis=0), {}
    for state in abs(system.components(problem.target.initial)).argmax(axis=0):
        while state != end and to_go[following[state]] < to_go[state]:
            pair, state = (following[state], state), following[state]
            if (number := int(means[pair])) != _DECAY:
                lower, upper = max(pair, pair[::-1], key=elements[number].__getitem__)
                gap = float(gaps[lower, upper])
                frequency = abs(gap) if problem.drives[number].is_real else gap
                tones[lower, upper] = Tone(number, frequency, float(elements[number][lower, upper]))
    return list(tones.values())
