"""The table [[drive]], which describes one control line."""

from typing import Annotated, Literal

from qctrl_cli.matrix import Matrix
from qctrl_cli.spec.formats.factors import NonzeroFactor, Share
from qctrl_cli.spec.formats.matrix_input import MatrixKind
from qctrl_cli.spec.formats.toml_text import KeyPath
from qctrl_cli.spec.limits import MAX_CARRIERS
from qctrl_cli.spec.schema.kinds import AutoOr, Choice, ListOf, Name, Switch, TableOf
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.schema.table import Key
from qctrl_cli.spec.schema.units import AMPLITUDE, FREQUENCY, SLEW, DriveQuantity, Quantity
from qctrl_cli.spec.tables.drive_kinds import DEFAULT_KIND, DRIVE_KINDS, NAME_DESCRIPTION, TYPE_DESCRIPTION, DriveKind
from qctrl_cli.spec.tables.instrument import Instrument

Carriers = Literal["auto"] | tuple[float, ...]

CARRIERS = AutoOr(ListOf(Quantity(FREQUENCY, 0.2, (0, 20)), 1, MAX_CARRIERS, distinct=True))
_RANGE = ListOf(DriveQuantity(Quantity(FREQUENCY, 0.2, (0, 5))), 2, 2, distinct=True)


class Drive(Instrument):
    """A control line. Where any is given, only these are driven. It also takes the keys of [instrument].

    >>> Drive(qudit="a", carriers=[0, "-220 MHz"]).carriers
    (0.0, -0.22)
    """

    alternatives = (("max_amplitude",), ("range",))

    qudit: Annotated[str, Key(Name(), "The qudit it acts on. May be left out if there is only one.")] = ""
    name: Annotated[str, Key(Name(), NAME_DESCRIPTION)] = ""
    type: Annotated[str, Key(Choice(tuple(DRIVE_KINDS)), TYPE_DESCRIPTION)] = DEFAULT_KIND.name
    operator: Annotated[
        Matrix | None,
        Key(MatrixKind(), "A dimensionless matrix over its qudit's levels, or all. Default: a, or the charge."),
    ] = None
    carriers: Annotated[Carriers | None, Key(CARRIERS, "Replaces controls.carriers for this drive.")] = None
    max_amplitude: Annotated[float | None, Key(AMPLITUDE, "Replaces controls.max_amplitude.")] = None
    max_coefficient: Annotated[float | None, Key(AMPLITUDE, "Replaces controls.max_coefficient.")] = None
    range: Annotated[
        tuple[float, float] | None, Key(_RANGE, "The bounds [LOW, HIGH] of a real control, instead of max_amplitude.")
    ] = None
    max_slew: Annotated[float | None, Key(SLEW, "Replaces controls.max_slew.")] = None
    net_zero: Annotated[bool, Key(Switch(), "Makes the samples of a real control sum to zero.")] = False
    crosstalk: Annotated[
        dict[str, complex] | None, Key(TableOf(Share()), "The share of this line that reaches other qudits, by name.")
    ] = None
    gain: Annotated[complex, Key(NonzeroFactor(), "A complex factor on all that the line delivers. Default: 1.")] = (
        1 + 0j
    )

    @property
    def kind(self) -> DriveKind:
        return DRIVE_KINDS[self.type]

    def check(self, path: KeyPath, report: Report) -> None:
        if self.range and not self.range[0] <= 0 <= self.range[1]:
            report.refuse((*path, "range"), "must be [LOW, HIGH] with LOW ≤ 0 ≤ HIGH, since the drive rests at 0")
        elif self.range and not self.kind.is_real and report.trusts(path, "type"):
            report.refuse((*path, "range"), "is for a real control; give a microwave drive a max_amplitude")
        if self.net_zero and not self.kind.is_real and report.trusts(path, "type"):
            report.refuse((*path, "net_zero"), "is for a real control, and a microwave has no mean anyway; remove it")
        elif self.net_zero and self.range and 0 in self.range:
            report.refuse((*path, "net_zero"), "needs samples of both signs; give a range on both sides of zero")
        if self.gain.imag and self.kind.is_real:
            report.refuse((*path, "gain"), "is complex, but a real control has no phase; give a real number")
        if report.trusts(path, "type", "operator"):
            self._check_operator(path, report)

    def _check_operator(self, path: KeyPath, report: Report) -> None:
        with report.checking(*path, "operator"):
            if self.operator is None:
                if self.kind.needs_operator:
                    raise ValueError(
                        f'is missing; a drive of type "{self.type}" needs a Hermitian matrix to act through'
                    )
            elif self.kind.tunes_qudit:
                raise ValueError(f'a {self.type} drive acts through a†a; for another operator, set type = "real"')
            elif not self.operator.largest:
                raise ValueError("is all zero, so the drive would do nothing")
            elif self.kind.needs_operator and not path:
                # Within a spec, the size is checked first.
                self.operator.hermitian()
