"""A pulse from a table of samples, with the columns that `qctrl export` writes."""

import logging
from collections.abc import Sequence
from math import tau
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qctrl_cli.controls import Output, Pulse, Samples, Waveform
from qctrl_cli.errors import InputError
from qctrl_cli.model import Problem
from qctrl_cli.spec import limits, read_text
from qctrl_cli.spec.formats.columns import Column, ColumnUse, Reading, listed, names_time, words_of
from qctrl_cli.spec.formats.response import SHORTEST_RECORD
from qctrl_cli.spec.formats.table_files import column_names, read_table
from qctrl_cli.spec.schema.units import FLUX, FREQUENCY, TIME
from qctrl_cli.spec.schema.wording import show

_log = logging.getLogger(__name__)
# Times that were printed with few digits may be off by this share of a sample, and still count as evenly spaced.
_UNEVEN = 0.02
# Times that were computed from a rate with few digits may miss the gate's duration by this share of it.
_ROUNDED_RATE = 1e-5
# Compensating for a hold can exceed the limit by this factor. A wrong unit exceeds it by more.
_FAR_ABOVE = 1.5


class _Quadrature(NamedTuple):
    """The column that holds I or Q of one drive, with its unit and the factor from that to d/2π."""

    column: Column
    unit: str
    factor: float


def holds_samples(path: Path) -> bool:
    """Tell from its header whether a file holds samples. A pipe is not looked into, as that would use up its start."""
    try:
        text = read_text(path, limits.MAX_MATRIX_TEXT_BYTES) if path.is_file() else ""
    except InputError:  # It may be a binary file of coefficients. If not, their reader says what is wrong.
        return False
    return any(map(_marks_header, column_names(text, _marks_header)))


def read_samples(path: Path, problem: Problem) -> Pulse:
    """Read samples in the frame of each drive's `lo`. Zeros after the end of the gate are dropped as padding."""
    pulse, _ = _read(path, problem)
    for drive, waveform in zip(problem.drives, pulse.waveforms, strict=True):
        if drive.max_amplitude and waveform.peak > _FAR_ABOVE * drive.max_amplitude:
            _log.warning(
                "%s: drive %s reaches %s, far above its limit. Samples are d/2π in GHz or flux quanta, or fractions of "
                "the spec's instrument.full_scale.",
                *(path, drive.name, waveform.in_words(waveform.peak)),
            )
    return pulse


def describe_samples(path: Path, problem: Problem) -> Reading:
    """Say which columns `read_samples` takes from a file, and in which units."""
    return _read(path, problem)[1]


def _marks_header(name: str) -> bool:
    return names_time(name) or name.casefold().endswith(("_i", "_q"))


def _read(path: Path, problem: Problem) -> tuple[Pulse, Reading]:
    text = read_text(path, limits.MAX_MATRIX_TEXT_BYTES)
    try:
        columns = read_table(text, _marks_header).columns
        time, by_drive = _assign(columns, problem)
        time_unit = time.unit(TIME) or "ns"
        times = TIME.units[time_unit] * time.numbers()
        uses, waveforms = [ColumnUse(time.label, "time", time_unit)], []
        for drive, (shape, own) in enumerate(zip(problem.shape.waveforms, by_drive, strict=True)):
            output = problem.line.output(drive)
            quadratures = [_quadrature(column, shape, output) for column in own]
            waveforms.append(_samples(times, quadratures, shape, output))
            for part, (column, unit, _) in zip("IQ", quadratures, strict=False):
                uses.append(ColumnUse(column.label, f"{part} of drive {shape.name}", unit))
    except ValueError as error:
        raise InputError(f"{path}: {error}.") from None
    pulse = Pulse(tuple(waveforms))
    if not np.allclose([waveform.duration for waveform in waveforms], pulse.duration):
        raise InputError(f"{path}: its drives end at different times. Fill the shorter ones with zeros.")
    used = [time, *(column for own in by_drive for column in own)]
    ignored = tuple(column.label for column in columns if column not in used)
    return pulse, Reading(str(path), "samples", tuple(uses), ignored, len(times), (0.0, float(pulse.duration)), "ns")


