"""A pulse file back to a result."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import fields
from math import tau
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from qctrl_cli.errors import InputError
from qctrl_cli.model import Problem, Pulse, Waveform
from qctrl_cli.model.result import Figures, Iteration, Result, SearchState, Status, Trial
from qctrl_cli.model.transfer import as_start, from_vector
from qctrl_cli.results.files import HDF5_SIGNATURE
from qctrl_cli.results.pulse_writer import FORMAT, FORMAT_VERSION
from qctrl_cli.spec import Spec, limits, load_spec, parse_spec, read_coefficients
from qctrl_cli.spec.files import opened


def read_pulse(path: Path) -> Result:
    with _open(path) as file:
        spec = _spec(file, path, ())
        attributes = _plain(file.attrs)
        figures = Figures(**{key.name: attributes[key.name] for key in fields(Figures) if key.name in attributes})
        names = [qudit.name for qudit in spec.qudits]
        return Result(
            spec,
            _pulse(file, spec),
            Status(attributes["status"]),
            figures,
            _read(file, "unitary"),
            _read(file, "target"),
            virtual_z=dict(zip(names, _read(file, "virtual_z").tolist(), strict=True)) if "virtual_z" in file else None,
            history=_table(file["convergence"], Iteration),
            notes=tuple(note.decode() for note in _read(file, "notes")),
            state=_search_state(file["search"]),
            trials=_table(file["shortest"], Trial) if "shortest" in file else (),
        )


def read_any_spec(path: Path, overrides: Sequence[str]) -> Spec:
    """From a TOML file, or the one in a pulse file."""
    if not _is_hdf5(path):
        return load_spec(path, overrides)
    with _open(path) as file:
        return _spec(file, path, overrides)


def read_headline(path: Path) -> dict[str, Any]:
    """The root attributes and the peak amplitudes: quick enough for thousands of files."""
    with _open(path) as file:
        peaks = {name: float(group.attrs["peak_amplitude"]) for name, group in file["drives"].items()}
        return _plain(file.attrs) | {"status": Status(file.attrs["status"]), "peak_amplitude_ghz": peaks}


def read_pulse_or_coefficients(path: Path, problem: Problem) -> Pulse:
    """From a pulse file, or from Juqbox's text form on the problem's carriers and splines."""
    return read_pulse(path).pulse if _is_hdf5(path) else from_vector(problem, read_coefficients(path), str(path))


def read_start(problem: Problem) -> Pulse | None:
    """The first guess that the spec names, if it names one."""
    initial = problem.spec.optimizer.initial
    try:
        return (
            None if initial is None else as_start(problem, read_pulse_or_coefficients(Path(initial), problem), initial)
        )
    except InputError as error:
        raise InputError(f"{problem.spec.origin}: optimizer.initial: {error}") from None


def _is_hdf5(path: Path) -> bool:
    if not path.is_file():  # looking into a pipe would use up its start
        return False
    with opened(path) as stream:
        return stream.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE


@contextlib.contextmanager
def _open(path: Path) -> Iterator[h5py.File]:
    # Through a Python file object, HDF5 takes no lock.
    with opened(path) as stream:
        if stream.read(len(HDF5_SIGNATURE)) != HDF5_SIGNATURE:
            mend = (
                "To evaluate a pulse on a spec, use SPEC --pulse FILE"
                if path.suffix == ".toml"
                else "`qctrl optimize` writes one"
            )
            raise InputError(f"{path}: is not a pulse file: it does not begin as an HDF5 file does. {mend}.")
        try:
            with h5py.File(stream, "r") as file:
                _check_format(file, path)
                yield file
        except InputError:
            raise
        except (
            OSError,
            KeyError,
            ValueError,
            TypeError,
            IndexError,
            AttributeError,
            RuntimeError,
            OverflowError,
        ) as error:
            raise InputError(
                f"{path}: is truncated or damaged ({error}). Copy it again, or make it anew with optimize --force."
            ) from None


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


def _spec(file: h5py.File, path: Path, overrides: Sequence[str]) -> Spec:
    return parse_spec(_read(file, "spec").decode(), overrides, origin=str(path))


def _pulse(file: h5py.File, spec: Spec) -> Pulse:
    waveforms = []
    for drive in spec.drives:
        group = file["drives"][drive.name]
        carriers, coefficients = tau * _read(group, "carriers"), tau * _read(group, "coefficients").astype(complex)
        if coefficients.shape != (*carriers.shape, spec.controls.splines):
            raise ValueError(f"the coefficients of drive {drive.name} do not fit its carriers and splines")
        if not (np.isfinite(coefficients).all() and np.isfinite(carriers).all()):
            raise ValueError(f"drive {drive.name} holds numbers that are not finite")
        rotating, is_real = tau * float(group.attrs["rotating_frequency"]), drive.type != "microwave"
        waveforms.append(Waveform(drive.name, spec.gate.duration, rotating, carriers, coefficients, is_real))
    return Pulse(tuple(waveforms))


def _table(group: h5py.Group, kind: Any) -> tuple:
    return tuple(map(kind._make, zip(*(_read(group, key).tolist() for key in kind._fields), strict=True)))


def _search_state(group: h5py.Group) -> SearchState:
    iterate = _read(group, "iterate") if "iterate" in group else None
    return SearchState(iterate=iterate, request=_read(group, "request").decode(), **_plain(group.attrs))
