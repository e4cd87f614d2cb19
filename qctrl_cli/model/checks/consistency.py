"""What is ambiguous or contradictory in a model: its frames, its units, and which states its labels mean.

These refusals come when a model is built, not when its spec is read, so that every old pulse file still opens.
"""

from collections.abc import Iterator, Sequence
from math import tau

import numpy as np

from qctrl_cli.model.device.eigensystem import Eigensystem
from qctrl_cli.model.device.own_levels import OwnLevels
from qctrl_cli.model.device.space import Space
from qctrl_cli.model.target import Target
from qctrl_cli.spec import Drive, Qudit, Spec
from qctrl_cli.spec.formats.toml_text import KeyPath
from qctrl_cli.spec.resolve.frames import NO_FRAME, FrameTerm, is_hermitian, is_one_sided

# A fault is the path of a key, and what is wrong with it. `Spec.error` adds the file and the line.
Fault = tuple[KeyPath, str]

_DRIFT, _BASIS = ("hamiltonian", "drift"), ("gate", "basis")
# Rounding and dressing may explain a difference between a drift and a frequency of up to this share of the frequency,
# plus a margin between these two bounds in GHz.
_SHARE, _MARGINS = 0.1, (0.002, 0.02)
# Each factor that may correct the entries of a drift is listed with the advice that applies it.
_WRONG_UNITS = {
    1.0: "",
    1 / tau: 'its entries are 2π too large: for rad/ns, set unit = "rad/ns"',
    1e-3: 'its entries are 1,000 times too large: for MHz, set unit = "MHz"',
    tau: 'its entries are 2π too small: for GHz, set unit = "GHz"',
    1e3: 'its entries are 1,000 times too small: for GHz, set unit = "GHz"',
}
# Basis states stand for a qudit's levels if they hold at least this share of them.
_LEAST_SHARE = 0.75
# An eigenstate that has this share in one basis state counts as that state.
_NEARLY_ALL = 0.9
# The label of a dressed state is clear if its overlap exceeds that of every other label by this much.
_LEAST_LEAD = 0.1
# Levels that are closer than this many GHz have no order.
_DEGENERATE = 1e-7


def refuse_inconsistent(
    spec: Spec, space: Space, own: Sequence[OwnLevels], eigensystem: Eigensystem, target: Target
) -> None:
    """Raise one InputError that lists every fault, apart from those that may only follow from another."""
    faults = list(_faults_of_levels(spec, own))
    # Dressed states mean nothing while the levels of the single qudits are in doubt.
    if not faults:
        faults += _unclear_labels(spec, space, eigensystem, target)
    faults += _unfit_operators(spec)
    if faults:
        raise spec.error(faults)


def states_its_frequency(qudit: Qudit) -> bool:
    """Tell whether a qudit gives a frequency of its own. In a pulse file, a missing one only repeats the frame's."""
    repeats_frame = qudit.gives("rotating_frequency") and qudit.frequency == qudit.rotating_frequency
    return bool(qudit.frequency) and not repeats_frame


def _faults_of_levels(spec: Spec, own: Sequence[OwnLevels]) -> Iterator[Fault]:
    """Check the levels that a drift matrix gives each qudit."""
    if spec.hamiltonian is None:
        return
    frame, qudits = spec.hamiltonian.frame, list(zip(spec.qudits, own, strict=True))
    known = [(qudit, levels) for qudit, levels in qudits if qudit.frequency]
    # A wrong unit or frame is one fault of the whole drift, however many of the qudits show it.
    for qudit, levels in known:
        if _contradicts(qudit, levels, frame):
            if fix := _other_unit_or_frame(known, frame, may_be_rotating=states_its_frequency(qudit)):
                yield _contradiction(qudit, levels, frame, fix)
                return
        elif frame == "rotating" and qudit.rotating_frequency > 1 and (levels.energies[2:3] < levels.energies[0]).any():
            yield (
                _DRIFT,
                f"it puts level 2 of {qudit.name} {levels.energies[0] - levels.energies[2]:.6g} GHz below level 0 in "
                'the laboratory; if its entries are in MHz, set unit = "MHz"',
            )
            return
    for qudit, levels in qudits:
        if states_its_frequency(qudit) and _contradicts(qudit, levels, frame):
            yield _contradiction(qudit, levels, frame, _other_order_or_frequency(qudit, levels))
        else:
            yield from _unclear_basis(spec, qudit, levels, frame)


