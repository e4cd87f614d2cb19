"""Make a pulse's samples for an instrument, simulate them as they will be played, and warn of what goes wrong."""

import math
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qctrl_cli.controls import Line, Signal
from qctrl_cli.export.formats import shifted_qudits
from qctrl_cli.export.instruments import (
    Player,
    Request,
    choose_players,
    disagreements,
    is_reconstructed_otherwise,
    reconstruction_of,
)
from qctrl_cli.export.phase_tracking import Played, tracking
from qctrl_cli.export.playback import Channel, Playback, play
from qctrl_cli.model import Problem, build_problem
from qctrl_cli.model.checks.playable import harmful_image
from qctrl_cli.model.drives import transfer
from qctrl_cli.model.goals import goal_of
from qctrl_cli.model.result import Result
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.checks.start_time import start_time_caution, start_time_dependence
from qctrl_cli.solver.simulation.simulate import simulate
from qctrl_cli.solver.simulation.verify import verify_played
from qctrl_cli.spec import Drive, Spec
from qctrl_cli.spec.tables.instrument_models import UNNAMED

# To allow for rounding, the samples may pass a limit by this share.
_SLACK = 1e-6
# A pulse that had already missed its goal gets a warning if its infidelity as played is this many times as high.
_MUCH_WORSE = 2.0


def with_figures(result: Result) -> Result:
    """Simulate a pulse that has no figures, because it is unverified or its file was altered."""
    if not math.isnan(result.infidelity):
        return result
    problem = build_problem(result.spec, result.pulse.zeroed())
    with Workers().working() as workers:
        return simulate(problem, transfer.as_played(problem, result.pulse, result.spec.origin), workers).result


def played(result: Result, request: Request, frames: Mapping[str, str]) -> tuple[Played, dict[str, Any], list[str]]:
    """Return the samples with their phases, the JSON keys and the warnings."""
    problem = build_problem(result.spec, result.pulse.zeroed())
    planned = [problem.line.output(number) for number in range(len(problem.drives))]
    players = choose_players(result.spec, result.pulse, planned, request)
    playback = play(result.pulse, players, request)
    arriving = Line(tuple(player.output for player in players)).signal(playback.pulse)
    with Workers().working() as workers:
        verified = verify_played(problem, arriving, result.phases, workers)
    figures = replace(result.figures, infidelity=verified.infidelity, leakage=verified.leakage)
    as_played = replace(result, figures=figures, unitary=verified.unitary)
    start_time, caution = start_time_keys(problem, arriving, as_played)
    summary = {
        "infidelity": as_played.infidelity,
        "leakage": as_played.leakage,
        "pulse_infidelity": result.infidelity,
        **_playback_keys(playback),
        **start_time,
    }
    warnings = [
        *disagreements(result.spec, players, request),
        *_sample_warnings(result.spec, players, request, playback),
        *_infidelity_warnings(result, as_played.infidelity, players),
        *rotation_warnings(result),
    ]
    if caution:
        warnings.append(caution)
    phases = tracking(problem, result, playback.duration, caution)
    return Played(playback, result.spec, phases, frames, rotations=result.local_rotations), summary, warnings


def start_time_keys(problem: Problem, arriving: Signal, result: Result) -> tuple[dict[str, Any], str | None]:
    """Return the JSON key `start_time` and its caution, if the gate depends on its start time.

    This is measured again for each export, since the samples differ from the pulse, and older files do not record it.
    """
    with Workers().working() as workers:
        dependence = start_time_dependence(problem, arriving, result, goal_of(result.spec), workers)
    if dependence is None:
        return {}, None
    return {"start_time": dependence.summary()}, start_time_caution(problem, dependence)


def rotation_warnings(result: Result) -> Iterator[str]:
    if result.local_rotations:
        yield (
            "the pulse is the gate only between its local rotations, which the export states but does not play. Apply "
            "them with your own single-qubit gates."
        )


def phase_keys(format_name: str, gate: Played) -> dict[str, Any]:
    """Give the JSON keys that tell the control electronics what to do with their frames."""
    return {
        "phase_reference": gate.tracking.references,
        "frame_shift_rad": gate.tracking.frame_shifts,
        "frame_shift_applied": shifted_qudits(format_name, gate),
    }


