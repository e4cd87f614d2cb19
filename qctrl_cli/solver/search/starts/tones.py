"""Simple pulses that physics suggests for an entangling gate. A search starts from them."""

from collections.abc import Iterator

import numpy as np

from qctrl_cli.controls import Pulse
from qctrl_cli.model.checks.line_warnings import flux_values
from qctrl_cli.model.drives.carriers import carrier_for, conditional_turns
from qctrl_cli.model.problem import DriveLine, Problem

# A tone leaves the rest of the limit to the single-qubit rotations.
_SHARE_OF_LIMIT = 0.7
# A tone gets this multiple of the area π/4 that would entangle fully, since a strong drive saturates and most gates
# need more than the least. Each qudit beyond two multiplies it by the second factor.
_CROSS_RESONANCE_MARGIN, _MARGIN_PER_QUDIT = 2.5, 4.0
# A plateau is tried at this many heights on either side, each for these shares of the time.
_HEIGHTS, _PLATEAU_SHARES = 32, (1.0, 0.7)


def cross_resonance_tones(problem: Problem) -> Iterator[Pulse]:
    """Yield pulses that drive each qudit at its neighbours' frequencies: first the lower ones, then the higher."""
    acted = [problem.space.names.index(name) for name in problem.gate_qudits]
    margin = _CROSS_RESONANCE_MARGIN * _MARGIN_PER_QUDIT ** (len(acted) - 2)
    for sign in (-1, 1):
        pulse = problem.shape
        for number, (drive, waveform) in enumerate(zip(problem.drives, pulse.waveforms, strict=True)):
            found = problem.transitions(drive)
            is_own = found.is_essential & found.is_direct
            if drive.is_real or drive.qudit not in problem.gate_qudits or not is_own.any():
                continue
            detunings = found.frequencies - found.frequencies[is_own][0]
            usable = found.is_essential & ~found.is_direct & (sign * detunings > 0)
            tones = {}
            for qudit in set(acted) - {problem.space.names.index(drive.qudit)}:
                if len(chosen := np.flatnonzero(usable & (found.raised == qudit))):
                    carrier = carrier_for(waveform, found.frequencies[chosen[0]])
                    if carrier is not None:
                        tones[carrier] = margin * np.pi / 4 / found.strengths[chosen].mean() / waveform.flat_time
            for carrier, amplitude in tones.items():
                pulse = pulse.with_tone(number, carrier, min(amplitude, _SHARE_OF_LIMIT * drive.reach / len(tones)))
        if pulse.vector.any():
            yield pulse


def turns_through_guard_states(problem: Problem) -> Iterator[Pulse]:
    """Yield full turns on one conditional transition, which flips the sign of its essential state."""
    for number, (drive, waveform) in enumerate(zip(problem.drives, problem.shape.waveforms, strict=True)):
        found = problem.transitions(drive)
        for turn in reversed(conditional_turns(found, problem.duration, drive.reach)):
            frequency = abs(found.frequencies[turn]) if drive.is_real else found.frequencies[turn]
            if (carrier := carrier_for(waveform, frequency)) is not None:
                amplitude = min(np.pi / (found.strengths[turn] * waveform.flat_time), drive.reach)
                yield problem.shape.with_tone(number, carrier, amplitude)


def flux_plateaus(problem: Problem) -> Iterator[Pulse]:
    """Yield flat steps of each flux line, at heights that span the avoided crossings within its reach."""
    drift, bare = problem.drift, problem.drift.real_diagonal
    gaps, excitations = abs(bare[drift.rows] - bare[drift.columns]), problem.space.kets.sum(axis=1)
    # No flux brings a counter-rotating term to resonance.
    if not problem.has_rotating_wave:
        gaps = gaps[excitations[drift.rows] == excitations[drift.columns]]
    widest_gap = gaps.max(initial=0)
    for number, (drive, waveform) in enumerate(zip(problem.drives, problem.shape.waveforms, strict=True)):
        if drive.is_real and not waveform.carriers.all() and widest_gap and problem.is_flux(drive):
            for height in _heights(drive, widest_gap):
                for share in _PLATEAU_SHARES:
                    yield problem.shape.with_tone(number, int(abs(waveform.carriers).argmin()), height, share)


def _heights(drive: DriveLine, widest_gap: float) -> np.ndarray:
    """Return fluxes whose shifts of the frequency are evenly spaced. Each is the least flux that gives its shift."""
    low, high = (0.98 * bound for bound in drive.span)
    if drive.curve is None:
        return np.linspace(max(low, -widest_gap), min(high, widest_gap), 2 * _HEIGHTS)
    values, shifts = flux_values(drive, max(low, -np.pi), min(high, np.pi))
    wanted, spacing = np.linspace(
        max(shifts.min(), -widest_gap), min(shifts.max(), widest_gap), 2 * _HEIGHTS, retstep=True
    )
    return values[(abs(shifts - wanted[:, None]) <= spacing / 4).argmax(axis=1)]
