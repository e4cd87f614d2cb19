"""Read a result back from a pulse file."""

import errno
import logging
from collections.abc import Callable
from dataclasses import fields, replace
from math import isnan, tau
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from qctrl_cli.controls import Samples, Splines
from qctrl_cli.errors import InputError, OptionError
from qctrl_cli.model import Problem, Pulse, Waveform
from qctrl_cli.model.drives.transfer import as_start, from_vector
from qctrl_cli.model.result import (
    Figures,
    Iteration,
    Result,
    SearchState,
    StartTime,
    Status,
    Trial,
    last_logged_figures,
)
from qctrl_cli.model.rotations.free import FreeRotations
from qctrl_cli.model.rotations.reported import LocalRotations
from qctrl_cli.results.digest import digest
from qctrl_cli.results.files import HDF5_SIGNATURE, Content, read_afresh
from qctrl_cli.results.pulse_writer import FORMAT, FORMAT_VERSION
from qctrl_cli.spec import Spec, limits, load_spec, parse_spec
from qctrl_cli.spec.formats.files import opened
from qctrl_cli.spec.overrides import Overrides

_log = logging.getLogger(__name__)
_ALTERED = "its pulse or its spec was altered after it was written (the digest differs), so its figures do not hold"
_DAMAGE = (OSError, KeyError, ValueError, TypeError, IndexError, AttributeError, RuntimeError, OverflowError)


def read_pulse(path: Path) -> Result:
    """Read a file in order to use its pulse. An altered file gets a warning, and comes without its figures."""
    result, is_intact = _from_file(path, lambda file: (_result(file, path), _is_intact(file)))
    if is_intact:
        return result
    _log.warning("%s: %s.", path, _ALTERED)
    return replace(
        result,
        status=Status.ALTERED,
        figures=Figures(result.figures.integrator, result.figures.steps),
        unitary=np.full_like(result.unitary, np.nan),
        notes=(),
        sensitivity=None,
        beyond_model=None,
        skipped_checks=(),
        start_time=None,
    )


def read_intact_pulse(path: Path) -> Result:
    """Read a file in order to rely on its stored figures. An altered file raises InputError."""

    def read(file: h5py.File) -> Result:
        result = _result(file, path)
        _require_intact(file, path)
        return result

    return _from_file(path, read)


def read_any_spec(path: Path, overrides: Overrides) -> Spec:
    """Read the spec from a TOML file, or from the pulse file that holds it."""
    if not _is_hdf5(path):
        return load_spec(path, overrides)
    return parse_spec(_from_file(path, _spec_text), overrides, origin=str(path))


def read_headline(path: Path) -> dict[str, Any]:
    """Read only the figures of an intact file. This skips the spec, so it is quick enough for thousands of files."""

    def read(file: h5py.File) -> dict[str, Any]:
        _require_intact(file, path)
        peaks = {name: float(group.attrs["peak_amplitude"]) for name, group in file["drives"].items()}
        headline = _plain(file.attrs)
        headline |= {"status": Status(headline["status"]), "peak_amplitude_ghz": peaks}
        headline |= {key: _by_name(file, key) for key in ("sensitivity", "beyond_model") if key in file}
        if "skipped_checks" in file:
            headline["skipped_checks"] = list(_texts(file, "skipped_checks"))
        if start_time := _start_time(file):
            headline["start_time"] = start_time.summary()
        if headline["status"] is Status.UNVERIFIED and isnan(headline["discrete_infidelity"]):
            headline |= last_logged_figures(_table(file["convergence"], Iteration))
        return headline

    return _from_file(path, read)


def read_pulse_or_coefficients(path: Path, problem: Problem) -> Pulse:
    """Read a pulse file, a CSV of samples, or Juqbox's coefficients for the problem's carriers and splines."""
    from qctrl_cli.results.sample_reader import holds_samples, read_samples
    from qctrl_cli.spec import read_coefficients

    if _is_hdf5(path):
        return read_pulse(path).pulse
    if holds_samples(path):
        return read_samples(path, problem)
    return from_vector(problem, read_coefficients(path), str(path))


