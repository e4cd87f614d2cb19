"""Reads quantities with units, and catches a bare number that was meant in another unit."""

import contextlib
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal

from qctrl_cli.errors import InputError
from qctrl_cli.spec.schema.kinds import Kind
from qctrl_cli.spec.schema.scalars import PLAIN_SIGNS, UNSIGNED, bounded, is_number, not_a_number
from qctrl_cli.spec.schema.wording import show, suggest

_NUMBER_AND_UNIT = re.compile(rf"([+-]?) ?({UNSIGNED}) ?([^\s0-9.,+-]\S*)?")
_CLOCK_TIME = re.compile(r"(?:([0-9]{1,4})-)?([0-9]{1,6}):([0-5][0-9]):([0-5][0-9])")
_MULTIPLE_OF_PI = re.compile(rf"([+-]?) ?({UNSIGNED})? ?\*? ?(?:pi|π) ?(?:/ ?([1-9][0-9]*))?(?: ?rad)?", re.I)


@dataclass(frozen=True, eq=False)
class Dimension:
    """Holds a family of units as multiples of the first, which is the unit of a bare number."""

    example: str
    units: Mapping[str, float]
    aliases: Mapping[str, str]

    @property
    def base(self) -> str:
        return next(iter(self.units))

    def scale(self, unit: str) -> float | None:
        spelling = unit.casefold().replace("μ", "u")
        spelling = self.aliases.get(spelling, spelling).casefold()
        return next((scale for name, scale in self.units.items() if name.casefold() == spelling), None)


_SECOND_ALIASES = {"sec": "s", "secs": "s", "second": "s", "seconds": "s"}
_SAMPLE_RATES = {f"{prefix}{rate}": f"{prefix}hz" for prefix in "gmk" for rate in ("s/s", "sa/s", "sps")}

FREQUENCY = Dimension(
    'a frequency such as "40 MHz"',
    {"GHz": 1, "MHz": 1e-3, "kHz": 1e-6, "Hz": 1e-9, "rad/ns": 1 / math.tau},
    _SAMPLE_RATES,
)
TIME = Dimension(
    'a time such as "250 ns"',
    {"ns": 1, "us": 1e3, "ms": 1e6, "s": 1e9, "ps": 1e-3},
    {"nsec": "ns", "usec": "us", "msec": "ms", **_SECOND_ALIASES},
)
WALL_TIME = Dimension(
    'a time such as "90 s", "10 min" or "01:30:00"',
    {"s": 1, "min": 60, "h": 3600, "d": 86400, "ms": 1e-3},
    _SECOND_ALIASES
    | dict.fromkeys(("m", "mins", "minute", "minutes"), "min")
    | dict.fromkeys(("hr", "hrs", "hour", "hours"), "h")
    | dict.fromkeys(("day", "days"), "d"),
)
ANGLE = Dimension(
    'an angle such as "90 deg" or "pi/2"',
    {"rad": 1, "deg": math.pi / 180},
    {"°": "deg", "degree": "deg", "degrees": "deg", "radian": "rad", "radians": "rad"},
)
FLUX = Dimension('a flux such as "0.2 Phi0"', {"Phi0": 1, "mPhi0": 1e-3}, {"φ0": "Phi0", "φ₀": "Phi0"})
FRACTION = Dimension('a fraction such as 0.02 or "2 %"', {"": 1, "%": 1e-2}, {})


def _in_base_unit(digits: str, scale: float) -> float:
    """Scale a number by shifting its exponent where possible, so that "341.3 MHz" is exactly 0.3413."""
    power = round(math.log10(scale))
    if scale != float(f"1e{power}"):
        return float(digits) * scale
    mantissa, _, exponent = digits.lower().partition("e")
    return float(f"{mantissa}e{int(exponent or 0) + power}")


