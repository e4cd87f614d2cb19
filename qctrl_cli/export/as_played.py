"""A pulse's samples for an instrument, and what they do when they are played."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from qctrl_cli.controls import Line
from qctrl_cli.export.formats import shifted_qudits
from qctrl_cli.export.phase_tracking import Played, tracking
from qctrl_cli.export.playback import Channel, Playback, Request, play
from qctrl_cli.model import Problem, build_problem
from qctrl_cli.model.result import Result
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.simulate import verify_played
from qctrl_cli.spec import Drive, Spec

# By this share the samples may pass a limit, for rounding.
_SLACK = 1e-6


def played(result: Result, request: Request, frames: Mapping[str, str]) -> tuple[Played, dict[str, Any], list[str]]:
    """The samples with their phases, the JSON keys and the warnings."""
    problem, names = build_problem(result.spec), [drive.name for drive in result.spec.drives]
    playback = play(result.pulse, [*map(problem.line.output, range(len(names)))], request)
    phases = tracking(problem, result, playback.duration)
    summary = _as_played(problem, result, playback)
    warnings = list(_warnings(result, request, playback, summary["infidelity"]))
    warnings += [f"{phases.caveat}."] * bool(phases.caveat and request.format_name == "openpulse")
    return Played(playback, result.spec, phases, frames), summary, warnings


def phase_keys(format_name: str, gate: Played) -> dict[str, Any]:
    phases = gate.tracking
    return {
        "phase_reference": phases.references,
        "frame_shift_rad": {name: phases.shift(name, own) for name, own in phases.frequencies.items()},
        "frame_shift_applied": shifted_qudits(format_name, gate),
    }


def _as_played(problem: Problem, result: Result, playback: Playback) -> dict[str, Any]:
    channels = playback.channels
    signal = Line(tuple(channel.output for channel in channels)).signal(playback.pulse)
    with Workers().working() as workers:
        verified = verify_played(problem, signal, result.phases, workers)
    return {
        "infidelity": verified.infidelity,
        "leakage": verified.leakage,
        "pulse_infidelity": result.infidelity,
        "samples": len(playback.fastest.values),
        "rate_ghz": playback.fastest.output.rate,
        "duration_ns": playback.duration,
        "lo_ghz": {channel.name: channel.output.lo for channel in channels},
        "intermediate_frequency_ghz": {channel.name: channel.output.intermediate_frequency for channel in channels},
        "reconstruction": {it.name: "interpolate" if it.output.interpolates else "hold" for it in channels},
        "peak_amplitude_ghz": playback.pulse.peaks_ghz(),
    }


def _warnings(result: Result, request: Request, playback: Playback, infidelity: float) -> Iterator[str]:
    if request.format_name == "qua" and len(request.models) < len(playback.channels):
        yield (
            "the full scale is written as 0.5 V, as for an OPX+. An OPX1000 may need other numbers, so name the "
            "instrument, as in --model opx1000-mw."
        )
    for drive, channel in zip(result.spec.drives, playback.channels, strict=True):
        if broken := _broken_limit(result.spec, drive, channel):
            yield (
                f"the samples of {drive.name} {broken}. A higher --rate needs less compensation, and --no-compensate "
                "none. With an [instrument] in the spec, the limits hold for the samples."
            )
    goal = result.spec.optimizer.target_infidelity + result.spec.seeks_minimum * result.infidelity
    if infidelity > goal >= result.infidelity:
        yield (
            "as played, the pulse misses its goal. Try a higher --rate, more --bits or a duration that needs no "
            "padding, or optimize with this instrument in the spec's [instrument]. If it does not hold its samples, "
            "say so with --reconstruction interpolate."
        )


def _broken_limit(spec: Spec, drive: Drive, channel: Channel) -> str | None:

    def in_words(size: float) -> str:
        return channel.played.in_words(math.tau * size)

    values, slew = channel.played.coefficients[0] / math.tau, spec.wiring.value(drive, "max_slew")
    if (limit := spec.limits_of(drive)[0]) is not None:
        least, most = values.real.min(), values.real.max()
        if drive.range and max(drive.range[0] - least, most - drive.range[1]) > _SLACK * limit:
            return f"span {in_words(least)} to {in_words(most)}, beyond its range"
        if (peak := abs(values).max()) > limit * (1 + _SLACK):
            return f"reach {in_words(peak)}, above its max_amplitude of {in_words(limit)}"
    steepest = abs(np.diff(values, prepend=0, append=0)).max() * channel.output.rate
    return f"change by {in_words(steepest)}/ns, above its max_slew" if slew and steepest > slew * (1 + _SLACK) else None
