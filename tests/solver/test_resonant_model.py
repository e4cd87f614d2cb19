"""The stand-in on which a long, weak pulse under decay is sought, against the model for which it stands."""

import math

import numpy as np
import pytest
import qutip
from qutip_model import Device
from support import problem_of, random_pulse

from qctrl_cli.model.result import Status
from qctrl_cli.solver.objective.discrete import Objective
from qctrl_cli.solver.objective.terms.band_limits import BandLimits
from qctrl_cli.solver.parallel.workers import Workers
from qctrl_cli.solver.search.loop import optimize
from qctrl_cli.solver.search.plan import Plan
from qctrl_cli.solver.search.starts.pumping import pumping_pulses, with_pumping_carriers
from qctrl_cli.solver.simulation.equations import equation_of
from qctrl_cli.solver.simulation.resonant import choice
from qctrl_cli.solver.simulation.resonant.model import resonant_problem
from qctrl_cli.solver.simulation.verify import nominal_infidelity

DISPERSIVE = """
[[qudit]]
name = "q"
frequency = 5.0
self_kerr = 0.3
essential_levels = 3
guard_levels = 0
[[qudit]]
name = "c"
frequency = 7.0
essential_levels = 1
guard_levels = 4
t1 = "40 ns"
[[coupling]]
qudits = ["q", "c"]
cross_kerr = 0.012
[[drive]]
qudit = "q"
max_amplitude = 0.015
[[drive]]
qudit = "c"
max_amplitude = 0.02
[gate]
from_state = "any"
to_state = "0"
duration = 300
[controls]
splines = 12
[solver]
equation = "lindblad"
"""
# |1,0⟩ goes to |2,0⟩ and on to |0,1⟩, in the laboratory frame.
SIDEBAND = """
[[qudit]]
name = "q"
frequency = 2.0
self_kerr = 0.3
[[qudit]]
name = "r"
frequency = 2.7
essential_levels = 1
guard_levels = 1
t1 = "30 ns"
[[coupling]]
qudits = ["q", "r"]
exchange = 0.09
[[drive]]
qudit = "q"
max_amplitude = 0.04
gain = "0.9+0.1j"
[model]
rotating_wave = false
[gate]
from_state = "any"
to_state = "0"
duration = 300
basis = "dressed"
[controls]
splines = 12
[solver]
equation = "lindblad"
"""


def pumped(text, *overrides):
    return with_pumping_carriers(problem_of(text, *overrides))


def objective_of(model, steps):
    return Objective(model, equation_of(model).splitting, steps, Workers(1))


def both_figures(problem, pulse):
    return [nominal_infidelity(each, pulse, Workers(1), None, 1e-3) for each in (problem, resonant_problem(problem))]


def test_tones_in_the_laboratory_frame_pump_as_the_stand_in_says():
    """What the stand-in leaves out falls quickly with the amplitude."""
    problem = pumped(SIDEBAND)
    strong, _, weak, *_ = pumping_pulses(problem)
    true, cheap = both_figures(problem, strong)
    assert true < 0.3 and cheap == pytest.approx(true, abs=0.01)
    true, cheap = both_figures(problem, weak)
    assert cheap == pytest.approx(true, abs=0.001)


def test_the_stark_shifts_are_kept():
    """A strong tone on the 0-1 transition shifts |2⟩ by about 1 MHz, which turns it by a radian or two in this time."""
    problem = pumped(DISPERSIVE)
    for seed in range(3):
        true, cheap = both_figures(problem, random_pulse(problem, 0.07, seed))
        assert cheap == pytest.approx(true, abs=2e-3)


