"""Simple pulses that physics suggests for an entangling gate. A search starts from them."""

from collections.abc import Iterator

import numpy as np

from qctrl_cli.controls import Pulse
from qctrl_cli.model.drives.carriers import carrier_for, conditional_turns
from qctrl_cli.model.problem import Problem

# A tone leaves the rest of the limit to the single-qubit rotations.
_SHARE_OF_LIMIT = 0.7
# A tone has this multiple of the area π/4 that entangles fully, since a strong drive saturates and most gates need
# more than the least. A controlled gate that is driven on its control needs little more.
_CROSS_RESONANCE_MARGIN, _MARGIN_ON_A_CONTROL, _MARGIN_PER_QUDIT = 2.5, 1.5, 4.0
# A tone on a control is preferred only if the least that entangles is within this share of the limit. Nearer to the
# limit, the search takes several times as many iterations, and often ends on the other tone anyway.
_SHARE_THAT_SUFFICES = 0.8


def cross_resonance_tones(problem: Problem) -> Iterator[Pulse]:
    """Yield a pulse that drives each qudit at its lower neighbours' frequencies, and one for the higher neighbours.

    The first is quicker, and comes first unless the second drives only the gate's controls and is strong enough. A tone
    gives its qudit a large Stark shift. On a control that is only a Z rotation, but on a target it spoils the gate as
    soon as the amplitude drifts.
    """
    (downward, is_plain), (upward, is_plain_upward) = (_cross_resonance(problem, sign) for sign in (-1, 1))
    pulses = [upward, downward] if is_plain_upward and not is_plain else [downward, upward]
    yield from (pulse for pulse in pulses if pulse.vector.any())


def _cross_resonance(problem: Problem, sign: int) -> tuple[Pulse, bool]:
    """Drive each qudit at the neighbours on one side of it, and tell whether that is a control's tone that suffices."""
    pulse, is_plain = problem.shape, len(problem.spec.gate.qudits) == 2
    for number, drive in enumerate(problem.drives):
        tones = _least_tones(problem, number, sign)
        margin = _CROSS_RESONANCE_MARGIN * _MARGIN_PER_QUDIT ** (len(problem.spec.gate.qudits) - 2)
        for carrier, least in tones.items():
            is_plain = is_plain and _is_control(problem, drive.qudit) and least <= _SHARE_THAT_SUFFICES * drive.reach
            amplitude = least * (_MARGIN_ON_A_CONTROL if is_plain else margin)
            pulse = pulse.with_tone(number, carrier, min(amplitude, _SHARE_OF_LIMIT * drive.reach / len(tones)))
    return pulse, is_plain


def _least_tones(problem: Problem, number: int, sign: int) -> dict[int, float]:
    """Return, by carrier of one drive, the least amplitude that fully entangles its qudit with that neighbour."""
    drive, waveform = problem.drives[number], problem.shape.waveforms[number]
    found = problem.transitions(drive)
    is_own = found.is_essential & found.is_direct
    if drive.is_real or drive.qudit not in problem.spec.gate.qudits or not is_own.any():
        return {}
    usable = found.is_essential & ~found.is_direct & (sign * (found.frequencies - found.frequencies[is_own][0]) > 0)
    tones = {}
    for place, name in enumerate(problem.space.names):
        chosen = np.flatnonzero(usable & (found.raised == place))
        if name in problem.spec.gate.qudits and name != drive.qudit and len(chosen):
            carrier = carrier_for(waveform, found.frequencies[chosen[0]])
            if carrier is not None:
                tones[carrier] = np.pi / 4 / found.strengths[chosen].mean() / waveform.flat_time
    return tones


def _is_control(problem: Problem, name: str) -> bool:
    """Tell whether the gate leaves this qudit's level as it is."""
    target = problem.target
    levels = target.kets[:, problem.space.names.index(name)]
    return bool(np.allclose(levels @ abs(target.start) ** 2, levels @ abs(target.gate) ** 2))


def turns_through_guard_states(problem: Problem) -> Iterator[Pulse]:
    """Yield full turns on one conditional transition, which flips the sign of its essential state."""
    for number, (drive, waveform) in enumerate(zip(problem.drives, problem.shape.waveforms, strict=True)):
        found = problem.transitions(drive)
        for turn in reversed(conditional_turns(found, problem.duration, drive.reach)):
            frequency = abs(found.frequencies[turn]) if drive.is_real else found.frequencies[turn]
            if (carrier := carrier_for(waveform, frequency)) is not None:
                amplitude = min(np.pi / (found.strengths[turn] * waveform.flat_time), drive.reach)
                yield problem.shape.with_tone(number, carrier, amplitude)
