"""S21 from a Touchstone file of version 1 or 2, as the IBIS Open Forum's specification defines them."""

import logging
import re
from typing import NamedTuple

import numpy as np

from qctrl_cli.spec.formats.columns import Column, ColumnUse, is_numeral
from qctrl_cli.spec.schema.units import FREQUENCY
from qctrl_cli.spec.schema.wording import show

_log = logging.getLogger(__name__)

# Touchstone's three ways to write a complex number as a pair, with the quantity and the unit of each half.
PAIRS = {
    "ri": (("real part", ""), ("imaginary part", "")),
    "ma": (("magnitude", "linear"), ("phase", "deg")),
    "db": (("magnitude", "dB"), ("phase", "deg")),
}
_UNITS = {"hz": "Hz", "khz": "kHz", "mhz": "MHz", "ghz": "GHz"}
_EXTENSION = re.compile(r"\.(?:[syzgh]([0-9]{1,3})p|ts)$", re.IGNORECASE)
_OPENING = re.compile(r"(?:\s*+!.*+)*+\s*+(?:\[version\]|#\s*[kmg]?hz\s+[syzgh]\s+(?:ri|ma|db)\b)", re.IGNORECASE)
_KEYWORD = re.compile(r"\[([^\]]*)\](.*)")
_RESISTANCE = re.compile(r"\br(?:\s*\(?[0-9.][0-9.e+j-]*\)?)+")
_NUMBERS_IN_NOISE_ROW = 5

# The number of a line in the file, and the words on it.
_Row = tuple[int, list[str]]


class _Options(NamedTuple):
    """What the option line, which starts with #, says. The defaults are those of the specification."""

    unit: str = "GHz"
    parameter: str = "s"
    pair: str = "ma"
    resistance: str = "50"


class _Parts(NamedTuple):
    option_lines: list[tuple[int, str]]
    keywords: dict[str, list[str]]
    """The words that follow each keyword of version 2."""
    rows: list[_Row]


def is_touchstone(path: str, text: str) -> bool:
    return bool(_EXTENSION.search(path) or _OPENING.match(text))


def complex_from(first: np.ndarray, second: np.ndarray, pair: str) -> np.ndarray:
    """Join the two halves of one of the `PAIRS`. Angles are in degrees."""
    if pair == "ri":
        return first + 1j * second
    with np.errstate(all="ignore"):
        magnitude = 10 ** (first / 20) if pair == "db" else first
        return magnitude * np.exp(1j * np.radians(second))


def read_touchstone(path: str, text: str) -> tuple[np.ndarray, np.ndarray, tuple[ColumnUse, ...]]:
    """Return the frequencies in GHz, S21 at each, and how they were read. Raises ValueError."""
    option_lines, keywords, rows = _parts(text)
    options = _options(path, option_lines)
    if options.parameter in "gh":
        raise ValueError(f"holds {options.parameter.upper()} parameters; save S parameters")
    if "mixed-mode order" in keywords:
        raise ValueError("holds mixed-mode parameters; save the line as single-ended S parameters")
    ports = _ports(path, keywords)
    places = _places(ports, keywords)
    records = _records(rows, ports, size=3 + 2 * int(places.max()))
    stated = keywords.get("number of frequencies")
    if stated and stated[0].lstrip("0") != str(len(records)):
        _log.warning("%s: has %d frequencies, but says %s. It may be cut short.", path, len(records), show(stated[0]))
    lines = [number for number, _ in records]

    def numbers(place: int) -> np.ndarray:
        # In dB, a parameter that is exactly zero is written as -inf.
        cells = ["-999" if words[place] == "-inf" and options.pair == "db" else words[place] for _, words in records]
        return Column("", place + 1, cells, lines, has_decimal_commas=True).numbers()

    def entry(place: int) -> np.ndarray:
        return complex_from(numbers(1 + 2 * place), numbers(2 + 2 * place), options.pair)

    if options.parameter == "s":
        name, s21 = "S21", entry(places[1, 0])
    else:
        matrices = np.stack([entry(place) for place in places.ravel()], axis=-1).reshape(-1, ports, ports)
        name, s21 = f"{options.parameter.upper()} matrix", _converted_s21(matrices, options, keywords)
    if ports > 2:
        name += f" of {ports} ports"
    halves = (ColumnUse(name, quantity, unit) for quantity, unit in PAIRS[options.pair])
    uses = ColumnUse("column 1", "frequency", options.unit), *halves
    return FREQUENCY.units[options.unit] * numbers(0), s21, uses


def _parts(text: str) -> _Parts:
    parts = _Parts([], {}, [])
    section = "network data"
    for number, written in enumerate(text.split("\n"), 1):
        line = written.partition("!")[0].strip().casefold()
        if keyword := _KEYWORD.match(line):
            name = " ".join(keyword[1].replace("_", " ").split())
            if name in ("noise data", "end"):
                break
            if section != "begin information" or name == "end information":
                section = name
                parts.keywords[name] = keyword[2].split()
        elif not line or section == "begin information":
            continue
        elif line.startswith("#"):
            parts.option_lines.append((number, line[1:]))
        elif section == "reference" and _continues_reference(parts.keywords):
            parts.keywords["reference"] += line.split()
        else:
            parts.rows.append((number, line.split()))
    return parts