def read_start(problem: Problem) -> Pulse | None:
    """Read the first guess that the spec names, if it names one."""
    initial = problem.spec.optimizer.initial
    if initial is None:
        return None
    try:
        if isinstance(initial, Pulse):
            return as_start(problem, initial, "the given pulse")
        return as_start(problem, read_pulse_or_coefficients(Path(initial), problem), initial)
    except InputError as error:
        raise InputError(f"{problem.spec.origin}: optimizer.initial: {error}") from None


def _is_hdf5(path: Path) -> bool:
    if not path.is_file():  # looking into a pipe would use up its start
        return False

    def read() -> bytes:
        with opened(path) as stream:
            return stream.read(len(HDF5_SIGNATURE))

    return read_afresh(read) == HDF5_SIGNATURE


def _from_file(path: Path, read: Callable[[h5py.File], Content]) -> Content:
    return read_afresh(lambda: _read_once(path, read))


def _read_once(path: Path, read: Callable[[h5py.File], Content]) -> Content:
    # Through a Python file object, HDF5 takes no lock.
    with opened(path) as stream:
        if stream.read(len(HDF5_SIGNATURE)) != HDF5_SIGNATURE:
            if path.suffix == ".toml":
                raise OptionError("{}: is not a pulse file, but a spec. To simulate a pulse on it, add --pulse.", path)
            raise InputError(
                f"{path}: is not a pulse file: it does not begin as an HDF5 file does. Check the name; to make a "
                "pulse under this one, move the file away first."
            )
        try:
            with h5py.File(stream, "r") as file:
                _check_format(file, path)
                return read(file)
        except InputError:
            raise
        except _DAMAGE as error:
            if getattr(error, "errno", None) in (errno.ESTALE, errno.EIO):
                raise  # the file system failed, and the file itself may be sound
            raise InputError(
                f"{path}: is truncated or damaged ({error}). Copy it again, or delete it and optimize anew."
            ) from None


def _is_intact(file: h5py.Group) -> bool:
    """Check the digest. A file without one counts as intact, because the first release wrote none."""
    if "search/trial" in file and not _is_intact(file["search/trial"]):
        return False
    return "digest" not in file.attrs or str(file.attrs["digest"]) == digest(file, _read)


def _require_intact(file: h5py.File, path: Path) -> None:
    if not _is_intact(file):
        raise InputError(
            f"{path}: {_ALTERED}. `qctrl simulate` measures it afresh. To replace it, delete it and optimize anew."
        )


def _result(file: h5py.Group, path: Path) -> Result:
    spec = parse_spec(_spec_text(file), origin=str(path))
    attributes = _plain(file.attrs)
    figures = Figures(**{key.name: attributes[key.name] for key in fields(Figures) if key.name in attributes})
    return Result(
        spec,
        _pulse(file, spec),
        Status(attributes["status"]),
        figures,
        _read(file, "unitary"),
        _read(file, "target"),
        virtual_z=_virtual_z(file, spec),
        history=_table(file["convergence"], Iteration),
        notes=_texts(file, "notes"),
        state=_search_state(file["search"], path),
        trials=_table(file["shortest"], Trial) if "shortest" in file else (),
        sensitivity=_by_name(file, "sensitivity") or None,
        beyond_model=_by_name(file, "beyond_model") or None,
        skipped_checks=_texts(file, "skipped_checks") if "skipped_checks" in file else (),
        start_time=_start_time(file),
        local_rotations=_local_rotations(file, spec),
    )


def _virtual_z(file: h5py.Group, spec: Spec) -> dict[str, float] | None:
    if "virtual_z" not in file:
        return None
    names = [qudit.name for qudit in spec.qudits]
    return dict(zip(names, _read(file, "virtual_z").tolist(), strict=True)) | _by_name(file, "neighbour_virtual_z")


