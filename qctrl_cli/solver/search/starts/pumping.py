"""The tones of a reset: those on the quickest route, by drives and by decay, from each initial state to the last."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls import Pulse
from qctrl_cli.matrix import ROUNDING
from qctrl_cli.model.decay import jumps_of
from qctrl_cli.model.drives.carriers import carrier_for
from qctrl_cli.model.problem import Problem

# A strong tone shifts the levels that it should join, or fills a cavity, so weaker ones are tried too.
_SHARES_OF_LIMIT = (0.9, 0.6, 0.3, 0.15, 0.07)
# A step of a route is made by the drive with its number, or by decay, which has this number.
_DECAY = -1
# A tone needs a carrier nearer than a gate's does.
_NEAR_TURNS = 0.25
# A tone may mix this amplitude of another state into the last one.
_MOST_MIXING = 0.25
# The energy of the top one of several guard levels is the least true, so a step into it counts as this much slower.
_TOP_LEVEL_FACTOR = 10.0
# A tone adds this share of the duration to the time of its route.
_SHARE_FOR_A_TONE = 0.04


class Tone(NamedTuple):
    drive: int
    frequency: float
    """It is counted from the drive's rotating frequency."""
    strength: float
    """The drive's matrix element between the two dressed states."""
    ceiling: float
    """Above this amplitude, the tone would exceed the limit, or empty the last state again."""


def with_pumping_carriers(problem: Problem) -> Problem:
    """Return the problem with a carrier for each tone, on the drives whose carriers are automatic."""
    if not problem.target.is_reset or not problem.shape.settings:
        return problem
    tones = _tones(problem)

    def enlarged(shape: Pulse) -> Pulse:
        waveforms = list(shape.waveforms)
        for drive, frequency, *_ in tones:
            is_missing = carrier_for(waveforms[drive], frequency, _NEAR_TURNS) is None
            if is_missing and problem.drives[drive].has_automatic_carriers:
                waveforms[drive] = waveforms[drive].zeroed(np.append(waveforms[drive].carriers, frequency))
        return Pulse(tuple(waveforms))

    return replace(problem, shape=enlarged(problem.shape), first_shape=enlarged(problem.first_shape))


def pumping_pulses(problem: Problem) -> Iterator[Pulse]:
    """Yield pulses of flat tones that turn each of the transitions equally fast, as far as their ceilings allow."""
    waveforms = problem.shape.waveforms
    found = ((tone, carrier_for(waveforms[tone.drive], tone.frequency, _NEAR_TURNS)) for tone in _tones(problem))
    tones = [(tone, carrier) for tone, carrier in found if carrier is not None]
    loads = np.zeros(len(waveforms))
    for tone, _ in tones:
        loads[tone.drive] += 1 / (tone.strength * problem.drives[tone.drive].reach)
    for share in _SHARES_OF_LIMIT if tones else ():
        pulse = problem.shape
        for tone, carrier in tones:
            waveform = waveforms[tone.drive]
            amplitude = min(share / (loads.max() * tone.strength), tone.ceiling)
            turning = np.exp(1j * (tone.frequency - waveform.carriers[carrier]) * waveform.centres)
            pulse = pulse.with_tone(tone.drive, carrier, amplitude * turning)
        yield pulse


def _tones(problem: Problem) -> list[Tone]:
    """Return the tones on the quickest routes from the initial states to the last one."""
    system, space = problem.eigensystem, problem.space
    states = system.vectors(np.arange(space.size))
    end = int(abs(system.components(problem.target.states())[:, 0]).argmax())
    decay = sum((abs(system.components(jump.apply(states))) ** 2 for jump in jumps_of(problem)), np.zeros(states.shape))
    widths = decay.sum(axis=0) + decay.sum(axis=0)[:, None]
    # The rates [to, from] of each means of moving between dressed states, in 1/ns.
    rates, elements, ceilings, gaps = {_DECAY: decay}, {}, {}, system.energies - system.energies[:, None]
    for number, drive in enumerate(problem.drives):
        if not problem.is_flux(drive):
            elements[number] = element = abs(system.components(drive.operator.apply(states)))
            ceilings[number] = _ceilings(element, gaps, end, drive.reach)
            coupling = np.maximum(element * ceilings[number], (element * ceilings[number]).T)
            # A step takes a half turn, and longer if decay broadens the transition beyond the coupling.
            rates[number] = coupling**2 / (np.pi * coupling + widths / 4 + 1e-300)
    stacked = np.array(list(rates.values()))
    quickest_means = np.array(list(rates))[stacked.argmax(axis=0)]
    is_top = ((space.kets == np.subtract(space.levels, 1)) & (space.kets > space.essential_levels)).any(axis=1)
    # Each further tone takes its share of the limit and disturbs the others, so it must save some time to be worth it.
    times = 1 / (stacked.max(axis=0) + 1e-200) + _SHARE_FOR_A_TONE * problem.duration * (quickest_means != _DECAY)
    times *= np.where(is_top, _TOP_LEVEL_FACTOR, 1)[:, None]
    following, time_to_end = _quickest_routes(times, end)
    tones = {}
    for state in abs(system.components(problem.target.initial)).argmax(axis=0):
        while state != end and time_to_end[following[state]] < time_to_end[state]:
            pair = following[state], state
            if (number := int(quickest_means[pair])) != _DECAY:
                drive, pair = problem.drives[number], max(pair, pair[::-1], key=elements[number].__getitem__)
                # A Hermitian operator drives a transition at both signs of its frequency.
                is_hermitian = drive.is_real or drive.keeps_counter_rotating
                frequency = abs(gaps[pair]) - drive.rotating_frequency if is_hermitian else gaps[pair]
                tones[frozenset(pair)] = Tone(number, frequency, elements[number][pair], ceilings[number][pair])
            state = following[state]
    return list(tones.values())


def _ceilings(element: np.ndarray, gaps: np.ndarray, end: int, reach: float) -> np.ndarray:
    """Return for each transition the largest amplitude of its tone that leaves the last state nearly alone."""
    ceilings = np.full(gaps.shape, reach)
    for strengths, frequencies in ((element[end], gaps[end]), (element[:, end], gaps[:, end])):
        for other in np.flatnonzero(strengths > ROUNDING * element.max()):
            ceilings = np.minimum(ceilings, _MOST_MIXING * abs(gaps - frequencies[other]) / strengths[other])
    return ceilings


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