@pytest.mark.parametrize("text", [DISPERSIVE, SIDEBAND], ids=["dispersive", "sideband"])
def test_the_gradient_of_the_stand_in_equals_finite_differences(text):
    problem = pumped(text)
    objective = objective_of(resonant_problem(problem, np.minimum(problem.space.levels, 4)), 100)
    vector, direction = (random_pulse(problem, 0.05, seed).vector for seed in (1, 2))
    ahead, behind = (objective.evaluate(vector + sign * 1e-5 * direction).value() for sign in (1, -1))
    assert objective.gradient(objective.evaluate(vector)) @ direction == pytest.approx(
        (ahead - behind) / 2e-5, rel=1e-5
    )


def test_the_limit_on_bands_bounds_the_peak_and_has_exact_derivatives():
    problem = pumped(SIDEBAND)
    limits, pulse = BandLimits(resonant_problem(problem)), random_pulse(problem, 0.3, 1)
    overshoot = pulse.waveforms[0].peak / problem.drives[0].max_amplitude - 1
    assert overshoot > 0.1 and overshoot - 0.01 < limits.overshoot(pulse.vector) < overshoot + 0.1
    direction, hessian = random_pulse(problem, 1e-7, 2).vector, np.zeros((pulse.size,) * 2)
    for places, block in limits.hessian_blocks(pulse.vector):
        hessian[np.ix_(places, places)] += block
    ahead, behind = pulse.vector + direction, pulse.vector - direction
    slope, bend = limits.value(ahead) - limits.value(behind), limits.gradient(ahead) - limits.gradient(behind)
    assert 2 * limits.gradient(pulse.vector) @ direction == pytest.approx(slope, rel=1e-5)
    assert 2 * hessian @ direction == pytest.approx(bend, abs=1e-4 * abs(bend).max())


def test_only_a_costly_problem_with_ideal_microwaves_gets_stand_ins():
    large = "qudit.c.guard_levels=16", "gate.duration=3000", "qudit.c.t1=400ns", "coupling.0.cross_kerr=0.001"
    sizes = [Plan(pumped(DISPERSIVE, *large), passed=passed).grid.equation.systems[0].size for passed in (0, 9)]
    assert sizes == [3 * 8, 3 * 17]
    for overrides in ((), (*large, "solver.steps=4000"), (*large, "instrument.rate=1")):
        assert not Plan(pumped(DISPERSIVE, *overrides)).is_on_stand_in


def test_a_reset_that_is_found_on_stand_ins_is_true_in_qutip(monkeypatch):
    """The first stand-in has too few levels for this goal."""
    monkeypatch.setattr(choice, "_AFFORDABLE", 0)
    monkeypatch.setattr(choice, "_FIRST_GUARD_LEVELS", 2)
    result = optimize(problem_of(DISPERSIVE, "optimizer.target_infidelity=0.15"), Workers(1))
    device = Device(result.spec)
    start = qutip.qeye(3) / 3 & qutip.fock_dm(5, 0)
    options = {"atol": 1e-9, "rtol": 1e-8, "nsteps": 10**6}
    jumps = [device.a["c"] / math.sqrt(40)]
    final = qutip.mesolve(device.rotating(result.pulse), start, [0, 300], jumps, options=options).final_state
    assert result.status is Status.MET and result.infidelity <= 0.15
    assert result.infidelity == pytest.approx(1 - final[0, 0].real, abs=1e-5)


def test_a_false_stand_in_gives_way_to_the_full_model(monkeypatch, caplog):
    """This stand-in is made for another cross-Kerr term."""
    goal = "optimizer.target_infidelity=0.15", "qudit.c.guard_levels=3", "optimizer.verify_levels=false"
    problem, false = (
        pumped(DISPERSIVE, *goal),
        resonant_problem(pumped(DISPERSIVE, *goal, "coupling.0.cross_kerr=0.009")),
    )
    monkeypatch.setattr(choice, "stand_ins", lambda asked: [false] if asked.shape.size == false.shape.size else [])
    with caplog.at_level("DEBUG", "qctrl_cli"):
        result = optimize(problem, Workers(1))
    assert "REFINE_MODEL" in caplog.text and result.status is Status.MET and result.infidelity <= 0.15
