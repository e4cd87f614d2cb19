"""The digest that ties a pulse file's figures to the pulse and the spec that they were measured for."""

import hashlib
from collections.abc import Callable
from typing import Any

import h5py
import numpy as np

_DRIVE_DATASETS = ("carriers", "coefficients", "samples")


def digest(file: h5py.Group, read: Callable[[h5py.Group, str], Any] = lambda group, name: group[name][()]) -> str:
    """Hash the values and not the bytes of the file, so that repacking keeps the digest. See docs/pulse-file.md.

    Existing files must keep their digests, so the recipe can only grow by datasets that they do not have.
    """
    found = hashlib.sha256(read(file, "spec"))
    arrays = [read(file, name) for name in ("time", "virtual_z", "neighbour_virtual_z/value") if name in file]
    for name in sorted(file["drives"]):
        drive = file["drives"][name]
        found.update(name.encode())
        arrays += [drive.attrs["rotating_frequency"], *(read(drive, key) for key in _DRIVE_DATASETS)]
        if "sent" in drive and "rate" in drive.attrs:
            arrays.append(read(drive, "sent"))
    for name in sorted(file.get("local_rotations", ())):
        arrays += [read(file["local_rotations"][name], side) for side in ("before", "after")]
    for array in arrays:
        found.update(np.asarray(array, "<c16").tobytes())
    return f"sha256:{found.hexdigest()}"
