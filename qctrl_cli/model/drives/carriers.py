"""Carrier frequencies from the resonances of the diagonalized drift.

d(t) ∝ exp(iΩt) in d A + d̄ A† is resonant with j → i when ⟨i|A|j⟩ ≠ 0 and Ω = E_j − E_i.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import tau
from typing import Any

import numpy as np

from qctrl_cli.controls import Waveform
from qctrl_cli.matrix import Matrix
from qctrl_cli.model.device.eigensystem import Eigensystem
from qctrl_cli.model.device.space import Space
from qctrl_cli.model.drives.wiring import DriveLine

# A matrix element is negligible below the first of these shares of the drive's largest, and direct above the second.
_NEGLIGIBLE = 1e-3
_DIRECT = 0.3
# An indirect transition (cross-resonance) counts if it has this share of the strongest indirect one.
_INDIRECT_SHARE = 0.1
# Two transitions can be driven separately if their phases differ by this much at the end of the gate.
_RESOLVED = 0.6 * tau


@dataclass(frozen=True)
class Transitions:
    """The transitions that a drive makes from the essential states, with those from the lowest states first.

    Each array has one entry for each transition. The object unpacks as `frequencies, strengths, is_essential`.
    """

    frequencies: np.ndarray
    """They are in rad/ns, counted from the rotating frequency."""
    strengths: np.ndarray
    """These are the sizes of the matrix elements."""
    is_essential: np.ndarray
    """Whether the transition also ends in an essential state."""
    kinds: np.ndarray
    """Transitions share a number if they change the same levels of the same qudits, whatever the others hold."""
    raised: np.ndarray
    """This is the index of the qudit whose level rises most."""
    leaps: np.ndarray
    """This is the largest number of levels by which any one qudit moves."""
    scale: float
    """A transition counts as direct if its strength is not much below this one."""

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.frequencies, self.strengths, self.is_essential))

    def _replace(self, **changes: Any) -> "Transitions":
        return replace(self, **changes)

    def where(self, kept: np.ndarray) -> "Transitions":
        """Return only the transitions that a mask or a list of indices selects."""
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return self._replace(**{name: array[kept] for name, array in arrays.items()})

    @property
    def is_direct(self) -> np.ndarray:
        return self.strengths > _DIRECT * self.scale

    @property
    def is_strong(self) -> np.ndarray:
        """Whether each is near the strongest of all. That differs from `is_direct` only on a fluxonium."""
        return self.strengths > _DIRECT * self.strengths.max(initial=0)


def transitions(operator: Matrix, eigensystem: Eigensystem, space: Space) -> Transitions:
    """Find the transitions that A† makes from the essential dressed states, for the operator A."""
    raised = eigensystem.components(operator.dagger().apply(eigensystem.vectors(space.essential)))
    strengths = abs(raised).T
    column, upper = np.nonzero(strengths > _NEGLIGIBLE * strengths.max())
    lower = space.essential[column]
    frequencies = eigensystem.energies[upper] - eigensystem.energies[lower]
    # For each qudit, a number stands for its pair of levels, or is 0 if the level stays.
    changes = np.where(
        space.kets[lower] == space.kets[upper], 0, 1 + space.kets[lower] * space.size + space.kets[upper]
    )
    kinds = np.unique(changes, axis=0, return_inverse=True)[1].ravel()
    return Transitions(
        frequencies,
        strengths[column, upper],
        np.isin(upper, space.essential),
        kinds,
        (space.kets[upper] - space.kets[lower]).argmax(axis=1),
        abs(space.kets[upper] - space.kets[lower]).max(axis=1, initial=0),
        float(strengths.max()),
    )


def drive_transitions(drive: DriveLine, eigensystem: Eigensystem, space: Space) -> Transitions:
    """Find a drive's transitions, with their frequencies as offsets from its rotating frequency."""
    found = transitions(drive.operator, eigensystem, space)
    if space.circuits[drive.qudit] and space.essential_levels[space.names.index(drive.qudit)] > 1:
        # A fluxonium's own transition is far weaker than those that leave it.
        found = found._replace(scale=float(found.strengths[found.is_essential].max(initial=0)) or found.scale)
    if not drive.keeps_counter_rotating:
        return found
    if not space.has_rotating_wave:
        # A Hermitian operator lists each pair of essential states twice. The transition upwards is kept.
        found = found.where((found.frequencies > 0) | ~found.is_essential)
    # Re d acts at ±Ω alike, and one mixer can play only one of the two.
    return found._replace(frequencies=abs(found.frequencies) - drive.rotating_frequency)


