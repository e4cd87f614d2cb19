"""The panels that show a pulse's drives and its search. Each draws into the part of the figure that it is given."""

import math
from math import tau
from typing import Any

import numpy as np

from qctrl_cli.controls import Line, Output, Pulse
from qctrl_cli.model import Waveform
from qctrl_cli.model.goals import goal_of
from qctrl_cli.results.plots.canvas import Axes, literal, positive
from qctrl_cli.results.plots.subject import Subject

_MHZ = 1e3 / tau
# A limit this many times beyond the pulse is left off the scale, or the pulse would be a flat line.
_FAR_LIMIT = 2.0
_POINTS_PER_SAMPLE = 8


def _stacked(area: Any, count: int, xlabel: str, *, share: bool = True) -> list[Axes]:
    axes = list(area.subplots(count, sharex=share, squeeze=False)[:, 0])
    axes[-1].set_xlabel(xlabel)
    return axes


def _legend_above(axes: Axes) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(0.98, 0.99), ncols=6, borderaxespad=0)


def _dense_samples(waveform: Waveform) -> tuple[np.ndarray, np.ndarray]:
    steps = max(1024, 2 * waveform.modulus_steps, math.ceil(3 * abs(waveform.carriers).max() * waveform.duration))
    return np.linspace(0, waveform.duration, steps + 1), waveform.on_grid(waveform.duration / steps, steps + 1)[:, 0]


def controls(area: Any, subject: Subject) -> None:
    waveforms, problem = subject.result.pulse.waveforms, subject.problem
    for number, axes in enumerate(_stacked(area, len(waveforms), "time (ns)")):
        waveform, drive, output = waveforms[number], problem.drives[number], problem.line.output(number)
        times, values = _sent_and_arriving(axes, waveform, output) if output else _ideal(axes, waveform)
        unit, factor = waveform.unit
        if drive.max_amplitude is not None:
            limits = factor * np.array(drive.range or (-drive.max_amplitude, drive.max_amplitude))
            _mark_limits(axes, limits, factor * max(abs(values).max(), waveform.peak), unit)
        if drive.curve is not None:
            tuned = axes.twinx()
            tuned.plot(times, _MHZ * drive.curve.shift(values.real), color="C2", linewidth=0.8, linestyle="dotted")
            tuned.set_ylabel("tuning (MHz)", color="C2")
            tuned.grid(False)
        axes.set(title=f"Drive {literal(waveform.name)}", ylabel="flux (Φ₀)" if drive.curve else f"d/2π ({unit})")
        _legend_above(axes)


def _mark_limits(axes: Axes, limits: np.ndarray, peak: float, unit: str) -> None:
    is_far = (abs(limits) > _FAR_LIMIT * peak) & (peak > 0)
    for limit in limits[~is_far]:
        axes.axhline(limit, color="C3", linestyle="dashed", linewidth=0.8)
    is_symmetric = limits[0] == -limits[1]
    far = f"±{limits[1]:.3g}" if is_symmetric else " and ".join(f"{limit:.3g}" for limit in limits[is_far])
    axes.plot([], color="C3", linestyle="dashed", label=f"limit ({far} {unit}: off scale)" if any(is_far) else "limit")


def _ideal(axes: Axes, waveform: Waveform) -> tuple[np.ndarray, np.ndarray]:
    """Draw a drive that has no instrument, and return its times and values."""
    (times, samples), factor = _dense_samples(waveform), waveform.unit[1]
    width = 0.4 if abs(waveform.carriers).max() * waveform.duration > 40 * tau else 1.0
    if not waveform.is_real:
        axes.fill_between(times, -factor * abs(samples), factor * abs(samples), color="0.88", linewidth=0, label="|d|")
    axes.plot(times, factor * samples.real, linewidth=width, color="C0", label="d" if waveform.is_real else "I")
    if not waveform.is_real:
        axes.plot(times, factor * samples.imag, linewidth=width, color="C1", alpha=0.8, label="Q")
    return times, samples


