"""The `check` command, which validates a spec and shows how it was understood."""

from __future__ import annotations

from collections.abc import Iterator
from math import tau
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qctrl_cli.cli import console
from qctrl_cli.cli.options import Json, Overrides, SpecPath
from qctrl_cli.cli.summary import describe_instrument

if TYPE_CHECKING:
    from qctrl_cli.model import Problem
    from qctrl_cli.solver.search.plan import Plan
    from qctrl_cli.spec import Instrument, Spec
    from qctrl_cli.spec.formats.columns import Reading

Row = tuple[str, str]

_MOST_TRANSITIONS = 4


def check(spec: SpecPath, overrides: Overrides = None, as_json: Json = False) -> None:
    """Validate a spec, and show what would be solved."""
    from qctrl_cli.model import build_problem
    from qctrl_cli.solver.search.plan import Plan
    from qctrl_cli.spec import load_spec

    plan = Plan(build_problem(load_spec(spec, overrides or ())))
    plan.check_ipopt_options()
    if plan.problem.spec.optimizer.initial is not None:
        from qctrl_cli.results.pulse_reader import read_start

        read_start(plan.problem)
    facts = _facts(plan)
    if as_json:
        console.out_json(facts)
    else:
        console.out(f"{spec}: valid\n{console.table(list(_rows(plan, facts)), indent='  ')}")
    console.warn(facts["warnings"])


def _facts(plan: Plan) -> dict[str, Any]:
    """Collect what `--json` prints. The table for people is made from the same facts."""
    from qctrl_cli.model.checks.collisions import collisions
    from qctrl_cli.model.device.spectrum import bare_transitions, zz_rates

    problem, waveforms = plan.problem, plan.problem.shape.waveforms
    return {
        "status": "valid",
        "dimension": problem.space.size,
        "essential_dimension": len(problem.space.essential),
        "duration_ns": problem.duration,
        "transitions_ghz": problem.level_frequencies,
        "bare_transitions_ghz": bare_transitions(problem),
        "zz": [{"qudits": list(pair), "ghz": rate} for pair, rate in zz_rates(problem).items()],
        "collisions": [collision._asdict() for collision in collisions(problem)],
        "rotating_wave": problem.spec.has_rotating_wave,
        "rotating_frequency_ghz": {waveform.name: waveform.rotating_frequency / tau for waveform in waveforms},
        "carriers_ghz": {waveform.name: (waveform.carriers / tau).tolist() for waveform in waveforms},
        **problem.shape.settings,
        **_line_facts(problem),
        "files": _file_facts(problem),
        "parameters": problem.shape.size,
        "free_parameters": len(plan.variables),
        "integrator": plan.grid.scheme.name,
        "steps": plan.grid.first_steps,
        "steps_are_fixed": plan.grid.is_fixed,
        "hessian": plan.hessian,
        "noise_nodes": plan.noise_nodes,
        "memory_bytes": round(plan.memory),
        "warnings": [*problem.spec.notes, *plan.warnings()],
    }


def _line_facts(problem: Problem) -> dict[str, Any]:
    """Collect the keys that only a spec with an instrument or a flux curve has."""
    pairs = zip(problem.drives, problem.line.outputs, strict=False)
    facts = {
        "samples": {drive.name: output.count(problem.duration) for drive, output in pairs if output},
        "idle_flux_phi0": {drive.qudit: drive.curve.idle / tau for drive in problem.channels if drive.curve},
        "responses": dict(_response_facts(problem.spec)),
    }
    return {key: value for key, value in facts.items() if value}


def _response_facts(spec: Spec) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each drive that has a measured response, with that response's delay and its fit."""
    for drive in spec.drives:
        if (own := spec.instrument_of(drive)) is None or own.response is None:
            continue
        facts: dict[str, Any] = {"delay_ns": own.response.delay, "fit": None}
        if fit := own.response.fit:
            terms = [{"amplitude": amplitude, "time_ns": time} for amplitude, time in fit.exponentials]
            facts["fit"] = {"residual": fit.residual, "exponentials": terms, "high_pass_ns": fit.high_pass}
        yield drive.name, facts


def _file_facts(problem: Problem) -> list[dict[str, Any]]:
    """Say how each measured file was read: the lines' responses, and a first guess that is given as samples."""
    spec = problem.spec
    drives_by_reading: dict[Reading, list[str]] = {}
    for drive in spec.drives:
        instrument = spec.instrument_of(drive)
        if instrument and instrument.response and instrument.response.reading:
            drives_by_reading.setdefault(instrument.response.reading, []).append(drive.name)
    if spec.optimizer.initial is not None:
        from qctrl_cli.results.sample_reader import describe_samples, holds_samples

        if holds_samples(initial := Path(spec.optimizer.initial)):
            drives_by_reading[describe_samples(initial, problem)] = [drive.name for drive in spec.drives]
    return [
        reading._asdict() | {"columns": [use._asdict() for use in reading.columns], "drives": drives}
        for reading, drives in drives_by_reading.items()
    ]


