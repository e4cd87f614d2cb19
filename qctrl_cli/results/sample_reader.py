"""A pulse from a CSV of samples, in the columns of the export."""

import logging
import re
from math import tau
from pathlib import Path

import numpy as np

from qctrl_cli.controls import Output, Pulse, Samples, Waveform
from qctrl_cli.errors import InputError
from qctrl_cli.model import Problem
from qctrl_cli.spec import limits, read_text
from qctrl_cli.spec.formats.columns import read_columns

_log = logging.getLogger(__name__)
# Of a sample's time: times that were printed with few digits are still taken as even.
_UNEVEN = 0.02
# Compensating a hold can pass the limit by this much; a wrong unit passes it by more.
_FAR_ABOVE = 1.5


def holds_samples(path: Path) -> bool:
    """By its header. Looking into a pipe would use up its start."""
    try:
        text = read_text(path, limits.MAX_MATRIX_TEXT_BYTES) if path.is_file() else ""
    except InputError:  # it may be a binary file of coefficients, and otherwise their reader says what is wrong
        return False
    return bool(re.match(r'(\s*#.*\n)*\s*"?t(ime\w*)?"?[,;\t ]', text, re.IGNORECASE))


def read_samples(path: Path, problem: Problem) -> Pulse:
    """At each drive's `lo`, and as fractions of its `full_scale` if it has one. Zeros after the gate are padding."""
    text, waveforms = read_text(path, limits.MAX_MATRIX_TEXT_BYTES), problem.shape.waveforms
    wanted = ["time_ns", *(f"{waveform.name}_{part}" for waveform in waveforms for part in "iq")]
    try:
        header, table = read_columns(text)
        names = [name if name in wanted else name.removeprefix("'") for name in header]
        columns = {f"{it.name}_q": np.zeros(len(table)) for it in waveforms if it.is_real}
        columns |= dict(zip(names, table.T, strict=True))
        if columns.keys() != {*wanted} or len({*names}) < len(names):
            raise ValueError(f"has the columns {', '.join(header)}, but {problem.origin} needs {', '.join(wanted)}")
        pulse = Pulse(tuple(_samples(columns, it, problem.line.output(number)) for number, it in enumerate(waveforms)))
    except ValueError as error:
        raise InputError(f"{path}: {error}.") from None
    if not np.allclose([waveform.duration for waveform in pulse.waveforms], pulse.duration):
        raise InputError(f"{path}: its drives end at different times. Fill the shorter ones with zeros.")
    for drive, waveform in zip(problem.drives, pulse.waveforms, strict=True):
        if drive.max_amplitude and waveform.peak > _FAR_ABOVE * drive.max_amplitude:
            _log.warning(
                "%s: drive %s reaches %s, far above its limit. Samples are d/2π in GHz or flux quanta, or fractions of "
                "the spec's instrument.full_scale.",
                *(path, drive.name, waveform.in_words(waveform.peak)),
            )
    return pulse


def _samples(columns: dict[str, np.ndarray], waveform: Waveform, output: Output | None) -> Samples:
    name, is_given = waveform.name, ~np.isnan(columns[f"{waveform.name}_i"])
    times, values = columns["time_ns"][is_given], (columns[f"{name}_i"] + 1j * columns[f"{name}_q"])[is_given]
    if len(times) < 2 or np.isnan(times + values).any():
        raise ValueError(f"drive {name} has empty cells, or fewer than two samples. Give each its time, I and Q")
    step = times[-1] / (len(times) - 1)
    if not step > 0 or abs(times - step * np.arange(len(times))).max() > _UNEVEN * step:
        raise ValueError("time_ns must give the start of each sample, from 0 and in equal steps")
    if waveform.is_real and values.imag.any():
        raise ValueError(f"drive {name} is a real control, but {name}_q is not zero")
    count, duration = round(waveform.duration / step), step * len(times)
    if abs(count * step - waveform.duration) <= _UNEVEN * step and count <= len(times) and not values[count:].any():
        values, duration = values[:count], waveform.duration
    scale, lo = (output.full_scale, tau * output.lo) if output else (None, waveform.rotating_frequency)
    if scale and abs(values.view(float)).max() > 1:
        raise ValueError(f"drive {name} has a full_scale, so its samples are fractions of that, up to 1")
    return Samples.like(waveform, tau * (scale or 1) * values, lo, duration)
