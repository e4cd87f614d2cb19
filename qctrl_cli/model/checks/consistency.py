"""What is ambiguous or contradictory in a model: its frames, its units, and which states its labels mean.

These refusals come when a model is built, not when its spec is read, so that every old pulse file still opens.
"""

from collections.abc import Iterator, Sequence
from math import tau

import numpy as np

from qctrl_cli.errors import InputError
from qctrl_cli.model.device.eigensystem import Eigensystem
from qctrl_cli.model.device.own_levels import OwnLevels
from qctrl_cli.model.device.space import Space
from qctrl_cli.model.target import Target
from qctrl_cli.spec import Drive, Qudit, Spec
from qctrl_cli.spec.resolve.frames import NO_FRAME, Term, is_hermitian, is_one_sided

# A drift contradicts a frequency beyond what rounding or dressing explain: this share of it, plus a margin in GHz.
_SHARE, _MARGINS = 0.1, (0.002, 0.02)
# The factor that would mend a drift's entries, and how to apply it.
_UNIT_SLIPS = {
    1.0: "",
    1 / tau: 'its entries are 2π too large: for rad/ns, set unit = "rad/ns"',
    1e-3: 'its entries are 1,000 times too large: for MHz, set unit = "MHz"',
    tau: 'its entries are 2π too small: for GHz, set unit = "GHz"',
    1e3: 'its entries are 1,000 times too small: for GHz, set unit = "GHz"',
}
# Basis states stand for a qudit's levels if they hold this share of them.
_LEAST_SHARE = 0.75
# An eigenstate with this share in one basis state is that state.
_NEARLY_ALL = 0.9
# A label is settled if its overlap exceeds that of any rival by this much.
_LEAST_LEAD = 0.1
# In GHz: levels this close have no order.
_DEGENERATE = 1e-7


def refuse_inconsistent(
    spec: Spec, space: Space, own: Sequence[OwnLevels], eigensystem: Eigensystem, target: Target
) -> None:
    """Raises InputError for the first fault, as the later ones may only follow from it."""
    checks = _contradictions(spec, own), _operators(spec), _bases(spec, own), _labels(spec, space, eigensystem, target)
    for faults in checks:
        for fault in faults:
            raise InputError(f"{spec.origin}: {fault}.")


def states_its_frequency(qudit: Qudit) -> bool:
    """Otherwise `frequency` is left out, or only repeats the frame, as it then does in a pulse file."""
    repeats_frame = qudit.gives("rotating_frequency") and qudit.frequency == qudit.rotating_frequency
    return bool(qudit.frequency) and not repeats_frame


def _agrees(qudit: Qudit, frequency: float, frame: str) -> bool:
    """A drift of the rotating frame holds only the detuning, so that is what a wrong unit would scale."""
    detuning = qudit.frequency - qudit.rotating_frequency
    scale = abs(detuning if frame == "rotating" and detuning else qudit.frequency)
    return bool(abs(frequency - qudit.frequency) <= _SHARE * scale + np.clip(scale, *_MARGINS))


def _contradictions(spec: Spec, own: Sequence[OwnLevels]) -> Iterator[str]:
    if spec.hamiltonian is None:
        return
    frame = spec.hamiltonian.frame
    known = [(qudit, levels) for qudit, levels in zip(spec.qudits, own, strict=True) if qudit.frequency]
    for qudit, levels in known:
        # A detuning is that of the basis states, whatever else acts on them.
        is_detuning = frame == "rotating" and not qudit.rotating_frequency
        if is_detuning and _agrees(qudit, np.diff(levels.hamiltonian.diagonal().real)[0], frame):
            continue
        if not _agrees(qudit, levels.frequency, frame):
            mend = _slip(known, frame, may_be_rotating=states_its_frequency(qudit))
            if mend or states_its_frequency(qudit):
                mend = mend or _reordering(qudit, levels) or f"set its frequency to {levels.frequency:.9g} GHz"
                yield (
                    f'hamiltonian.drift: with frame = "{frame}", it puts the 0-1 transition of {qudit.name} at '
                    f"{levels.frequency:.6g} GHz, but that qudit's frequency is {qudit.frequency:g} GHz; {mend}"
                )
        elif frame == "rotating" and qudit.rotating_frequency > 1 and (levels.energies[2:3] < levels.energies[0]).any():
            yield (
                f"hamiltonian.drift: it puts level 2 of {qudit.name} {levels.energies[0] - levels.energies[2]:.6g} GHz "
                'below level 0 in the laboratory; if its entries are in MHz, set unit = "MHz"'
            )


def _slip(known: Sequence[tuple[Qudit, OwnLevels]], frame: str, *, may_be_rotating: bool) -> str | None:
    """The change of frame or unit with which all frequencies agree. A small enough drift fits any rotating frame."""
    readings = [("lab", factor) for factor in _UNIT_SLIPS]
    if may_be_rotating:
        readings += [("rotating", factor) for factor in _UNIT_SLIPS if frame == "rotating" or factor == 1]
    for other, factor in readings:
        rates = (qudit.rotating_frequency * (other == "rotating") for qudit, _ in known)
        if all(
            _agrees(qudit, OwnLevels.of(factor * levels.hamiltonian, rate, is_sorted=False).frequency, other)
            for (qudit, levels), rate in zip(known, rates, strict=True)
        ):
            moved = f'set frame = "{other}" in [hamiltonian]' if other != frame else ""
            return ", and ".join(filter(None, (_UNIT_SLIPS[factor], moved)))
    return None