def _rows(plan: Plan, facts: dict[str, Any]) -> Iterator[Row]:
    spec = plan.problem.spec
    levels = " x ".join(str(qudit.levels) for qudit in spec.qudits)
    yield "gate", spec.gate.title
    yield "duration", f"{spec.gate.duration:g} ns"
    yield "states", f"{facts['dimension']} ({levels} levels), {facts['essential_dimension']} of them essential"
    if spec.model.transmons:
        yield "transmons", ", ".join(qudit.name for qudit in spec.qudits if spec.is_transmon(qudit)) or "none"
    if spec.has_idle_neighbours:
        yield "idle neighbours", ", ".join(spec.neighbours) or "none"
    if not facts["rotating_wave"]:
        yield "model", "no rotating-wave approximation"
    yield from _qudit_rows(facts)
    yield from _drive_rows(spec, facts)
    for collision in facts["collisions"]:
        yield f"collision {collision['neighbour']}", collision["message"]
    for file in facts["files"]:
        yield from _file_rows(file)

    shape = f"{facts['splines']} splines a carrier" if "splines" in facts else "the samples themselves"
    yield "parameters", f"{facts['parameters']}, {facts['free_parameters']} of them free; {shape}"
    refinement = "" if facts["steps_are_fixed"] else " at first, then as the measured error requires"
    yield "steps", f"{facts['steps']:,} of {facts['integrator']}{refinement}"
    if spec.noise:
        yield "noise", f"{facts['noise_nodes']} nodes"
    yield "memory", f"about {facts['memory_bytes'] / 1e6:,.0f} MB"


def _qudit_rows(facts: dict[str, Any]) -> Iterator[Row]:
    coupled = {name for pair in facts["zz"] for name in pair["qudits"]}
    for qudit, frequencies in facts["transitions_ghz"].items():
        if qudit in coupled:
            yield f"qudit {qudit}", f"{_transitions(frequencies)}, dressed"
            yield "", f"{_transitions(facts['bare_transitions_ghz'][qudit])}, bare"
        else:
            yield f"qudit {qudit}", _transitions(frequencies)
    for pair in facts["zz"]:
        yield f"ZZ {', '.join(pair['qudits'])}", f"{1e6 * pair['ghz']:+,.3f} kHz"


def _transitions(frequencies: list[float]) -> str:
    shown = enumerate(frequencies[:_MOST_TRANSITIONS])
    listed = ", ".join(f"{level}-{level + 1} at {frequency:.6f}" for level, frequency in shown)
    more = ", ..." if len(frequencies) > _MOST_TRANSITIONS else ""
    return f"transitions {listed} GHz{more}"


def _drive_rows(spec: Spec, facts: dict[str, Any]) -> Iterator[Row]:
    for name, carriers in facts["carriers_ghz"].items():
        listed = ", ".join(f"{1e3 * carrier + 0:+.3f}" for carrier in carriers)  # Adding 0 turns -0.0 into 0.0.
        yield f"drive {name}", f"carriers {listed} MHz from {facts['rotating_frequency_ghz'][name]:.9g} GHz"
    for drive in spec.drives:
        if instrument := spec.instrument_of(drive):
            yield f"line {drive.name}", describe_instrument(instrument, spec.gate.duration)
            yield from _response_rows(instrument)
    for name, flux in facts.get("idle_flux_phi0", {}).items():
        yield f"flux {name}", f"idles at {flux:.6f} Phi0"


def _response_rows(instrument: Instrument) -> Iterator[Row]:
    from qctrl_cli.spec.resolve.lines import delay_offer

    if (response := instrument.response) and response.fit:
        yield "", f"its record {response.treatment}"
        yield from (("", key) for key in response.fit.keys)
    if offer := delay_offer(instrument):
        yield "", f"if the instrument's timing makes up for it, {offer}"


def _file_rows(file: dict[str, Any]) -> Iterator[Row]:
    first, last = file["span"]
    span = f"{file['points']:,} points from {first:.9g} to {last:.9g} {file['span_unit']}"
    yield "file", f"{Path(file['file']).name}: {file['content']} for {', '.join(file['drives'])}, {span}"
    for column in file["columns"]:
        unit = f" ({column['unit']})" if column["unit"] else ""
        yield "", f"{column['quantity']}{unit} from {column['name']}"
    if file["ignored"]:
        yield "", f"not used: {', '.join(file['ignored'])}"
