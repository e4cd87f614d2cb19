"""Simulate pulses while one parameter of the device moves. `qctrl scan` prints what `scan` returns."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from qctrl_cli.api import arguments
from qctrl_cli.api.subjects import result_of, subject_of
from qctrl_cli.api.watching import progress_shown
from qctrl_cli.display.cards import Card, Shown
from qctrl_cli.display.text import figure
from qctrl_cli.errors import InputError, OptionError
from qctrl_cli.model.result import Result
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation import simulate
from qctrl_cli.spec import Spec, Variation, limits, parse_fraction, parse_shift, parse_variation
from qctrl_cli.spec.schema.python_values import as_toml
from qctrl_cli.waiting import phase

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qctrl_cli.spec.formats.files import FileName
    from qctrl_cli.spec.overrides import Overrides

_DEFAULT_RELATIVE_WIDTH, _DEFAULT_WIDTH_GHZ = 0.05, 1e-3
_FIGURES = ("infidelity", "leakage")

Parser = Callable[[str, str], float]


@dataclass(frozen=True, eq=False, repr=False)
class Scan(Shown):
    """What `qctrl_cli.scan` returns."""

    parameter: str
    of: str
    """This says whose parameter was moved."""
    pulses: tuple[str, ...]
    """These name the pulses in tables and plots."""
    shifts: np.ndarray
    """The shifts from the nominal value, in GHz, or as fractions for an amplitude."""
    infidelity: np.ndarray
    """The verified infidelity at each shift. If a list of pulses was scanned, each has a row."""
    leakage: np.ndarray
    """The verified leakage, in the same shape."""

    def summary(self) -> dict[str, Any]:
        """Give the JSON keys of `qctrl scan`."""
        rows = zip(self.pulses, *(np.atleast_2d(getattr(self, key)).tolist() for key in _FIGURES), strict=True)
        curves = [dict(zip(("pulse", *_FIGURES), row, strict=True)) for row in rows]
        return {"parameter": self.parameter, "of": self.of, self._units[0]: self.shifts.tolist(), "pulses": curves}

    def plot(self, output: FileName | None = None) -> Figure:
        """Draw the curves. With `output`, also write a .png, .pdf or .svg file."""
        from qctrl_cli.results.plots.comparisons import draw_scan

        return draw_scan(arguments.picture(output), self.label, self._units[1] * self.shifts, self.summary()["pulses"])

    @property
    def label(self) -> str:
        return f"{self.parameter} of {self.of}, from nominal ({self._units[2]})"

    def numbers(self) -> list[tuple[Any, ...]]:
        """Return the names of the columns, and then a row for each shift."""
        columns = {f"{curve['pulse']} {key}": curve[key] for curve in self.summary()["pulses"] for key in _FIGURES}
        return [(self._units[0], *columns), *zip(self.shifts.tolist(), *columns.values(), strict=True)]

    def texts(self) -> list[tuple[str, ...]]:
        """Return the table of `numbers` as a person reads it."""
        (_, *names), *rows = self.numbers()
        _, scale, unit = self._units
        # Adding zero turns −0 into +0.
        return [(unit, *names), *((f"{scale * shift + 0:+.6g}", *map(figure, figures)) for shift, *figures in rows)]

    @property
    def _units(self) -> tuple[str, float, str]:
        """The JSON key of the shifts, and the factor and the unit with which people are shown them."""
        return ("shift", 100, "%") if self.parameter == "amplitude" else ("shift_ghz", 1e3, "MHz")

    def _card(self) -> Card:
        header, *rows = self.texts()
        return Card(f"Scan: {self.label}", rows, header)

    def _offered(self) -> list[str]:
        return [*vars(self), "plot", "summary"]


def scan(
    pulse: Result | FileName | Sequence[Result | FileName],
    parameter: str | None = None,
    *,
    qudit: str | None = None,
    qudits: Sequence[str] | None = None,
    pattern: Sequence[float] | None = None,
    range: float | str | tuple[float | str, float | str] | None = None,
    points: int = 41,
    shifts: Sequence[float | str] | np.ndarray | None = None,
    overrides: Overrides = (),
    threads: int | None = None,
    progress: bool | None = None,
) -> Scan:
    """Find the infidelity and the leakage as one parameter of the device moves, as `qctrl scan` does.

    Args:
        pulse: A result or a pulse file, or a list of them.
        parameter: "frequency", "anharmonicity", "self_kerr", "exchange", "cross_kerr", "level_shift" or "amplitude".
            The default is the first source of noise among the pulses, or else "frequency".
        qudit: The qudit whose parameter moves.
        qudits: The two qudits whose coupling moves.
        pattern: For "level_shift", the fraction of the shift that each level gets.
        range: The largest shift to either side, or the pair of the lowest and the highest. A shift is a text such as
            "2 MHz" or "5%", or a number in GHz, or a fraction for an amplitude. The default is 1 MHz, 5%, or three
            widths of the noise.
        points: How many shifts there are in that range.
        shifts: The shifts themselves, in place of `range` and `points`.
        overrides: Changes to the device, as for `load_spec`.
        threads: How many threads to use. The default is that of `optimize`.
        progress: Show how a long scan is getting on, as for `optimize`.

    Returns:
        The arrays `shifts`, `infidelity` and `leakage`. The target and its free rotations stay fixed throughout.

    Examples:
        >>> found = scan("x_gate.h5", "amplitude", range="2%", points=5)
        >>> found.shifts.tolist(), int(found.infidelity.argmin())
        ([-0.02, -0.01, 0.0, 0.01, 0.02], 2)
    """
    is_list = isinstance(pulse, list | tuple) and bool(pulse)
    sources: Any = pulse if is_list else [pulse]
    results, changes = [result_of(source, "pulse") for source in sources], arguments.overrides(overrides)
    names = [_name(source, number if is_list else None) for number, source in enumerate(sources)]
    subjects = [subject_of(result, None, changes) for result in results]

    where: dict[str, Any] = {"qudit": qudit, "qudits": as_toml(qudits), "pattern": as_toml(pattern)}
    noise = next((source for problem, _, _ in subjects for source in problem.spec.noise), None)
    if noise is None or parameter is not None or qudit is not None:
        moved = parameter or "frequency"
        width = _DEFAULT_RELATIVE_WIDTH if moved == "amplitude" else _DEFAULT_WIDTH_GHZ
    else:
        moved, width = noise.parameter, 3 * noise.width
        where = {key: value or getattr(noise, key) for key, value in where.items()}
    with _naming_options():
        variations = [_variation(problem.spec, moved, where) for problem, _, _ in subjects]
        parse = parse_fraction if moved == "amplitude" else parse_shift
        values = _evenly_spaced(range, width, points, parse) if shifts is None else _listed(shifts, range, parse)

    curves, moves = [], values.tolist()
    with progress_shown(progress), Workers(arguments.threads(threads)).working() as workers:
        for name, result, (problem, played, _), variation in zip(names, results, subjects, variations, strict=True):
            with phase(f"scanning {name}"):
                # An override may ask for other free rotations than the pulse has, and those are then fitted.
                phases = result.phases if problem.spec.gate.up_to == result.spec.gate.up_to else None
                curves.append(simulate.scan(problem, played, phases, variation, moves, workers))
    infidelity, leakage = np.swapaxes(curves, 0, 1) if is_list else curves[0]
    whose = " and ".join(variations[0].qudits or [variations[0].qudit or "all drives"])
    return Scan(variations[0].parameter, whose, tuple(names), values, infidelity, leakage)


def _name(source: Result | FileName, number: int | None) -> str:
    if not isinstance(source, Result):
        return str(arguments.file_name(source, "pulse"))
    return "pulse" if number is None else f"pulse {number}"


@contextlib.contextmanager
def _naming_options() -> Iterator[None]:
    """Each line of an error in this block begins with a flag. Let callers in Python see the argument instead."""
    try:
        yield
    except InputError as error:
        flags, _, causes = zip(*(line.partition(":") for line in str(error).splitlines()), strict=True)
        raise OptionError("\n".join(f"{flag}:{{}}" for flag in flags), *causes) from None


def _variation(spec: Spec, parameter: str, where: dict[str, Any]) -> Variation:
    if parameter == "frequency" and where["qudit"] is None:
        where = where | {"qudit": spec.qudits[0].name}
    return parse_variation(spec, parameter, **where)


def _evenly_spaced(span: Any, width: float, points: int, parse: Parser) -> np.ndarray:
    points = arguments.whole_number(points, "--points", 2, limits.MAX_SCAN_POINTS)
    if span is None:
        ends = [width]
    else:
        parts = span if isinstance(span, list | tuple | np.ndarray) else str(span).split(":", 1)
        ends = [parse(str(part), "--range") for part in parts]
    if len(ends) == 1:
        ends = [-abs(ends[0]), abs(ends[0])]
    if len(ends) != 2:
        raise InputError(f"range: expected a width or two ends, but got {len(ends)} values. Give those as `shifts`.")
    if not ends[0] < ends[1]:
        raise InputError(
            f"--range: {span!r} is empty. Give a width such as 30MHz, or LOW:HIGH with the lower end first."
        )
    return np.linspace(ends[0], ends[1], points).round(15)


def _listed(shifts: Any, span: Any, parse: Parser) -> np.ndarray:
    if span is not None:
        raise InputError("shifts: takes the place of `range`. Give only one of them.")
    items = arguments.items(shifts)
    if not 1 <= len(items) <= limits.MAX_SCAN_POINTS:
        raise InputError(f"shifts: expected from 1 to {limits.MAX_SCAN_POINTS:,} values, but got {len(items):,}.")
    return np.array([parse(str(item), "shifts") for item in items])
