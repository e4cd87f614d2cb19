"""Converts values from Python to the form that a TOML file would give them, so that one reader serves both."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from qctrl_cli.spec.formats.toml_text import KeyPath
from qctrl_cli.spec.limits import MAX_DIMENSION, MAX_NESTING
from qctrl_cli.spec.schema.report import Report


def as_toml(value: Any, depth: int = 0) -> Any:
    """Tuples and vectors become lists, NumPy scalars numbers, and paths text. The rest is left to the key's kind."""
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim < 2):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, list | tuple):
        return [as_toml(item, depth + 1) for item in value] if depth < MAX_NESTING else "..."
    if isinstance(value, Mapping):
        return {str(key): as_toml(item, depth + 1) for key, item in value.items()} if depth < MAX_NESTING else "..."
    return value


def _is_qobj(value: Any) -> bool:
    """Recognize a Qobj by its attributes, so that QuTiP need not be imported."""
    return hasattr(value, "dims") and hasattr(value, "data_as")


def as_array(value: Any) -> Any:
    """Unwrap the sparse matrix that a Qobj holds. Any other value stays as it is."""
    if not _is_qobj(value):
        return value
    if value.issuper or value.isbra:
        raise ValueError(f"expected an operator or a ket, got a Qobj of the type {value.type}")
    return value.to("csr").data_as("csr_matrix")


def is_sparse(value: Any) -> bool:
    """Recognize a sparse matrix by its attributes, so that SciPy need not be imported."""
    return hasattr(value, "tocoo")


def as_amplitudes(value: Any) -> Any:
    """Convert a ket in any kind of array to a list. Any other value stays as it is."""
    value = as_array(value)
    if not (is_sparse(value) or isinstance(value, np.ndarray)):
        return value
    if value.shape[1:] not in ((), (1,)) or max(value.shape, default=0) > MAX_DIMENSION:
        raise ValueError(
            f"expected a ket, as one column of at most {MAX_DIMENSION:,} amplitudes, got the shape "
            f"{' x '.join(map(str, value.shape))}"
        )
    return np.asarray(value.toarray() if is_sparse(value) else value).ravel().tolist()


def check_dims(data: Mapping[str, Any], tables: Mapping[str, Any], report: Report) -> None:
    """Refuse a Qobj whose factors have other sizes than the qudits, as when they are in another order."""
    if report.source.text and not report.overridden:
        return
    for path, qobj in _qobjs(data, ()):
        essential = {qudit.name: qudit.essential_levels for qudit in tables["qudits"]}
        sizes = {name: essential[name] for name in tables["gate"].qudits}
        if path[0] != "gate":
            sizes = {qudit.name: qudit.levels for qudit in tables["qudits"]}
        if (dims := qobj.dims[0]) != list(sizes.values()) and len(dims) == len(sizes) > 1:
            report.refuse(
                path,
                f"has the dims {dims}, but here {', '.join(sizes)} have {list(sizes.values())} levels; "
                "put its factors in the order of the qudits, as with Qobj.permute",
            )


def _qobjs(value: Any, path: KeyPath) -> Iterator[tuple[KeyPath, Any]]:
    if isinstance(value, dict | list | tuple):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if not isinstance(item, str | int | float | complex):
                yield from _qobjs(item, (*path, key))
    elif _is_qobj(value):
        yield path, value
