"""The tables that describe the device: its qudits and couplings, how they are modelled, or else a drift matrix."""

import math
from collections.abc import Collection, Iterable
from typing import Annotated, Any, Literal, get_args

from qctrl_cli.matrix import Matrix
from qctrl_cli.spec.formats.matrix_input import MatrixKind
from qctrl_cli.spec.formats.toml_text import KeyPath
from qctrl_cli.spec.limits import MAX_DIMENSION
from qctrl_cli.spec.schema.kinds import Choice, Integer, ListOf, Name, Real, Switch
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.schema.table import Key, Table, defaults_of
from qctrl_cli.spec.schema.units import FLUX, FREQUENCY, TIME, Quantity
from qctrl_cli.spec.tables.circuits import Circuit

DriftUnit = Literal["GHz", "MHz", "rad/ns"]
DriftFrame = Literal["rotating", "lab"]
Frequencies = Literal["bare", "measured"]

# The thermal ratio is found by this many rounds of a fixed-point iteration.
_THERMAL_ROUNDS = 2000

_TRANSITION = Quantity(FREQUENCY, 5, (0, 100))
# A fluxonium's anharmonicity reaches several GHz.
_KERR = Quantity(FREQUENCY, 0.2, (0, 15))
_COUPLING = Quantity(FREQUENCY, 0.005, (0, 0.5))
_JOSEPHSON = Quantity(FREQUENCY, 10, (0, 500), "positive")
_CHARGING = Quantity(FREQUENCY, 0.5, (0, 30), "positive")
_INDUCTIVE = Quantity(FREQUENCY, 1, (0, 50), "positive", "for a transmon, leave the key out")
_LIFETIME = Quantity(TIME, 1e5, (1000, math.inf), "positive", "for no decay, leave the key out")
PAIR = ListOf(Name(), 2, 2, distinct=True)

# A mode with a smaller self-Kerr (GHz) is taken for a cavity.
LEAST_TRANSMON_KERR = 0.05
# Lifetimes drift between their measurements, so t2 may exceed 2 t1 by this share.
_LIFETIME_SCATTER = 0.4
CIRCUIT_KEYS = ("ej", "ec", "ng", "el", "flux")


