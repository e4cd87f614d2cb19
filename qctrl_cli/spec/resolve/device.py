"""Checks the qudits, the couplings and the drift matrix against each other, and fills in their defaults."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from qctrl_cli.spec.formats.toml_text import KeyPath
from qctrl_cli.spec.limits import MAX_DIMENSION
from qctrl_cli.spec.resolve.scatter import on_flux_curve, with_physical_t2
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.schema.units import FREQUENCY
from qctrl_cli.spec.schema.wording import show, suggest
from qctrl_cli.spec.tables.device import CIRCUIT_KEYS, Coupling, Hamiltonian, Model, Qudit, default_qudit_name

T = TypeVar("T")

# These three are in GHz. A value beyond them was probably typed in another unit, or is a detuning.
HIGHEST_USUAL_FREQUENCY = 20.0
_LOWEST_LABORATORY_FRAME = 1.0
_LARGEST_PLAUSIBLE_DRIFT = 1e4
REPLACED_BY_DRIFT = "has no effect with a [hamiltonian], whose drift replaces the built-in one; remove it"


@dataclass(frozen=True)
class Device:
    """The other tables are checked against this. Its flags say which parts were read without a problem."""

    qudits: dict[str, Qudit]
    couplings: Sequence[Coupling]
    has_drift_matrix: bool
    names_known: bool = True
    sizes_known: bool = True
    frames_known: bool = True
    has_rotating_wave: bool = True

    @property
    def dimension(self) -> int:
        return math.prod(qudit.levels for qudit in self.qudits.values())

    def find(self, name: str | None) -> Qudit:
        """Find the qudit of that name, or the only one if there is no name. A ValueError lists the choices."""
        if not name:
            if len(self.qudits) == 1:
                return next(iter(self.qudits.values()))
            raise ValueError(f"is missing; name one of {', '.join(self.qudits)}")
        return _find(name, self.qudits)

    def check_operator_size(self, size: int, qudit: Qudit) -> None:
        if self.sizes_known and size not in (qudit.levels, self.dimension):
            raise ValueError(
                f"has size {size}; expected {qudit.levels} (the levels of {qudit.name}, guard levels "
                f"included) or {self.dimension} (the whole system)"
            )


def _find(name: str, qudits: dict[str, Qudit]) -> Qudit:
    if name not in qudits:
        raise ValueError(f"there is no qudit {show(name)}; {suggest(name, qudits)}")
    return qudits[name]


def _all_trusted(report: Report, section: str, tables: Sequence[object], *keys: str) -> bool:
    return report.trusts((section,)) and all(report.trusts((section, index), *keys) for index in range(len(tables)))


def resolve_device(
    qudits: Sequence[Qudit], couplings: Sequence[Coupling], has_drift_matrix: bool, model: Model, report: Report
) -> Device:
    if not qudits and report.trusts(("qudit",)):
        report.refuse(("qudit",), 'is missing; add a [[qudit]] table with frequency = "5 GHz" or the like')
    named: dict[str, Qudit] = {}
    for index, written in enumerate(qudits):
        qudit = resolve_qudit(written, ("qudit", index), has_drift_matrix, report)
        if qudit.name in named:
            report.refuse(("qudit", index, "name"), f"two qudits are named {show(qudit.name)}; rename one")
        named[qudit.name] = qudit
    if not _all_trusted(report, "qudit", qudits, "name"):
        return Device(named, couplings, has_drift_matrix, names_known=False, sizes_known=False, frames_known=False)

    sizes_known = _all_trusted(report, "qudit", qudits, "essential_levels", "guard_levels")
    _check_couplings(couplings, named, has_drift_matrix, report)
    frames_known = _all_trusted(report, "coupling", couplings, "qudits", "exchange")
    has_rotating_wave = model.has_rotating_wave(qudits)
    if frames_known:
        _share_frames(named, couplings, has_rotating_wave, report)
        frames_known = _all_trusted(report, "qudit", qudits, "frequency", "rotating_frequency", *CIRCUIT_KEYS)
    sizes_known = sizes_known and _dimension_fits(list(named.values()), report)
    return Device(named, couplings, has_drift_matrix, True, sizes_known, frames_known, has_rotating_wave)


def check_model(model: Model, hamiltonian: Hamiltonian | None, device: Device, report: Report) -> None:
    qudits = list(device.qudits.values())
    if model.frequencies == "measured" and hamiltonian is not None:
        report.refuse(("model", "frequencies"), REPLACED_BY_DRIFT)
    elif model.frequencies == "measured" and qudits and all(qudit.circuit for qudit in qudits):
        report.note(("model", "frequencies"), "has no effect on circuits, whose energies are never fitted")
    if model.transmons and hamiltonian is not None:
        report.refuse(("model", "transmons"), REPLACED_BY_DRIFT)
    elif model.transmons and not report.problems and not any(map(model.is_transmon, qudits)):
        report.note(
            ("model", "transmons"),
            "no qudit becomes a transmon, as that takes a frequency and an anharmonicity of -50 MHz or beyond",
        )
    if device.has_rotating_wave or report.problems:
        return
    if hamiltonian is not None and hamiltonian.frame != "lab":
        report.refuse(
            ("model", "rotating_wave"),
            'false needs the drift of the laboratory; give that, with frame = "lab" in [hamiltonian]',
        )
    for index, qudit in enumerate(qudits):
        if hamiltonian is None and qudit.frequency <= 0 and qudit.circuit is None:
            report.refuse(
                ("qudit", index, "frequency"),
                "is a detuning, which has a meaning only in the rotating-wave approximation; give the laboratory's "
                "frequency, or set model.rotating_wave = true",
            )


def _dimension_fits(qudits: Sequence[Qudit], report: Report) -> bool:
    dimension = math.prod(qudit.levels for qudit in qudits)
    if dimension > MAX_DIMENSION:
        report.refuse(
            ("qudit",),
            f"the levels {show([qudit.levels for qudit in qudits])} multiply to a dimension of "
            f"{show(dimension)}, above the limit of {MAX_DIMENSION:,}; use fewer qudits or guard_levels",
        )
    return dimension <= MAX_DIMENSION


def resolve_qudit(qudit: Qudit, path: KeyPath, has_drift_matrix: bool, report: Report) -> Qudit:
    """Fill in the qudit's name, frequency and self-Kerr, and note values that look like slips."""
    update: dict[str, Any] = {"name": qudit.name or default_qudit_name(int(path[-1]))}
    if report.trusts(path, "name"):
        report.names[path] = update["name"]
    qudit = with_physical_t2(qudit, path, report)
    if qudit.circuit is not None:
        return _resolve_circuit(qudit.resolved(**update), path, has_drift_matrix, report)
    if qudit.has("frequency"):
        _note_odd_frequency(qudit, path, has_drift_matrix, report)
    elif qudit.max_frequency is not None:
        update["frequency"] = qudit.max_frequency
    elif has_drift_matrix:
        update["frequency"] = qudit.rotating_frequency
    elif report.trusts(path, "frequency", "max_frequency", *CIRCUIT_KEYS) and report.trusts(("hamiltonian",)):
        report.refuse((*path, "frequency"), 'is missing; add the 0-1 transition, as in frequency = "5 GHz"')

    kerr_key, kerr = "self_kerr", qudit.self_kerr
    if qudit.anharmonicity is not None:
        kerr_key, kerr = "anharmonicity", 0.0 - qudit.anharmonicity
        update |= {"self_kerr": kerr, "anharmonicity": None}
    if kerr and has_drift_matrix:
        report.refuse((*path, kerr_key), REPLACED_BY_DRIFT)
    elif kerr < 0:
        report.note(
            (*path, kerr_key),
            "this sign puts the 1-2 transition above the 0-1 transition; "
            "a transmon has a positive self_kerr, which is a negative anharmonicity",
        )
    elif kerr >= qudit.frequency > 0:
        report.note((*path, kerr_key), f"{kerr:g} GHz puts level 2 below level 1; was MHz meant?")

    qudit = qudit.resolved(**update)
    if qudit.max_frequency is None or not report.trusts(path, "frequency", "asymmetry", kerr_key):
        return qudit
    if has_drift_matrix:
        report.refuse((*path, "max_frequency"), REPLACED_BY_DRIFT)
        return qudit
    return on_flux_curve(qudit, path, report)


