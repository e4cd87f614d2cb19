"""The kinds of drive. Other code asks a kind for its properties, and never compares its name."""

from typing import NamedTuple


class DriveKind(NamedTuple):
    """One value of `drive.type`."""

    name: str
    term: str
    """Its term in the Hamiltonian, as the schema describes it."""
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
