"""The tables that describe the device: qudits, couplings, a drift matrix, drives and noise."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Annotated, Any, Literal, get_args

from qctrl_cli.matrix import Matrix
from qctrl_cli.spec.formats.matrix_input import MatrixKind
from qctrl_cli.spec.formats.toml_text import KeyPath
from qctrl_cli.spec.limits import MAX_CARRIERS, MAX_DIMENSION, MAX_NOISE_POINTS
from qctrl_cli.spec.schema.kinds import AutoOr, Choice, Gain, Integer, Kind, ListOf, Name, Real, Share, Switch, TableOf
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.schema.table import Key, Table
from qctrl_cli.spec.schema.units import AMPLITUDE, FLUX, FRACTION, FREQUENCY, SLEW, TIME, DriveQuantity, Quantity
from qctrl_cli.spec.tables.circuits import Circuit
from qctrl_cli.spec.tables.drive_kinds import DRIVE_KINDS, DriveKind
from qctrl_cli.spec.tables.instrument import Instrument

Carriers = Literal["auto"] | tuple[float, ...]
DriftUnit = Literal["GHz", "MHz", "rad/ns"]
DriftFrame = Literal["rotating", "lab"]
DriveType = Literal["microwave", "flux", "real"]
Parameter = Literal["level_shift", "frequency", "self_kerr", "exchange", "cross_kerr", "amplitude"]
Frequencies = Literal["bare", "measured"]
Distribution = Literal["uniform", "normal"]

CARRIERS = AutoOr(ListOf(Quantity(FREQUENCY, 0.2, (0, 20)), 1, MAX_CARRIERS, distinct=True))

_TRANSITION = Quantity(FREQUENCY, 5, (0, 100))
# A fluxonium's anharmonicity reaches several GHz.
_KERR = Quantity(FREQUENCY, 0.2, (0, 15))
_COUPLING = Quantity(FREQUENCY, 0.005, (0, 0.5))
_JOSEPHSON = Quantity(FREQUENCY, 10, (0, 500), "positive")
_CHARGING = Quantity(FREQUENCY, 0.5, (0, 30), "positive")
_INDUCTIVE = Quantity(FREQUENCY, 1, (0, 50), "positive", "for a transmon, leave the key out")
_LIFETIME = Quantity(TIME, 1e5, (1000, math.inf), "positive", "for no decay, leave the key out")
_WIDTH_ADVICE = "it is the spread to either side; for no noise, remove the table"
_WIDTH = Quantity(FREQUENCY, 0.005, (0, 0.5), "positive", _WIDTH_ADVICE)
_RELATIVE_WIDTH = Quantity(FRACTION, 0.02, (0, 1), "positive", _WIDTH_ADVICE)
_RANGE = ListOf(DriveQuantity(Quantity(FREQUENCY, 0.2, (0, 5))), 2, 2, distinct=True)
_PAIR = ListOf(Name(), 2, 2, distinct=True)

# A mode with a smaller self-Kerr (GHz) is taken for a cavity.
LEAST_TRANSMON_KERR = 0.05
# Lifetimes drift between their measurements, so t2 may exceed 2 t1 by this share.
_LIFETIME_SCATTER = 0.4
CIRCUIT_KEYS = ("ej", "ec", "ng", "el", "flux")
# The keys that say where each parameter of a Variation is.
KEYS_USED = {
    "level_shift": ("qudit", "pattern"),
    "frequency": ("qudit",),
    "self_kerr": ("qudit",),
    "exchange": ("qudits",),
    "cross_kerr": ("qudits",),
    "amplitude": ("qudit",),
}


class Qudit(Table):
    """A qudit or cavity. The first one listed is the leftmost in a ket and the slowest index.

    Like every table, it takes the keys of its TOML table (docs/spec.md), as numbers in GHz and ns or as text with
    a unit, and raises a ValidationError that lists every bad one. A Spec fills in the defaults that need other tables.

    >>> qudit = Qudit(frequency="4800 MHz", anharmonicity=-0.22, essential_levels=3)
    >>> qudit.frequency, qudit.levels, qudit.gives("guard_levels")
    (4.8, 5, False)
    """

    alternatives = (("self_kerr",), ("anharmonicity",))

    name: Annotated[str, Key(Name(), "What other tables call it. Default: q0, q1, ...")] = ""
    frequency: Annotated[
        float, Key(_TRANSITION, "The 0-1 transition (GHz). Required, except for a circuit or a [hamiltonian].")
    ] = 0.0
    self_kerr: Annotated[float, Key(_KERR, "ξ (GHz), positive for a transmon. Default: 0.")] = 0.0
    anharmonicity: Annotated[float | None, Key(_KERR, "−ξ (GHz), instead of self_kerr.")] = None
    essential_levels: Annotated[
        int, Key(Integer(1, MAX_DIMENSION), "Levels that the gate acts on; 1 for a spectator. Default: 2.")
    ] = 2
    guard_levels: Annotated[
        int, Key(Integer(0, MAX_DIMENSION), "Levels simulated above those, to see leakage. Default: 2.")
    ] = 2
    rotating_frequency: Annotated[
        float, Key(_TRANSITION, "Of the rotating frame (GHz). Default: its own, a coupled group's mean, or else 0.")
    ] = 0.0
    t1: Annotated[float | None, Key(_LIFETIME, "Relaxation time (ns).")] = None
    t2: Annotated[float | None, Key(_LIFETIME, "Coherence time (ns), at most 2 t1.")] = None
    thermal_population: Annotated[float, Key(Real(0, 0.499), "The excited share at rest. Default: 0.")] = 0.0
    max_frequency: Annotated[
        float | None, Key(_TRANSITION, "Of a split transmon, at its sweet spot (GHz). Its flux drive is then in Phi0.")
    ] = None
    asymmetry: Annotated[float, Key(Real(0, 0.999), "Of a split transmon's junctions. Default: 0.")] = 0.0
    ej: Annotated[float | None, Key(_JOSEPHSON, "E_J (GHz) of a circuit, instead of frequency and self_kerr.")] = None
    ec: Annotated[float | None, Key(_CHARGING, "E_C (GHz) of a circuit.")] = None
    ng: Annotated[float, Key(Real(-1, 1), "The offset charge of a transmon, in Cooper pairs. Default: 0.")] = 0.0
    el: Annotated[float | None, Key(_INDUCTIVE, "E_L (GHz), which makes the circuit a fluxonium.")] = None
    flux: Annotated[
        float | None, Key(Quantity(FLUX, 0.5, (0, 2)), "Through a fluxonium's loop (Phi0). Default: 0.5.")
    ] = None

    @property
    def circuit(self) -> Circuit | None:
        if self.ej is None or self.ec is None:
            return None
        return Circuit(self.ej, self.ec, self.ng, self.el, *([] if self.flux is None else [self.flux]))

    @property
    def lowest_frequency(self) -> float:
        """Of a split transmon, at half a flux quantum."""
        return ((self.max_frequency or 0) + self.self_kerr) * self.asymmetry**0.5 - self.self_kerr

    @property
    def levels(self) -> int:
        return self.essential_levels + self.guard_levels

    @property
    def has_t2_above_limit(self) -> bool:
        return bool(self.t1 and self.t2 and self.t2 > 2 * self.t1)

    @property
    def is_coupler(self) -> bool:
        """Whether it holds no information, as a coupler or a cavity that stays in its ground state."""
        return self.essential_levels == 1

    def as_toml(self, always: Collection[str] = ()) -> dict[str, Any]:
        keys = super().as_toml(always)
        if self.circuit is not None:
            # These follow from the circuit's energies, which an override may change.
            keys.pop("frequency", None)
            keys.pop("self_kerr", None)
        return keys

    def check(self, path: KeyPath, report: Report) -> None:
        if self.frequency < 0 and not self.gives("rotating_frequency") and report.trusts(path, "rotating_frequency"):
            report.refuse(
                (*path, "frequency"),
                f"{self.frequency:g} GHz is negative, which only a detuning can be; if it is one, "
                "give this qudit's frame too, as in rotating_frequency = 0",
            )
        if self.levels < 2 and report.trusts(path, "essential_levels", "guard_levels"):
            report.refuse((*path, "guard_levels"), "leaves the qudit with a single level; add a guard level")
        if self.asymmetry and self.max_frequency is None and report.trusts(path, "max_frequency"):
            report.refuse((*path, "asymmetry"), "belongs to a split transmon; add its max_frequency")
        if self.thermal_population and self.t1 is None and report.trusts(path, "t1"):
            report.refuse((*path, "thermal_population"), 'is approached at the rate 1/t1; add one, as in t1 = "100 us"')
        if self.t1 and self.t2 and self.t2 > 2 * self.t1 * (1 + _LIFETIME_SCATTER):
            report.refuse(
                (*path, "t2"),
                f"{self.t2:g} ns is above 2 t1 = {2 * self.t1:g} ns, its physical limit, by more than measurements "
                "scatter; check both values and their units, or leave t2 out for no pure dephasing",
            )
        if report.trusts(path, *CIRCUIT_KEYS):
            self._check_circuit(path, report)

    def _check_circuit(self, path: KeyPath, report: Report) -> None:
        given = [key for key in CIRCUIT_KEYS if getattr(self, key)] + ["flux"] * (self.flux == 0)
        for key in (key for key in ("ej", "ec") if given and key not in given):
            report.refuse((*path, key), f"is missing; {given[0]} belongs to a circuit, which needs both ej and ec")
        if self.circuit is None:
            return
        if self.flux is not None and self.el is None:
            report.refuse((*path, "flux"), "belongs to a fluxonium; add its el, or for a transmon give ej at that flux")
        if self.ng and self.el is not None:
            report.refuse((*path, "ng"), "has no effect on a fluxonium, whose inductance screens it; remove it")
        for key in (key for key in ("self_kerr", "anharmonicity", "max_frequency") if getattr(self, key)):
            report.refuse((*path, key), "cannot be given for a circuit, whose ej and ec set its levels; keep one kind")


class Coupling(Table):
    """The interaction of two qudits p and q.

    >>> Coupling(qudits=("a", "b"), exchange="2 MHz").exchange
    0.002
    """

    qudits: Annotated[tuple[str, str], Key(_PAIR, "The names of the two qudits.")]
    exchange: Annotated[float, Key(_COUPLING, "J (GHz) in J (a†_p a_q + h.c.). Default: 0.")] = 0.0
    cross_kerr: Annotated[float, Key(_COUPLING, "ξ_pq (GHz) in −ξ_pq n_p n_q. Default: 0.")] = 0.0

    def check(self, path: KeyPath, report: Report) -> None:
        terms = ("exchange", "cross_kerr")
        if not any(map(self.has, terms)) and report.trusts(path, "qudits", *terms):
            report.refuse(path, "has no strength; add exchange or cross_kerr")


class Model(Table):
    """How the numbers of the qudits and couplings become a Hamiltonian.

    >>> Model(frequencies="measured").rotating_wave is None
    True
    """

    frequencies: Annotated[
        Frequencies,
        Key(Choice(get_args(Frequencies)), "bare (default), or measured: those of the coupled device."),
    ] = "bare"
    rotating_wave: Annotated[
        bool | None, Key(Switch(), "Drop counter-rotating terms. Default: true, but false for circuits and transmons.")
    ] = None
    transmons: Annotated[
        bool, Key(Switch(), "Treat each qudit with a self_kerr of 50 MHz or more as a cosine transmon. Default: false.")
    ] = False

    def has_rotating_wave(self, qudits: Iterable[Qudit]) -> bool:
        if self.rotating_wave is not None:
            return self.rotating_wave
        return not self.transmons and all(qudit.circuit is None for qudit in qudits)

    def is_transmon(self, qudit: Qudit) -> bool:
        """Whether `transmons` replaces this qudit's Kerr oscillator by a cosine with the same two transitions."""
        is_anharmonic = qudit.self_kerr >= LEAST_TRANSMON_KERR
        return self.transmons and qudit.circuit is None and qudit.frequency > 0 and is_anharmonic


