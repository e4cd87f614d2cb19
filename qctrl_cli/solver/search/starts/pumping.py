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
# A step of a route is made by the drive with its number, or by decay, which has this number.
_DECAY = -1
# A pumping tone is flat, so it needs a carrier nearer than a gate's does.
_NEAR_TURNS = 0.25
# A tone also drives the transitions within this many rad/ns of it.
_LINE_WIDTH = 0.3
# A matrix element below this share of a drive's largest one drives nothing.
_NEGLIGIBLE = 1e-3


class Tone(NamedTuple):
    drive: int
    frequency: float
    strength: float
    """The drive's matrix element between the two dressed states."""


def with_pumping_carriers(problem: Problem) -> Problem:
    """Return the problem with a carrier for each tone, on the drives whose carriers are automatic."""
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

    return replace(problem, shape=enlarged(problem.shape), first_shape=enlarged(problem.first_shape))


def pumping_pulses(problem: Problem) -> Iterator[Pulse]:
    """Yield pulses of flat tones that turn each of the transitions equally fast."""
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
    """Return the tones on the quickest routes from the initial states to the last one."""
    system, size = problem.eigensystem, problem.space.size
    states = system.vectors(np.arange(size))
    end = int(abs(system.components(problem.target.states())[:, 0]).argmax())
    # The rates [to, from] of each means of moving between dressed states, in 1/ns.
    rates = {_DECAY: sum(abs(system.components(jump.apply(states))) ** 2 for jump in jumps_of(problem))}
    elements, gaps = {}, system.energies - system.energies[:, None]
    for number, drive in enumerate(problem.drives):
        if not problem.is_flux(drive):
            elements[number] = element = abs(system.components(drive.operator.apply(states)))
            # A tone near a transition of the last state would empty that state again.
            for other in np.flatnonzero(element[end] > _NEGLIGIBLE * element.max()):
                element[abs(gaps - gaps[end, other]) < min(drive.reach, _LINE_WIDTH)] = 0
            element[end] = element[:, end] = 0
            rates[number] = np.maximum(element, element.T) * drive.reach / np.pi
    stacked = np.array(list(rates.values()))
    quickest_means = np.array(list(rates))[stacked.argmax(axis=0)]
    following, time_to_end = _quickest_routes(1 / (stacked.max(axis=0) + 1e-300), end)
    tones = {}
    for state in abs(system.components(problem.target.initial)).argmax(axis=0):
        while state != end and time_to_end[following[state]] < time_to_end[state]:
            pair = following[state], state
            if (number := int(quickest_means[pair])) != _DECAY:
                lower, upper = max(pair, pair[::-1], key=elements[number].__getitem__)
                gap = float(gaps[lower, upper])
                frequency = abs(gap) if problem.drives[number].is_real else gap
                tones[lower, upper] = Tone(number, frequency, float(elements[number][lower, upper]))
            state = following[state]
    return list(tones.values())


def _quickest_routes(times: np.ndarray, end: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each state's next one on its quickest route to `end`, and that route's time, by Bellman and Ford.

    `times` has the time of each single step, indexed [to, from].
    """
    times = np.where(np.eye(len(times), dtype=bool), np.inf, times)
    time_to_end = np.where(np.arange(len(times)) == end, 0, np.inf)
    while True:
        through = times + time_to_end[:, None]
        sooner = np.minimum(time_to_end, through.min(axis=0))
        if np.array_equal(sooner, time_to_end):
            return through.argmin(axis=0), time_to_end
        time_to_end = sooner
