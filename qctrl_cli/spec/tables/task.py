"""The tables that describe the task: the gate, the shape of the controls, and how to solve for them."""

import itertools
import math
from collections.abc import Container
from typing import Annotated, Any, Literal, get_args

from pydantic import Field

from qctrl_cli.matrix import Matrix
from qctrl_cli.spec import limits
from qctrl_cli.spec.formats.matrix_input import MatrixKind
from qctrl_cli.spec.formats.toml_text import KeyPath
from qctrl_cli.spec.schema.kinds import Choice, FilePath, Integer, ListOf, Name, Option, Real, Switch, TableOf
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.schema.table import Key, Table
from qctrl_cli.spec.schema.units import AMPLITUDE, ANGLE, SLEW, TIME, WALL_TIME, Quantity
from qctrl_cli.spec.schema.wording import closest
from qctrl_cli.spec.tables.drive import CARRIERS, Carriers
from qctrl_cli.spec.tables.gates import GATES, GateNames
from qctrl_cli.spec.tables.kets import ANY, State, StateKind
from qctrl_cli.spec.tables.transfers import StateTransfer, TransfersKind

Frame = Literal["qudit", "rotating", "lab"]
Basis = Literal["bare", "dressed"]
UpTo = Literal["local"]
Integrator = Literal["auto", "stormer-verlet", "splitting"]
Equation = Literal["schroedinger", "lindblad"]
Hessian = Literal["auto", "gauss-newton", "bfgs", "limited-memory"]
Cost = Literal["energy", "roughness"]
Shape = Literal["splines", "samples"]

TARGET_KEYS = ("name", "matrix", "file", "from_state", "to_state", "states")
STATE_KEYS = ("from_state", "to_state")
# In `gate.idle`, either spelling stands for every qubit that is coupled to one of the gate's.
NEIGHBOURS = ("neighbours", "neighbors")

_DURATION = Quantity(TIME, 200, (0.5, 1e6), "positive")
_TIME_LIMIT = Quantity(WALL_TIME, sign="positive", sign_advice="for no limit, leave the key out")
_ANGLE = Quantity(ANGLE, plausible=(0, 4 * math.pi + 0.01))
_LEVEL_PAIR = ListOf(Integer(0, limits.MAX_DIMENSION), 2, 2, distinct=True)
_NAMES = ListOf(Name(), 1, limits.MAX_TABLES, distinct=True)
_GOAL = Real(0, 1, strict=True)
_WEIGHT = Real(0)
_SPELLINGS = {"schrodinger": "schroedinger", "schrödinger": "schroedinger"}
# To start and end at zero, a pulse holds its first two and its last two splines at zero.
_FEWEST_SPLINES_WITH_ZERO_ENDS = 5


def advice_for_idle(name: str) -> str:
    """Word an addition to the refusal of an unknown idle qudit, in case its name is a misspelling of "neighbours"."""
    return '. For all the neighbours, write idle = "neighbours"' if closest(name, NEIGHBOURS) else ""