def _playback_keys(playback: Playback) -> dict[str, Any]:
    outputs = {channel.name: channel.output for channel in playback.channels}
    return {
        "samples": len(playback.fastest.values),
        "rate_ghz": playback.fastest.output.rate,
        "duration_ns": playback.duration,
        "lo_ghz": {name: output.lo for name, output in outputs.items()},
        "intermediate_frequency_ghz": {name: output.intermediate_frequency for name, output in outputs.items()},
        "reconstruction": {name: reconstruction_of(output) for name, output in outputs.items()},
        "peak_amplitude_ghz": playback.pulse.peaks_ghz(),
    }


def _sample_warnings(spec: Spec, players: list[Player], request: Request, playback: Playback) -> Iterator[str]:
    if request.format_name == "qua" and len(request.models) < len(playback.channels):
        yield (
            "the full scale is written as 0.5 V, as for an OPX+. An OPX1000 may need other numbers, so name the "
            "instrument, as in --model opx1000-mw."
        )
    if request.flip_q and request.format_name in UNNAMED:
        yield (
            "this instrument's digital mixer needs no --flip-q, and the file's frequencies and frame shifts are not "
            "mirrored with the samples. Leave the flag out."
        )
    for player, channel in zip(players, playback.channels, strict=True):
        drive = player.drive
        broken = _broken_limit(spec, drive, channel)
        if broken and player.is_retuned:
            yield f"the samples of {drive.name} {broken}. {_retuning_advice([player])}"
        elif broken:
            yield (
                f"the samples of {drive.name} {broken}. A higher --rate needs less compensation, and --no-compensate "
                "needs none. With an [instrument] in the spec, the limits hold for the samples."
            )
        drops_images = spec.has_rotating_wave and not drive.kind.is_real
        if drops_images and (image := harmful_image(spec, drive, channel.output)):
            yield (
                f"{image}, and the infidelity as played leaves it out. Filter it away, or move it with another rate "
                "or intermediate frequency."
            )


def _infidelity_warnings(result: Result, infidelity: float, players: list[Player]) -> Iterator[str]:
    """Warn if playing the pulse spoils it, with the advice that fits the likely cause."""
    tolerated = goal_of(result.spec).tolerated_infidelity(result.infidelity)
    if result.infidelity <= tolerated < infidelity:
        verdict = "misses its goal"
    elif infidelity > max(tolerated, _MUCH_WORSE * result.infidelity):
        verdict = "is much worse than it was"
    else:
        return
    if any(map(is_reconstructed_otherwise, players)):
        advice = "Do not use this export; optimize for this instrument."
    elif retuned := [player for player in players if player.is_retuned]:
        advice = _retuning_advice(retuned)
    elif all(player.planned for player in players):
        advice = (
            "The samples were rounded or padded in a way that the spec does not have. Give [instrument] these bits, "
            "full_scale and granularity, choose a duration that needs no padding, and optimize again."
        )
    else:
        advice = (
            "Try a higher --rate, more --bits or a duration that needs no padding, or optimize with this instrument "
            "in the spec's [instrument]. If it does not hold its samples, say so with --reconstruction interpolate."
        )
    yield f"as played, the pulse {verdict}. {advice}"


def _retuning_advice(players: list[Player]) -> str:
    flags = [
        shlex.quote(f"--set=drive.{player.drive.name}.{key}={getattr(player.output, key)!r}GHz")
        for player in players
        for key in ("lo", "intermediate_frequency")
    ]
    return (
        "The gate was optimized with other oscillators than this library has. Put them into the device's file, or "
        f"optimize again with {' '.join(flags)}"
    )


def _broken_limit(spec: Spec, drive: Drive, channel: Channel) -> str | None:
    """Say which of the drive's limits its samples break, in words that follow "the samples"."""

    def in_words(size: float) -> str:
        return channel.played.in_words(math.tau * size)

    values = channel.played.coefficients[0] / math.tau
    if (limit := spec.limits_of(drive)[0]) is not None:
        least, most = values.real.min(), values.real.max()
        if drive.range and max(drive.range[0] - least, most - drive.range[1]) > _SLACK * limit:
            return f"span {in_words(least)} to {in_words(most)}, beyond its range"
        if (peak := abs(values).max()) > limit * (1 + _SLACK):
            return f"reach {in_words(peak)}, above its max_amplitude of {in_words(limit)}"
    max_slew = spec.wiring.value(drive, "max_slew")
    steepest = abs(np.diff(values, prepend=0, append=0)).max() * channel.output.rate
    if max_slew and steepest > max_slew * (1 + _SLACK):
        return f"change by {in_words(steepest)}/ns, above its max_slew"
    return None
