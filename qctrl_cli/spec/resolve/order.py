"""Runs the checks across a spec's tables, in the order in which they build on each other."""

from collections.abc import Mapping
from typing import Any

from qctrl_cli.spec.reading import read_section, refuse_unknown
from qctrl_cli.spec.resolve.decay import check_equation, resolve_jumps
from qctrl_cli.spec.resolve.device import check_model, resolve_device, resolve_hamiltonian
from qctrl_cli.spec.resolve.drives import resolve_drives, resolve_guard
from qctrl_cli.spec.resolve.frames import resolve_frames
from qctrl_cli.spec.resolve.lines import Wiring, check_lines
from qctrl_cli.spec.resolve.noise import resolve_noise
from qctrl_cli.spec.resolve.scatter import with_whole_samples
from qctrl_cli.spec.resolve.surroundings import note_strong_couplings, resolve_surroundings
from qctrl_cli.spec.resolve.target import resolve_gate
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.sweep_axes import read_axes
from qctrl_cli.spec.tables.sections import SECTIONS, SWEEP


def resolve_tables(data: Mapping[str, Any], report: Report) -> dict[str, Any]:
    """Return the tables by their fields of Spec, with defaults filled in. They are sound only without problems."""
    if SWEEP in data:
        read_axes(dict(data), report)
        report.note((SWEEP,), "is ignored here; `qctrl sweep` runs it")
    refuse_unknown(data, None, (), report)
    if "gate" not in data and report.trusts(("gate",)):
        report.refuse(("gate",), 'is missing; add a [gate] table, as with name = "x" and duration = "40 ns"')
    tables = {section.field: read_section(data, name, report) for name, section in SECTIONS.items()}
    device = resolve_device(
        tables["qudits"], tables["couplings"], tables["hamiltonian"] is not None, tables["model"], report
    )
    check_model(tables["model"], tables["hamiltonian"], device, report)
    if device.has_drift_matrix:
        tables["hamiltonian"] = resolve_hamiltonian(tables["hamiltonian"], device, report)
    drives = resolve_drives(tables["drives"], tables["controls"], device, report)
    device, tables["drives"] = resolve_frames(
        tables["qudits"], device, tables["hamiltonian"], drives, tables["controls"], tables["gate"], report
    )
    tables["qudits"] = tuple(device.qudits.values())
    tables["gate"] = resolve_gate(tables["gate"], device, report)
    tables["gate"], tables["instrument"], tables["drives"] = with_whole_samples(
        tables["gate"], tables["instrument"], tables["drives"], report
    )
    wiring = Wiring(tables["qudits"], tables["drives"], tables["controls"], tables["instrument"])
    check_lines(wiring, device, tables["gate"], report)
    tables["guard"] = resolve_guard(tables["guard"], device, report)
    tables["noise"] = resolve_noise(tables["noise"], device, tables["drives"], tables["gate"], report)
    tables["jumps"] = resolve_jumps(tables["jumps"], device, report)
    check_equation(tables["solver"], tables["gate"], tables["jumps"], device, report)
    tables["surroundings"] = resolve_surroundings(tables["surroundings"], device, tables["gate"], report)
    is_just_cut = ("qudit", 0) in report.places and not report.problems
    if is_just_cut and tables["model"].frequencies == "bare" and not tables["gate"].asks_for_neighbours(device.qudits):
        note_strong_couplings(tables["surroundings"], device, tables["gate"], report)
    return tables