def _agrees(qudit: Qudit, frequency: float, frame: str) -> bool:
    """Tell whether a frequency that is read from the drift agrees with the one that the qudit gives."""
    # A drift in the rotating frame holds only the detuning, so that is what a wrong unit would scale.
    detuning = qudit.frequency - qudit.rotating_frequency
    scale = abs(detuning if frame == "rotating" and detuning else qudit.frequency)
    return bool(abs(frequency - qudit.frequency) <= _SHARE * scale + np.clip(scale, *_MARGINS))


def _contradicts(qudit: Qudit, levels: OwnLevels, frame: str) -> bool:
    # A frequency that is given as a detuning refers to the basis states, even if a static drive mixes them.
    is_detuning = frame == "rotating" and not qudit.rotating_frequency
    if is_detuning and _agrees(qudit, np.diff(levels.hamiltonian.diagonal().real)[0], frame):
        return False
    return not _agrees(qudit, levels.frequency, frame)


def _contradiction(qudit: Qudit, levels: OwnLevels, frame: str, fix: str) -> Fault:
    return (
        _DRIFT,
        f'with frame = "{frame}", it puts the 0-1 transition of {qudit.name} at {levels.frequency:.6g} GHz, but that '
        f"qudit's frequency is {qudit.frequency:g} GHz; {fix}",
    )


def _other_unit_or_frame(known: Sequence[tuple[Qudit, OwnLevels]], frame: str, *, may_be_rotating: bool) -> str | None:
    """Advise the unit and the frame with which the drift would agree with every frequency, if there are any."""

    def fits(qudit: Qudit, levels: OwnLevels, other_frame: str, factor: float) -> bool:
        rate = qudit.rotating_frequency if other_frame == "rotating" else 0.0
        return _agrees(qudit, OwnLevels.of(factor * levels.hamiltonian, rate, is_sorted=False).frequency, other_frame)

    readings = [("lab", factor) for factor in _WRONG_UNITS]
    if may_be_rotating:
        # Any drift fits a rotating frame once it is scaled down enough, so the two are never changed together.
        readings += [("rotating", factor) for factor in _WRONG_UNITS if frame == "rotating" or factor == 1]
    for other_frame, factor in readings:
        if all(fits(qudit, levels, other_frame, factor) for qudit, levels in known):
            change_of_frame = f'set frame = "{other_frame}" in [hamiltonian]' if other_frame != frame else ""
            return ", and ".join(filter(None, (_WRONG_UNITS[factor], change_of_frame)))
    return None


def _other_order_or_frequency(qudit: Qudit, levels: OwnLevels) -> str:
    lowest, second = np.sort(levels.energies)[:2]
    if _agrees(qudit, second - lowest, "lab"):
        return 'list its levels from the lowest up, or set gate.basis = "dressed", which counts them by energy'
    return f"set its frequency to {levels.frequency:.9g} GHz"


def _unclear_basis(spec: Spec, qudit: Qudit, levels: OwnLevels, frame: str) -> Iterator[Fault]:
    """Check a qudit whose levels may not be the basis states in which the drift is written."""
    name, count = qudit.name, qudit.essential_levels
    # This is never so without guard levels, where any basis of a qudit is a fair one to compute in.
    levels_lie_elsewhere = levels.share_as_written(count) < _LEAST_SHARE
    may_be_rotating = frame != "lab" and not levels.is_fast
    if spec.gate.basis == "dressed" and not levels.is_as_written:
        for level in np.flatnonzero(np.diff(levels.energies[: count + 1]) < _DEGENERATE)[:1]:
            yield (
                _BASIS,
                f"levels {level} and {level + 1} of {name} have the same energy, so their labels are arbitrary; write "
                'the drift in the states that you mean, and set basis = "bare"',
            )
        shares_in_other_states = abs(levels.vectors[:, :count]) ** 2
        np.fill_diagonal(shares_in_other_states, 0)
        if may_be_rotating and (levels_lie_elsewhere or shares_in_other_states.max() > _NEARLY_ALL):
            yield (
                ("hamiltonian", "frame"),
                f"the first basis states of {name} are not its lowest, so the labels depend on the frame; give the "
                'qudit the rotating_frequency of the drift, or set frame = "lab" to count the levels by energy',
            )
    if levels_lie_elsewhere and not may_be_rotating:
        yield from _keys_that_assume_levels(spec, qudit, levels)


