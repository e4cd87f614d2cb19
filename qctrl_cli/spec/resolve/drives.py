"""Checks the drives, their controls and the guard weights, and fills in their defaults."""

from collections.abc import Sequence
from typing import Any

from qctrl_cli.matrix import Matrix
from qctrl_cli.spec.formats.toml_text import KeyPath
from qctrl_cli.spec.resolve.device import Device
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.schema.wording import show
from qctrl_cli.spec.tables.device import Qudit
from qctrl_cli.spec.tables.drive import Drive
from qctrl_cli.spec.tables.drive_kinds import default_drive_name
from qctrl_cli.spec.tables.kets import fit_ket, parse_ket
from qctrl_cli.spec.tables.task import Controls, Guard

_PLAIN_DRIVE = Drive()


def resolve_drives(drives: Sequence[Drive], controls: Controls, device: Device, report: Report) -> tuple[Drive, ...]:
    if not device.names_known:
        return ()
    if not drives:
        drives = [_PLAIN_DRIVE.resolved(qudit=name) for name in device.qudits]
    resolved: dict[str, Drive] = {}
    for index, drive in enumerate(drives):
        path = ("drive", index)
        if not report.trusts(path, "qudit", "type", "name"):
            continue
        with report.checking(*path, "qudit"):
            qudit = device.find(drive.qudit)
            name = drive.name or default_drive_name(qudit.name, drive.type)
            if name in resolved:
                report.refuse((*path, "name"), f"two drives are named {show(name)}; give each its own name")
            else:
                report.names[path] = name
            if drive.kind.tunes_qudit and qudit.el:
                report.refuse(
                    (*path, "type"),
                    'a flux drive acts through a†a, and flux does not act so on a fluxonium; set type = "real", '
                    "and give its operator",
                )
            update: dict[str, Any] = {"qudit": qudit.name, "name": name}
            if report.trusts(path, "operator"):
                with report.checking(*path, "operator"):
                    update["operator"] = _checked_operator(drive, qudit, device)
            _note_absolute_carriers(drive, controls, qudit, path, report)
            resolved[name] = drive.resolved(**update)
    return tuple(resolved.values())


def _checked_operator(drive: Drive, qudit: Qudit, device: Device) -> Matrix | None:
    operator = drive.operator
    if operator is None:
        return None
    device.check_operator_size(operator.size, qudit)
    return operator.hermitian() if drive.kind.needs_operator else operator


def _note_absolute_carriers(drive: Drive, controls: Controls, qudit: Qudit, path: KeyPath, report: Report) -> None:
    carriers, table = (drive.carriers, path) if drive.carriers else (controls.carriers, ("controls",))
    if carriers == "auto" or drive.kind.is_real or qudit.rotating_frequency < 1:
        return
    for carrier in carriers:
        if abs(carrier / qudit.rotating_frequency - 1) < 0.25:
            offset = carrier - qudit.rotating_frequency
            report.note(
                (*table, "carriers"),
                f"{carrier:g} GHz looks like a laboratory frequency, but carriers are offsets from the "
                f"rotating frequency; for {qudit.name} that would be {offset:.6g} GHz",
            )
            return


def resolve_guard(guard: Guard, device: Device, report: Report) -> Guard:
    adaptive = guard.adaptive if guard.has("adaptive") else not (guard.has("weight") or guard.states)
    qudits = list(device.qudits.values())
    states: dict[str, float] = {}
    for text, weight in guard.states.items() if device.sizes_known else ():
        with report.checking("guard", "states", text):
            ket = fit_ket(text, list(device.qudits), [qudit.levels for qudit in qudits], "levels")
            if all(level < qudit.essential_levels for level, qudit in zip(parse_ket(ket), qudits, strict=True)):
                raise ValueError(f"|{ket}> is an essential state; only guard states have a weight")
            if ket in states:
                raise ValueError(f"|{ket}> is given twice; keep one")
            states[ket] = weight
    return guard.resolved(adaptive=adaptive, states=states)