def _assign(columns: Sequence[Column], problem: Problem) -> tuple[Column, list[list[Column]]]:
    """Find the column of times, and each drive's I and Q. A real control needs no Q."""
    waveforms = problem.shape.waveforms
    wanted = ["time_ns", *(f"{waveform.name}_{part}" for waveform in waveforms for part in "iq")]

    def mismatch(fault: str) -> ValueError:
        return ValueError(
            f"{fault}. It has the columns {listed(columns)}, and {problem.spec.origin} needs {', '.join(wanted)}"
        )

    def only(name: str, matches: Sequence[Column]) -> Column:
        if len(matches) != 1:
            raise mismatch(f"has {'more than one' if matches else 'no'} column {name}")
        return matches[0]

    # The export puts an apostrophe before a name that a spreadsheet would run as a formula.
    exact = {name: [column for column in columns if column.name in (name, f"'{name}")] for name in wanted}
    spare = [column for column in columns if not any(column in matches for matches in exact.values())]
    time = only("time_ns", exact["time_ns"] or [column for column in spare if names_time(column.name)])
    by_drive: list[list[Column]] = []
    for waveform in waveforms:
        by_drive.append([])
        for part in "iq":
            name = f"{waveform.name}_{part}"
            spellings = [words_of(name), [part]] if len(waveforms) == 1 else [words_of(name)]
            matches = exact[name] or [column for column in spare if _without_unit(column) in spellings]
            if matches or part == "i" or not waveform.is_real:
                by_drive[-1].append(only(name, matches))
                spare = [column for column in spare if column not in matches]
    for column in spare:
        if _without_unit(column)[-1:] in (["i"], ["q"]) and len(_without_unit(column)) > 1:
            raise mismatch(f"the column {show(column.name)} belongs to no drive of the spec")
    return time, by_drive


def _without_unit(column: Column) -> list[str]:
    """Return the words of a name up to its last "i" or "q". What follows that is the unit."""
    words = column.words
    last = max((place for place, word in enumerate(words) if word in ("i", "q")), default=len(words))
    return words[: last + 1]


def _quadrature(column: Column, waveform: Waveform, output: Output | None) -> _Quadrature:
    dimension = FLUX if waveform.in_flux_quanta else FREQUENCY
    stated = " ".join(column.words[len(_without_unit(column)) :])
    if not stated and output and output.full_scale:
        if (abs(column.numbers(may_be_empty=True)) > 1).any():
            raise ValueError(f"drive {waveform.name} has a full_scale, so its samples are fractions of that, up to 1")
        return _Quadrature(column, "full scale", output.full_scale)
    factor = dimension.scale(stated.replace("rad ns", "rad/ns") or dimension.base)
    if factor is None:
        raise ValueError(
            f"the column {show(column.name)} ends in {show(stated)}, which is no unit of drive {waveform.name}; "
            f"give its samples in {dimension.base}"
        )
    unit = next(name for name, scale in dimension.units.items() if scale == factor)
    return _Quadrature(column, unit, factor)


def _samples(times: np.ndarray, quadratures: list[_Quadrature], shape: Waveform, output: Output | None) -> Samples:
    """Make one drive's samples. A drive that is slower than the others has empty cells between them."""
    parts = np.array([tau * factor * column.numbers(may_be_empty=True) for column, _, factor in quadratures])
    is_given = ~np.isnan(parts)
    for row in np.flatnonzero(is_given.any(axis=0) != is_given.all(axis=0)):
        empty = quadratures[is_given[:, row].argmin()].column
        raise ValueError(f"line {empty.lines[row]}: {empty.label} has empty cells. Give each sample both I and Q")
    rows = np.flatnonzero(is_given[0])
    if len(rows) < 2:
        raise ValueError(f"drive {shape.name} has fewer than two samples")
    values = parts[0, rows] + 0j
    if len(parts) == 2:
        values += 1j * parts[1, rows]
    if shape.is_real and values.imag.any():
        raise ValueError(f"drive {shape.name} is a real control, but {quadratures[1].column.label} is not zero")

    step = times[rows[-1]] / (len(rows) - 1)
    if not step > 0 or abs(times[rows] - step * np.arange(len(rows))).max() > _UNEVEN * step:
        raise ValueError(
            f"the times must give the start of each sample of drive {shape.name}, from 0 and in equal steps; "
            "look for a missing row or an empty cell"
        )
    duration = step * len(rows)
    if duration < SHORTEST_RECORD:
        raise ValueError(f"spans only {duration:g} ns; give the unit in the header, as in time_s")
    in_gate = round(shape.duration / step)
    is_whole_number = abs(in_gate * step - shape.duration) <= max(_UNEVEN * step, _ROUNDED_RATE * shape.duration)
    if is_whole_number and in_gate <= len(values) and not values[in_gate:].any():
        values, duration = values[:in_gate], shape.duration
    return Samples.like(shape, values, tau * output.lo if output else shape.rotating_frequency, duration)
