"""Reads which parameter a scan moves."""

from collections.abc import Sequence

from qctrl_cli.errors import InputError
from qctrl_cli.spec.model import Spec
from qctrl_cli.spec.reading import read_table
from qctrl_cli.spec.resolve.device import Device
from qctrl_cli.spec.resolve.noise import resolve_variation
from qctrl_cli.spec.schema.report import Report, Source
from qctrl_cli.spec.tables.noise import Variation


def parse_variation(
    spec: Spec,
    parameter: str,
    *,
    qudit: str | None = None,
    qudits: Sequence[str] | None = None,
    pattern: Sequence[float] | None = None,
) -> Variation:
    """Check the parameter that a scan moves, as a [[noise]] table is checked. Errors name the flags.

    `parameter`, `qudit`, `qudits` and `pattern` are the keys of that table, and names are looked up in `spec`.
    For example: `parse_variation(spec, "frequency", qudit="q5")`.
    """
    flags = {"parameter": parameter, "qudit": qudit, "qudits": qudits, "pattern": pattern}
    report = Report(Source(spec.origin))
    written = read_table(Variation, {key: value for key, value in flags.items() if value}, ("scan",), report)
    qudit_tables = {table.name: table for table in spec.qudits}
    device = Device(
        qudit_tables, spec.couplings, spec.hamiltonian is not None, has_rotating_wave=spec.has_rotating_wave
    )
    variation = resolve_variation(written, ("scan",), device, spec.drives, report)
    if report.problems:
        raise InputError("\n".join(f"--{path[-1]}: {message}" for path, message in report.problems))
    return variation
