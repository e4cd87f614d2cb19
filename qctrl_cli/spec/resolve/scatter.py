"""A laboratory's records are a little inconsistent. Within their scatter, qctrl goes on and says what it took."""

from collections.abc import Sequence
from typing import TypeVar

from qctrl_cli.spec.formats.toml_text import KeyPath
from qctrl_cli.spec.schema.report import Report
from qctrl_cli.spec.tables.device import Qudit
from qctrl_cli.spec.tables.drive import Drive
from qctrl_cli.spec.tables.instrument import Instrument
from qctrl_cli.spec.tables.instrument_models import MODELS
from qctrl_cli.spec.tables.task import Gate

WithRate = TypeVar("WithRate", bound=Instrument)

# A measured frequency may lie this share outside the range of a fitted flux curve.
_FREQUENCY_SCATTER = 0.005
# A frequency (GHz) this close to the end of its range is there, but for rounding.
_ROUNDING = 1e-12
# A flux curve is singular at zero, so the transition and the plasma frequency must stay above this (GHz).
_LEAST_FREQUENCY = 1e-3
# A duration is a whole number of samples if it is within this share of one.
WHOLE = 1e-9
# A rate or a duration is taken for a rounded one if it has this many digits, and misses by at most this many samples.
_DIGITS_OF_A_ROUNDED_NUMBER = 5
_LARGEST_MISS = 0.01


def with_physical_t2(qudit: Qudit, path: KeyPath, report: Report) -> Qudit:
    """Lower t2 to its limit of 2 t1. The qudit's own check has refused a t2 that is further off than scatter."""
    if not (qudit.t1 and qudit.has_t2_above_limit):
        return qudit
    report.note(
        (*path, "t2"),
        f"{qudit.t2:g} ns is above 2 t1, its physical limit, as measured values can be; "
        f"{2 * qudit.t1:g} ns is taken, which means no pure dephasing",
    )
    return qudit.resolved(t2=2 * qudit.t1)


def on_flux_curve(qudit: Qudit, path: KeyPath, report: Report) -> Qudit:
    """Stretch a split transmon's flux curve to its frequency, which is measured more precisely than the curve."""
    assert qudit.max_frequency is not None
    frequency, top, bottom = qudit.frequency, qudit.max_frequency, qudit.lowest_frequency
    scatter = _FREQUENCY_SCATTER * frequency
    is_positive = min(frequency, frequency + qudit.self_kerr) >= _LEAST_FREQUENCY
    if not (is_positive and bottom - scatter <= frequency <= top + scatter):
        report.refuse(
            (*path, "frequency"),
            f"no flux gives {frequency:g} GHz: max_frequency and asymmetry allow {max(bottom, 0):g} to {top:g} GHz; "
            "change one of the three",
        )
    elif frequency > top:
        report.note(
            (*path, "max_frequency"),
            f"is {1e3 * (frequency - top):.3g} MHz below the frequency, as a fitted value can be; {frequency:.9g} GHz "
            "is taken, so the qudit idles at its sweet spot",
        )
        return qudit.resolved(max_frequency=frequency)
    elif frequency < bottom - _ROUNDING:
        asymmetry = ((frequency + qudit.self_kerr) / (top + qudit.self_kerr)) ** 2
        report.note(
            (*path, "asymmetry"),
            f"ends the flux curve {1e3 * (bottom - frequency):.3g} MHz above the frequency, as a fitted value can; "
            f"{asymmetry:.6g} is taken, so the qudit idles at its lower sweet spot",
        )
        return qudit.resolved(asymmetry=asymmetry)
    return qudit


def with_whole_samples(
    gate: Gate, instrument: Instrument | None, drives: Sequence[Drive], report: Report
) -> tuple[Gate, Instrument | None, tuple[Drive, ...]]:
    """Replace a rate or a duration that was typed with too few digits by the one that gives whole samples."""
    if report.problems:
        return gate, instrument, tuple(drives)
    for table in filter(None, (instrument, *drives)):
        rate = table.rate or (MODELS[table.model].rates[0] if table.model else None)
        if rate and _digits(gate.duration) > _digits(rate) and (exact := _exact_factor(gate.duration, rate)):
            report.note(("gate", "duration"), f"is taken as {exact:.12g} ns, which is {exact * rate:.0f} samples")
            gate = gate.resolved(duration=exact)
            break
    if instrument is not None:
        instrument = _with_exact_rate(instrument, gate.duration, ("instrument",), report)
    exact_drives = (
        _with_exact_rate(drive, gate.duration, ("drive", index), report) for index, drive in enumerate(drives)
    )
    return gate, instrument, tuple(exact_drives)


def _with_exact_rate(table: WithRate, duration: float, path: KeyPath, report: Report) -> WithRate:
    exact = table.rate and _exact_factor(table.rate, duration)
    if not exact:
        return table
    report.note(
        (*path, "rate"),
        f"is taken as {exact:.12g} GS/s, so that the gate is {exact * duration:.0f} samples of {1 / exact:.12g} ns",
    )
    return table.resolved(rate=exact)


def _exact_factor(typed: float, other: float) -> float | None:
    """Find the number whose product with `other` is whole, if `typed` is that number cut short, and is not it."""
    count = round(typed * other)
    if not WHOLE * count < abs(typed * other - count) <= _LARGEST_MISS or _digits(typed) < _DIGITS_OF_A_ROUNDED_NUMBER:
        return None
    exponent = int(f"{typed:e}".partition("e")[2])
    last_place = 10.0 ** (exponent + 1 - _digits(typed))
    return count / other if count and abs(count / other - typed) < 0.999 * last_place else None


def _digits(number: float) -> int:
    """Count the significant digits with which a number was typed."""
    return len(f"{number:.14e}".partition("e")[0].replace(".", "").rstrip("0"))