def _resolve_circuit(qudit: Qudit, path: KeyPath, has_drift_matrix: bool, report: Report) -> Qudit:
    """Take the circuit's 0-1 transition as its frequency, rounded to 1 Hz so that all machines agree."""
    circuit = qudit.circuit
    if has_drift_matrix:
        report.refuse((*path, "ej"), REPLACED_BY_DRIFT)
    if circuit is None or not report.trusts(path, *CIRCUIT_KEYS, "essential_levels", "guard_levels"):
        return qudit
    with report.checking(*path, "ej"):
        frequency = round(float(circuit.levels(qudit.levels).energies[1]), 9)
        if qudit.gives("frequency") and qudit.frequency != frequency:
            report.refuse(
                (*path, "frequency"),
                f"cannot be given for a circuit, whose energies put it at {frequency:.6g} GHz; keep one kind",
            )
        return qudit.resolved(frequency=frequency, flux=circuit.flux if circuit.el else None)
    return qudit


def _note_odd_frequency(qudit: Qudit, path: KeyPath, has_drift_matrix: bool, report: Report) -> None:
    path, frequency = (*path, "frequency"), qudit.frequency
    if frequency > HIGHEST_USUAL_FREQUENCY:
        report.note(path, f"{frequency:g} GHz is unusually high; frequencies are given without the 2π")
    elif frequency < 0 and qudit.rotating_frequency > _LOWEST_LABORATORY_FRAME:
        report.note(path, f"is negative, and so {qudit.rotating_frequency - frequency:g} GHz below its frame")
    elif frequency == 0 and not has_drift_matrix:
        report.note(path, "is zero, so the laboratory frame and the rotating frame are the same")