def _keys_that_assume_levels(spec: Spec, qudit: Qudit, levels: OwnLevels) -> Iterator[Fault]:
    """Yield each key that takes a qudit's basis states for its levels, given that they are not."""
    name, count = qudit.name, qudit.essential_levels
    cause = f"the drift is not written in the levels of {name}"
    if spec.gate.basis == "bare":
        yield (
            _BASIS,
            f"{cause}, so the bare states hold only {levels.share_as_written(count):.0%} of its lowest {count} "
            'eigenstates; set basis = "dressed" for a gate on those',
        )
    for drive in spec.drives:
        if drive.qudit == name and drive.operator is None:
            yield (
                ("drive", drive.name, "operator"),
                f"is missing, and {cause}, on which the default acts; give a [[drive]] with its operator in the basis "
                'of the drift (for a flux line, with type = "real")',
            )
    for number, source in enumerate(spec.noise):
        if source.qudit == name and source.parameter != "amplitude":
            yield (
                ("noise", number, "parameter"),
                f"{cause}, so {source.parameter} would move its basis states and not its levels; write the drift and "
                "the operators in its eigenstates, from the lowest up",
            )


def _unclear_labels(spec: Spec, space: Space, eigensystem: Eigensystem, target: Target) -> Iterator[Fault]:
    """Yield each resonance that mixes a dressed state of the target too evenly for it to have a label."""
    if spec.gate.basis != "dressed":
        return
    used = space.essential[target.start.any(axis=1) | target.gate.any(axis=1)]
    differing = {
        state: set(np.flatnonzero(space.kets[state] != space.kets[eigensystem.rivals[state]]).tolist())
        for state in used[eigensystem.leads[used] < _LEAST_LEAD]
    }
    # One resonance mixes many pairs of states, whatever the other qudits do. It is reported with its simplest pair.
    reported: list[set[int]] = []
    for state in sorted(differing, key=lambda state: len(differing[state])):
        if not any(qudits <= differing[state] for qudits in reported):
            reported.append(differing[state])
            rival = eigensystem.rivals[state]
            yield (
                _BASIS,
                f"no eigenstate of the drift is clearly the dressed |{space.label(state)}>, which is mixed about "
                f'evenly with |{space.label(rival)}>; set basis = "bare", or move the qudits further from that '
                "resonance",
            )


def _unfit_operators(spec: Spec) -> Iterator[Fault]:
    """Yield each drive whose operator cannot be constant in the frame of the simulation."""
    rates = [qudit.rotating_frequency for qudit in spec.qudits]
    is_rotating = spec.hamiltonian is not None and spec.hamiltonian.frame == "rotating"
    for drive in spec.drives:
        # Beside a drift in the rotating frame, a real control belongs to that frame too, as a quadrature does.
        if drive.operator is None or (is_rotating and drive.kind.needs_operator):
            continue
        key = ("drive", drive.name, "operator")
        is_usable = is_hermitian(drive.operator) or is_one_sided(drive.operator)
        unusable = "it is neither Hermitian nor a lowering operator, so give one of those"
        if not spec.has_rotating_wave:
            if not is_usable:
                yield key, unusable
        elif misfit := FrameTerm.of(drive.operator, spec.qudits, drive).misfit(rates):
            yield key, f"{misfit}; {_ways_to_fit(drive, is_rotating=is_rotating) if is_usable else unusable}"


def _ways_to_fit(drive: Drive, *, is_rotating: bool) -> str:
    exact = f'give the laboratory drift with frame = "lab", and {NO_FRAME}' if is_rotating else NO_FRAME
    if drive.kind.needs_operator:
        return f"{exact}, or drive a quadrature of the rotating frame as a microwave"
    return f"{exact}, or give only the entries that lower the energy by the rotating frequency of {drive.qudit}"