def _reordering(qudit: Qudit, levels: OwnLevels) -> str | None:
    lowest, second = np.sort(levels.energies)[:2]
    if _agrees(qudit, second - lowest, "lab"):
        return 'list its levels from the lowest up, or set gate.basis = "dressed", which counts them by energy'
    return None


def _operators(spec: Spec) -> Iterator[str]:
    rates = [qudit.rotating_frequency for qudit in spec.qudits]
    is_rotating = spec.hamiltonian is not None and spec.hamiltonian.frame == "rotating"
    for drive in spec.drives:
        # Beside a drift of the rotating frame, a real control is one of that frame too, such as a quadrature.
        if drive.operator is None or (is_rotating and drive.kind.needs_operator):
            continue
        if not spec.has_rotating_wave:
            if not (is_hermitian(drive.operator) or is_one_sided(drive.operator)):
                yield f"drive.{drive.name}.operator: {_operator_mend(drive, is_rotating=False)}"
        elif misfit := Term.of(drive.operator, spec.qudits, drive).misfit(rates):
            yield f"drive.{drive.name}.operator: {misfit}; {_operator_mend(drive, is_rotating=is_rotating)}"


def _operator_mend(drive: Drive, *, is_rotating: bool) -> str:
    assert drive.operator is not None
    if not (is_hermitian(drive.operator) or is_one_sided(drive.operator)):
        return "it is neither Hermitian nor a lowering operator, so give one of those"
    exact = f'give the laboratory drift with frame = "lab", and {NO_FRAME}' if is_rotating else NO_FRAME
    if drive.kind.needs_operator:
        return f"{exact}, or drive a quadrature of the rotating frame as a microwave"
    return f"{exact}, or give only the entries that lower the energy by the rotating frequency of {drive.qudit}"


def _bases(spec: Spec, own: Sequence[OwnLevels]) -> Iterator[str]:
    """With no guard levels, any basis of a qudit is a fair one to compute in."""
    is_lab = spec.hamiltonian is not None and spec.hamiltonian.frame == "lab"
    for qudit, levels in zip(spec.qudits, own, strict=False):
        name, count = qudit.name, qudit.essential_levels
        is_elsewhere, may_be_rotating = levels.share_as_written(count) < _LEAST_SHARE, not (is_lab or levels.is_fast)
        if spec.gate.basis == "dressed" and not levels.is_as_written:
            for level in np.flatnonzero(np.diff(levels.energies[: count + 1]) < _DEGENERATE):
                yield (
                    f"gate.basis: levels {level} and {level + 1} of {name} have the same energy, so their labels are "
                    'arbitrary; write the drift in the states that you mean, and set basis = "bare"'
                )
            weights = abs(levels.vectors[:, :count]) ** 2
            np.fill_diagonal(weights, 0)
            if may_be_rotating and (is_elsewhere or weights.max() > _NEARLY_ALL):
                yield (
                    f"hamiltonian.frame: the first basis states of {name} are not its lowest, so the labels depend on "
                    'the frame; give the qudit the rotating_frequency of the drift, or set frame = "lab" to count the '
                    "levels by energy"
                )
        if may_be_rotating or not is_elsewhere:
            continue
        cause = f"the drift is not written in the levels of {name}"
        if spec.gate.basis == "bare":
            yield (
                f"gate.basis: {cause}, so the bare states hold only {levels.share_as_written(count):.0%} of its lowest "
                f'{count} eigenstates; set basis = "dressed" for a gate on those'
            )
        for drive in spec.drives:
            if drive.qudit == name and drive.operator is None:
                yield (
                    f"drive.{drive.name}.operator: is missing, and {cause}, on which the default acts; give a "
                    '[[drive]] with its operator in the basis of the drift (for a flux line, with type = "real")'
                )
        for number, source in enumerate(spec.noise):
            if source.qudit == name and source.parameter != "amplitude":
                yield (
                    f"noise.{number}.parameter: {cause}, so {source.parameter} would move its basis states and not "
                    "its levels; write the drift and the operators in its eigenstates, from the lowest up"
                )


def _labels(spec: Spec, space: Space, eigensystem: Eigensystem, target: Target) -> Iterator[str]:
    if spec.gate.basis != "dressed":
        return
    used = space.essential[target.start.any(axis=1) | target.gate.any(axis=1)]
    for state in used[eigensystem.leads[used] < _LEAST_LEAD]:
        yield (
            f"gate.basis: no eigenstate of the drift is clearly the dressed |{space.label(state)}>, which is mixed "
            f'about evenly with |{space.label(eigensystem.rivals[state])}>; set basis = "bare", or move the qudits '
            "further from that resonance"
        )