class Gate(Table):
    """The target: a named gate, a matrix, or transfers from some states to others.

    >>> Gate(name="rx", angle="180 deg", duration="0.1 us").duration
    100.0
    """

    alternatives = (("name",), ("matrix",), ("file",), ("from_state", "to_state"), ("states",))

    name: Annotated[
        str | tuple[str, ...] | None, Key(GateNames(), "A named gate, in any case, or a list with one for each qudit.")
    ] = None
    matrix: Annotated[Matrix | None, Key(MatrixKind(), "A unitary over the essential states.")] = None
    file: Annotated[Matrix | None, Key(MatrixKind(), "A .npy or text file that holds such a unitary.")] = None
    from_state: Annotated[
        State | None, Key(StateKind(), 'The start of a transfer: a ket such as "0,1", amplitudes, or "any" to reset.')
    ] = None
    to_state: Annotated[State | None, Key(StateKind(), "The end of the transfer, in the same form.")] = None
    states: Annotated[
        tuple[StateTransfer, ...] | None,
        Key(TransfersKind(), "Transfers, each with from and to, that keep their phases."),
    ] = None
    qudits: Annotated[
        tuple[str, ...],
        Key(_NAMES, "The qudits it acts on, control first. Default: all but the spectators, in file order."),
    ] = ()
    idle: Annotated[
        tuple[str, ...],
        Key(
            ListOf(Name(), 0, limits.MAX_TABLES, distinct=True),
            'Qudits that must get the identity: names, or "neighbours".',
        ),
    ] = ()
    ignore: Annotated[
        tuple[str, ...],
        Key(ListOf(Name(), 0, limits.MAX_TABLES, distinct=True), "Qudits whose final states do not count."),
    ] = ()
    duration: Annotated[float, Key(_DURATION, "The length of the pulse (ns).")]
    frame: Annotated[Frame, Key(Choice(get_args(Frame)), "The frame in which the target holds. Default: qudit.")] = (
        "qudit"
    )
    levels: Annotated[
        tuple[int, int] | None, Key(_LEVEL_PAIR, "Puts a two-level gate on these levels of one qudit.")
    ] = None
    angle: Annotated[float | None, Key(_ANGLE, "The angle of rx, ry, rz or cphase (radians).")] = None
    basis: Annotated[
        Basis,
        Key(Choice(get_args(Basis)), "The target's states are bare (default), or dressed: the drift's eigenstates."),
    ] = "bare"
    virtual_z: Annotated[bool, Key(Switch(), "Leaves each qudit's Z phase free. Default: false.")] = False
    up_to: Annotated[
        UpTo | None,
        Key(Choice(get_args(UpTo)), 'With "local", any single-qudit rotations before and after are free.'),
    ] = None

    @property
    def names(self) -> tuple[str, ...]:
        """This is `name` as a tuple. It has several entries for simultaneous gates, and none without a name."""
        return (self.name,) if isinstance(self.name, str) else self.name or ()

    @property
    def is_reset(self) -> bool:
        return self.from_state == ANY

    @property
    def is_transfer(self) -> bool:
        """Whether the target is given by states, and not as a whole unitary."""
        return self.from_state is not None or self.states is not None

    @property
    def title(self) -> str:
        if self.is_reset:
            name = "a reset"
        elif self.is_transfer:
            name = "state transfers" if self.states else "a state transfer"
        else:
            name = ", ".join(self.names) or "a matrix"
        beside = " up to local rotations" if self.up_to else ""
        beside += f", with {', '.join(self.idle)} idle" if self.idle else ""
        beside += f", ignoring {', '.join(self.ignore)}" if self.ignore else ""
        return f"{name} on {', '.join(self.qudits)}{beside}; {self.frame} frame, {self.basis} basis"

    def named_idle(self, qudits: Container[str]) -> tuple[str, ...]:
        """List the entries of `idle` that name a qudit. "neighbours" does so only if it is among `qudits`."""
        return tuple(name for name in self.idle if name in qudits or name not in NEIGHBOURS)

    def asks_for_neighbours(self, qudits: Container[str]) -> bool:
        return self.named_idle(qudits) != self.idle

    def check(self, path: KeyPath, report: Report) -> None:
        for first, second in itertools.combinations(("qudits", "idle", "ignore"), 2):
            if both := [name for name in getattr(self, second) if name in getattr(self, first)]:
                report.refuse((*path, second), f"{both[0]} is in gate.{first} too; take it out of one of them")
        if self.up_to and self.is_reset:
            report.refuse((*path, "up_to"), "is for a gate or a transfer, and not for a reset; remove it")
        if self.idle and self.is_reset:
            report.refuse((*path, "idle"), "a reset is judged without phases, so it cannot hold an identity; remove it")
        if not report.trusts(path, *TARGET_KEYS):
            return
        if not any(map(self.has, TARGET_KEYS)):
            report.refuse((*path, "name"), "is missing; give name, matrix, file, states, or from_state and to_state")
            return
        if any(map(self.has, STATE_KEYS)):
            for key in STATE_KEYS:
                if not self.has(key):
                    report.refuse((*path, key), "is missing; a state transfer needs from_state and to_state")
            if self.to_state == ANY:
                report.refuse((*path, "to_state"), 'only from_state may be "any"; give a ket, such as "0"')
        if self.levels and self.is_transfer:
            report.refuse((*path, "levels"), "is not used by a state transfer; remove it")
        if self.levels and len(self.names) > 1:
            report.refuse((*path, "levels"), "applies to one gate, and not to a list of names; give a matrix instead")
        with_angle = [name for name in self.names if GATES[name].takes_angle]
        if with_angle and self.angle is None and report.trusts(path, "angle"):
            report.refuse((*path, "angle"), f'is missing; {with_angle[0]} needs one, as in angle = "90 deg"')
        if not with_angle and self.angle is not None:
            users = ", ".join(name for name, entry in GATES.items() if entry.takes_angle)
            report.refuse((*path, "angle"), f"is used only by {users}; remove it")