def moves_levels(operator: Matrix, eigensystem: Eigensystem, space: Space) -> bool:
    """Tell whether a Hermitian operator shifts the low levels more than it couples them, as a flux does."""
    states = np.array(sorted({*space.essential, *map(space.stride, space.names)}))
    elements = eigensystem.components(operator.apply(eigensystem.vectors(states)))
    shifts = elements[states, np.arange(len(states))].real.copy()
    elements[states, np.arange(len(states))] = 0
    return bool(np.ptp(shifts) > abs(elements).max())


def automatic_carriers(found: Transitions, duration: float, *, is_real: bool) -> np.ndarray:
    """Return a carrier for each transition between essential states, in rad/ns, from high to low.

    Transitions within 1/T of each other share the carrier of the one between the lowest states.
    """
    # A spectator's drive couples no two essential states; it gets the transitions that leave them.
    has_own = (found.strengths[found.is_essential] > _INDIRECT_SHARE * found.scale).any()
    wanted = found.where(found.is_essential) if has_own else found
    frequencies, strengths = wanted.frequencies, wanted.strengths
    if is_real:
        # A real control acts at ±Ω alike, and always gets a carrier at zero.
        frequencies = np.append(0.0, abs(frequencies))
        strengths = np.append(strengths.max(initial=1), strengths)
    indirect = strengths[strengths < _DIRECT * strengths.max(initial=0)]
    carriers: list[float] = []
    for frequency in frequencies[strengths >= _INDIRECT_SHARE * indirect.max(initial=0)]:
        if all(abs(frequency - carrier) >= tau / duration for carrier in carriers):
            carriers.append(frequency)
    return np.array(sorted(carriers or [0.0], reverse=True))


def conditional_turns(found: Transitions, duration: float, reach: float) -> list[int]:
    """List the transitions by which a drive of |d| ≤ `reach` can entangle, if none between essential states can.

    Each leads into a guard state, can make a 2π rotation in the time, and is resolved from the others of its kind.
    """
    lowest, highest = np.full((2, found.kinds.max(initial=0) + 1), [[np.inf], [-np.inf]])
    np.minimum.at(lowest, found.kinds, found.frequencies)
    np.maximum.at(highest, found.kinds, found.frequencies)
    is_resolved = (highest - lowest)[found.kinds] * duration > _RESOLVED
    is_conditional = is_resolved & (reach * found.strengths * duration > np.pi)
    if (is_conditional & found.is_essential).any():
        return []
    turns = np.flatnonzero(is_conditional & found.is_strong)
    # A pulse that skips levels, as on a fluxonium's 1-4 transition, would not be converged in the number of levels.
    return turns[found.leaps[turns] == min(found.leaps[turns], default=0)].tolist()


def carriers_to_solve_with(found: Transitions, duration: float, reach: float, *, is_real: bool) -> np.ndarray:
    """Return the automatic carriers, followed by those that the conditional turns need."""
    carriers = automatic_carriers(found, duration, is_real=is_real)
    for frequency in found.frequencies[conditional_turns(found, duration, reach)]:
        frequency = abs(frequency) if is_real else frequency
        if abs(frequency - carriers).min() >= tau / duration:
            carriers = np.append(carriers, frequency)
    return carriers


def carrier_for(waveform: Waveform, frequency: float, turns: float = 0.5) -> int | None:
    """Return the index of the carrier nearest to a frequency, or None if its envelope could not make up the rest.

    The difference may add up to this many `turns` of phase between two knots of the splines.
    """
    distances = abs(waveform.carriers - frequency)
    return int(distances.argmin()) if distances.min() * waveform.resolution < turns * tau else None


def with_guard_carriers(carriers: np.ndarray, found: Transitions, interval: float) -> np.ndarray:
    """Append the direct transitions into guard states that splines of this width cannot reach already."""
    for frequency in found.frequencies[found.is_strong & ~found.is_essential]:
        if abs(frequency - carriers).min() > tau / (4 * interval):
            carriers = np.append(carriers, frequency)
    return carriers
