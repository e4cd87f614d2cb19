"""Write a result to a pulse file. docs/pulse-file.md describes the format."""

import functools
import io
import math
import sys
from dataclasses import asdict
from math import tau
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from qctrl_cli.controls import Line, Pulse
from qctrl_cli.model.drives.wiring import outputs_of
from qctrl_cli.model.result import Iteration, Result, Trial
from qctrl_cli.results.digest import digest
from qctrl_cli.results.files import write_whole
from qctrl_cli.spec import Spec, dump_spec
from qctrl_cli.version import __version__

# This is the newest version. A file gets the lowest one whose readers understand it.
FORMAT, FORMAT_VERSION = "qctrl-pulse", 3

_PACKAGES = ("numpy", "h5py", "pydantic", "llvmlite", "cyipopt")
# A period of the fastest carrier gets ample samples while the file stays small, and always enough for a cubic spline.
_AMPLE_PER_PERIOD, _LEAST_PER_PERIOD = 128, 24
_FEWEST_SAMPLES, _MANY_SAMPLES = 4096, 32768


def write_pulse(path: Path, result: Result, *, only_if_new: bool = False, wait: bool = True) -> None:
    """Write the whole file, or nothing. `write_whole` explains the options."""
    # The file is built in memory, so that HDF5 takes no lock and never meets a full disk.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        _write_result(file, result)
    write_whole(path, buffer.getvalue(), only_if_new=only_if_new, wait=wait)


def _write_result(file: h5py.Group, result: Result) -> None:
    _write_attributes(file, result)
    file["spec"] = _text(dump_spec(result.spec))
    file["unitary"], file["target"] = result.unitary, result.target
    file["notes"] = _text(result.notes)
    _write_waveforms(file, result.pulse, Line(outputs_of(result.spec)))
    _write_table(file, "convergence", Iteration, result.history, {"seconds": "s"})
    if result.trials:
        _write_table(file, "shortest", Trial, result.trials, {"duration": "ns"})
    _write_rotations(file, result)
    _write_checks(file, result)
    _write_search(file.create_group("search"), result)
    file.attrs["digest"] = digest(file)


def _write_attributes(file: h5py.Group, result: Result) -> None:
    spec = result.spec
    attributes = {"format": FORMAT, "format_version": _format_version(spec), "status": str(result.status)}
    attributes |= {key: value for key, value in asdict(result.figures).items() if value is not None}
    attributes |= {"duration": result.pulse.duration, "seed": result.spec.optimizer.seed}
    attributes |= {"iterations": result.iterations, "seconds": result.seconds}
    attributes |= {"qctrl_version": __version__, "python_version": sys.version.split()[0]}
    attributes |= {f"{name}_version": sys.modules[name].__version__ for name in _PACKAGES if name in sys.modules}
    if "cyipopt" not in sys.modules and (version := _casadi_version()):  # IPOPT is then casadi's
        attributes["casadi_version"] = version
    file.attrs.update(attributes)


def _format_version(spec: Spec) -> int:
    """Give the lowest version whose readers understand a file with this spec."""
    if spec.gate.up_to:  # Earlier readers would take the pulse alone for the gate.
        return 3
    for drive in spec.drives:
        if spec.instrument_of(drive) or drive.crosstalk or spec.wiring.in_flux_quanta(drive):
            return 2  # Earlier readers would take its samples for what the qudits feel.
    return 1


@functools.cache
def _casadi_version() -> str | None:
    """Look casadi up among the installed packages, since it is never imported. That is slow, so it is cached."""
    from importlib import metadata

    return next((package.version for package in metadata.distributions(name="casadi")), None)