@lru_cache(maxsize=1024)
def _measure(text: str, dimension: Dimension) -> tuple[float, bool]:
    """Return the value in the base unit, and whether `text` names a unit. A sweep repeats texts, hence the cache."""
    plain = " ".join(text.translate(PLAIN_SIGNS).split())
    if dimension is WALL_TIME and (match := _CLOCK_TIME.fullmatch(plain)):
        days, hours, minutes, seconds = (float(part or 0) for part in match.groups())
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds, True
    if dimension is ANGLE and (match := _MULTIPLE_OF_PI.fullmatch(plain)):
        return float(match[1] + (match[2] or "1")) * math.pi / float(match[3] or 1), True
    if not (match := _NUMBER_AND_UNIT.fullmatch(plain)):
        raise not_a_number(text, dimension.example)
    digits, unit = match[1] + match[2], match[3]
    if unit is None:
        return float(digits), False
    if unit == "mHz" and dimension is FREQUENCY:
        raise ValueError(f'{show(text)} is in millihertz; did you mean "{digits} MHz"?')
    if scale := dimension.scale(unit):
        return _in_base_unit(digits, scale), True
    for other, noun in ((FREQUENCY, "a frequency"), (TIME, "a time")):
        if other.scale(unit):
            likely = {TIME.base: "ns", FREQUENCY.base: "MHz"}.get(dimension.base)
            intent = f'; did you mean "{digits} {likely}"?' if likely else ""
            raise ValueError(f"{show(text)} is {noun}, but this takes {dimension.example}{intent}")
    fix = suggest(unit, filter(None, dimension.units))
    raise ValueError(f"unknown unit {show(unit)} in {show(text)}; {fix}")


def on_one_scale(values: Sequence[Any]) -> tuple[list[float], str] | None:
    """Convert valid values of one key to the first unit that they name. Returns None if they are no quantities."""
    if all(map(is_number, values)):
        return [float(value) for value in values], ""
    texts = [str(value) for value in values]
    matches = (_NUMBER_AND_UNIT.fullmatch(" ".join(text.split())) for text in texts)
    unit = next((match[3] for match in matches if match and match[3]), "")
    for dimension in (FRACTION, FREQUENCY, TIME, ANGLE, FLUX, WALL_TIME):
        with contextlib.suppress(ValueError):
            numbers = [_measure(text, dimension)[0] for text in texts]
            shown = unit if dimension.scale(unit) else ""
            return [number / (dimension.scale(shown) or 1) for number in numbers], shown or dimension.base
    return None


class _Meant(float):
    """Marks a value that would be a slip as a bare number but came with its unit, so other tables accept it too."""


@dataclass(frozen=True)
class Quantity(Kind):
    """Reads a number with a unit. A bare one whose size is outside `plausible` is refused as a slip.

    The message then offers the unit that brings it nearest to `typical`.
    """

    dimension: Dimension
    typical: float = 1.0
    plausible: tuple[float, float] = (0.0, math.inf)
    sign: Literal["any", "positive"] = "any"
    # This is the fix for a value that is not positive, since a user may write -1 or 0 for "none".
    sign_advice: str = ""
    # A trusting quantity takes every bare number at its word.
    trusting: bool = False

    def read(self, value: Any) -> float:
        if isinstance(value, str):
            number, has_unit = _measure(value, self.dimension)
        elif is_number(value):
            number, has_unit = value, isinstance(value, _Meant)
        else:
            raise not_a_number(value, self.dimension.example)
        number = float(bounded(number, value))
        if self.sign == "positive" and number < 1e-12:
            advice = f"; {self.sign_advice}" if self.sign_advice else ""
            raise ValueError(f"must be above zero, got {show(value)}{advice}")
        if self._is_plausible(number):
            return number
        if has_unit or self.trusting:
            return _Meant(number)
        raise ValueError(self._slip(number))

    def exact(self) -> Kind:
        return replace(self, trusting=True)

    def write(self, value: float) -> float | str:
        value = float(value)
        if self._is_plausible(value):
            return value
        return f"{value!r} {self.dimension.base}" if self.dimension.base else _as_percentage(value)

    def schema(self) -> dict[str, Any]:
        return {"type": ["number", "string"]}

    def _is_plausible(self, number: float) -> bool:
        return number == 0 or self.plausible[0] <= abs(number) < self.plausible[1]

    def _slip(self, number: float) -> str:
        base, units = self.dimension.base, self.dimension.units
        distance = math.log(abs(number)) - math.log(self.typical)
        others = (unit for unit in units if unit not in (base, "rad/ns"))
        likely = min(others, key=lambda unit: abs(distance + math.log(units[unit])))
        written = f"{number:.12g}"
        meant = f"{written} {base}" if base else f"{100 * number:.12g} %"
        intent = f'"{written} {likely}"'
        if self.dimension is FREQUENCY and likely in ("Hz", "kHz"):
            intent += f' (that is "{number * units[likely]:.12g} GHz")'
        elif self.dimension is TIME:
            intent += f' (that is "{number * units[likely]:.12g} ns")'
        return (
            f'a bare {written} means {meant}, which is implausible here; did you mean {intent}? If not, write "{meant}"'
        )


