"""The command `qctrl scan`, which simulates pulses while one parameter of the device is varied."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qctrl_cli.cli import console
from qctrl_cli.cli.options import Json, Overrides, Threads
from qctrl_cli.errors import InputError
from qctrl_cli.waiting import phase

if TYPE_CHECKING:
    import numpy as np

    from qctrl_cli.spec import Spec, Variation

_DEFAULT_RELATIVE_WIDTH, _DEFAULT_WIDTH_GHZ = 0.05, 1e-3


def scan(
    pulses: Annotated[list[Path], typer.Argument(metavar="PULSE...", help="One or more pulse files.")],
    parameter: Annotated[
        str | None,
        typer.Option(
            help="frequency, anharmonicity, self_kerr, exchange, cross_kerr, level_shift or amplitude. Default: the "
            "first noise source among the pulses, or else frequency."
        ),
    ] = None,
    qudit: Annotated[str | None, typer.Option(help="The qudit whose parameter is varied.")] = None,
    qudits: Annotated[str | None, typer.Option(metavar="A,B", help="The two qudits whose coupling is varied.")] = None,
    pattern: Annotated[
        str | None,
        typer.Option(metavar="0,0.1,1", help="For level_shift: the fraction of the shift that each level gets."),
    ] = None,
    span: Annotated[
        str | None,
        typer.Option(
            "--range",
            metavar="[LOW:]HIGH",
            help="Shifts from the nominal value: 30MHz is -30MHz:30MHz. Default: 1MHz, 5% for amplitude, or three "
            "widths of the noise.",
        ),
    ] = None,
    points: Annotated[int, typer.Option(min=2, help="How many shifts.")] = 41,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="Also write a .csv, .png, .pdf or .svg file.")
    ] = None,
    overrides: Overrides = None,
    threads: Threads = None,
    as_json: Json = False,
) -> None:
    """Show infidelity and leakage as one parameter of the device moves."""
    from qctrl_cli.api import functions as api
    from qctrl_cli.results.replacing import check_picture
    from qctrl_cli.solver.parallel.workers import Workers
    from qctrl_cli.solver.simulation import simulate

    results = [api.read_pulse(path) for path in pulses]
    subjects = [api.subject_of(result, None, overrides or ()) for result in results]
    if output is not None:
        check_picture(output, ".csv", inputs=[name for problem, _, _ in subjects for name in problem.spec.files])
    flags: dict[str, Any] = {
        "qudit": qudit,
        "qudits": qudits and [name.strip() for name in qudits.split(",")],
        "pattern": pattern and _numbers(pattern),
    }
    noise = next((source for problem, _, _ in subjects for source in problem.spec.noise), None)
    if noise is None or parameter is not None or qudit is not None:
        moved = parameter or "frequency"
        width = _DEFAULT_RELATIVE_WIDTH if moved == "amplitude" else _DEFAULT_WIDTH_GHZ
    else:
        moved, width = noise.parameter, 3 * noise.width
        flags = {key: value or getattr(noise, key) for key, value in flags.items()}
    variations = [_variation(problem.spec, moved, flags) for problem, _, _ in subjects]
    shifts = _shifts(span, width, points, is_relative=moved == "amplitude")
    # The model knows only self_kerr, which is minus the anharmonicity.
    name, sign = (moved, -1) if moved == "anharmonicity" else (variations[0].parameter, 1)
    moves = (sign * shifts).tolist()

    curves = []
    with Workers(threads).working() as workers:
        for path, result, (problem, pulse, _), variation in zip(pulses, results, subjects, variations, strict=True):
            with phase(f"scanning {path}"):
                infidelity, leakage = simulate.scan(problem, pulse, result.phases, variation, moves, workers)
            curves.append({"pulse": str(path), "infidelity": infidelity.tolist(), "leakage": leakage.tolist()})
    _report(name, variations[0], shifts, curves, output, as_json)


def _variation(spec: Spec, parameter: str, flags: dict[str, Any]) -> Variation:
    from qctrl_cli.spec import parse_variation

    if parameter == "frequency" and flags["qudit"] is None:
        flags = flags | {"qudit": spec.qudits[0].name}
    is_alias = parameter == "anharmonicity"
    try:
        return parse_variation(spec, "self_kerr" if is_alias else parameter, **flags)
    except InputError as error:
        wording = ("self_kerr", parameter) if is_alias else (" self_kerr,", " anharmonicity, self_kerr,")
        raise InputError(str(error).replace(*wording)) from None


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.strip("[] ").split(",")]
    except ValueError:
        raise InputError(
            f"--pattern: expected numbers with commas between them, such as 0,0.1,1, but got {text!r}."
        ) from None


def _shifts(span: str | None, width: float, points: int, *, is_relative: bool) -> np.ndarray:
    import numpy as np

    from qctrl_cli.spec import limits, parse_fraction, parse_shift

    if points > limits.MAX_SCAN_POINTS:
        raise InputError(f"--points: {points:,} is above the limit of {limits.MAX_SCAN_POINTS:,}.")
    parse = parse_fraction if is_relative else parse_shift
    ends = [width] if span is None else [parse(part, "--range") for part in span.split(":", 1)]
    low, high = ends if len(ends) == 2 else (-abs(ends[0]), abs(ends[0]))
    if not low < high:
        raise InputError(
            f"--range: {span!r} is empty. Give a width such as 30MHz, or LOW:HIGH with the lower end first."
        )
    return np.linspace(low, high, points).round(15)


def _report(
    parameter: str,
    variation: Variation,
    shifts: np.ndarray,
    curves: list[dict[str, Any]],
    output: Path | None,
    as_json: bool,
) -> None:
    from qctrl_cli.results.files import csv_text, write_whole

    is_relative = parameter == "amplitude"
    key, scale, unit = ("shift", 100, "%") if is_relative else ("shift_ghz", 1e3, "MHz")
    whose = " and ".join(variation.qudits or [variation.qudit or "all drives"])
    label = f"{parameter} of {whose}, from nominal ({unit})"
    columns = {f"{curve['pulse']} {name}": curve[name] for curve in curves for name in ("infidelity", "leakage")}
    rows = list(zip(shifts.tolist(), *columns.values(), strict=True))
    if output is not None and output.suffix.lower() == ".csv":
        write_whole(output, csv_text([(key, *columns), *rows]))
    elif output is not None:
        from qctrl_cli.results.plots.comparisons import draw_scan

        draw_scan(output, label, scale * shifts, curves)
    if as_json:
        console.out_json({"parameter": parameter, "of": whose, key: shifts.tolist(), "pulses": curves})
    else:
        # Adding zero turns −0 into +0.
        lines = [(f"{scale * shift + 0:+.6g}", *map(console.figure, figures)) for shift, *figures in rows]
        console.out(f"{label}\n{console.table([(unit, *columns), *lines])}")