def _check_couplings(
    couplings: Iterable[Coupling], qudits: dict[str, Qudit], has_drift_matrix: bool, report: Report
) -> None:
    pairs: set[frozenset[str]] = set()
    for index, coupling in enumerate(couplings):
        path = ("coupling", index)
        if has_drift_matrix:
            report.refuse(path, REPLACED_BY_DRIFT)
        if not report.trusts(path, "qudits"):
            continue
        with report.checking(*path, "qudits"):
            pair = frozenset(_find(name, qudits).name for name in coupling.qudits)
            if pair in pairs:
                raise ValueError("this pair is coupled already; put exchange and cross_kerr in one table")
            pairs.add(pair)


def joined_groups(members: Sequence[T], links: Iterable[Iterable[T]]) -> list[list[T]]:
    """Split `members` into the groups that the links join, directly or through others. The order is kept."""
    groups = {member: frozenset([member]) for member in members}
    for link in links:
        joined = frozenset(member for end in link for member in groups[end])
        groups |= dict.fromkeys(joined, joined)
    return [[member for member in members if member in group] for group in dict.fromkeys(groups.values())]


def _share_frames(qudits: dict[str, Qudit], couplings: Iterable[Coupling], must_share: bool, report: Report) -> None:
    """Give qudits that exchange joins one rotating frame, since only then is the exchange constant in time.

    The laboratory frame does not need that, but has the same default, so that carriers mean the same in both.
    """
    names = list(qudits)
    for group in joined_groups(names, [coupling.qudits for coupling in couplings if coupling.exchange]):
        members = [qudits[name] for name in group]
        given = [qudit for qudit in members if qudit.has("rotating_frequency")]
        mean = math.fsum(qudit.frequency for qudit in members) / len(members)
        shared = given[0].rotating_frequency if given else mean
        for qudit in given:
            if must_share and qudit.rotating_frequency != shared:
                report.refuse(
                    ("qudit", names.index(qudit.name), "rotating_frequency"),
                    f"{qudit.rotating_frequency!r} GHz differs from the {shared!r} GHz of {given[0].name}; "
                    "qudits joined by exchange share one frame, so give them the same value",
                )
        for qudit in members:
            own = qudit.rotating_frequency if qudit in given and not must_share else shared
            qudits[qudit.name] = qudit.resolved(rotating_frequency=own)


def resolve_hamiltonian(table: Hamiltonian, device: Device, report: Report) -> Hamiltonian:
    """Convert the drift to GHz, and make it exactly Hermitian."""
    if not report.trusts(("hamiltonian",), "drift", "unit"):
        return table
    with report.checking("hamiltonian", "drift"):
        drift = table.drift
        if device.sizes_known and drift.size != device.dimension:
            levels = " x ".join(str(qudit.levels) for qudit in device.qudits.values())
            raise ValueError(
                f"has size {drift.size}, but the qudits have {levels} levels, guard levels included; "
                f"give a matrix of size {device.dimension}, or change essential_levels and guard_levels"
            )
        if drift.largest > _LARGEST_PLAUSIBLE_DRIFT and not table.has("unit"):
            raise ValueError(
                f'has an entry of {drift.largest:g} GHz, which is implausible; did you mean unit = "MHz"? '
                'If not, write unit = "GHz"'
            )
        drift = drift.hermitian()
        if table.unit != "GHz":
            drift = drift.scaled(FREQUENCY.units[table.unit])
        return table.resolved(drift=drift, unit="GHz")
    return table