class Flux(float):
    """Marks a drive's value that came in flux quanta."""


class Frequency(_Meant):
    """Marks a drive's value that came with a unit of frequency."""


class DriveQuantity(Kind):
    """Reads a frequency, or a flux for a drive with a flux curve. Only the whole spec tells which is right."""

    def __init__(self, usual: Quantity, flux: Dimension = FLUX) -> None:
        self.usual, self.flux = usual, flux

    def read(self, value: Any) -> float:
        text = value.casefold() if isinstance(value, str) else ""
        if isinstance(value, Flux) or "phi" in text or "φ" in text:
            return Flux(replace(self.usual, dimension=self.flux, trusting=True).read(value))
        number = self.usual.read(value)
        return Frequency(number) if isinstance(value, Frequency) or "hz" in text or "rad" in text else number

    def exact(self) -> Kind:
        return DriveQuantity(replace(self.usual, trusting=True), self.flux)

    def write(self, value: float) -> float | str:
        return f"{float(value)!r} {self.flux.base}" if isinstance(value, Flux) else self.usual.write(value)

    def schema(self) -> dict[str, Any]:
        return self.usual.schema()


_SIZE_ADVICE = "it bounds the size, whatever the sign"
AMPLITUDE = DriveQuantity(Quantity(FREQUENCY, 0.02, (0, 1), "positive", _SIZE_ADVICE))
_SLEW_UNITS = {"GHz/ns": 1, "MHz/ns": 1e-3, "kHz/ns": 1e-6, "GHz/us": 1e-3, "MHz/us": 1e-6}
SLEW = DriveQuantity(
    Quantity(
        Dimension('a rate of change such as "50 MHz/ns"', _SLEW_UNITS, {}), 0.02, (0, 1), "positive", _SIZE_ADVICE
    ),
    Dimension('a rate of change such as "0.05 Phi0/ns"', {"Phi0/ns": 1, "mPhi0/ns": 1e-3}, {"φ0/ns": "Phi0/ns"}),
)


def _as_percentage(fraction: float) -> str:
    mantissa, _, exponent = repr(fraction).partition("e")
    return f"{mantissa}e{int(exponent or 0) + 2} %"


def _read_flag(quantity: Kind, text: str, what: str) -> float:
    try:
        return quantity.read(text)
    except ValueError as error:
        raise InputError(f"{what}: {error}") from None


def parse_frequency(text: str, what: str) -> float:
    """Read a flag's value such as "2.4GHz" or "1 GS/s" as GHz of either sign. `what` names the flag.

    >>> parse_frequency("500 MS/s", "--rate")
    0.5
    """
    return _read_flag(Quantity(FREQUENCY, typical=2.0, plausible=(0, 200)), text, what)


def parse_shift(text: str, what: str) -> float:
    """Read a detuning or an amplitude as GHz. A bare 30 is refused as a slip for "30MHz". `what` names the flag.

    >>> parse_shift("-30MHz", "--from")
    -0.03
    """
    return _read_flag(Quantity(FREQUENCY, typical=0.02, plausible=(0, 1)), text, what)


def parse_amplitude(text: str, what: str) -> float:
    """Read a positive amplitude as GHz, or as a `Flux` if it is like "0.5Phi0". `what` names the flag.

    >>> parse_amplitude("50MHz", "--full-scale")
    0.05
    """
    return _read_flag(AMPLITUDE, text, what)


def parse_duration(text: str, what: str) -> float:
    """Read a flag's value such as "4ns" as a positive number of nanoseconds. `what` names the flag.

    >>> parse_duration("0.2us", "--duration")
    200.0
    """
    return _read_flag(Quantity(TIME, typical=20.0, plausible=(1e-3, math.inf), sign="positive"), text, what)


def parse_fraction(text: str, what: str) -> float:
    """Read a flag's value such as "0.02" or "2%" as a fraction of either sign. `what` names the flag.

    >>> parse_fraction("2%", "--to")
    0.02
    """
    return _read_flag(Quantity(FRACTION, plausible=(0, math.nextafter(1, 2))), text, what)