def _sent_and_arriving(axes: Axes, waveform: Waveform, output: Output) -> tuple[np.ndarray, np.ndarray]:
    """Draw the samples that are sent and the signal that arrives, both in the frame of the oscillator."""
    sent, factor = output.sent(waveform), waveform.unit[1]
    steps = len(sent) * max(_POINTS_PER_SAMPLE, 1024 // len(sent))
    times = (np.arange(steps) + 0.5) * waveform.duration / steps
    detuning = tau * output.lo - waveform.rotating_frequency
    arriving = _arriving(waveform, output, steps) * np.exp(-1j * detuning * times)
    edges, width = np.linspace(0, waveform.duration, len(sent) + 1), 1.0 if len(sent) < 100 else 0.4
    parts = [("", np.real, "C0")] if waveform.is_real else [("I ", np.real, "C0"), ("Q ", np.imag, "C1")]
    for name, part, color in parts:
        axes.stairs(factor * part(sent), edges, fill=True, color=color, alpha=0.3, linewidth=0, label=f"{name}sent")
        axes.plot(times, factor * part(arriving), color=color, linewidth=width, label=f"{name}arrives")
    return times, arriving


def _arriving(waveform: Waveform, output: Output | None, steps: int) -> np.ndarray:
    """Sample the signal that arrives, in the rotating frame, in the middle of each step."""
    signal = Line((output,)).signal(Pulse((waveform,)))
    return signal.on_grid((waveform.duration / steps, steps, (0.5,)))[:, 0, 0]


def envelopes(area: Any, subject: Subject) -> None:
    waveforms = subject.result.pulse.waveforms
    for axes, waveform in zip(_stacked(area, len(waveforms), "time (ns)"), waveforms, strict=True):
        times = np.linspace(0, waveform.duration, 20 * waveform.segments + 1)
        for number, (carrier, envelope) in enumerate(zip(waveform.carriers, waveform.envelopes(times), strict=True)):
            axes.plot(times, waveform.unit[1] * envelope.real, color=f"C{number}", label=f"{_MHZ * carrier:+.1f} MHz")
            axes.plot(times, waveform.unit[1] * envelope.imag, color=f"C{number}", linestyle="dashed")
        axes.set(title=f"Envelopes of drive {literal(waveform.name)} (dashed: imaginary part)", ylabel=waveform.unit[0])
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), title="carrier")


def spectrum(area: Any, subject: Subject) -> None:
    problem, waveforms = subject.problem, subject.result.pulse.waveforms
    stack = _stacked(area, len(waveforms), "laboratory frequency (GHz)", share=False)
    for number, (axes, waveform, drive) in enumerate(zip(stack, waveforms, problem.drives, strict=True)):
        found, output = problem.transitions(drive), problem.line.output(number)
        near = abs(found.frequencies[:, None] - waveform.carriers).min(axis=1) < tau / waveform.duration
        marked = np.append(found.frequencies[found.is_direct | near], waveform.carriers)
        margin = max(0.08 * np.ptp(marked), tau / waveform.resolution)
        low, high = 0 if waveform.is_real else marked.min() - margin, marked.max() + margin

        steps = max(1024, math.ceil(2 * max(abs(low), abs(high)) * waveform.duration))
        steps = max(steps, _POINTS_PER_SAMPLE * output.count(waveform.duration)) if output else steps
        step = waveform.duration / steps
        transform = np.fft.fftshift(np.fft.fft(_arriving(waveform, output, steps), 8 * steps)) / steps
        offsets = tau * np.fft.fftshift(np.fft.fftfreq(8 * steps, step))
        shown = (offsets >= low) & (offsets <= high)
        amplitudes = np.maximum(waveform.unit[1] * abs(transform[shown]), 1e-12)
        axes.semilogy((offsets[shown] + waveform.rotating_frequency) / tau, amplitudes, linewidth=0.7)
        bottom, top = 1e-4 * amplitudes.max(), 3 * amplitudes.max()
        for label, chosen, color in (
            ("transitions", found.is_essential, "C2"),
            ("to guard", ~found.is_essential, "C3"),
        ):
            if len(lines := found.frequencies[chosen & (found.is_direct | near)]):
                axes.vlines((lines + waveform.rotating_frequency) / tau, bottom, top, color, "dotted", label=label)
        axes.set(title=f"Spectrum of {literal(waveform.name)}", ylabel=waveform.unit[0], ylim=(bottom, top))
        if axes.get_legend_handles_labels()[0]:
            _legend_above(axes)


def convergence(area: Any, subject: Subject) -> None:
    axes, history = area.subplots(), subject.result.history
    for key in ("objective", "infidelity", "leakage"):
        values = positive([getattr(row, key) for row in history])
        axes.plot([row.iteration for row in history], values, label=key)
    if (threshold := goal_of(subject.result.spec).threshold) is not None:
        axes.axhline(threshold, color="0.3", linestyle="dashed", linewidth=0.8, label="goal")
    axes.set(title="Convergence", xlabel="iteration", yscale="log")
    axes.locator_params("x", integer=True)
    _legend_above(axes)
