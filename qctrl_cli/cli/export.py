"""The command `qctrl export`."""

from __future__ import annotations

from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from qctrl_cli.cli import console
from qctrl_cli.cli.options import Json
from qctrl_cli.cli.summary import describe_start_time

_BY_DRIVE = "[DRIVE=]FREQ"


class ReconstructionChoice(StrEnum):
    HOLD = "hold"
    INTERPOLATE = "interpolate"


def export(
    pulse: Annotated[
        list[Path],
        typer.Argument(metavar="PULSE...", help="Pulse files, or the folders of sweeps.", show_default=False),
    ],
    output: Annotated[Path, typer.Option("-o", "--output", help="The file to write.")],
    format_name: Annotated[
        str | None,
        typer.Option("--format", help="csv, openpulse, qua, qblox or juqbox. Default: by the file's extension."),
    ] = None,
    models: Annotated[
        list[str] | None,
        typer.Option("--model", metavar="[DRIVE=]NAME", help="The instrument, such as qblox-qcm-rf or opx1000-mw."),
    ] = None,
    rate: Annotated[
        str | None, typer.Option(metavar="FREQ", help="Sample rate, such as 2.4GHz. Default for qua and qblox: 1GHz.")
    ] = None,
    oscillators: Annotated[
        list[str] | None,
        typer.Option(
            "--lo",
            metavar=_BY_DRIVE,
            help="The frequency that multiplies the samples. Default: the rotating frequency.",
        ),
    ] = None,
    intermediate: Annotated[
        list[str] | None,
        typer.Option(
            "--intermediate-frequency", metavar=_BY_DRIVE, help="The part of --lo that is mixed in before the DAC."
        ),
    ] = None,
    reconstruction: Annotated[
        ReconstructionChoice | None,
        typer.Option(help="What the DAC does between samples. Default: the model's, or hold."),
    ] = None,
    full_scales: Annotated[
        list[str] | None,
        typer.Option(
            "--full-scale",
            metavar=_BY_DRIVE,
            help="The |d|/2pi that the largest output gives: half its Rabi frequency.",
        ),
    ] = None,
    bits: Annotated[int | None, typer.Option(min=2, max=32, help="DAC bits. Default for qua and qblox: 16.")] = None,
    granularity: Annotated[int, typer.Option(min=1, help="Pad with zeros to a multiple of this many samples.")] = 1,
    flip_q: Annotated[
        bool, typer.Option("--flip-q", help="For a mixer that gives I cos + Q sin, not I cos - Q sin.")
    ] = False,
    compensate: Annotated[bool, typer.Option(help="Undo the droop of the sample-and-hold.")] = True,
    frames: Annotated[
        list[str] | None,
        typer.Option("--frame", metavar="[DRIVE=]NAME", help="For openpulse: the back end's own frame, not a new one."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Write samples for an instrument, and report their infidelity as they will be played.

    A sweep's folder, or several folders and pulse files, give one library of named gates.
    """
    from qctrl_cli.export.exporting import export_pulse
    from qctrl_cli.export.library import export_library
    from qctrl_cli.export.options import Options
    from qctrl_cli.results.pulse_reader import read_pulse

    options = Options(
        format_name,
        models or (),
        rate,
        oscillators or (),
        intermediate or (),
        reconstruction,
        full_scales or (),
        bits,
        granularity,
        flip_q,
        compensate,
        frames or (),
    )
    if len(pulse) > 1 or pulse[0].is_dir():
        summary = export_library(pulse, output, options)
        tables = [_gate_table(summary), _line_table(summary)]
    else:
        summary = export_pulse(read_pulse(pulse[0]), output, options, str(pulse[0]))
        tables = [_pulse_table(summary)]
    if as_json:
        console.out_json(summary)
    else:
        text = "\n\n".join(console.table(rows, indent="  ") for rows in tables if rows)
        console.out(f"{', '.join(summary['files'])}: exported\n{text}")


def _gate_table(summary: dict[str, Any]) -> Sequence[tuple[str, ...]]:
    rows = [("gate", "task", "infidelity as played", "in the pulse file", "")]
    for name, gate in summary["gates"].items():
        figures = console.figure(gate["infidelity"]), console.figure(gate["pulse_infidelity"])
        remark = "depends on its start time" if "start_time" in gate else ""
        rows.append((name, "-" if gate["task"] is None else str(gate["task"]), *figures, remark))
    return rows


def _line_table(summary: dict[str, Any]) -> Sequence[tuple[str, ...]]:
    rows = [
        (drive, f"{line['analog_lo_ghz']:.9g} GHz", f"{line['lo_ghz']:.9g} GHz")
        for drive, line in summary["lines"].items()
    ]
    return [("drive", "analog oscillator", "full scale calibrated at"), *rows] if rows else []


def _pulse_table(summary: dict[str, Any]) -> Sequence[tuple[str, ...]]:
    from qctrl_cli.model.rotations.reported import rotations_in_words

    infidelity = console.figure(summary["infidelity"])
    if "pulse_infidelity" in summary:
        infidelity += f" as played ({console.figure(summary['pulse_infidelity'])} in the pulse file)"
    rows = [("infidelity", infidelity), ("leakage", console.figure(summary["leakage"]))]
    if "start_time" in summary:
        rows.append(("start time", describe_start_time(summary["start_time"])))
    if "samples" in summary:
        rows.append(("samples", f"{summary['samples']} at {summary['rate_ghz']:g} GHz, {summary['duration_ns']:g} ns"))
        rows += [(f"drive {name}", _describe_drive(name, summary)) for name in summary["lo_ghz"]]
    if "virtual_z_rad" in summary:
        applied = ", ".join(summary.get("frame_shift_applied", ()))
        remark = f"applied for {applied}" if applied else "not applied"
        rows.append(("virtual Z", f"{console.phases(summary['virtual_z_rad'])}; {remark}"))
    return rows + list(rotations_in_words(summary.get("local_rotations", {})))


def _describe_drive(name: str, summary: dict[str, Any]) -> str:
    lo, digital = summary["lo_ghz"][name], summary["intermediate_frequency_ghz"][name]
    parts = [f"oscillator {lo:.9g} GHz, {1e3 * digital:g} MHz of it digital"] if lo or digital else []
    parts.append(summary["reconstruction"][name])
    if name in summary["phase_reference"]:
        parts.append(f"starts at the phase of {summary['phase_reference'][name]}'s frame")
    return "; ".join(parts)