class Controls(Table):
    """The shape and the limits of every drive's waveform.

    >>> Controls(splines=10, max_amplitude="40 MHz").max_amplitude
    0.04
    """

    splines: Annotated[
        int | None,
        Key(
            Integer(3, limits.MAX_PARAMETERS // 2),
            "The number of splines for each carrier. Default: from the duration.",
        ),
    ] = None
    carriers: Annotated[Carriers, Key(CARRIERS, 'Offsets from the rotating frequency (GHz), or "auto" (default).')] = (
        "auto"
    )
    max_coefficient: Annotated[
        float | None, Key(AMPLITUDE, "A bound on each real and imaginary spline coefficient (GHz).")
    ] = None
    max_amplitude: Annotated[float | None, Key(AMPLITUDE, "A bound on |d(t)| at every instant (GHz).")] = None
    zero_at_ends: Annotated[bool, Key(Switch(), "The pulse starts and ends at zero. Default: true.")] = True
    shape: Annotated[
        Shape,
        Key(Choice(get_args(Shape)), "What is optimized: splines (default), or each of the instrument's samples."),
    ] = "splines"
    max_slew: Annotated[float | None, Key(SLEW, "A bound on the rate of change (GHz/ns).")] = None

    def check(self, path: KeyPath, report: Report) -> None:
        too_few = self.splines is not None and self.splines < _FEWEST_SPLINES_WITH_ZERO_ENDS
        if too_few and self.zero_at_ends and report.trusts(path, "zero_at_ends"):
            report.refuse(
                (*path, "splines"),
                f"zero_at_ends holds two splines at each end at zero, which leaves none of {self.splines}; "
                f"use at least {_FEWEST_SPLINES_WITH_ZERO_ENDS}, or set zero_at_ends = false",
            )


class Guard(Table):
    """The weights of the guard states in the leakage.

    >>> Guard(states={"2,2": 0.1}).states
    {'2,2': 0.1}
    """

    weight: Annotated[float, Key(_WEIGHT, "The weight of a state with a qudit in its top level. Default: 1.")] = 1.0
    falloff: Annotated[
        float, Key(Real(0, 1), "The factor on the weight for each level further down. Default: 1e-3.")
    ] = 1e-3
    states: Annotated[dict[str, float], Key(TableOf(_WEIGHT), "Weights of single guard states, by ket.")] = Field(
        default_factory=dict
    )
    adaptive: Annotated[
        bool, Key(Switch(), "The optimizer may lighten the leakage term. Default: true unless weights are given.")
    ] = True


class Solver(Table):
    """The time integration.

    >>> Solver(integrator="Stormer Verlet", steps=4000).integrator
    'stormer-verlet'
    """

    alternatives = (("steps",), ("steps_per_period",))

    equation: Annotated[
        Equation,
        Key(
            Choice(get_args(Equation), _SPELLINGS),
            "The equation of motion: schroedinger (default), or lindblad for decay.",
        ),
    ] = "schroedinger"
    integrator: Annotated[
        Integrator, Key(Choice(get_args(Integrator)), "The method of time stepping. Default: auto.")
    ] = "auto"
    steps: Annotated[
        int | None, Key(Integer(1, limits.MAX_STEPS), "The number of time steps. Default: chosen by measured error.")
    ] = None
    steps_per_period: Annotated[
        float | None, Key(Real(0, limits.MAX_STEPS, strict=True), "The steps in the shortest period, instead of steps.")
    ] = None


class _FirstGuess(FilePath):
    """A file's name. In Python it may also be a result or a pulse, and the spec then holds that pulse."""

    def read(self, value: Any) -> Any:
        pulse = getattr(value, "pulse", value)
        return pulse if hasattr(pulse, "waveforms") else super().read(value)

    def write(self, value: Any) -> Any:
        return super().write(value) if isinstance(value, str) else value


class Optimizer(Table):
    """The goals and the effort.

    >>> Optimizer(target_infidelity=1e-5, time_limit="10 min").time_limit
    600.0
    """

    target_infidelity: Annotated[
        float, Key(_GOAL, "The goal for the verified infidelity. Default: 1e-4, or with lindblad a converged minimum.")
    ] = 1e-4
    verify_levels: Annotated[bool, Key(Switch(), "The goal must also hold with more levels. Default: true.")] = True
    seed: Annotated[int, Key(Integer(0, limits.MAX_SEED), "The seed of the random start. Default: 0.")] = 0
    max_leakage: Annotated[float | None, Key(Real(0, strict=True), "A goal for the verified leakage.")] = None
    max_iterations: Annotated[
        int, Key(Integer(0, limits.MAX_ITERATIONS), "The most iterations, over all restarts. Default: 5000.")
    ] = 5000
    time_limit: Annotated[
        float | None, Key(_TIME_LIMIT, 'The wall-clock limit in seconds, or as "10 min" or "01:30:00".')
    ] = None
    restarts: Annotated[int, Key(Integer(0, limits.MAX_RESTARTS), "The most new starts after a stall. Default: 8.")] = 8
    tikhonov: Annotated[float, Key(_WEIGHT, "The weight of the mean squared coefficient. Default: 0.")] = 0.0
    minimize: Annotated[
        Cost | None, Key(Choice(get_args(Cost)), "Among the pulses that meet the goals, look for the least of this.")
    ] = None
    initial: Annotated[Any, Key(_FirstGuess(), "A pulse, sample or coefficient file to start from.")] = None
    hessian: Annotated[
        Hessian,
        Key(
            Choice(get_args(Hessian), {"l-bfgs": "limited-memory"}), "How IPOPT estimates the curvature. Default: auto."
        ),
    ] = "auto"
    ipopt: Annotated[dict[str, int | float | str], Key(TableOf(Option()), "Options passed to IPOPT as they are.")] = (
        Field(default_factory=dict)
    )

    @classmethod
    def may_be_none(cls, key: str) -> bool:
        # Under decay, no target means another goal than the default target does.
        return key == "target_infidelity" or super().may_be_none(key)
