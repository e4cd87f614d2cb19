"""Fits the target of [gate] to its qudits when a spec is loaded, and gives it as arrays afterwards."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qctrl_cli.matrix import Matrix
from qctrl_cli.spec.limits import MAX_GATE_MATRIX_SIZE, MAX_STATES_UP_TO_LOCAL
from qctrl_cli.spec.resolve.device import Device
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.schema.wording import show
from qctrl_cli.spec.tables.device import Qudit
from qctrl_cli.spec.tables.gates import GATES, QUBIT, embed, named_gate
from qctrl_cli.spec.tables.kets import ANY, State, fit_ket, ket_levels, parse_ket
from qctrl_cli.spec.tables.sections import Sections
from qctrl_cli.spec.tables.task import STATE_KEYS, TARGET_KEYS, Gate, advice_for_idle
from qctrl_cli.spec.tables.transfers import EXACT, TYPED, StateTransfer, orthonormal


def gate_columns(spec: Sections) -> tuple[np.ndarray, np.ndarray]:
    """Return the initial and the final states as columns, over the essential states of gate.qudits.

    The first qudit is the slowest index. A gate V gives the identity and V, and a state transfer one column each.
    A reset gives the identity, and its end in each column. Several transfers give an orthonormal basis of their starts,
    and the image of that basis.
    """
    gate = spec.gate
    essential = {qudit.name: qudit.essential_levels for qudit in spec.qudits}
    sizes = [essential[name] for name in gate.qudits]
    size = math.prod(sizes)
    if gate.states is not None:
        return _columns(gate.states, sizes)[:2]
    if gate.from_state is not None and gate.to_state is not None:
        initial = np.eye(size, dtype=complex) if gate.is_reset else _column(gate.from_state, sizes)
        return initial, np.tile(_column(gate.to_state, sizes), initial.shape[1])
    if gate.matrix is not None:
        block: Any = gate.matrix.array
    elif len(gate.names) > 1:
        each = (GATES[name].matrix(own, gate.angle or 0.0) for name, own in zip(gate.names, sizes, strict=True))
        block = functools.reduce(np.kron, map(np.asarray, each))
    else:
        entry = named_gate(gate.names[0], gate.levels is not None)
        block = entry.matrix(2 if gate.levels else size, gate.angle or 0.0)
    return np.eye(size, dtype=complex), embed(block, gate.levels or range(size), size)


def _column(state: State, sizes: Sequence[int]) -> np.ndarray:
    if not isinstance(state, str):
        return np.array(state, complex)[:, None]
    column = np.zeros(sizes, complex)
    column[parse_ket(state)] = 1
    return column.reshape(-1, 1)


def _columns(transfers: Sequence[StateTransfer], sizes: Sequence[int]) -> tuple[np.ndarray, np.ndarray, float]:
    starts, ends = (np.hstack([_column(state, sizes) for state in side]) for side in zip(*transfers, strict=True))
    return orthonormal(starts, ends)


def resolve_gate(gate: Gate, device: Device, report: Report) -> Gate:
    qudits: list[Qudit] = []
    for name in gate.named_idle(device.qudits) if device.names_known else ():
        try:
            device.find(name)
        except ValueError as error:
            report.refuse(("gate", "idle"), f"{error}{advice_for_idle(name)}")
    for name in gate.ignore if device.names_known else ():
        with report.checking("gate", "ignore"):
            device.find(name)
    if device.names_known and report.trusts(("gate",), "qudits", "ignore"):
        with report.checking("gate", "qudits"):
            qudits = [device.find(name) for name in gate.qudits] or _default_qudits(gate, device)
    if not (qudits and device.sizes_known and report.trusts(("gate",), *TARGET_KEYS, "levels")):
        return gate

    if gate.up_to and not gate.is_reset:
        with report.checking("gate", "up_to"):
            _check_up_to(gate, qudits, device)
    update: dict[str, Any] = {"qudits": tuple(qudit.name for qudit in qudits), "file": None}
    key = next(filter(gate.has, TARGET_KEYS))
    if key in STATE_KEYS:
        for key in STATE_KEYS:
            with report.checking("gate", key):
                update[key] = _fit_state(getattr(gate, key), qudits, key, report)
    elif gate.states is not None:
        with report.checking("gate", key):
            update[key] = _fit_transfers(gate.states, qudits, report)
    elif gate.levels is None or _levels_fit(gate.levels, qudits, report):
        with report.checking("gate", key):
            if len(gate.names) > 1:
                _fit_names(gate.names, qudits)
            elif gate.names:
                _fit_name(gate.names[0], gate, qudits)
            else:
                update["matrix"] = _fit_matrix(getattr(gate, key), gate, qudits, key, report)
    return gate.resolved(**update)


def _check_up_to(gate: Gate, qudits: Sequence[Qudit], device: Device) -> None:
    if len(_active(qudits)) < 2:
        raise ValueError(
            f"needs two or more qudits, but the gate is on {_describe(qudits)}, where the free rotations alone would "
            "make it; remove it, or free only the Z phase with virtual_z = true"
        )
    size = math.prod(qudit.essential_levels for qudit in device.qudits.values() if qudit.name not in gate.ignore)
    if size > MAX_STATES_UP_TO_LOCAL:
        raise ValueError(
            f"the rotations can be fitted for at most {MAX_STATES_UP_TO_LOCAL} essential states, not {size:,}; "
            "use fewer qudits, or virtual_z = true in its place"
        )


def _default_qudits(gate: Gate, device: Device) -> list[Qudit]:
    """Take those that are neither idle nor ignored. Spectators are left out, unless a ket gives their levels too."""
    qudits = [qudit for qudit in device.qudits.values() if qudit.name not in gate.idle + gate.ignore]
    if not qudits and gate.ignore:
        raise ValueError("no qudit is left for the gate; take those that it acts on out of gate.ignore")
    if not qudits and gate.idle:
        raise ValueError("every qudit is idle; take those that the gate acts on out of gate.idle")
    states = [gate.from_state, gate.to_state, *(state for transfer in gate.states or () for state in transfer)]
    kets = [state for state in states if isinstance(state, str) and state != ANY]
    if any(len(ket_levels(ket, len(qudits))) == len(qudits) for ket in kets):
        return qudits
    return _active(qudits) or qudits


def _active(qudits: Sequence[Qudit]) -> list[Qudit]:
    """Leave out the spectators, which have only one essential level."""
    return [qudit for qudit in qudits if qudit.essential_levels > 1]


def _describe(qudits: Sequence[Qudit]) -> str:
    return ", ".join(f"{qudit.name} (essential_levels = {qudit.essential_levels})" for qudit in qudits)


def _levels_fit(levels: tuple[int, int], qudits: Sequence[Qudit], report: Report) -> bool:
    with report.checking("gate", "levels"):
        qudit, *others = _active(qudits) or qudits[:1]
        if others:
            raise ValueError(f'applies to one qudit; choose it, as in qudits = ["{qudit.name}"]')
        if max(levels) >= qudit.essential_levels:
            raise ValueError(
                f"level {max(levels)} is not among the essential levels of {qudit.name}, 0 to "
                f"{qudit.essential_levels - 1}; set its essential_levels = {max(levels) + 1}"
            )
        return True
    return False


def _fit_name(name: str, gate: Gate, qudits: Sequence[Qudit]) -> None:
    fit = named_gate(name, gate.levels is not None).fit
    sizes = tuple(qudit.essential_levels for qudit in _active(qudits))
    if gate.levels:
        if not fit.accepts((2,)):
            raise ValueError(f"{name} acts on {fit.description}, not on two levels; remove levels")
    elif not fit.accepts(sizes):
        on_levels = len(sizes) == 1 and named_gate(name, on_levels=True).fit is QUBIT
        fix = f"choose two levels, as in levels = [0, {sizes[0] - 1}]" if on_levels else "set gate.qudits"
        if len(sizes) == len(qudits) > 1 and all(fit.accepts((size,)) for size in sizes):
            fix += f", give one for each as in name = {show([name] * len(sizes))}"
        raise ValueError(
            f"{name} acts on {fit.description}, but here it is on {_describe(qudits)}; "
            f"{fix}, or change essential_levels"
        )


def _fit_names(names: Sequence[str], qudits: Sequence[Qudit]) -> None:
    """Check simultaneous gates, of which each acts on its own qudit."""
    if len(names) != len(qudits):
        raise ValueError(
            f"has {len(names)} names, but the gate is on {', '.join(qudit.name for qudit in qudits)}; give one for "
            'each of gate.qudits, with "identity" for one that idles. To optimize them separately, use a [sweep]'
        )
    for name, qudit in zip(names, qudits, strict=True):
        if not GATES[name].fit.accepts((qudit.essential_levels,)):
            raise ValueError(
                f"{name} acts on {GATES[name].fit.description}, but in this list it is on {_describe([qudit])}; "
                "choose another name, or give the whole gate as a matrix"
            )


def _fit_matrix(matrix: Matrix, gate: Gate, qudits: Sequence[Qudit], key: str, report: Report) -> Matrix:
    size = 2 if gate.levels else math.prod(qudit.essential_levels for qudit in qudits)
    if matrix.size != size:
        space = "two levels" if gate.levels else f"{_describe(qudits)}; guard levels do not count"
        raise ValueError(f"has size {matrix.size}, but must have size {size} to act on {space}")
    if size > MAX_GATE_MATRIX_SIZE:
        raise ValueError(f"a gate matrix of size {size:,} is above the limit of {MAX_GATE_MATRIX_SIZE:,}")
    defect = np.abs(matrix.array.conj().T @ matrix.array - np.eye(size)).max()
    if defect <= EXACT:
        return matrix
    if defect > TYPED:
        raise ValueError(
            f"is not unitary: V†V differs from the identity by {defect:.2g}; "
            "check the signs and the normalization, and give at least four decimals"
        )
    report.note(("gate", key), f"was unitary only to {defect:.1g}; projected to the nearest unitary")
    left, _, right = np.linalg.svd(matrix.array)
    return Matrix.from_array(left @ right)


def _fit_transfers(
    transfers: Sequence[StateTransfer], qudits: Sequence[Qudit], report: Report
) -> tuple[StateTransfer, ...]:
    fitted = []
    for number, transfer in enumerate(transfers, 1):
        try:
            fitted.append(StateTransfer(*(_fit_state(state, qudits, "states", report) for state in transfer)))
        except ValueError as error:
            raise ValueError(f"transfer {number}: {error}") from None
    _, _, defect = _columns(fitted, [qudit.essential_levels for qudit in qudits])
    if defect > EXACT:
        report.note(("gate", "states"), f"fit a unitary only to {defect:.1g}; the nearest one is the target")
    return tuple(fitted)


def _fit_state(state: State, qudits: Sequence[Qudit], key: str, report: Report) -> State:
    sizes = [qudit.essential_levels for qudit in qudits]
    if isinstance(state, str):
        return state if state == ANY else fit_ket(state, [qudit.name for qudit in qudits], sizes, "essential levels")
    if len(state) != math.prod(sizes):
        raise ValueError(
            f"has {len(state)} amplitudes, but needs {math.prod(sizes)} for {_describe(qudits)}; "
            'a ket goes in quotes, as in "0,1"'
        )
    norm = math.hypot(*map(abs, state))
    if abs(norm**2 - 1) <= EXACT:
        return state
    if abs(norm**2 - 1) > TYPED:
        raise ValueError(f"has norm {norm:.6g}; scale the amplitudes to norm 1, with at least four decimals")
    report.note(("gate", key), f"had norm {norm:.9g}; normalized")
    return tuple(amplitude / norm for amplitude in state)
