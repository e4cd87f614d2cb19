"""qctrl check."""

from __future__ import annotations

from math import tau
from typing import TYPE_CHECKING, Any

from qctrl_cli.cli import console
from qctrl_cli.cli.options import Json, Overrides, SpecPath
from qctrl_cli.cli.summary import describe_instrument

if TYPE_CHECKING:
    from qctrl_cli.model import Problem
    from qctrl_cli.solver.search.plan import Plan

_MOST_LISTED = 4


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
        console.out(f"{spec}: valid\n{console.table(_rows(plan, facts), indent='  ')}")
    console.warn(facts["warnings"])


def _facts(plan: Plan) -> dict[str, Any]:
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
        "rotating_wave": problem.has_rotating_wave,
        "rotating_frequency_ghz": {waveform.name: waveform.rotating_frequency / tau for waveform in waveforms},
        "carriers_ghz": {waveform.name: (waveform.carriers / tau).tolist() for waveform in waveforms},
        **problem.shape.settings,
        **_lines(problem),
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


def _lines(problem: Problem) -> dict[str, Any]:
    pairs = zip(problem.drives, problem.line.outputs, strict=False)
    facts = {
        "samples": {drive.name: output.count(problem.duration) for drive, output in pairs if output},
        "idle_flux_phi0": {drive.qudit: drive.curve.idle / tau for drive in problem.channels if drive.curve},
    }
    return {key: value for key, value in facts.items() if value}


def _listed(frequencies: list[float]) -> str:
    listed = ", ".join(f"{level}-{level + 1} at {each:.6f}" for level, each in enumerate(frequencies[:_MOST_LISTED]))
    return f"{listed} GHz{', ...' * (len(frequencies) > _MOST_LISTED)}"


def _rows(plan: Plan, facts: dict[str, Any]) -> list[tuple[str, str]]:
    spec = plan.problem.spec
    levels = " x ".join(str(qudit.levels) for qudit in spec.qudits)
    rows = [
        ("gate", spec.gate.title),
        ("duration", f"{spec.gate.duration:g} ns"),
        ("states", f"{facts['dimension']} ({levels} levels), {facts['essential_dimension']} of them essential"),
    ]
    if not facts["rotating_wave"]:
        rows.append(("model", "no rotating-wave approximation"))
    coupled = {name for pair in facts["zz"] for name in pair["qudits"]}
    for qudit, frequencies in facts["transitions_ghz"].items():
        rows.append((f"qudit {qudit}", f"transitions {_listed(frequencies)}{', dressed' * (qudit in coupled)}"))
        if qudit in coupled:
            rows.append(("", f"transitions {_listed(facts['bare_transitions_ghz'][qudit])}, bare"))
    rows += [(f"ZZ {', '.join(pair['qudits'])}", f"{1e6 * pair['ghz']:+,.3f} kHz") for pair in facts["zz"]]
    for drive, carriers in facts["carriers_ghz"].items():
        listed = ", ".join(f"{1e3 * carrier + 0:+.3f}" for carrier in carriers)
        rows.append((f"drive {drive}", f"carriers {listed} MHz from {facts['rotating_frequency_ghz'][drive]:.9g} GHz"))
    for table in spec.drives:
        if instrument := spec.instrument_of(table):
            rows.append((f"line {table.name}", describe_instrument(instrument, spec.gate.duration)))
    rows += [(f"flux {name}", f"idles at {flux:.6f} Phi0") for name, flux in facts.get("idle_flux_phi0", {}).items()]
    shape = f"{facts['splines']} splines a carrier" if "splines" in facts else "the samples themselves"
    refinement = "" if facts["steps_are_fixed"] else " at first, then as the measured error requires"
    rows += [
        (
            "parameters",
            f"{facts['parameters']}, {facts['free_parameters']} of them free; {shape}",
        ),
        ("steps", f"{facts['steps']:,} of {facts['integrator']}{refinement}"),
        *([("noise", f"{facts['noise_nodes']} nodes")] if spec.noise else []),
        ("memory", f"about {facts['memory_bytes'] / 1e6:,.0f} MB"),
    ]
    return rows
