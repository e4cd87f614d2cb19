"""The kinds of drive. Other code asks a kind for its properties, and never compares its name.

The choices of `drive.type`, their description and a drive's default name all follow from the one list here.
"""

from typing import NamedTuple


class DriveKind(NamedTuple):
    """What one value of `drive.type` means."""

    name: str
    term: str
    """The schema describes its term in the Hamiltonian by this formula."""
    is_real: bool = False
    """The control is a real number. It passes no mixer, and has no rotating frame."""
    tunes_qudit: bool = False
    """It moves its qudit's frequency through a†a, so it takes no operator, and may follow a flux curve."""
    needs_operator: bool = False
    """It has no default operator, so the spec must give a Hermitian one."""
    name_suffix: str = ""
    """A drive's default name is that of its qudit, followed by this."""


_KINDS = (
    DriveKind("microwave", "d A + h.c."),
    DriveKind("flux", "u a†a", is_real=True, tunes_qudit=True, name_suffix="_flux"),
    DriveKind("real", "u · operator", is_real=True, needs_operator=True),
)
DRIVE_KINDS = {kind.name: kind for kind in _KINDS}
DEFAULT_KIND = _KINDS[0]

_TERMS = "; ".join(f"{kind.name}: {kind.term}" for kind in _KINDS)
_SUFFIXES = " and ".join(f"{kind.name_suffix} added for a {kind.name} drive" for kind in _KINDS if kind.name_suffix)
TYPE_DESCRIPTION = f"The drive's term in the Hamiltonian ({_TERMS}). Default: {DEFAULT_KIND.name}."
NAME_DESCRIPTION = f"What files and options call the drive. Default: the qudit's name, with {_SUFFIXES}."


def default_drive_name(qudit: str, drive_type: object) -> str:
    """Name a drive that has no name. Its type may be as the user wrote it, in any case, or None."""
    return qudit + DRIVE_KINDS.get(str(drive_type).lower(), DEFAULT_KIND).name_suffix
