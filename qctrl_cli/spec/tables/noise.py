"""The table [[noise]], and the choice of a parameter that it shares with a scan."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, get_args

from qctrl_cli.spec.formats.toml_text import KeyPath
from qctrl_cli.spec.limits import MAX_DIMENSION, MAX_NOISE_POINTS
from qctrl_cli.spec.schema.kinds import Choice, Integer, Kind, ListOf, Name, Real
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.schema.table import Key, Table
from qctrl_cli.spec.schema.units import FRACTION, FREQUENCY, Quantity
from qctrl_cli.spec.tables.device import PAIR

Parameter = Literal["level_shift", "frequency", "anharmonicity", "self_kerr", "exchange", "cross_kerr", "amplitude"]
Distribution = Literal["uniform", "normal"]

_WIDTH_ADVICE = "it is the spread to either side; for no noise, remove the table"
_WIDTH = Quantity(FREQUENCY, 0.005, (0, 0.5), "positive", _WIDTH_ADVICE)
_RELATIVE_WIDTH = Quantity(FRACTION, 0.02, (0, 1), "positive", _WIDTH_ADVICE)

# For each parameter of a Variation, these keys say where it is.
KEYS_USED = {
    "level_shift": ("qudit", "pattern"),
    "frequency": ("qudit",),
    "anharmonicity": ("qudit",),
    "self_kerr": ("qudit",),
    "exchange": ("qudits",),
    "cross_kerr": ("qudits",),
    "amplitude": ("qudit",),
}


class Variation(Table):
    """A parameter of the device that moves by ε.

    >>> Variation(parameter="exchange", qudits=["a", "b"]).qudits
    ('a', 'b')
    """

    parameter: Annotated[Parameter, Key(Choice(get_args(Parameter)), "The parameter that moves.")]
    qudit: Annotated[
        str | None,
        Key(Name(), 'Whose parameter, or "each" of the gate\'s qudits. For amplitude, the default is all drives.'),
    ] = None
    qudits: Annotated[tuple[str, str] | None, Key(PAIR, "The two qudits whose exchange or cross_kerr moves.")] = None
    pattern: Annotated[
        tuple[float, ...] | None,
        Key(ListOf(Real(), 2, MAX_DIMENSION), "For level_shift: level k moves by pattern[k] ε."),
    ] = None

    def check(self, path: KeyPath, report: Report) -> None:
        if not report.trusts(path, "parameter"):
            return
        used = KEYS_USED[self.parameter]
        for key in ("qudit", "qudits", "pattern"):
            if self.has(key) and key not in used:
                report.refuse((*path, key), f"is not used by {self.parameter}, which takes {' and '.join(used)}")


class Noise(Variation):
    """An uncertain parameter. The optimizer minimizes the mean over its distribution.

    >>> Noise(parameter="amplitude", width="2 %").width
    0.02
    """

    distribution: Annotated[
        Distribution,
        Key(Choice(get_args(Distribution), {"gaussian": "normal"}), "The distribution: uniform (default) or normal."),
    ] = "uniform"
    width: Annotated[float, Key(_WIDTH, "Half the range if uniform, σ if normal (GHz; a fraction for amplitude).")]
    points: Annotated[int, Key(Integer(1, MAX_NOISE_POINTS), "The number of quadrature nodes. Default: 9.")] = 9

    @classmethod
    def kind_of(cls, key: str, siblings: Mapping[str, Any]) -> Kind:
        if key == "width" and siblings.get("parameter") == "amplitude":
            return _RELATIVE_WIDTH
        return super().kind_of(key, siblings)