def _write_waveforms(file: h5py.Group, pulse: Pulse, line: Line) -> None:
    arriving = line.arriving(pulse)
    periods = max(pulse.highest_carrier, arriving.outline.frequency) * pulse.duration / tau
    steps = _time_steps(periods, arriving.outline.segments)
    _dataset(file, "time", np.linspace(0, pulse.duration, steps + 1), "ns")
    signals = arriving.on_grid((pulse.duration / steps, steps + 1, (0.0,)))[:, 0]
    drives = file.create_group("drives", track_order=True)
    for number, waveform in enumerate(pulse.waveforms):
        group = drives.create_group(waveform.name)
        unit = "Phi0" if waveform.in_flux_quanta else "GHz"
        group.attrs.update(rotating_frequency=waveform.rotating_frequency / tau, peak_amplitude=waveform.peak / tau)
        _complex_dataset(group, "samples", signals[:, number] / tau, unit)
        _complex_dataset(group, "coefficients", waveform.coefficients / tau, unit)
        _dataset(group, "carriers", waveform.carriers / tau, "GHz")
        if output := line.output(number):
            _complex_dataset(group, "sent", output.sent(waveform) / tau, unit)
            group.attrs.update(rate=output.rate, lo=output.lo, intermediate_frequency=output.intermediate_frequency)


def _time_steps(periods: float, segments: int) -> int:
    """Choose the number of steps in /time, for a signal with this many periods and this many smooth segments."""
    ample = min(max(_AMPLE_PER_PERIOD * periods, _FEWEST_SAMPLES), _MANY_SAMPLES)
    least_in_a_segment = _LEAST_PER_PERIOD * max(periods / segments, 1)
    return segments * math.ceil(max(ample / segments, least_in_a_segment))


def _write_rotations(file: h5py.Group, result: Result) -> None:
    if result.virtual_z is not None:
        _dataset(file, "virtual_z", np.array([result.virtual_z[qudit.name] for qudit in result.spec.qudits]), "rad")
    _write_by_name(file, "neighbour_virtual_z", result.neighbour_phases, "rad")
    if result.local_rotations is not None:
        qudits = file.create_group("local_rotations", track_order=True)
        for side, matrices in result.local_rotations._asdict().items():
            for name, matrix in matrices.items():
                _complex_dataset(qudits.require_group(name), side, matrix, "1")


def _write_checks(file: h5py.Group, result: Result) -> None:
    """Write what would spoil the pulse. Earlier releases pass over these groups."""
    _write_by_name(file, "sensitivity", result.sensitivity, "1")
    _write_by_name(file, "beyond_model", result.beyond_model, "1")
    if result.skipped_checks:
        file["skipped_checks"] = _text(result.skipped_checks)
    if result.start_time is not None:
        figures = result.start_time._asdict()
        group = file.create_group("start_time")
        group["qudits"] = _text(figures.pop("qudits"))
        group.attrs.update(figures)


def _write_by_name(file: h5py.Group, name: str, values: dict[str, float] | None, units: str) -> None:
    """Write the names and the values as two columns, since a user's name need not be a valid name in HDF5."""
    if values:
        group = file.create_group(name)
        group["name"] = _text(tuple(values))
        _dataset(group, "value", np.array(list(values.values()), float), units)


def _write_search(group: h5py.Group, result: Result) -> None:
    state = dict(vars(result.state))
    if (trial := state.pop("trial")) is not None:
        _write_result(group.create_group("trial"), trial)
    if (iterate := state.pop("iterate")) is not None:
        _dataset(group, "iterate", iterate, "rad/ns")
    group["request"] = _text(state.pop("request"))
    group.attrs.update(state)  # the first release fails on any attribute here that it does not know


def _write_table(file: h5py.Group, name: str, kind: Any, rows: tuple, units: dict[str, str]) -> None:
    group = file.create_group(name)
    for column, (key, dtype) in enumerate(kind.__annotations__.items()):
        _dataset(group, key, np.array([row[column] for row in rows], dtype), units.get(key, "1"))


def _text(text: str | tuple[str, ...]) -> np.ndarray:
    """Encode text as UTF-8 bytes of a fixed length. Octave stops loading a file at any other kind of string."""
    return np.array(text.encode() if isinstance(text, str) else [line.encode() for line in text], bytes)


def _complex_dataset(group: h5py.Group, name: str, values: np.ndarray, units: str) -> None:
    """Write the real and imaginary parts too, since HDF5 has no complex type that all programs know."""
    for suffix, part in (("", values), ("_i", values.real), ("_q", values.imag)):
        _dataset(group, name + suffix, part, units)


def _dataset(group: h5py.Group, name: str, values: np.ndarray, units: str) -> None:
    group.create_dataset(name, data=values).attrs["units"] = units