class Qudit(Table):
    """A qudit or cavity. The first one listed is the leftmost in a ket and the slowest index.

    Like every table, it takes the keys of its TOML table (docs/spec.md), as numbers in GHz and ns or as text with
    a unit, and raises a ValidationError that lists every bad one. A Spec fills in the defaults that need other tables.

    >>> qudit = Qudit(frequency="4800 MHz", anharmonicity=-0.22, essential_levels=3)
    >>> qudit.frequency, qudit.levels, qudit.gives("guard_levels")
    (4.8, 5, False)
    """

    alternatives = (("self_kerr",), ("anharmonicity",))

    name: Annotated[str, Key(Name(), "The name by which other tables call it. Default: q0, q1, ...")] = ""
    frequency: Annotated[
        float, Key(_TRANSITION, "The 0-1 transition (GHz). Required, except for a circuit or a [hamiltonian].")
    ] = 0.0
    self_kerr: Annotated[float, Key(_KERR, "The self-Kerr ξ (GHz), which is positive for a transmon. Default: 0.")] = (
        0.0
    )
    anharmonicity: Annotated[float | None, Key(_KERR, "The anharmonicity −ξ (GHz), instead of self_kerr.")] = None
    essential_levels: Annotated[
        int, Key(Integer(1, MAX_DIMENSION), "How many levels the gate acts on; 1 for a spectator. Default: 2.")
    ] = 2
    guard_levels: Annotated[
        int, Key(Integer(0, MAX_DIMENSION), "How many more levels are simulated, to see leakage. Default: 2.")
    ] = 2
    rotating_frequency: Annotated[
        float,
        Key(_TRANSITION, "The frequency of its frame (GHz). Default: its own, a coupled group's mean, or else 0."),
    ] = 0.0
    t1: Annotated[float | None, Key(_LIFETIME, "The relaxation time (ns).")] = None
    t2: Annotated[float | None, Key(_LIFETIME, "The coherence time (ns), at most 2 t1.")] = None
    thermal_population: Annotated[float, Key(Real(0, 0.499), "Its excited population at rest. Default: 0.")] = 0.0
    max_frequency: Annotated[
        float | None,
        Key(_TRANSITION, "A split transmon's frequency at its sweet spot (GHz). Its flux drive is then in Phi0."),
    ] = None
    asymmetry: Annotated[float, Key(Real(0, 0.999), "The asymmetry of a split transmon's junctions. Default: 0.")] = 0.0
    ej: Annotated[float | None, Key(_JOSEPHSON, "E_J (GHz) of a circuit, instead of frequency and self_kerr.")] = None
    ec: Annotated[float | None, Key(_CHARGING, "E_C (GHz) of a circuit.")] = None
    ng: Annotated[float, Key(Real(-1, 1), "The offset charge of a transmon, in Cooper pairs. Default: 0.")] = 0.0
    el: Annotated[float | None, Key(_INDUCTIVE, "E_L (GHz), which makes the circuit a fluxonium.")] = None
    flux: Annotated[
        float | None, Key(Quantity(FLUX, 0.5, (0, 2)), "The flux through a fluxonium's loop (Phi0). Default: 0.5.")
    ] = None

    @property
    def circuit(self) -> Circuit | None:
        """The transmon or fluxonium that `ej` and `ec` describe, or None without them."""
        if self.ej is None or self.ec is None:
            return None
        circuit = Circuit(self.ej, self.ec, self.ng, self.el)
        return circuit if self.flux is None else circuit._replace(flux=self.flux)

    @property
    def lowest_frequency(self) -> float:
        """The frequency (GHz) of a split transmon at half a flux quantum."""
        return ((self.max_frequency or 0) + self.self_kerr) * self.asymmetry**0.5 - self.self_kerr

    @property
    def levels(self) -> int:
        return self.essential_levels + self.guard_levels

    @property
    def thermal_ratio(self) -> float:
        """At rest, the populations fall by this ratio from each level to the next."""
        ratio = excited = self.thermal_population
        for _ in range(_THERMAL_ROUNDS if excited else 0):
            ratio = excited + (1 - excited) * ratio**self.levels
        return ratio

    @property
    def thermal_populations(self) -> list[float]:
        """At rest, its levels have these populations. Those above |0⟩ sum to `thermal_population`."""
        ratio = self.thermal_ratio
        return [(1 - self.thermal_population) * ratio**level for level in range(self.levels)]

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
        defaults = defaults_of(Qudit)
        given = [key for key in CIRCUIT_KEYS if getattr(self, key) != defaults[key]]
        for key in ("ej", "ec"):
            if given and key not in given:
                report.refuse((*path, key), f"is missing; {given[0]} belongs to a circuit, which needs both ej and ec")
        if self.circuit is None:
            return
        if self.flux is not None and self.el is None:
            report.refuse((*path, "flux"), "belongs to a fluxonium; add its el, or for a transmon give ej at that flux")
        if self.ng and self.el is not None:
            report.refuse((*path, "ng"), "has no effect on a fluxonium, whose inductance screens it; remove it")
        for key in ("self_kerr", "anharmonicity", "max_frequency"):
            if getattr(self, key):
                report.refuse(
                    (*path, key), "cannot be given for a circuit, whose ej and ec set its levels; keep one kind"
                )


def default_qudit_name(index: int) -> str:
    return f"q{index}"


class Coupling(Table):
    """The interaction of two qudits p and q.

    >>> Coupling(qudits=("a", "b"), exchange="2 MHz").exchange
    0.002
    """

    qudits: Annotated[tuple[str, str], Key(PAIR, "The names of the two qudits.")]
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
        Key(Choice(get_args(Frequencies)), "Frequencies are bare (default), or measured on the coupled device."),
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

    drift: Annotated[Matrix, Key(MatrixKind(), "A Hermitian matrix over all levels, as rows or as a file name.")]
    unit: Annotated[DriftUnit, Key(Choice(get_args(DriftUnit)), "The unit of the drift's entries. Default: GHz.")] = (
        "GHz"
    )
    frame: Annotated[
        DriftFrame, Key(Choice(get_args(DriftFrame)), "The frame in which the drift is written. Default: rotating.")
    ] = "rotating"

    def check(self, path: KeyPath, report: Report) -> None:
        # Within a spec, the drift's size and unit are checked first.
        if not path and report.trusts(path, "drift"):
            with report.checking("drift"):
                self.drift.hermitian()
