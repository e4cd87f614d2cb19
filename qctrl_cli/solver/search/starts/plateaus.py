"""Flat steps of a flux line, from which a search starts.

A descent can detune a plateau, but it cannot move an edge: a coefficient halfway up is far from resonance, and only
scrambles phases. So the heights and the lengths are first found by simulation.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls import Pulse, Waveform
from qctrl_cli.model.checks.line_warnings import flux_values
from qctrl_cli.model.problem import DriveLine, Problem
from qctrl_cli.solver.search.freedom import flux_lines

# A coupler works away from any crossing, so even heights are tried too. They last for these shares of the time in turn.
_EVEN_HEIGHTS, _SHARES_OF_TIME = 48, (1.0, 0.7)
# A plateau stays this far inside the range.
_SHARE_OF_RANGE = 0.98
# Only the widest crossings are tried, and none between states that the flux mixes by less than this.
_MOST_CROSSINGS, _LEAST_MIXING = 8, 1e-4
# A second plateau is detuned from its crossing by these multiples of the coupling, and leaves 1.4 to 0.1 rad of phase.
_DETUNINGS = (-8, -5, -3, 3, 5, 8)
# It is kept if it cuts the error to this share.
_GAIN_OF_A_SECOND = 0.7
# A descent soon mends what the edges leave in guard states, and that would hide the phase. So this share is left out.
_SHARE_MENDED = 0.9
# The best guesses are polished, by moves that are halved this often.
_MOST_STARTS, _HALVINGS = 2, 3
# A guess with this multiple of the best one's infidelity is no rival. A restart does better with the best again.
_FAR_WORSE = 10.0


class Plateau(NamedTuple):
    drive: int
    shift: float
    """It moves the qudit by this many rad/ns."""
    length: int
    """This many coefficients are at its height."""
    width: float
    """A better shift may lie this far away."""


class Crossing(NamedTuple):
    """An avoided crossing of an essential state. Both frequencies are in rad/ns."""

    shift: float
    coupling: float
    is_with_guard_state: bool


# The plateaus of one drive follow each other, in the middle of the gate.
Plateaus = tuple[Plateau, ...]
# It simulates a pulse, and returns its infidelity and the population that it leaves in guard states.
Judge = Callable[[Pulse], tuple[float, float]]


def flux_plateaus(problem: Problem, judge: Judge) -> Iterator[Pulse]:
    """Yield the pulses of one or two plateaus that come nearest to the target.

    The second plateau mends a conditional phase, such as the one that a swap leaves.
    """
    lines = {number: _FluxLine(problem, number) for number in flux_lines(problem)}

    def pulse_of(plateaus: Plateaus) -> Pulse:
        waveforms = list(problem.shape.waveforms)
        for number, line in lines.items():
            waveforms[number] = line.waveform(plateau for plateau in plateaus if plateau.drive == number)
        return Pulse(tuple(waveforms))

    @functools.cache
    def errors(plateaus: Plateaus) -> tuple[float, float]:
        return judge(pulse_of(plateaus))

    def error(plateaus: Plateaus) -> float:
        return errors(plateaus)[0]

    def lasting_error(plateaus: Plateaus) -> float:
        infidelity, guard_population = errors(plateaus)
        return infidelity - _SHARE_MENDED * guard_population

    guesses = sorted(((guess,) for line in lines.values() for guess in line.guesses()), key=error)
    for guess in guesses[:_MOST_STARTS]:
        if error(guess) > _FAR_WORSE * error(guesses[0]):
            break
        best = _polished(guess, error)
        if pairs := [(*best, trip) for line in lines.values() for trip in line.detuned_round_trips()]:
            pair = _polished(min(pairs, key=lasting_error), lasting_error)
            best = pair if lasting_error(pair) < _GAIN_OF_A_SECOND * lasting_error(best) else best
        yield pulse_of(best)


def _polished(plateaus: Plateaus, error: Callable[[Plateaus], float]) -> Plateaus:
    """Move to a better height or length for as long as there is one nearby, and then look half as far."""
    for halvings in range(1, _HALVINGS + 1):
        while (best := min(_around(plateaus, 0.5**halvings), key=error)) != plateaus:
            plateaus = best
    return plateaus


def _around(plateaus: Plateaus, share: float) -> Iterator[Plateaus]:
    """Yield these plateaus, and all that differ in one shift or length by this share of its uncertainty."""
    yield plateaus
    for place, plateau in enumerate(plateaus):
        higher, longer = share * plateau.width, math.ceil(share * plateau.length / 4)
        for shift, length in (higher, 0), (-higher, 0), (0, longer), (0, -longer):
            moved = plateau._replace(shift=plateau.shift + shift, length=plateau.length + length)
            yield *plateaus[:place], moved, *plateaus[place + 1 :]


class _FluxLine:
    """The plateaus that one drive can play."""

    def __init__(self, problem: Problem, number: int) -> None:
        drive, blank, gap = problem.drives[number], problem.shape.waveforms[number], _widest_gap(problem)
        self._number, self._blank, self._is_net_zero = number, blank, drive.net_zero
        self._longest = round(blank.flat_time / blank.resolution)
        farthest, gain = np.pi if drive.curve else gap, problem.spec.drives[number].gain.real
        low, high = np.clip(_SHARE_OF_RANGE * gain * np.array(drive.span), -farthest, farthest)
        arriving, self._shifts = flux_values(drive, low, high)
        self._values = arriving / gain
        self._low, self._high = max(self._shifts.min(), -gap), min(self._shifts.max(), gap)
        within_reach = [each for each in _crossings(problem, drive) if self._low <= each.shift <= self._high]
        self._crossings = sorted(within_reach, key=lambda each: -each.coupling)[:_MOST_CROSSINGS]

    def guesses(self) -> Iterator[Plateau]:
        """Yield a swap and a round trip at each avoided crossing, and plateaus at even heights."""
        for shift, coupling, _ in self._crossings:
            for angle in np.pi / 2, np.pi:
                yield Plateau(self._number, shift, self._length(angle / coupling), coupling)
        shifts, spacing = np.linspace(self._low, self._high, _EVEN_HEIGHTS, retstep=True)
        for place, shift in enumerate(shifts.tolist() if spacing else ()):
            yield Plateau(self._number, shift, round(_SHARES_OF_TIME[place % 2] * self._longest), float(spacing))

    def detuned_round_trips(self) -> Iterator[Plateau]:
        """Yield plateaus on which a state goes part of the way to a guard state and back, and keeps only a phase."""
        for shift, coupling, is_with_guard_state in self._crossings:
            for multiple in _DETUNINGS if is_with_guard_state else ():
                detuning = multiple * coupling
                length = self._length(np.pi / math.hypot(coupling, detuning / 2))
                yield Plateau(self._number, shift + detuning, length, abs(detuning) / 2)

    def waveform(self, plateaus: Iterable[Plateau]) -> Waveform:
        blank, heights = self._blank, np.concatenate([[], *map(self._heights, plateaus)])[: self._longest]
        coefficients, first = np.zeros_like(blank.coefficients), (blank.basis_size - len(heights)) // 2
        coefficients[abs(blank.carriers).argmin(), first : first + len(heights)] = heights
        return replace(blank, coefficients=coefficients)

    def _length(self, time: float) -> int:
        """The edges take about one coefficient from a plateau."""
        return min(round(time / self._blank.resolution) + 1, self._longest)

    def _heights(self, plateau: Plateau) -> np.ndarray:
        """Return the coefficients of a plateau, at the least flux that gives its shift."""
        misses = abs(self._shifts - plateau.shift)
        height = self._values[np.argmax(misses <= misses.min() + np.ptp(self._shifts) / len(misses))]
        from_middle = abs(np.arange(plateau.length) - (plateau.length - 1) / 2)
        if self._is_net_zero:  # unlike two halves of opposite sign, three parts also leave next to no slow tail
            return height * np.sign(from_middle - plateau.length / 4)
        return np.full(len(from_middle), height)


def _widest_gap(problem: Problem) -> float:
    """Return the largest detuning of two coupled states, beyond which a flux would meet no further crossing."""
    drift, bare = problem.drift, problem.drift.real_diagonal
    gaps, excitations = abs(bare[drift.rows] - bare[drift.columns]), problem.space.kets.sum(axis=1)
    # No flux brings a counter-rotating term to resonance.
    if not problem.spec.has_rotating_wave:
        gaps = gaps[excitations[drift.rows] == excitations[drift.columns]]
    return float(gaps.max(initial=0))


def _crossings(problem: Problem, drive: DriveLine) -> Iterator[Crossing]:
    """Take each pair of dressed states that the flux mixes for two levels. So a coupling through a bus counts too."""
    system, essential = problem.eigensystem, problem.space.essential.tolist()

    @functools.cache
    def slopes(state: int) -> np.ndarray:
        """Return one column of the Hamiltonian's derivative by the shift, in the dressed basis."""
        return 2 * system.components(drive.operator.apply(system.vectors(np.array([state]))))[:, 0]

    for state in essential:
        for other in np.flatnonzero(abs(slopes(state)) > _LEAST_MIXING).tolist():
            gap = float(system.energies[other] - system.energies[state])
            if gap and (other > state or other not in essential):
                closing, mixing = (slopes(state)[state] - slopes(other)[other]).real, abs(slopes(state)[other])
                speed = math.hypot(closing, 2 * mixing)
                yield Crossing(gap * closing / speed**2, abs(gap) * mixing / speed, other not in essential)
