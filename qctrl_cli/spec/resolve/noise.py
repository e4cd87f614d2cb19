"""The checks and defaults of [[noise]]. A scan chooses its parameter in the same way."""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

from qctrl_cli.spec.formats.toml_text import KeyPath
from qctrl_cli.spec.limits import MAX_NOISE_NODES
from qctrl_cli.spec.resolve.device import Device
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.schema.wording import show
from qctrl_cli.spec.tables.drive import Drive
from qctrl_cli.spec.tables.noise import KEYS_USED, Noise, Variation
from qctrl_cli.spec.tables.task import Gate

V = TypeVar("V", bound=Variation)

EACH = "each"
_FEWER_POINTS = (3, 2)
_BUILT_IN_TERMS = ("anharmonicity", "self_kerr", "exchange", "cross_kerr")


def resolve_noise(
    sources: Sequence[Noise], device: Device, drives: Sequence[Drive], gate: Gate, report: Report
) -> tuple[Noise, ...]:
    """Name the qudit of every source, and replace a source on "each" by one for each of the gate's qudits."""
    resolved: list[Noise] = []
    with_free_points: list[int] = []
    written_at: dict[KeyPath, KeyPath] = {}
    for index, source in enumerate(sources):
        path = ("noise", index)
        is_on_each = source.qudit == EACH and EACH not in device.qudits
        for copy in _one_for_each(source, path, drives, gate, report) if is_on_each else [source]:
            if is_on_each and not source.has("points"):
                with_free_points.append(len(resolved))
            written_at["noise", len(resolved)] = report.in_whole(path)
            resolved.append(resolve_variation(copy, path, device, drives, report))
    if not report.problems:
        report.places = {**report.places, **written_at}
    # The default number of points gives way where it would put "each" above the limit.
    for points in _FEWER_POINTS:
        if _count_nodes(resolved) > MAX_NOISE_NODES:
            for place in with_free_points:
                resolved[place] = resolved[place].resolved(points=points)
    if (nodes := _count_nodes(resolved)) > MAX_NOISE_NODES:
        report.refuse(
            ("noise",),
            f"the points {show([source.points for source in resolved])} multiply to {show(nodes)} nodes, "
            f"above the limit of {MAX_NOISE_NODES:,}; use fewer points (3 to 5 are often enough)",
        )
    return tuple(resolved)


def _count_nodes(sources: Sequence[Noise]) -> int:
    return math.prod(source.points for source in sources)


def _one_for_each(source: Noise, path: KeyPath, drives: Sequence[Drive], gate: Gate, report: Report) -> list[Noise]:
    """Copy the source for each of the gate's qudits. One that has no drive has no amplitude to vary."""
    if report.problems:
        return []
    driven = {drive.qudit for drive in drives}
    names = [name for name in gate.qudits if source.parameter != "amplitude" or name in driven]
    if not names:
        report.refuse((*path, "qudit"), "none of the gate's qudits has a drive; leave qudit out to vary every drive")
    return [source.resolved(qudit=name) for name in names]


def resolve_variation(variation: V, path: KeyPath, device: Device, drives: Sequence[Drive], report: Report) -> V:
    if not (device.names_known and report.trusts(path, "parameter")):
        return variation
    parameter = variation.parameter
    used = KEYS_USED[parameter]
    if not report.trusts(path, *used):
        return variation
    if device.has_drift_matrix and parameter in _BUILT_IN_TERMS:
        fix = "use level_shift, frequency or amplitude"
        report.refuse((*path, "parameter"), f"a drift from [hamiltonian] has no {parameter} to move; {fix}")
        return variation
    update: dict[str, Any] = {}
    with report.checking(*path, used[0]):
        if "qudits" in used:
            update["qudits"] = _pair(variation, device)
        elif parameter != "amplitude":
            update["qudit"] = device.find(variation.qudit).name
        elif variation.qudit:
            name = device.find(variation.qudit).name
            if not report.problems and all(drive.qudit != name for drive in drives):
                raise ValueError(f"{name} has no drive whose amplitude could move")
    if "pattern" in used and "qudit" in update and device.sizes_known:
        with report.checking(*path, "pattern"):
            _check_pattern(variation.pattern, update["qudit"], device)
    return variation.resolved(**update)


def _pair(variation: Variation, device: Device) -> tuple[str, str] | None:
    pair = variation.qudits
    if pair is None:
        if len(device.couplings) != 1:
            raise ValueError(f"is missing; name the two qudits whose {variation.parameter} moves")
        if not device.frames_known:
            return None
        pair = device.couplings[0].qudits
    first, second = map(device.find, pair)
    apart = device.frames_known and device.has_rotating_wave and first.rotating_frequency != second.rotating_frequency
    if variation.parameter == "exchange" and apart:
        raise ValueError(
            f"exchange between {first.name} and {second.name} needs one frame for both; "
            "give them the same rotating_frequency"
        )
    return pair


def _check_pattern(pattern: tuple[float, ...] | None, name: str, device: Device) -> None:
    levels = device.qudits[name].levels
    if pattern is None or len(pattern) != levels:
        cause = "is missing" if pattern is None else f"has {len(pattern)} entries"
        raise ValueError(f"{cause}; give one for each of the {levels} levels of {name}, guard levels included")
    if not any(pattern):
        raise ValueError("is all zero, so no level would move")