class Hamiltonian(Table):
    """A drift matrix that replaces the one built from frequencies, Kerr terms and couplings.

    In a Spec, `drift` has been converted to GHz.

    >>> Hamiltonian(drift=[[0, 1], [1, 0]], unit="MHz").drift.size
    2
    """

    drift: Annotated[Matrix, Key(MatrixKind(), "Hermitian, over all levels: rows, or a file name.")]
    unit: Annotated[DriftUnit, Key(Choice(get_args(DriftUnit)), "Of its entries. Default: GHz.")] = "GHz"
    frame: Annotated[
        DriftFrame, Key(Choice(get_args(DriftFrame)), "The frame it is written in. Default: rotating.")
    ] = "rotating"

    def check(self, path: KeyPath, report: Report) -> None:
        # Within a spec, the drift's size and unit are checked first.
        if not path and report.trusts(path, "drift"):
            with report.checking("drift"):
                self.drift.hermitian()


class Drive(Instrument):
    """A control line. Where any is given, only these are driven. It also takes the keys of [instrument].

    >>> Drive(qudit="a", carriers=[0, "-220 MHz"]).carriers
    (0.0, -0.22)
    """

    alternatives = (("max_amplitude",), ("range",))

    qudit: Annotated[str, Key(Name(), "The qudit it acts on. May be left out if there is only one.")] = ""
    name: Annotated[str, Key(Name(), "Default: the qudit's name, with _flux added for a flux drive.")] = ""
    type: Annotated[
        DriveType, Key(Choice(get_args(DriveType)), "microwave (default): d A + h.c.; flux: u a†a; real: u · operator.")
    ] = "microwave"
    operator: Annotated[
        Matrix | None, Key(MatrixKind(), "Dimensionless, over all levels or its qudit's. Default: a, or the charge.")
    ] = None
    carriers: Annotated[Carriers | None, Key(CARRIERS, "Replaces controls.carriers for this drive.")] = None
    max_amplitude: Annotated[float | None, Key(AMPLITUDE, "Replaces controls.max_amplitude.")] = None
    max_coefficient: Annotated[float | None, Key(AMPLITUDE, "Replaces controls.max_coefficient.")] = None
    range: Annotated[
        tuple[float, float] | None, Key(_RANGE, "[LOW, HIGH] of a real control, instead of max_amplitude.")
    ] = None
    max_slew: Annotated[float | None, Key(SLEW, "Replaces controls.max_slew.")] = None
    crosstalk: Annotated[
        dict[str, complex] | None, Key(TableOf(Share()), "The share of this line that reaches other qudits, by name.")
    ] = None
    gain: Annotated[complex, Key(Gain(), "A complex factor on all that the line delivers. Default: 1.")] = 1 + 0j

    @property
    def kind(self) -> DriveKind:
        return DRIVE_KINDS[self.type]

    def check(self, path: KeyPath, report: Report) -> None:
        if self.range and not self.range[0] <= 0 <= self.range[1]:
            report.refuse((*path, "range"), "must be [LOW, HIGH] with LOW ≤ 0 ≤ HIGH, since the drive rests at 0")
        elif self.range and not self.kind.is_real and report.trusts(path, "type"):
            report.refuse((*path, "range"), "is for a real control; give a microwave drive a max_amplitude")
        if self.gain.imag and self.kind.is_real:
            report.refuse((*path, "gain"), "is complex, but a real control has no phase; give a real number")
        if not report.trusts(path, "type", "operator"):
            return
        with report.checking(*path, "operator"):
            if self.operator is None:
                if self.kind.needs_operator:
                    raise ValueError('is missing; a drive of type "real" needs a Hermitian matrix to act through')
            elif self.kind.tunes_qudit:
                raise ValueError('a flux drive acts through a†a; for another operator, set type = "real"')
            elif not self.operator.largest:
                raise ValueError("is all zero, so the drive would do nothing")
            elif self.kind.needs_operator and not path:
                # Within a spec, the size is checked first.
                self.operator.hermitian()


class Variation(Table):
    """A parameter of the device that moves by ε.

    >>> Variation(parameter="exchange", qudits=["a", "b"]).qudits
    ('a', 'b')
    """

    parameter: Annotated[Parameter, Key(Choice(get_args(Parameter)), "What moves.")]
    qudit: Annotated[
        str | None,
        Key(Name(), 'Whose parameter, or "each" of the gate\'s qudits. For amplitude, the default is all drives.'),
    ] = None
    qudits: Annotated[tuple[str, str] | None, Key(_PAIR, "The pair, for exchange and cross_kerr.")] = None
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
        Distribution, Key(Choice(get_args(Distribution), {"gaussian": "normal"}), "uniform (default) or normal.")
    ] = "uniform"
    width: Annotated[float, Key(_WIDTH, "Half the range if uniform, σ if normal (GHz; a fraction for amplitude).")]
    points: Annotated[int, Key(Integer(1, MAX_NOISE_POINTS), "Quadrature nodes. Default: 9.")] = 9

    @classmethod
    def kind_of(cls, key: str, siblings: Mapping[str, Any]) -> Kind:
        if key == "width" and siblings.get("parameter") == "amplitude":
            return _RELATIVE_WIDTH
        return super().kind_of(key, siblings)