def _continues_reference(keywords: dict[str, list[str]]) -> bool:
    """[Reference] has one resistance for each port, and they may stand on the lines below it."""
    return len(keywords["reference"]) < _ports("", keywords)


def _options(path: str, lines: list[tuple[int, str]]) -> _Options:
    """Only the first option line counts. A line after # that is no option line is taken for a remark."""
    found = [(number, options) for number, line in lines if line.strip() and (options := _parse_options(line))]
    if not found:
        for number, line in lines:
            if line.strip():
                raise ValueError(
                    f"line {number}: {show('#' + line)} is no option line; write one such as # GHz S RI R 50, "
                    "and start a comment with !"
                )
        return _Options()
    first, options = found[0]
    if differing := [number for number, other in found if other != options]:
        _log.warning(
            "%s: line %d is a second option line. It was ignored, as Touchstone prescribes, and line %d counts.",
            *(path, differing[0], first),
        )
    return options


def _parse_options(line: str) -> _Options | None:
    options = _Options()
    if resistance := _RESISTANCE.search(line):
        options = options._replace(resistance=resistance[0][1:].strip())
    for word in _RESISTANCE.sub(" ", line).split():
        if word in _UNITS:
            options = options._replace(unit=_UNITS[word])
        elif word in ("s", "y", "z", "g", "h"):
            options = options._replace(parameter=word)
        elif word in PAIRS:
            options = options._replace(pair=word)
        elif word not in ("r", "ohm", "ohms"):
            return None
    return options


def _ports(path: str, keywords: dict[str, list[str]]) -> int:
    """Version 2 states the number of ports. Version 1 has it only in the file's extension."""
    extension = _EXTENSION.search(path)
    stated = "2"
    if "number of ports" in keywords:
        stated = " ".join(keywords["number of ports"])
    elif extension and extension[1]:
        stated = extension[1]
    if not re.fullmatch("[0-9]{1,3}", stated):
        raise ValueError(f"[Number of Ports] must be a whole number, got {show(stated)}")
    if int(stated) < 2:
        raise ValueError("has one port, and so no S21; measure the transmission, and save it as an .s2p file")
    return int(stated)


def _places(ports: int, keywords: dict[str, list[str]]) -> np.ndarray:
    """Return, for each entry of the matrix, which pair of numbers holds it at each frequency."""
    layout = " ".join(keywords.get("matrix format", ["full"]))
    order = " ".join(keywords.get("two-port data order", ["21_12"]))
    if layout not in ("full", "lower", "upper"):
        raise ValueError(f"[Matrix Format] must be Full, Lower or Upper, got {show(layout)}")
    if order not in ("21_12", "12_21"):
        raise ValueError(f"[Two-Port Data Order] must be 21_12 or 12_21, got {show(order)}")
    if layout == "full":
        by_rows = np.arange(ports**2).reshape(ports, ports)
        return by_rows.T if ports == 2 and order == "21_12" else by_rows
    rows, columns = np.tril_indices(ports) if layout == "lower" else np.triu_indices(ports)
    places = np.zeros((ports, ports), int)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return places


def _records(rows: list[_Row], ports: int, size: int) -> list[_Row]:
    """Join the lines of each frequency, which has `size` numbers and always starts on a new line."""
    records: list[_Row] = []
    for place, (number, words) in enumerate(rows):
        if records and len(records[-1][1]) < size:
            records[-1][1].extend(words)
        elif records and ports == 2 and _is_noise(rows, place, last_frequency=records[-1][1][0]):
            break
        else:
            records.append((number, list(words)))
        if len(records[-1][1]) > size:
            break
    if not records:
        raise ValueError("holds no rows of numbers")
    number, words = records[-1]
    if len(words) != size:
        raise ValueError(
            f"line {number}: with {ports} ports, each frequency needs {size} numbers, but this one has more or fewer; "
            "check that the file is whole, and that its extension gives the right number of ports"
        )
    return records


def _is_noise(rows: list[_Row], start: int, last_frequency: str) -> bool:
    """In version 1, nothing announces the noise data but that the frequency stops rising."""
    if any(len(rows[place][1]) != _NUMBERS_IN_NOISE_ROW for place in range(start, len(rows))):
        return False
    number, (frequency, *_) = rows[start]
    before, after = Column("", 1, [last_frequency, frequency], [number] * 2, has_decimal_commas=True).numbers()
    return after <= before


def _converted_s21(matrices: np.ndarray, options: _Options, keywords: dict[str, list[str]]) -> np.ndarray:
    """Find S21 from Z or Y. Version 1 holds them relative to the reference resistance, and version 2 in SI units."""
    ports = matrices.shape[-1]
    sign = 1 if options.parameter == "z" else -1
    if "version" in keywords:
        resistances = keywords.get("reference") or [options.resistance] * ports
        if len(resistances) != ports or not all(map(is_numeral, resistances)):
            raise ValueError("needs a real reference resistance for each port; save S parameters instead")
        roots = np.sqrt(Column("[Reference]", 1, resistances, [1] * ports).numbers())
        matrices = matrices / np.outer(roots, roots) ** sign
    identity = np.eye(ports)
    return sign * np.linalg.solve(matrices + identity, matrices - identity)[:, 1, 0]
