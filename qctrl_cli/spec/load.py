"""Loads a checked Spec from a file, a dict or a text."""

from collections.abc import Mapping
from typing import Any

from qctrl_cli.errors import InputError
from qctrl_cli.spec.chip.device_file import with_device
from qctrl_cli.spec.formats.files import FileName, read_text
from qctrl_cli.spec.formats.toml_text import parse_toml
from qctrl_cli.spec.limits import MAX_STORED_SPEC_BYTES, MEGABYTE
from qctrl_cli.spec.model import Spec
from qctrl_cli.spec.overrides import Data, Overrides
from qctrl_cli.spec.schema.python_values import as_toml
from qctrl_cli.spec.schema.report import Report, Source
from qctrl_cli.waiting import phase


@phase("reading the spec")
def load_spec(path: FileName | Mapping[str, Any], overrides: Overrides = ()) -> Spec:
    """Load the spec in a TOML file, or in a dict of the same shape. An InputError lists all of its problems.

    `overrides` are texts as for --set, or values by key. Relative paths start from the file's folder, or else from
    the current one. For example: `load_spec("cnot.toml", ["gate.duration=200ns", "qudit.q5.t1=80us"])`.
    """
    return Spec.from_data(*read_data(path, overrides))


def parse_spec(text: str, overrides: Overrides = (), *, origin: str) -> Spec:
    """Load a spec from TOML text, such as that in a pulse file. Messages call the text by `origin`.

    >>> parse_spec('qudit = [{ frequency = 5 }]\\ngate.name = "x"', ["gate.duration=40ns"], origin="text").gate.duration
    40.0
    """
    if len(text) > MAX_STORED_SPEC_BYTES:
        raise InputError(f"{origin}: is larger than the limit of {MAX_STORED_SPEC_BYTES // MEGABYTE} MB")
    data, report = _parsed(Source(origin, text), overrides)
    # A dump lists its drives, and they must all stay if an override asks for idle neighbours.
    report.is_of_resolved_spec = "drive" in data and ("gate", "idle") in report.overridden
    return Spec.from_data(data, report)


def read_data(path: FileName | Mapping[str, Any], overrides: Overrides) -> tuple[Data, Report]:
    """Read a file or a dict, add its device and apply the overrides. The report holds the problems so far."""
    if not isinstance(path, Mapping):
        return _parsed(Source.of_file(str(path), read_text(path), str(path)), overrides)
    report = Report(Source("spec"))
    return with_device(as_toml(path), overrides, report), report


def _parsed(source: Source, overrides: Overrides) -> tuple[Data, Report]:
    data = parse_toml(source.text, source.origin)
    if not data and not overrides:
        raise InputError(f"{source.origin}: is empty; `qctrl init` writes a spec to start from")
    report = Report(source)
    return with_device(data, overrides, report), report
