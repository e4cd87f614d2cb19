"""Finds which rotating frames a device's matrices allow, and chooses among them where the spec leaves it open.

A frame is exact if the drift and each real control commute with Σ ω_r n, and each microwave operator lowers it by its
own ω_r. No entry is ever dropped to make that so: with no frame at all, every matrix fits.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qctrl_cli.matrix import ROUNDING, Matrix
from qctrl_cli.spec.resolve.device import Device, joined_groups
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.tables.device import Hamiltonian, Qudit
from qctrl_cli.spec.tables.drive import Drive
from qctrl_cli.spec.tables.task import Controls, Gate

NO_FRAME = (
    "set rotating_frequency = 0 on every qudit, which is exact (carriers are then laboratory frequencies, and "
    'gate.frame = "rotating" is the laboratory frame)'
)


class FrameTerm(NamedTuple):
    """Holds a user's matrix by the levels that its entries join. Entries as small as rounding are left out."""

    bras: np.ndarray
    kets: np.ndarray
    """These two hold the levels that each entry joins, with the shape [entry, qudit]."""
    sizes: np.ndarray
    carried_by: int | None
    """For a microwave drive, this is the number of the qudit whose rotating frequency it supplies."""

    @classmethod
    def of(cls, matrix: Matrix, qudits: Sequence[Qudit], drive: Drive | None = None) -> "FrameTerm":
        """Describe a drift, or the operator of `drive`."""
        levels = [qudit.levels for qudit in qudits]
        kept = abs(matrix.values) > ROUNDING * matrix.largest
        own = [qudit.name for qudit in qudits].index(drive.qudit) if drive else None
        if matrix.size != math.prod(levels):
            levels = [count if place == own else 1 for place, count in enumerate(levels)]
        bras, kets = (np.transpose(np.unravel_index(states[kept], levels)) for states in (matrix.rows, matrix.columns))
        return cls(bras, kets, abs(matrix.values[kept]), own if drive and not drive.kind.is_real else None)

    def misfit(self, rates: Sequence[float]) -> str | None:
        """Describe the largest entry that would not be constant in frames of these frequencies (GHz), if any."""
        supplied = 0.0 if self.carried_by is None else rates[self.carried_by]
        beats = abs((self.kets - self.bras) @ np.array(rates) - supplied)
        turning = np.where(beats > ROUNDING, self.sizes, 0)
        if not turning.any():
            return None
        worst = turning.argmax()
        bra, ket = (",".join(map(str, levels[worst])) for levels in (self.bras, self.kets))
        return f"its entry <{bra}|...|{ket}> would turn at {beats[worst]:g} GHz in the rotating frame"

    def links(self) -> Iterator[list[int]]:
        """Yield the sets of qudits that must share a frame."""
        moved = self.bras != self.kets
        if self.carried_by is not None:
            moved[:, self.carried_by] = True
        # A set is coded as the bits of one number, which makes it quick to drop the repeated ones.
        bits = 1 << np.arange(moved.shape[1])
        return (np.flatnonzero(code & bits).tolist() for code in set((moved @ bits).tolist()))


def is_hermitian(operator: Matrix) -> bool:
    return (operator + operator.dagger().scaled(-1)).largest <= ROUNDING * operator.largest


def is_one_sided(operator: Matrix) -> bool:
    """Whether no entry has a mirror image, as in a lowering operator. Its laboratory form is then A + A†."""
    kept = abs(operator.values) > ROUNDING * operator.largest
    rows, columns = operator.rows[kept], operator.columns[kept]
    return not np.isin(rows * operator.size + columns, columns * operator.size + rows).any()


