"""Three CNOTs for one pair of a real chip, each under ever more of that chip's effects.

    python benchmarks/echoed_cross_resonance.py DEVICE.toml CONTROL TARGET

They are qctrl's default pulse, a textbook echoed cross-resonance gate, and a pulse that was designed with all the
effects. The echoed gate is treated in its own favour: its ten knobs are tuned on the true transmons beside their
neighbours, with exact gradients, and the best of several widths of its edges and echo pulses is taken.
"""

import argparse
import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
from common import print_header, print_row
from real_chip import ALL_EFFECTS, cnot_on, worst_line
from scipy.optimize import minimize

import qctrl_cli
from qctrl_cli.controls import Pulse
from qctrl_cli.dynamics import Splitting
from qctrl_cli.model import Problem, build_problem
from qctrl_cli.model.drives.transfer import as_played
from qctrl_cli.model.variants import with_rotating_wave
from qctrl_cli.solver.objective.discrete import Objective
from qctrl_cli.solver.objective.neighbours import least_steps
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.simulation.checks.spoilers import sensitivity_of
from qctrl_cli.solver.simulation.equations import equation_of
from qctrl_cli.solver.simulation.verify import verify

WORKERS = Workers(1)
# The lengths of an echo pulse, and of the Gaussian edge of a cross-resonance tone, in ns.
ECHOES, EDGES = (24, 36), (16, 32)


def gaussian(x: np.ndarray) -> np.ndarray:
    """Return a Gaussian that is cut at two widths and lifted, so that it is 1 at x = 0 and 0 from |x| = 1 on."""
    return np.maximum(np.exp(-2 * x**2) - np.exp(-2), 0) / (1 - np.exp(-2))


def knobs(problem: Problem, echo: float, edge: float) -> tuple[Pulse, np.ndarray, np.ndarray]:
    """Return the shape of the gate, the α of each real knob as a column, and the textbook's first setting.

    The sequence is tone, π, opposite tone, π. The complex knobs are the tone on the control, a tone on the target that
    changes sign with it, one that does not and gives the CNOT its rotation, the π pulse, and its DRAG term.
    """
    control, target = problem.spec.gate.qudits
    own = {name: np.pi * 2 * levels[0] for name, levels in problem.level_frequencies.items()}
    waveforms = tuple(
        each.zeroed(np.array([own[control], own[target]]) - each.rotating_frequency, round(problem.duration) + 2)
        for each in problem.shape.waveforms
    )
    shape, times, half = Pulse(waveforms), waveforms[0].centres, problem.duration / 2
    within, tone = times % half, half - echo
    inside = (times > 0) & (times < problem.duration)
    flat = inside * gaussian(np.maximum(abs(within - tone / 2) - (tone / 2 - edge), 0) / edge)
    flip = inside * gaussian((within - tone - echo / 2) / (echo / 2))
    echoed, columns = np.sign(half - times) * flat, []
    parts = (control, 1, echoed), (target, 1, echoed), (target, 1, flat), (control, 0, flip)
    for (name, carrier, envelope), unit in itertools.product((*parts, (control, 0, np.gradient(flip))), (1, 1j)):
        pulse = []
        for waveform in waveforms:
            coefficients = np.zeros_like(waveform.coefficients)
            coefficients[carrier] = unit * envelope / abs(envelope).sum() * (waveform.name == name)
            pulse.append(replace(waveform, coefficients=coefficients))
        columns.append(Pulse(tuple(pulse)).vector)
    # Each column has an area of 1, so the textbook's settings are the angles over the matrix elements.
    states = problem.eigensystem.vectors(problem.space.essential)
    drive = next(each for each in problem.drives if each.qudit == control)
    elements = (states.conj().T @ drive.operator.apply(states)).real
    step, other = (2 if problem.space.names[0] == name else 1 for name in (target, control))
    rate = (elements[0, step] - elements[other, other + step]) / 2
    offset = (elements[0, step] + elements[other, other + step]) / 2
    first = np.zeros(len(columns))
    first[[0, 2, 4, 6]] = np.pi / 4 / rate, -np.pi / 4 / rate * offset, -np.pi / 4, np.pi
    return shape, np.array(columns).T, first


def tuned(problem: Problem, shape: Pulse, columns: np.ndarray, settings: np.ndarray) -> tuple[float, np.ndarray]:
    problem = problem.shaped_like(shape)
    objective = Objective(problem, Splitting, least_steps(equation_of(problem), 2.0), WORKERS)
    scale = np.maximum(abs(settings).reshape(-1, 2).max(axis=1).repeat(2), 1)

    def value_and_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        found = objective.evaluate(columns @ (scale * x))
        return found.infidelity, scale * (objective.gradient(found, 0.0) @ columns)

    best = minimize(value_and_gradient, settings / scale, jac=True, method="BFGS", options={"gtol": 1e-4})
    return float(best.fun), scale * best.x


def echoed_gate(problem: Problem) -> Pulse:
    """Tune each choice of widths in the rotating-wave approximation, and then the best of them without it."""
    trials = []
    for echo, edge in itertools.product(ECHOES, EDGES):
        shape, columns, first = knobs(problem, echo, edge)
        trials.append((*tuned(with_rotating_wave(problem), shape, columns, first), shape, columns))
    _, settings, shape, columns = min(trials, key=lambda trial: trial[0])
    return shape.with_vector(columns @ tuned(problem, shape, columns, settings)[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("device", type=Path)
    parser.add_argument("pair", nargs=2)
    options = parser.parse_args()
    alone, beside = cnot_on(options.device, options.pair), cnot_on(options.device, options.pair, idle="neighbours")
    true = {"model": ALL_EFFECTS["model"]}
    specs = {
        "oscillators": alone | {"model": {"frequencies": "measured"}},
        "true transmons": alone | true,
        "and neighbours": beside | true,
        "and drift": beside | ALL_EFFECTS,
    }
    problems = {name: build_problem(qctrl_cli.load_spec(tables)) for name, tables in specs.items()}
    pulses = {
        "default": qctrl_cli.optimize(specs["oscillators"]).pulse,
        "echoed cross-resonance": echoed_gate(problems["and neighbours"]),
        "designed for the chip": qctrl_cli.optimize(specs["and drift"]).pulse,
    }
    print_header("pulse", *problems, "1% on the worst line adds", "peak in MHz")
    for name, pulse in pulses.items():
        models = [problem.shaped_like(as_played(problem, pulse, name)) for problem in problems.values()]
        figures = [verify(model, pulse, WORKERS).infidelity for model in models]
        figures.append(worst_line({"sensitivity": sensitivity_of(models[1], pulse, WORKERS)}))
        print_row(name, *(f"{figure:.1e}" for figure in figures), f"{1e3 * max(pulse.peaks_ghz().values()):.0f}")


if __name__ == "__main__":
    main()
