"""From a file or text to a checked Spec."""

from collections.abc import Sequence
from pathlib import Path

from qctrl_cli.errors import InputError
from qctrl_cli.spec.device_tables import Coupling, Drive, Hamiltonian, Noise, Qudit
from qctrl_cli.spec.files import FileName, read_text
from qctrl_cli.spec.limits import MAX_STORED_SPEC_BYTES, MEGABYTE
from qctrl_cli.spec.model import SWEEP, Spec
from qctrl_cli.spec.overrides import Data, apply_overrides
from qctrl_cli.spec.reading import read_table, read_tables, refuse_unknown
from qctrl_cli.spec.report import Report, Source
from qctrl_cli.spec.resolve_device import resolve_device, resolve_hamiltonian
from qctrl_cli.spec.resolve_drives import check_controls, resolve_drives, resolve_guard
from qctrl_cli.spec.resolve_noise import resolve_noise
from qctrl_cli.spec.sweep_axes import read_axes
from qctrl_cli.spec.target import resolve_gate
from qctrl_cli.spec.task_tables import Controls, Gate, Guard, Optimizer, Solver
from qctrl_cli.spec.toml_text import parse_toml


def load_spec(path: FileName, overrides: Sequence[str] = ()) -> Spec:
    """The spec in a TOML file, with `key=value` overrides. An InputError lists all of its problems."""
    return _single_spec(read_source(path), overrides)


def parse_spec(text: str, overrides: Sequence[str] = (), *, origin: str) -> Spec:
    """As `load_spec`, for the TOML stored in a pulse file; `origin` names it in messages."""
    if len(text) > MAX_STORED_SPEC_BYTES:
        raise InputError(f"{origin}: is larger than the limit of {MAX_STORED_SPEC_BYTES // MEGABYTE} MB")
    return _single_spec(Source(origin, text), overrides)


def read_source(path: FileName) -> Source:
    return Source(str(path), read_text(path), Path(path).absolute().parent)


def overridden_data(source: Source, overrides: Sequence[str]) -> tuple[Data, Report]:
    data = parse_toml(source.text, source.origin)
    if not data and not overrides:
        raise InputError(f"{source.origin}: is empty; `qctrl init` writes a spec to start from")
    report = Report(source)
    return apply_overrides(data, overrides, report), report


def _single_spec(source: Source, overrides: Sequence[str]) -> Spec:
    data, report = overridden_data(source, overrides)
    if SWEEP in data:
        read_axes(data, report)
        report.note((SWEEP,), "is ignored here; `qctrl sweep` runs it")
    spec = build_spec(data, report)
    report.raise_problems()
    return spec


def build_spec(data: Data, report: Report) -> Spec:
    """Reads and checks every table. The result is of use only if `report` has no problems afterwards."""
    refuse_unknown(data, None, (), report)
    qudits = read_tables(Qudit, data, "qudit", report)
    couplings = read_tables(Coupling, data, "coupling", report)
    device = resolve_device(qudits, couplings, "hamiltonian" in data, report)
    hamiltonian = None
    if device.has_drift_matrix:
        hamiltonian = read_table(Hamiltonian, data["hamiltonian"], ("hamiltonian",), report)
        hamiltonian = resolve_hamiltonian(hamiltonian, device, report)
    if "gate" not in data and report.trusts(("gate",)):
        report.refuse(("gate",), 'is missing; add a [gate] table, as with name = "x" and duration = "40 ns"')
    controls = read_table(Controls, data.get("controls", {}), ("controls",), report)
    check_controls(controls, report)
    drives = resolve_drives(read_tables(Drive, data, "drive", report), controls, device, report)
    return Spec.model_construct(
        qudits=tuple(device.qudits.values()),
        couplings=tuple(couplings),
        hamiltonian=hamiltonian,
        gate=resolve_gate(read_table(Gate, data.get("gate", {}), ("gate",), report), device, report),
        controls=controls,
        drives=drives,
        guard=resolve_guard(read_table(Guard, data.get("guard", {}), ("guard",), report), device, report),
        solver=read_table(Solver, data.get("solver", {}), ("solver",), report),
        optimizer=read_table(Optimizer, data.get("optimizer", {}), ("optimizer",), report),
        noise=resolve_noise(read_tables(Noise, data, "noise", report), device, drives, report),
        origin=report.source.origin,
        notes=tuple(report.notes),
    )