def resolve_frames(
    written: Sequence[Qudit],
    device: Device,
    hamiltonian: Hamiltonian | None,
    drives: Sequence[Drive],
    controls: Controls,
    gate: Gate,
    report: Report,
) -> tuple[Device, tuple[Drive, ...]]:
    """Put the device in the first frame that is exact: each qudit's own, then shared ones, then none.

    Without the rotating-wave approximation, states evolve in the laboratory frame, and any frame suits a waveform.
    An operator that still does not fit is refused only when the model is built, so that old pulse files open.
    """
    has_matrices = hamiltonian is not None or any(drive.operator is not None for drive in drives)
    is_laboratory = hamiltonian is None or hamiltonian.frame == "lab"
    is_known = device.sizes_known and device.frames_known and not any(map(_concerns_a_matrix, report.problems))
    if not (is_known and is_laboratory and device.has_rotating_wave and has_matrices):
        return device, tuple(drives)

    qudits = list(device.qudits.values())
    terms = {} if hamiltonian is None else {"the drift": FrameTerm.of(hamiltonian.drift, qudits)}
    for drive in drives:
        if drive.operator is not None:
            terms[f"the operator of drive {drive.name}"] = FrameTerm.of(drive.operator, qudits, drive)
    own = [qudit.rotating_frequency for qudit in qudits]
    cause = next((name for name, term in terms.items() if term.misfit(own)), None)
    if cause is None:
        return device, tuple(drives)

    fixed = {place: qudit.rotating_frequency for place, qudit in enumerate(written) if qudit.has("rotating_frequency")}
    shared = _shared_rates(device, terms.values(), fixed)
    if not any(term.misfit(shared) for term in terms.values()):
        listed = ", ".join(f"{qudit.name} at {rate:.9g} GHz" for qudit, rate in zip(qudits, shared, strict=True))
        report.note(("qudit",), f"{cause} joins qudits, which therefore share a rotating frame: {listed}")
        return _in_frames(device, shared), tuple(drives)
    if not any(fixed.values()) and _may_drop_frame(drives, controls, gate):
        report.note(
            ("qudit",),
            f"{cause} is constant in no rotating frame, so none is used: every rotating_frequency is 0, and the "
            "saved samples oscillate at the laboratory's frequencies",
        )
        return _in_frames(device, [0.0] * len(qudits)), tuple(_with_adjoint(drive, report) for drive in drives)
    if hamiltonian is None:
        return device, tuple(drives)
    if misfit := terms["the drift"].misfit(shared):
        report.refuse(
            ("hamiltonian", "drift"),
            f"{misfit}; give the qudits it joins the same rotating_frequency and drop counter-rotating terms, "
            f"or {NO_FRAME}",
        )
    return _in_frames(device, shared), tuple(drives)


def _concerns_a_matrix(problem: tuple[tuple, str]) -> bool:
    return problem[0][:1] in (("hamiltonian",), ("drive",))


def _shared_rates(device: Device, terms: Iterable[FrameTerm], fixed: Mapping[int, float]) -> list[float]:
    """Each joined group takes the frame that one of its qudits gives, or else their mean frequency."""
    names, qudits = list(device.qudits), list(device.qudits.values())
    links = [[names.index(name) for name in coupling.qudits] for coupling in device.couplings if coupling.exchange]
    rates: dict[int, float] = {}
    for group in joined_groups(range(len(names)), [*links, *(link for term in terms for link in term.links())]):
        known = [qudits[place].frequency for place in group if qudits[place].frequency] or [0.0]
        rate = next((fixed[place] for place in group if place in fixed), math.fsum(known) / len(known))
        rates |= {place: fixed.get(place, rate) for place in group}
    return [rates[place] for place in range(len(names))]


def _may_drop_frame(drives: Sequence[Drive], controls: Controls, gate: Gate) -> bool:
    """The frame must stay if another key counts from it, or if an operator has no clear laboratory form."""
    microwave = [drive for drive in drives if not drive.kind.is_real]
    return (
        gate.frame != "rotating"
        and all((drive.carriers or controls.carriers) == "auto" for drive in microwave)
        and all(is_hermitian(drive.operator) or is_one_sided(drive.operator) for drive in microwave if drive.operator)
    )


def _with_adjoint(drive: Drive, report: Report) -> Drive:
    """Replace A by the laboratory's A + A†. With no frame, that costs no more than the rotating-wave approximation."""
    if drive.operator is None or is_hermitian(drive.operator):
        return drive
    report.note(("drive", drive.name, "operator"), "is taken with its adjoint, as the A + A† of the laboratory")
    return drive.resolved(operator=drive.operator + drive.operator.dagger())


def _in_frames(device: Device, rates: Sequence[float]) -> Device:
    pairs = zip(device.qudits.values(), rates, strict=True)
    return replace(device, qudits={qudit.name: qudit.resolved(rotating_frequency=rate) for qudit, rate in pairs})