def _local_rotations(file: h5py.Group, spec: Spec) -> LocalRotations | None:
    if "local_rotations" not in file:
        return None
    free, sides = FreeRotations(spec), []
    for side in LocalRotations._fields:
        sides.append({name: _read(file["local_rotations"][name], side) for name in free.after})
        if any(matrix.shape != (free.sizes[name],) * 2 for name, matrix in sides[-1].items()):
            raise ValueError("a local rotation does not fit its qudit")
    return LocalRotations(*sides)


def _start_time(file: h5py.Group) -> StartTime | None:
    if "start_time" not in file:
        return None
    group = file["start_time"]
    stored = _plain(group.attrs) | {"qudits": _texts(group, "qudits")}
    return StartTime._make(stored[key] for key in StartTime._fields)


def _by_name(file: h5py.Group, name: str) -> dict[str, float]:
    """Read a group with the columns `name` and `value`. The dict is empty if the file has no such group."""
    if name not in file:
        return {}
    return dict(zip(_texts(file[name], "name"), _read(file[name], "value").tolist(), strict=True))


def _texts(group: h5py.Group, name: str) -> tuple[str, ...]:
    return tuple(text.decode() for text in _read(group, name))


def _check_format(file: h5py.File, path: Path) -> None:
    if str(file.attrs.get("format")) != FORMAT:
        raise InputError(f'{path}: is an HDF5 file, but not a pulse file: it lacks the attribute format = "{FORMAT}".')
    if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {version}, from a newer qctrl; this one reads up to {FORMAT_VERSION}. "
            "Upgrade qctrl."
        )


def _read(group: h5py.Group, name: str) -> Any:
    if (dataset := group[name]).nbytes > limits.MAX_DATASET_BYTES:
        raise ValueError(f"{name} is above the limit of {limits.MAX_DATASET_BYTES // limits.MEGABYTE} MB")
    return dataset[()]


def _plain(attributes: Any) -> dict[str, Any]:
    return {key: value.item() if isinstance(value, np.generic) else value for key, value in attributes.items()}


def _spec_text(file: h5py.Group) -> str:
    return _read(file, "spec").decode()


def _pulse(file: h5py.Group, spec: Spec) -> Pulse:
    waveforms = []
    shape: type[Waveform]
    count: int | None
    for drive in spec.drives:
        group = file["drives"][drive.name]
        carriers, coefficients = tau * _read(group, "carriers"), tau * _read(group, "coefficients").astype(complex)
        instrument = spec.instrument_of(drive)
        if instrument and spec.controls.shape == "samples":
            shape, count = Samples, round(spec.gate.duration * (instrument.rate or 0))
        else:
            shape, count = Splines, spec.controls.splines
        if coefficients.shape != (*carriers.shape, count):
            raise ValueError(f"the coefficients of drive {drive.name} do not fit its carriers and splines")
        if not (np.isfinite(coefficients).all() and np.isfinite(carriers).all()):
            raise ValueError(f"drive {drive.name} holds numbers that are not finite")
        rotating, is_real = tau * float(group.attrs["rotating_frequency"]), drive.kind.is_real
        parts = rotating, carriers, coefficients, is_real, spec.wiring.in_flux_quanta(drive)
        waveforms.append(shape(drive.name, spec.gate.duration, *parts))
    return Pulse(tuple(waveforms))


def _table(group: h5py.Group, kind: Any) -> tuple:
    """Read a group of columns as rows of the named tuple `kind`."""
    columns = [_read(group, key).tolist() for key in kind._fields]
    return tuple(kind(*row) for row in zip(*columns, strict=True))


def _search_state(group: h5py.Group, path: Path) -> SearchState:
    iterate = _read(group, "iterate") if "iterate" in group else None
    trial = _result(group["trial"], path) if "trial" in group else None
    return SearchState(iterate=iterate, request=_read(group, "request").decode(), trial=trial, **_plain(group.attrs))
